"""Carrying out Check and Create. Each answers through the memory, however it ends."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from weakref import WeakValueDictionary

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.account import Account, Takedown
from pattern_vne.controller.metrics import Counters
from pattern_vne.controller.requests import outcomes
from pattern_vne.controller.requests.actions import Check, Create
from pattern_vne.controller.requests.admission import Blocked, admitted, obstacle_of
from pattern_vne.controller.requests.connector import Connector
from pattern_vne.controller.requests.lost_room import has_lost_room
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Launch, Memory
from pattern_vne.controller.requests.preemption import PREEMPTED_BY, takedowns_of
from pattern_vne.controller.requests.quotas import needed_by, shortfall
from pattern_vne.controller.requests.takedowns import delete_while_down, evict_all
from pattern_vne.controller.revision import Cause, Obstacle, Revision
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import PLACEMENT_ANNOTATION, Owner, VmPod, pinned_pod, read_vm_pod
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, QUOTAS, REQUESTS
from pattern_vne.model.request import VmGroup, group_of
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_WATCH_PATIENCE = 10.0
_QUOTA_LAG = 5.0
_TIME_TO_SHOW = 0.5  # until the watch shows what we have read, the same step would be chosen again


class _Overtaken(Exception):
    """What a launch was decided on no longer holds. Nothing is at fault, so it is decided again at once."""


class Launcher:
    def __init__(
        self, api: Api, state: State, memories: Memories, connector: Connector, account: Account, counters: Counters
    ) -> None:
        self._api = api
        self._state = state
        self._memories = memories
        self._connector = connector
        self._account = account
        self._counters = counters
        self._quota_turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def check(self, spec: Spec, check: Check) -> None:
        owner, (revision, groups, launch) = spec.owner, check
        async with self._set_back_on_failure(spec, revision):
            replacing = bool(launch.replaces if launch else self._state.pods.of(owner))
            real, is_altered = await admitted(self._api, owner, revision, groups, replacing=replacing)
            if launch and self._memories[owner].applied:
                # The garbage collector can delete a request's pods before we hear that the request is gone.
                self._state.refresh_request(owner, await self._api.get(REQUESTS.path(owner.namespace, owner.name)))
            if launch and (launch.replaces or launch.preemption):
                await self._check_quota(owner, launch._replace(revision=real), launch.replaces)
            if launch and real.needs == revision.needs and self._is_still_wanted(spec, revision):
                await self._make_way(spec, launch)
            self._memories.update(spec, outcomes.checked, real, is_altered, clock.now())

    async def create(self, spec: Spec, create: Create) -> None:
        namespace, launch = spec.owner.namespace, create.launch
        has_quota = self._state.quotas.of(namespace)
        turn = self._quota_turns.setdefault(namespace, asyncio.Lock()) if has_quota else nullcontext()
        async with self._set_back_on_failure(spec, launch.revision), turn:
            await self._check_quota(spec.owner, launch, ())
            await self._connector.connect(spec, create.connect, needs_service=False)
            real = await self._create_pods(spec, launch)
            # Its pods are nominated by now, so the scheduler cannot give the room to the victims' replacements.
            if not launch.replaces and spec.owner in self._state.requests:
                victims = self._victims(spec, launch)
                await evict_all(self._account, victims, dry_run=True)
                await evict_all(self._account, victims)
                self._counters.preempted(spec.policy, len(victims))
            self._memories.update(spec, outcomes.created, real, self._state.pods.of(spec.owner))

    def _is_still_wanted(self, spec: Spec, revision: Revision) -> bool:
        latest = self._state.requests.get(spec.owner)
        is_applied = self._memories[spec.owner].is_applied_as(revision)
        return latest is not None and (is_applied or latest.generation == revision.generation)

    def _victims(self, spec: Spec, launch: Launch) -> list[Takedown]:
        chosen = launch.preemption.victims if launch.preemption else ()
        return takedowns_of(self._state, chosen, f"{PREEMPTED_BY} {spec.owner.namespace}/{spec.owner.name}")

    async def _make_way(self, spec: Spec, launch: Launch) -> None:
        """None goes unless a dry run lets each. Victims that go later are tried too, before pods are made in vain."""
        victims, own, down = self._victims(spec, launch), launch.evictions, launch.out_of_turn
        if victims or len(own) + len(down) > 1:
            await evict_all(self._account, [*victims, *own], dry_run=True)
        self._check_room(spec.owner, launch.placements)
        for pod in down:
            if not await delete_while_down(self._api, pod):
                await asyncio.sleep(_TIME_TO_SHOW)
                raise _Overtaken(f"the pod {pod.name} has come up")
        # Once its own pods have gone there is no way back, so then the victims go first.
        victims = victims if launch.replaces else []
        await evict_all(self._account, [*victims, *own])
        self._counters.preempted(spec.policy, len(victims))

    def _check_room(self, owner: Owner, vms: Iterable[str]) -> None:
        for vm in vms:
            if has_lost_room(self._state, self._memories.launches, owner, vm):
                raise _Overtaken(f"the room of {vm} was taken")

    @asynccontextmanager
    async def _set_back_on_failure(self, spec: Spec, revision: Revision) -> AsyncIterator[None]:
        try:
            yield
            return
        except _Overtaken as cause:
            log.info("%s/%s is decided again: %s", spec.owner.namespace, spec.owner.name, cause)
            self._memories.update(spec, Memory._replace, launch=None, is_busy=False)
            return
        except ApiError as error:
            obstacle = obstacle_of(error)
        except Blocked as blocked:
            obstacle = blocked.obstacle
        except Exception as error:  # one odd template must not take the operator from everyone else
            log.exception("Cannot launch %s/%s", spec.owner.namespace, spec.owner.name)
            obstacle = Obstacle(Cause.POD_REFUSED, f"its pods cannot be made: {error!r}")
        log.info("%s/%s is set back: %s", spec.owner.namespace, spec.owner.name, obstacle.message)
        self._counters.refused(spec.policy, revision.obstacle, obstacle)
        self._memories.update(spec, outcomes.set_back, revision, obstacle, clock.now())

    async def _check_quota(self, owner: Owner, launch: Launch, credit: Sequence[VmPod]) -> None:
        """Read afresh, since the watch may not show yet what the request before us took."""
        # A quota takes a moment to notice that the replaced pods are gone.
        deadline = clock.now() + (_QUOTA_LAG if launch.replaces and not credit else 0)
        while self._state.quotas.of(owner.namespace):
            quotas = [each async for each in self._api.items(QUOTAS.path(owner.namespace))]
            if (obstacle := shortfall(quotas, needed_by(launch.revision, launch.placements, credit), credit)) is None:
                return
            if clock.now() >= deadline:
                raise Blocked(obstacle)
            await asyncio.sleep(0.25)

    async def _create_pods(self, spec: Spec, launch: Launch) -> Revision:
        """Returns the revision with the sizes that its pods turned out to have."""
        revision, owner, pool = launch.revision, spec.owner, self._state.pools.pool(spec.policy)
        templates, shaped = revision.as_written().templates, bool(pool and pool.policy.network.shaping)
        options = {"gated": launch.is_gated, "shaped": shaped, "linked": bool(revision.request.links)}
        keys = launch.pod_keys(owner)
        outgrown: dict[str, VmGroup] = {}

        def check_booking(vm: str) -> None:
            # The watch has shown the pod, from a try whose answer was lost, and it may have been deleted since.
            if self._state.pods.booking(keys[vm]) is None:
                raise _Overtaken(f"the pod of {vm} was deleted as it was made")
            if not outgrown:  # else the launch must end, so that the next decision has the true sizes
                self._check_room(owner, [vm])

        async def create(vm: str) -> None:
            if owner not in self._state.requests:
                return
            group, attempt, placement = group_of(vm), launch.attempts[vm], launch.placements[vm]
            pod = pinned_pod(owner, vm, attempt, templates[group], revision.hashes[group], placement, **options)
            reply = await self._create_once(owner, pod, partial(check_booking, vm))
            if (real := read_vm_pod(reply)) is None or real.owner != owner:  # we would make it again without end
                await self._api.delete(PODS.path(owner.namespace, reply["metadata"]["name"]), reply["metadata"]["uid"])
                message = f"admission changes the name, the owner or the annotation {PLACEMENT_ANNOTATION} of its pods"
                raise Blocked(Obstacle(Cause.POD_REFUSED, message))
            self._state.pods.assume(reply)
            if launch.preemption:
                path = PODS.path(owner.namespace, real.name, "status")
                await self._api.patch(path, {"status": {"nominatedNodeName": placement.node}})
            self._counters.placed(spec.policy, placement.step)
            if real.load.demand != placement.load.demand:
                outgrown[group] = replace(revision.group(group), demand=real.load.demand)

        await for_each(launch.placements, create)
        return revision.with_groups(outgrown)._replace(outgrown=revision.outgrown.union(outgrown))

    async def _create_once(self, owner: Owner, pod: Json, before_try: Callable[[], None]) -> Json:
        try:
            return await self._api.create_while(PODS.path(owner.namespace), pod, before_try)
        except (ApiError, _Overtaken) as error:
            # Ours, from a try whose answer was lost; or a stranger's, and the next attempt has another name.
            may_exist = isinstance(error, _Overtaken) or error.reason == "AlreadyExists"
            existing = await self._api.get(PODS.path(owner.namespace, pod["metadata"]["name"])) if may_exist else None
            if existing is None or (found := read_vm_pod(existing)) is None or found.owner != owner:
                raise
            return existing

    async def forget_vanished_pods(self) -> None:
        """A pod that came and went while the watch was broken is never shown."""
        pods = self._state.pods
        while True:
            await asyncio.sleep(_WATCH_PATIENCE / 2)
            for key in [key for key, since in pods.assumed.items() if clock.now() > since + _WATCH_PATIENCE]:
                with suppress(ApiError):
                    if await self._api.get(PODS.path(*key.split("/"))) is None and key in pods.assumed:
                        pods.forget(key)
