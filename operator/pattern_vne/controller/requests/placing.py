"""Asking the pool where a request's missing VMs go. An Embedding is charged until it is released."""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.account import Account, Takedown
from pattern_vne.controller.metrics import Counters
from pattern_vne.controller.requests.adoption import in_the_way
from pattern_vne.controller.requests.memory import Decision, Memory
from pattern_vne.controller.requests.preemption import PREEMPTED_BY, Preemptor
from pattern_vne.controller.requests.quotas import needed_by, shortfall
from pattern_vne.controller.requests.rolling import returning, yet_to_add
from pattern_vne.controller.revision import SHORT_OF_ROOM, Cause, Obstacle, Revision
from pattern_vne.controller.state.pods import charge_of_vm
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.kube.events import Event
from pattern_vne.model.embedding import Embedding, Refusal, nic_load
from pattern_vne.model.request import group_of
from pattern_vne.placement.pool import Pool
from pattern_vne.repacking.rounds.messages import Waiter

_BIND_ROUNDS = 3


class Placing:
    """Of one revision."""

    def __init__(
        self, state: State, account: Account, counters: Counters, spec: Spec, memory: Memory, revision: Revision
    ) -> None:
        self._state, self._account, self._counters = state, account, counters
        self._spec, self._memory, self._revision = spec, memory, revision
        self._is_edit, is_previous = not memory.is_applied_as(revision), memory.is_previous(revision)
        self.pods = memory.compare(state.pods.of(spec.owner), revision if self._is_edit else memory.applied or revision)
        self._due, self._updating = self.pods.missing, []
        if not self._is_edit:
            paused, old = set(memory.backing_off(self._due, clock.now())), set(returning(memory, self.pods))
            self._due = [vm for vm in self._due if vm not in paused and (vm in old) == is_previous]
            self._updating = [] if is_previous else [pod for pod in self.pods.stale if pod.uid in memory.updating]
        self.is_needed = self._is_edit or bool(self._due or self._updating)
        self._is_repair = not self._is_edit and memory.has_started
        self._replaced = self.pods.outdated if self._is_edit else []

    @property
    def _pool(self) -> Pool:
        pool = self._state.pools.pool(self._spec.policy)
        assert pool
        return pool

    def release(self, embedding: Embedding) -> None:
        """Once it is booked, so that its nodes are never empty in between and keep their schemes."""
        self._pool.release(embedding)

    def outcome(self, held: frozenset[str]) -> Decision | Obstacle:
        name, failures = self._spec.policy, self._memory.bind_failures
        policy = self._state.pools.policies.get(name)
        if policy is None:
            return Obstacle(Cause.POLICY_NOT_FOUND, f"there is no PatternPolicy named {name}")
        if policy.pool is None:
            return Obstacle(Cause.POLICY_INVALID, f"PatternPolicy {name} is invalid: {policy.spec_problem}")
        if obstacle := in_the_way(self._state.pods.strays(self._spec.owner), self._due):
            return obstacle
        if failures.nodes and failures.rounds >= _BIND_ROUNDS:
            return Obstacle(Cause.CANNOT_BIND, failures.message)
        kept = self._state.moves.kept_from(self._spec.owner.uid)
        avoid = held | failures.nodes | kept if failures.nodes or kept else held
        outcome = self._place_missing(avoid) if self._is_edit or self._due else None
        if not isinstance(outcome, Decision) and self._updating:
            step = self._update(avoid)
            outcome = step if isinstance(step, Decision) else outcome or step
        assert outcome
        if isinstance(outcome, Decision):
            return outcome
        causes = (self._memory.losses[vm].cause for vm in self._due if vm in self._memory.losses)
        taker = next((f"{cause}. " for cause in causes if cause.startswith(PREEMPTED_BY)), "")
        return outcome._replace(message=taker + outcome.message)

    def _place_missing(self, avoid: frozenset[str]) -> Decision | Obstacle:
        later = self.pods.stale if self._is_edit else []
        vms, replaced = [*self._due, *(pod.vm for pod in later)], [*self._replaced, *later]
        if obstacle := self._over_quota(vms[: 1 if self._is_repair else None], replaced):
            return obstacle
        if later:  # a rolling update begins only if its end fits
            if isinstance(end := self._place(vms, replaced, avoid), Refusal):
                return self._obstacle(vms, replaced, avoid, end)
            self.release(end)
        first = self._place_well(self._due, self._replaced, avoid)
        for fewer in self._parts() if isinstance(first, Refusal) else ():
            if isinstance(part := self._place(fewer, self._replaced, avoid), Embedding):
                return Decision(self.pods, part, self._replaced)
        if isinstance(first, Embedding):
            return Decision(self.pods, first, self._replaced)
        return self._preempt(first, avoid) or self._obstacle(self._due, self._replaced, avoid, first)

    def _parts(self) -> Iterator[list[str]]:
        """A request that runs is better off with each lost VM that can come back. New VMs may follow an update."""
        if self._is_repair and len(self._due) > 1:
            yield from ([vm] for vm in {group_of(vm): vm for vm in reversed(self._due)}.values())
        elif self._is_edit and self.pods.stale:
            yield [vm for vm in self._due if group_of(vm) not in self._revision.rolling]

    def _update(self, avoid: frozenset[str]) -> Decision | Obstacle:
        """A step deletes nothing until its new pods have room: their own, if that will do."""
        steps = [self._updating, *([pod] for pod in self._updating if len(self._updating) > 1)]
        for pods in steps:
            vms, elsewhere = [pod.vm for pod in pods], self._pool.ledger.rows.keys() - {pod.node for pod in pods}
            outcome = self._over_quota(vms, pods) or self._place(
                vms, pods, elsewhere | self._memory.bind_failures.nodes
            )
            outcome = self._place_well(vms, pods, avoid) if isinstance(outcome, Refusal) else outcome
            if isinstance(outcome, Embedding):
                down = [pod for pod in pods if not self._memory.updating[pod.uid]]
                guarded = [pod for pod in pods if pod not in down and self._is_guarded(pod)]
                evictions = [Takedown(pod.name, pod.uid, pod.parsed) for pod in guarded]
                return Decision(self.pods, outcome, pods, evictions, down)
            obstacle = outcome if isinstance(outcome, Obstacle) else self._obstacle(vms, pods, avoid, outcome)
        return obstacle

    def _is_guarded(self, pod: VmPod) -> bool:
        """By a budget that works, so that only an eviction keeps us from overdrawing it together with a drain."""
        covers = self._account.candidates().covers_of(pod.parsed)
        return len(covers) == 1 and not covers[0].needs_scale

    def move(self, pod: VmPod, target: str, event: Event) -> Decision | None:
        outcome = self._place_on(pod, target)
        if outcome is None:
            return None
        return Decision(self.pods, outcome, [pod], [Takedown(pod.name, pod.uid, pod.parsed, event)])

    def would_fit(self, pod: VmPod, target: str) -> bool:
        outcome = self._place_on(pod, target)
        if outcome is not None:
            self.release(outcome)
        return outcome is not None

    def _place_on(self, pod: VmPod, target: str) -> Embedding | None:
        pool = self._state.pools.pool(self._spec.policy)
        outcome = pool and self._place([pod.vm], [pod], pool.ledger.rows.keys() - {target})
        return outcome if isinstance(outcome, Embedding) else None

    def reroute(self) -> Embedding | Refusal:
        return self._place([], [], ())

    def waiter(self) -> Waiter | None:
        """Its missing VMs, for the search that makes room."""
        groups = [self._revision.group(group_of(vm)) for vm in self._due]
        pods = tuple(
            replace(each.pod, demand=each.demand, constraints=each.constraints, priority=self._revision.priority)
            for each in groups
            if each.pod
        )
        owner, most = self._spec.owner, self._revision.request.max_per_node
        is_plain = pods and not (self._replaced or (self._is_edit and self.pods.stale))
        return Waiter(owner.uid, pods, most, f"the request {owner.namespace}/{owner.name}") if is_plain else None

    def _over_quota(self, vms: Sequence[str], replaced: Sequence[VmPod]) -> Obstacle | None:
        quotas = self._state.quotas.of(self._spec.owner.namespace)
        return shortfall(quotas, needed_by(self._revision, vms, replaced), replaced) if quotas else None

    def _obstacle(
        self, vms: Sequence[str], replaced: Sequence[VmPod], avoid: frozenset[str], refusal: Refusal
    ) -> Obstacle:
        """If nodes were closed to it, what it would meet were they open."""
        outcome, failures = self._place(vms, replaced, ()) if avoid else refusal, self._memory.bind_failures
        if isinstance(outcome, Refusal):
            return Obstacle(outcome.reason, outcome.message)
        self.release(outcome)
        if any(each.node in failures.nodes for each in outcome.placements.values()):
            return Obstacle(Cause.CANNOT_BIND, failures.message)
        return Obstacle(Cause.ROOM_HELD, "it would fit, but the room is held for a request that has waited longer")

    def _preempt(self, refusal: Refusal, avoid: frozenset[str]) -> Decision | None:
        revision = self._revision
        may_preempt = self._pool.policy.preempts and revision.is_checked and revision.may_preempt
        if not (may_preempt and refusal.reason in SHORT_OF_ROOM and self._state.pods.has_any_below(revision.priority)):
            return None
        if not self._is_edit and yet_to_add(self._memory, self.pods):
            return None
        preemptor = Preemptor(self._state, self._account, self._pool, self._spec, revision)
        with self._own_room_set_aside(self._replaced):
            found = preemptor.place(self._due, self.pods.nodes, avoid, partial(self._ask, self._due, avoid))
        return Decision(self.pods, found[0], self._replaced, preemption=found[1]) if found else None

    def _place_well(self, vms: Sequence[str], replaced: Sequence[VmPod], avoid: frozenset[str]) -> Embedding | Refusal:
        """If it can: off nodes that are being emptied or have just put it out, and off lesser pods' nominations."""
        losses = self._memory.losses
        shunned = self._state.moves.emptying | {losses[vm].shuns for vm in vms if vm in losses} - {""}
        if shunned and isinstance(outcome := self._place(vms, replaced, avoid | shunned), Embedding):
            return outcome
        outcome = self._place(vms, replaced, avoid)
        if isinstance(outcome, Refusal) and (lesser := self._state.pods.nominated_below(self._revision.priority)):
            with self._state.pools.set_aside(lesser):
                return self._place(vms, replaced, avoid)
        return outcome

    def _place(self, vms: Sequence[str], replaced: Sequence[VmPod], avoid: Collection[str]) -> Embedding | Refusal:
        with self._own_room_set_aside(replaced):
            return self._ask(vms, avoid)

    def _ask(self, vms: Sequence[str], avoid: Collection[str]) -> Embedding | Refusal:
        """For those VMs alone: any other that has no pod is left out."""
        started, request, placed = time.perf_counter(), self._revision.request, set(vms)
        kept = {vm: node for vm, node in self.pods.nodes.items() if vm not in placed}
        left_out = {vm for group in request.groups for vm in group.vms} - placed - kept.keys()
        if self._memory.is_previous(self._revision) and (applied := self._memory.applied):
            most = applied.request.max_per_node or applied.request.size
            request = replace(request, max_per_node=applied.request.max_per_node)
            avoid = {*avoid, *(node for node, vms_there in Counter(kept.values()).items() if vms_there >= most)}
        outcome = self._pool.place(request, kept=kept, done=left_out, avoid=avoid, is_admitted=self._memory.has_started)
        self._counters.decided(self._spec.policy, time.perf_counter() - started)
        return outcome

    @contextmanager
    def _own_room_set_aside(self, replaced: Sequence[VmPod]) -> Iterator[None]:
        """Let a decision use what the request is about to give up. Until it has, both old and new are charged."""
        pool, reservation = self._pool, self._memory.network.reservation
        charges = [Charge(node, nic_load(bandwidth)) for node, bandwidth in reservation.nics.items()]
        pool.remove_routes(reservation.routes)
        try:
            with self._state.pools.set_aside([*charges, *filter(None, map(charge_of_vm, replaced))]):
                yield
        finally:
            pool.add_routes(reservation.routes)
