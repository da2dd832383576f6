"""Something goes wrong at the very moment at which the watch of pods shows a surge reaching one of its steps."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from benchmarks.soak.apps import NAME, Owners
from benchmarks.soak.pods import app_of, evicted_at, is_live, ready_since, stand_in_note
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.gate import release_all
from pattern_vne.kube.kinds import PODS
from pattern_vne.kube.stand_ins import settle_all
from pattern_vne.model.resources import Json

_SHARE = 0.75
"""Of surges. The rest must be seen to end well."""
_LEADERLESS_FOR = 12.0
"""At least, after a kill, until the Lease has run out."""


class Step(StrEnum):
    MADE = "made"
    BOUND = "bound"
    READY = "Ready"
    EVICTED = "old evicted"
    HANDED_OVER = "handed over"


class Upset(StrEnum):
    KILL = "the leader is killed"
    ROLLOUT = "a rollout"
    SCALE_UP = "scaling up"
    SCALE_DOWN = "scaling down"
    SCALE_TO_ZERO = "scaling to zero"
    DELETE_OLD = "the old pod is deleted"
    DELETE_STAND_IN = "the stand-in is deleted"
    DELETE_DEPLOYMENT = "the Deployment is deleted"
    RELEASE = "vne release"


LEADERLESS = "then, with no leader"
"""Counted as a step: each kill is followed by another upset of the same surge."""


class Leader(Protocol):
    @property
    def can_be_killed(self) -> bool: ...

    def hold_up_writes(self) -> None: ...

    def kill_now(self) -> None: ...


class _Trap(NamedTuple):
    step: Step
    app: str
    stand_in: Json
    old: Json
    """The metadata of each."""


def step_of(pod: Json) -> Step:
    """Of a pod that was made as a stand-in."""
    if not stand_in_note(pod):
        return Step.HANDED_OVER
    if ready_since(pod) is not None:
        return Step.READY
    return Step.BOUND if pod["spec"].get("nodeName") else Step.MADE


class Upsets:
    def __init__(
        self,
        api: Api,
        owners: Owners,
        leader: Leader,
        tasks: asyncio.TaskGroup,
        chance: random.Random,
        excused: set[str],
        note: Callable[[str, object], None],
    ) -> None:
        """`excused` gets the uid of each pod that is deleted here."""
        self.done: Counter[tuple[str, str]] = Counter()
        self._api, self._owners, self._leader, self._tasks = api, owners, leader, tasks
        self._chance, self._excused, self._note = chance, excused, note
        self._is_on = True
        self._known: set[str] = set()
        self._traps: dict[str, _Trap] = {}
        """By the stand-in's uid."""
        self._running: list[asyncio.Task[None]] = []

    def see(self, pod: Json) -> None:
        uid = pod["metadata"]["uid"]
        if stand_in_note(pod) and uid not in self._known:
            self._known.add(uid)
            if self._is_on and self._chance.random() < _SHARE:
                self._traps[uid] = self._set_trap(pod)
        if uid in self._traps and not is_live(pod):
            del self._traps[uid]
        elif uid in self._traps and step_of(pod) is self._traps[uid].step:
            self._spring(self._traps.pop(uid))
        if evicted_at(pod) is not None:
            self._see_eviction(pod)

    def _see_eviction(self, pod: Json) -> None:
        """Its condition shows a write before the deletion: in time to keep the hand-over from beating the upset."""
        for key, trap in list(self._traps.items()):
            if trap.step is Step.EVICTED and trap.old["uid"] == pod["metadata"]["uid"]:
                if is_live(pod):
                    self._leader.hold_up_writes()
                else:
                    self._spring(self._traps.pop(key))

    async def stop(self) -> None:
        """Returns once every workload is asked for again."""
        self._is_on = False
        self._traps.clear()
        await asyncio.gather(*self._running)

    def _set_trap(self, pod: Json) -> _Trap:
        note, waiting = stand_in_note(pod), Counter(trap.step for trap in self._traps.values())
        step = min(Step, key=lambda step: waiting[step] + sum(self.done[step, upset] for upset in Upset))
        return _Trap(step, app_of(pod), pod["metadata"], {"name": note["replaces"], "uid": note["replacesUid"]})

    def _least_tried(self, step: str, upsets: Sequence[Upset]) -> Upset:
        """So that a run reaches every pair. A chance to kill is rare, and wins a tie."""
        shuffled = self._chance.sample(upsets, len(upsets))
        return min(shuffled, key=lambda upset: (self.done[step, upset], upset is not Upset.KILL))

    def _spring(self, trap: _Trap) -> None:
        upsets = [upset for upset in Upset if upset is not Upset.KILL or self._leader.can_be_killed]
        if trap.step in (Step.EVICTED, Step.HANDED_OVER) and not self._owners.apps[trap.app].ends_slowly:
            upsets.remove(Upset.DELETE_OLD)  # it has gone
        upset = self._least_tried(trap.step, upsets)
        if upset is Upset.KILL:
            self._leader.kill_now()
            self._count(trap.step, upset, trap)
        rest = self._follow_kill(trap) if upset is Upset.KILL else self._upset(trap.step, upset, trap)
        self._running.append(self._tasks.create_task(rest))

    def _count(self, step: str, upset: Upset, trap: _Trap) -> None:
        self.done[step, upset] += 1
        self._note("upset", {"at": step, "what": upset, "standIn": trap.stand_in["name"]})

    async def _follow_kill(self, trap: _Trap) -> None:
        await asyncio.sleep(self._chance.uniform(0, _LEADERLESS_FOR))
        upset = self._least_tried(LEADERLESS, [each for each in Upset if each is not Upset.KILL])
        await self._upset(LEADERLESS, upset, trap)

    async def _upset(self, step: str, upset: Upset, trap: _Trap) -> None:
        if trap.app not in self._owners.busy:
            self._count(step, upset, trap)
            with self._owners.taking(trap.app):
                await self._carry_out(upset, trap)

    async def _carry_out(self, upset: Upset, trap: _Trap) -> None:
        owners, app, seconds = self._owners, trap.app, self._chance.uniform(1, 6)
        match upset:
            case Upset.ROLLOUT:
                await owners.roll_out(app, str(seconds))
            case Upset.SCALE_UP:
                await owners.scale_for(app, owners.apps[app].replicas + 1, seconds)
            case Upset.SCALE_DOWN:
                await owners.scale_for(app, owners.apps[app].replicas - 1, seconds)
            case Upset.SCALE_TO_ZERO:
                await owners.scale_for(app, 0, seconds)
            case Upset.DELETE_OLD:
                await self._delete(app, trap.old)
            case Upset.DELETE_STAND_IN:
                await self._delete(app, trap.stand_in)
            case Upset.DELETE_DEPLOYMENT:
                await owners.delete_for(app, seconds)
            case Upset.RELEASE:
                await self._release()

    async def _delete(self, app: str, metadata: Json) -> None:
        """At once, even if it is slow to end."""
        path = PODS.path(NAME, metadata["name"])
        self._excused.add(metadata["uid"])
        with self._owners.disturbing(app):
            await self._api.delete(path, metadata["uid"])
        try:
            await self._api.patch(path, {"metadata": {"finalizers": None}})
        except ApiError as error:
            if error.code != 404:
                raise

    async def _release(self) -> None:
        """The command's two calls. Its process would take longer to start than a step lasts."""
        _, unreleased = await release_all(self._api, NAME)
        _, unsettled = await settle_all(self._api, NAME)
        if unreleased or unsettled:
            raise RuntimeError(f"vne release failed: {unreleased | unsettled}")
