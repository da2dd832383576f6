"""One move: wait for the room and book it, evict, and see the replacement turn Ready there.

No node is cordoned or tainted for it, so a crash at any point leaves nothing behind.
"""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.account import Account, Takedown
from pattern_vne.controller.disruption.search import Move, Waiter
from pattern_vne.controller.disruption.workloads import Objection, Workload, inspect, is_ready
from pattern_vne.controller.pod_health import crash_of, trouble_of
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import VmPod, read_vm_pod
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event
from pattern_vne.kube.kinds import PODS, key_of
from pattern_vne.model.embedding import Load
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pods import controller_of, is_finished
from pattern_vne.model.resources import Json
from pattern_vne.repacking.staying import stay_of

_TICK = 0.05
_BUDGET_LAG = 3.0  # a budget's status takes a moment to count the last replacement


class Harm(Exception):
    """The pod has gone, and its replacement is not Ready where it should be."""


class Requests(Protocol):
    """A VM is moved by its request's own life cycle, which books its links first."""

    def waiters(self, policy: str) -> Sequence[Waiter]: ...

    def is_waiting(self, uid: str) -> bool: ...

    def can_move(self, pod: VmPod) -> bool: ...

    def move(self, pod: VmPod, target: str, event: Event) -> bool: ...

    def is_launching(self, pod: VmPod) -> bool: ...


class Candidate(NamedTuple):
    manifest: Json
    pod: Pod
    workload: Workload
    vm: VmPod | None


