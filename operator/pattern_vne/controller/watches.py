"""The leader's view of the cluster: first lists, watches, and whether they are in sync. It keeps no objects."""

import asyncio
import itertools
import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from pattern_vne.controller.handlers import Handlers
from pattern_vne.kube.client import Api, backoff
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import Kind
from pattern_vne.kube.mirror import Mirror
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_DEAD_AFTER = 30.0


class Watches:
    def __init__(self, api: Api, tasks: asyncio.TaskGroup, on_kopf_start: Callable[[], None]) -> None:
        self.is_loaded = False
        self._api = api
        self._tasks = tasks
        self._mirrors: list[Mirror] = []
        self._handlers = Handlers(api, on_kopf_start)

    def add(
        self,
        path: str,
        see: Callable[[Json], None],
        forget: Callable[[str], None],
        params: Mapping[str, str] | None = None,
        optional: bool = False,
    ) -> None:
        """`forget` gets the object's key. An `optional` kind is empty while it is not served or not allowed."""
        self._mirrors.append(Mirror(self._api, path, see, forget, params, optional))

    def add_custom(self, kind: Kind, see: Callable[[Json], None], forget: Callable[[Json], None]) -> None:
        """One of our CRDs. `see` may get a version twice or late. `forget` gets the name, namespace and uid."""
        self._handlers.add(kind, see, forget)

    async def load(self) -> None:
        """Read each kind in the order that it was added, our own last, and go on watching."""
        for mirror in self._mirrors:
            await _persistently(mirror.list)
            self._tasks.create_task(mirror.run())
        for kind in self._handlers.kinds:
            await _persistently(partial(self._handlers.list, kind))
        for pulse in self._handlers.pulses.values():
            pulse.progress()
        self._tasks.create_task(self._handlers.run())
        self._tasks.create_task(self._handlers.sweep())
        self.is_loaded = True

    @property
    def is_synced(self) -> bool:
        """With a watch down, full nodes could look empty and present pods missing."""
        return self.is_loaded and all(mirror.pulse.is_up for mirror in self._mirrors)

    def problems(self) -> list[str]:
        """Why a restart is due; empty while healthy."""
        pulses = {mirror.path: mirror.pulse for mirror in self._mirrors} | self._handlers.pulses
        if not self.is_loaded:
            is_stuck = all(pulse.seconds_down > 2 * _DEAD_AFTER for pulse in pulses.values() if not pulse.is_up)
            return ["the first list makes no progress"] if is_stuck else []
        return [f"the watch on {path} is down" for path, pulse in pulses.items() if pulse.seconds_down > _DEAD_AFTER]


async def _persistently(step: Callable[[], Awaitable[None]]) -> None:
    """A missing CRD or permission is final. An API server in trouble is not."""
    for attempt in itertools.count():
        try:
            await step()
            return
        except ApiError as error:
            if not error.is_transient and error.code != 410:
                raise
            log.warning("Cannot read the cluster yet: %s", error)
            await asyncio.sleep(backoff(attempt))
