"""Writes that run behind the placement loop, and are retried until they succeed.

A job replaces the one that waits under its key, so many changes to one object become one write.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterable
from functools import partial
from typing import Any, TypeVar

from pattern_vne.kube.client import backoff
from pattern_vne.kube.errors import ApiError

log = logging.getLogger(__name__)

T = TypeVar("T")

_RUNNING_AT_ONCE = 16
_ONE_REQUESTS_SHARE = 8


class Writer:
    def __init__(self, tasks: asyncio.TaskGroup) -> None:
        self._tasks = tasks
        self._next: dict[Hashable, Callable[[], Awaitable[None]] | None] = {}
        self._slots: dict[str, asyncio.Semaphore] = {}

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """A fault of ours in it ends the operator, which beats staying up with a ledger that may be wrong."""
        self._tasks.create_task(work)

    def submit(self, kind: str, key: Hashable, job: Callable[[], Awaitable[None]]) -> None:
        """Jobs of one key run in turn. Each kind has its own slots, so a flood of one does not hold up the others."""
        is_running = (kind, key) in self._next
        self._next[kind, key] = job
        if not is_running:
            self.spawn(self._run(kind, key))

    def withdraw(self, kind: str, key: Hashable) -> None:
        """What waits under that key, or would be retried, is no longer wanted."""
        if (kind, key) in self._next:
            self._next[kind, key] = partial(asyncio.sleep, 0)

    async def _run(self, kind: str, key: Hashable) -> None:
        slots, failures = self._slots.setdefault(kind, asyncio.Semaphore(_RUNNING_AT_ONCE)), 0
        while job := self._next[kind, key]:
            try:
                async with slots:
                    job = self._next[kind, key] or job
                    self._next[kind, key] = None
                    await job()
                failures = 0
            except ApiError as error:
                failures += 1
                log.warning("Will retry the %s of %s: %s", kind, key, error)
                self._next[kind, key] = self._next[kind, key] or job
                await asyncio.sleep(backoff(failures, longest=5 if error.is_transient else 30))
        del self._next[kind, key]


async def for_each(items: Iterable[T], write: Callable[[T], Awaitable[None]]) -> None:
    """A few at a time, so that one large request leaves room for the writes of others.

    After a failure nothing more is started, and it is raised once the writes in flight have ended.
    """
    remaining = list(items)[::-1]
    errors: list[Exception] = []

    async def work() -> None:
        while remaining and not errors:
            try:
                await write(remaining.pop())
            except Exception as error:
                errors.append(error)

    await asyncio.gather(*(work() for _ in range(min(len(remaining), _ONE_REQUESTS_SHARE))))
    if errors:
        raise errors[0]