class Mover:
    def __init__(self, api: Api, state: State, account: Account, requests: Requests) -> None:
        self._api, self._state, self._account, self._requests = api, state, account, requests
        self._awaited: dict[str, tuple[Candidate, list[Json]]] = {}
        """By controller: the pod that is being moved, and its replacement as last seen."""

    def see(self, manifest: Json) -> bool:
        """Says whether it is the replacement of a pod that is being moved."""
        if self._awaited and (awaited := self._awaited.get((controller_of(manifest) or {}).get("uid", ""))):
            (candidate, seen), uid = awaited, manifest["metadata"]["uid"]
            vm = candidate.vm and read_vm_pod(manifest)
            is_new = uid not in candidate.workload.pods and (candidate.vm and candidate.vm.vm) == (vm and vm.vm)
            if is_new and (not seen or seen[0]["metadata"]["uid"] == uid):
                seen[:] = [manifest]
                return True
        return False

    async def examine(self, move: Move) -> Candidate:
        """All that could speak against evicting the pod now. Raises an Objection."""
        manifest = await self._api.get(PODS.path(*move.pod.split("/")))
        if manifest is None or manifest["spec"].get("nodeName") != move.source or is_finished(manifest):
            raise Objection("has left its node by itself")
        pod, vm = parse_pod(manifest), read_vm_pod(manifest)
        if stays := stay_of(manifest, pod):
            raise Objection(stays.value)
        if pod.controller_uid in self._awaited:
            raise Objection("has a sibling that is being moved")
        await _until(lambda: not self._account.objection(pod), _BUDGET_LAG)
        if objection := self._account.objection(pod):
            raise Objection(objection)
        if vm is None:
            has_budget, opts_in = bool(self._account.covering(pod)), pod.namespace in self._state.admission.opted_in
            workload = await inspect(self._api, manifest, has_budget=has_budget, namespace_opts_in=opts_in)
        elif self._account.covering(pod) and self._requests.can_move(vm):
            siblings = frozenset(each.uid for each in self._state.pods.of(vm.owner))
            workload = Workload(
                f"{pod.namespace}/{pod.controller_kind}/{vm.owner.name}", siblings, replace(pod, pinned_to="")
            )
        else:
            raise Objection("belongs to a request that is not at rest, or has no disruptionBudget")
        return Candidate(manifest, pod, workload, vm)

    async def wait_for_room(self, move: Move, pod: Pod, seconds: float) -> None:
        """Pods that earlier moves have evicted may still be terminating there."""
        pods = self._state.pods
        await _until(lambda: not (self._obstacle(move, pod) and pods.terminating_on(move.target)), seconds)

    def _obstacle(self, move: Move, replacement: Pod) -> str | None:
        pools, pods = self._state.pools, self._state.pods
        pool, present = pools.pool_of(move.target), pods.charge_of(move.pod)
        if not (pool and pool.has_room(move.target, Load(replacement.demand, None, replacement.host_ports))):
            return "no room"
        with pools.set_aside([present] if present else []):
            return pools.cluster.allows(replacement, move.target, moving_from=move.source)

    async def carry_out(
        self, move: Move, candidate: Candidate, purpose: str, patience: float, check: Callable[[], None]
    ) -> str:
        """Returns the replacement's key. An Objection means that the pod is untouched; `check` may raise to stop."""
        controller, metadata = candidate.pod.controller_uid, candidate.manifest["metadata"]
        if why := self._obstacle(move, candidate.workload.replacement):
            raise Objection(f"is kept off {move.target} after all: {why}")
        check()
        event = Event("Normal", "Moved", f"moved from {move.source} to {move.target}, {purpose}")
        seen: list[Json] = []
        self._awaited[controller] = candidate, seen
        try:
            await (self._evict_vm if candidate.vm else self._evict)(move, candidate, event)
            grace = candidate.manifest["spec"].get("terminationGracePeriodSeconds") or 0
            deadline = clock.now() + patience + (grace if self._waits_for_predecessor(candidate) else 0)
            while not (seen and is_ready(seen[0]) and not _harm_to(seen[0], move)):
                if harm := (seen and _harm_to(seen[0], move)) or self._harm_by_target(move, candidate):
                    raise Harm(f"the replacement of {move.pod} {harm}")
                if clock.now() > deadline:
                    trouble = trouble_of(seen[0].get("status") or {}) or "it is not Ready" if seen else "none was made"
                    raise Harm(f"the replacement of {metadata['name']} is overdue: {trouble}")
                await asyncio.sleep(_TICK)
            return key_of(seen[0])
        finally:
            del self._awaited[controller]
            self._state.moves.take(controller)

    def _waits_for_predecessor(self, candidate: Candidate) -> bool:
        pod = candidate.pod
        return pod.controller_kind != "ReplicaSet" or bool(pod.volumes or pod.relations)

    async def _evict(self, move: Move, candidate: Candidate, event: Event) -> None:
        replacement, metadata = candidate.workload.replacement, candidate.manifest["metadata"]
        load = Load(replacement.demand, replacement.demand, replacement.host_ports)
        self._state.moves.expect(candidate.pod.controller_uid, Charge(move.target, load, replacement))
        try:
            await self._account.evict(Takedown(metadata["name"], metadata["uid"], candidate.pod, event))
        except ApiError as error:
            if error.code == 0 or error.code >= 500:  # it may have taken effect
                raise
            raise Objection(
                "is not to be evicted now" if error.code == 429 else f"cannot be evicted: {error}"
            ) from None

    async def _evict_vm(self, move: Move, candidate: Candidate, event: Event) -> None:
        vm = candidate.vm
        assert vm
        if not self._requests.move(vm, move.target, event):
            raise Objection("has links, or a rule of its request, that its new node cannot meet")

        def has_gone() -> bool:
            return (known := self._state.pods.vm(move.pod)) is None or known.is_terminating

        await _until(lambda: has_gone() or not self._requests.is_launching(vm), float("inf"))
        if not (has_gone() or self._account.reasons([vm.uid])):
            raise Objection("is not to be evicted now")

    def _harm_by_target(self, move: Move, candidate: Candidate) -> str | None:
        node = self._state.pools.nodes.get(move.target)
        return None if node and candidate.workload.replacement.constraints.admits(node) else f"has lost {move.target}"


def _harm_to(replacement: Json, move: Move) -> str | None:
    if (node := replacement["spec"].get("nodeName")) and node != move.target:
        return f"went to {node}, not {move.target}"
    if is_finished(replacement) or "deletionTimestamp" in replacement["metadata"]:
        return "has ended"
    return f"is failing: {crash.message}" if (crash := crash_of(replacement)) else None


async def _until(is_reached: Callable[[], bool], seconds: float) -> None:
    deadline = clock.now() + seconds
    while not is_reached() and clock.now() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(_TICK)
