"""Showing a command to `next_steps` until it is finished, and carrying the actions out."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.disruption import progress as actions
from pattern_vne.controller.disruption.account import Takedown, stay_for
from pattern_vne.controller.disruption.obstacles import obstacles_in
from pattern_vne.controller.disruption.progress import Progress, Reply, Seen, Trial, Trouble, margin_of
from pattern_vne.controller.disruption.services import Services
from pattern_vne.controller.disruption.standing import Standing
from pattern_vne.controller.disruption.steps import next_steps
from pattern_vne.controller.disruption.trials import is_refusal, try_out
from pattern_vne.controller.disruption.verdicts import moves_under_way, moving
from pattern_vne.controller.pod_health import crash_of, trouble_of
from pattern_vne.controller.writer import for_each
from pattern_vne.kube import stand_ins
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event
from pattern_vne.model.eviction import Stay
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.pods import controller_of
from pattern_vne.model.policy import Policy
from pattern_vne.model.resources import Json
from pattern_vne.model.stand_in import stand_in_manifest, stand_in_of
from pattern_vne.repacking.rounds.command import Command

log = logging.getLogger(__name__)

_TICK = 0.05
_REPORT_EVERY = 2.0


class Runner:
    """For one command."""

    def __init__(
        self, services: Services, standing: Standing, policy: Policy, command: Command, hindrance: Callable[[], str]
    ) -> None:
        self._with, self._state, self._standing = services, services.state, standing
        self._command, self._hindrance = command, hindrance
        # The plan has judged each pod's age. One that moves twice is new the second time.
        self._policy = replace(policy, repack=replace(policy.repack, min_age=0.0))
        self._progress = Progress()
        self._troubles: dict[str, Trouble] = {}
        self._calls = asyncio.TaskGroup()
        self._answered = asyncio.Event()
        self._reported_at = clock.now()
        self._reporting: asyncio.Task[bool] | None = None

    def see(self, manifest: Json) -> bool:
        """Says whether it is a new pod of a workload that is being moved."""
        uid, mark = manifest["metadata"]["uid"], stand_in_of(manifest)
        controller = mark.replica_set_uid if mark else (controller_of(manifest) or {}).get("uid")
        begun = (each for each in self._progress.under_way.values() if each.has_room)
        if not any(each.old.pod.controller_uid == controller and uid not in each.known_pods for each in begun):
            return False
        crash, trouble = crash_of(manifest), trouble_of(manifest.get("status") or {})
        self._troubles.pop(uid, None)
        if crash or trouble:
            self._troubles[uid] = Trouble(crash.message if crash else trouble, is_crash=crash is not None)
        return True

    async def run(self) -> actions.Finish:
        name, room_for, moves = self._policy.name, self._command.room_for, self._state.moves
        if room_for:
            moves.keep(name, room_for.uid, room_for.nodes)
        else:
            moves.empty(name, self._command.empties)
        try:
            async with self._calls:
                while (finish := self._look()) is None:
                    self._report()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_TICK):
                            await self._answered.wait()
            return finish
        finally:
            self._standing.under_way = []
            moves.end(name)
            self._stop_watching_unfinished_nodes()

    def _report(self) -> None:
        """A move is written as it begins. This keeps the status up as moves go on and end."""
        if clock.now() >= self._reported_at + _REPORT_EVERY and (self._reporting is None or self._reporting.done()):
            self._reported_at, self._reporting = clock.now(), self._calls.create_task(self._standing.write())

    def _look(self) -> actions.Finish | None:
        self._answered.clear()
        room_for, standing = self._command.room_for, self._standing
        seen = Seen(
            self._with.account.candidates(self._policy),
            partial(obstacles_in, self._state, self._policy, self._links_fit),
            standing.record,
            self._hindrance(),
            self._troubles,
            is_room_wanted=room_for is not None and self._with.is_waiting(room_for.uid),
            stand_ins=self._state.stand_ins.keys,
        )
        for action in next_steps(self._command, self._progress, seen, clock.now()):
            match action:
                case actions.Remember(progress, record):
                    self._progress, standing.record = progress, record
                    standing.under_way = moves_under_way(self._command, progress)
                case actions.Try(index, pods):
                    self._call(index, self._try(pods))
                case actions.Save(index):
                    self._call(index, self._save(index))
                case actions.Book(pod, node, replacement):
                    self._state.moves.book(pod, node, replacement)
                case actions.StartStandIn(index, key, node, _, trial):
                    assert trial.replacement
                    self._state.stand_ins.claim(key)
                    self._state.moves.book_stand_in(key, node, trial.replacement)
                    self._call(index, self._start(action))
                case actions.Evict(index, pod, stand_in):
                    self._call(index, self._evict(index, pod, stand_in))
                case actions.LetGo(key, is_withdrawn):
                    self._state.moves.unbook_stand_in(key)
                    self._state.stand_ins.give_up(key, is_withdrawn=is_withdrawn)
                case actions.Unbook(controller):
                    self._state.moves.unbook(controller)
                case actions.Hold(controller, stay):
                    standing.held[controller] = stay
                case actions.Count(outcome):
                    standing.outcomes[outcome] += 1
                case actions.Finish():
                    return action
        return None

    def _links_fit(self, pod: PodInfo, target: str) -> bool:
        vm, request = self._state.pods.vm(pod.key), self._state.inventory.request_of(pod)
        return not (vm and request and request.has_links) or not self._with.requests.is_kept_off(vm, target)

    def _call(self, index: int, call: Awaitable[Reply]) -> None:
        async def await_reply() -> None:
            reply = await call
            self._progress = self._progress.with_reply(index, reply)
            self._answered.set()

        self._calls.create_task(await_reply())

    async def _try(self, pods: Sequence[PodInfo]) -> Reply:
        trials: dict[str, Trial] = {}

        async def try_one(pod: PodInfo) -> None:
            trials[pod.uid] = await try_out(self._with, self._policy, pod)

        await for_each(pods, try_one)
        return Reply(trials)

    async def _save(self, index: int) -> Reply:
        self._standing.say(moving(self._command, index))
        return Reply() if await self._standing.write() else Reply(failure=Stay.UNCHECKED)

    async def _start(self, action: actions.StartStandIn) -> Reply:
        _, key, node, mark, trial = action
        assert trial.stand_in
        self._standing.stop_watching(node)
        manifest = stand_in_manifest(trial.stand_in, key.partition("/")[2], mark, self._policy.name, node)
        try:
            await stand_ins.start(self._with.api, manifest, node)
        except ApiError as error:
            log.warning("Cannot start the stand-in %s: %s", key, error)
            if error.is_over_quota:
                return Reply(failure=Stay.OVER_QUOTA)
            return Reply(failure=Stay.NO_STAND_IN if is_refusal(error) else Stay.UNCHECKED)
        log.info("Started the stand-in %s on %s, for the pod %s", key, node, mark.replaces)
        return Reply()

    async def _evict(self, index: int, pod: PodInfo, stand_in: str) -> Reply:
        move = self._command.moves[index]
        purpose = self._command.purpose_of(move)
        event = Event("Normal", "Moved", f"moved from {move.source} to {move.target}, {purpose}")
        if not self._command.room_for:
            self._standing.watch_for_refills(self._command.empties[move.step])
        self._standing.stop_watching(move.target)
        if pod.is_vm:
            reply = await self._evict_vm(pod, move.target, event)
        elif stand_in:
            reply = await self._evict_and_hand_over(pod, stand_in, event)
        else:
            reply = await self._evict_pod(pod, event)
        if reply.is_unsure or not reply.failure:
            fields = {"pod": pod.key, "source": move.source, "target": move.target, "purpose": purpose}
            log.info("Moving the pod %(pod)s from %(source)s to %(target)s, %(purpose)s", fields, extra=fields)
        return reply

    async def _evict_and_hand_over(self, pod: PodInfo, key: str, event: Event) -> Reply:
        inventory, controller = self._state.inventory, pod.pod.controller_uid
        stand_in, replica_set = inventory.pods.get(key), inventory.workloads.get(controller)
        if stand_in is None or replica_set is None:
            return Reply(failure=Stay.CHANGING)

        def check_stand_in() -> None:
            """Before each try, since one may be sent long after the last look."""
            info = inventory.pods.get(key)
            mark = info.traits.stand_in if info and info.is_ready else None
            if mark is None or clock.now() + margin_of(self._policy) >= mark.settle_by:
                raise ApiError(0, "StandInLost", f"the stand-in {key} can no longer be counted on")

        self._state.moves.expect_surplus(controller, key)
        self._standing.excuse(controller)
        reply = await self._evict_pod(pod, event, check_stand_in)
        if not reply.failure:
            try:
                await stand_ins.hand_over(self._with.api, stand_in, replica_set.owner_uid)
            except ApiError as error:
                log.warning("Cannot hand the stand-in %s over yet: %s", key, error)
        return reply

    async def _evict_pod(self, pod: PodInfo, event: Event, before_try: Callable[[], None] = lambda: None) -> Reply:
        try:
            await self._with.account.evict(Takedown(pod.name, pod.uid, pod.pod, event), before_try=before_try)
        except ApiError as error:
            return Reply(failure=stay_for(error), is_unsure=error.code == 0 or error.code >= 500)
        return Reply()

    async def _evict_vm(self, pod: PodInfo, target: str, event: Event) -> Reply:
        vm, requests = self._state.pods.vm(pod.key), self._with.requests
        if vm is None or not requests.can_move(vm):
            return Reply(failure=Stay.REQUEST_BUSY)
        if not requests.move(vm, target, event):
            return Reply(failure=Stay.KEPT_OFF)

        def has_gone() -> bool:
            known = self._state.pods.vm(pod.key)
            return known is None or known.is_terminating

        while requests.is_launching(vm) and not has_gone():  # noqa: ASYNC110
            await asyncio.sleep(_TICK)
        is_evicted = has_gone() or self._with.account.reasons([pod.uid])
        return Reply() if is_evicted else Reply(failure=Stay.REQUEST_BUSY)

    def _stop_watching_unfinished_nodes(self) -> None:
        left = (move for index, move in enumerate(self._command.moves) if index not in self._progress.ended)
        for move in left if self._command.empties else ():
            self._standing.stop_watching(self._command.empties[move.step])
