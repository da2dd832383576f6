"""The only code that evicts, and the one account of it, which rolling updates, preemption and repacking all draw on.

A budget's own status has the rest, and the Eviction API has the last word, against a drain too.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from pattern_vne.controller import clock
from pattern_vne.controller.state.state import State
from pattern_vne.controller.writer import Writer
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event, post_event
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Stay
from pattern_vne.model.pod import Pod
from pattern_vne.model.policy import Policy

log = logging.getLogger(__name__)

_WATCH_LAG = 1.0
_REMEMBERED_FOR = 60.0
_FIRST_PAUSES = {Stay.REFUSED: 60.0, Stay.UNCHECKED: 5.0}
_LONGEST_PAUSE = 3600.0


class Takedown(NamedTuple):
    name: str
    uid: str
    pod: Pod
    event: Event | None = None


class _Refusal(NamedTuple):
    stay: Stay
    times: int
    until: float


def stay_for(error: ApiError) -> Stay:
    """What a failed eviction says about its pod. Admission may refuse one with any code."""
    if error.is_for_a_budget:
        return Stay.BUDGET_SPENT
    is_answer = 400 <= error.code < 500 and error.code != 401 and not (error.is_throttled or error.is_unauthorized)
    return Stay.REFUSED if is_answer else Stay.UNCHECKED


class Account:
    def __init__(self, api: Api, state: State, writer: Writer) -> None:
        self._api = api
        self._state = state
        self._writer = writer
        self._taken: dict[str, tuple[Takedown, float]] = {}
        """By uid, with the time until which the watches may not show it."""
        self._refused: dict[str, _Refusal] = {}

    def candidates(self, policy: Policy | None = None, held: Mapping[str, Stay] | None = None) -> Candidates:
        """What the table of evictions is asked through, just now."""
        now = clock.now()
        self._taken = {uid: each for uid, each in self._taken.items() if now < each[1] + _REMEMBERED_FOR}
        evicted = {uid: takedown.pod for uid, (takedown, until) in self._taken.items() if now < until}
        refused = {uid: each.stay for uid, each in self._refused.items() if now < each.until}
        return Candidates(self._state.inventory, now, policy or Policy(), {**(held or {}), **refused}, evicted)

    def reasons(self, uids: Iterable[str]) -> dict[str, str]:
        """For those of the pods that we are evicting or have just evicted, what their Events say."""
        taken = (self._taken[uid][0] for uid in uids if uid in self._taken) if self._taken else ()
        return {each.uid: each.event.message if each.event else "" for each in taken}

    def forget_refusals(self) -> None:
        self._refused.clear()

    async def evict(
        self, takedown: Takedown, *, dry_run: bool = False, before_try: Callable[[], None] = lambda: None
    ) -> None:
        """Raises an ApiError if the pod is still there. `before_try` may raise one too, to give up."""
        name, uid, pod, event = takedown
        if not dry_run:
            self._taken[uid] = takedown, math.inf
        try:
            was_there = await self._api.evict(pod.namespace, name, uid, dry_run=dry_run, before_try=before_try)
        except ApiError as error:
            if not dry_run:
                self._taken.pop(uid, None)
            self._remember(takedown, error)
            raise
        if dry_run:
            return
        self._taken[uid] = takedown, clock.now() + _WATCH_LAG
        if not was_there:
            del self._taken[uid]
        elif event:
            about = {"apiVersion": "v1", "kind": "Pod", "namespace": pod.namespace, "name": name, "uid": uid}
            self._writer.spawn(post_event(self._api, about, event))

    def _remember(self, takedown: Takedown, error: ApiError) -> None:
        """So that another pod is chosen. A budget needs no memory, since its status is watched."""
        now, stay = clock.now(), stay_for(error)
        if stay not in _FIRST_PAUSES or error.code == 0 or error.is_throttled:
            return
        self._refused = {uid: each for uid, each in self._refused.items() if now < each.until + _LONGEST_PAUSE}
        times = self._refused[takedown.uid].times + 1 if takedown.uid in self._refused else 0
        pause = min(_FIRST_PAUSES[stay] * 2 ** min(times, 20), _LONGEST_PAUSE)
        self._refused[takedown.uid] = _Refusal(stay, times, now + pause)
        log.info("Leaving the pod %s/%s for %.0f s: %s", takedown.pod.namespace, takedown.name, pause, error)
        asyncio.get_running_loop().call_later(pause + _WATCH_LAG, self._state.budgets.wake_preemption)
