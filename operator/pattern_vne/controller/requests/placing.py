"""Asking the pool where a request's missing VMs go. An Embedding is charged until it is released."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from pattern_vne.controller import clock
from pattern_vne.controller.metrics import Counters
from pattern_vne.controller.requests.adoption import in_the_way
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.requests.quotas import needed_by, shortfall
from pattern_vne.controller.revision import Cause, Obstacle, Revision
from pattern_vne.controller.state.pods import charge_of_vm
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.embedding import Embedding, Refusal, nic_load
from pattern_vne.model.request import group_of
from pattern_vne.placement.pool import Pool

_BIND_ROUNDS = 3


class Placing:
    """Of one revision."""

    def __init__(self, state: State, counters: Counters, spec: Spec, memory: Memory, revision: Revision) -> None:
        self.pods = memory.compare(state.pods.of(spec.owner), revision)
        self._state, self._counters, self._spec, self._memory, self._revision = state, counters, spec, memory, revision
        is_applied = memory.is_applied_as(revision)
        self._paused = set(memory.backing_off(self.pods.missing, clock.now()) if is_applied else ())
        self._due = [vm for vm in self.pods.missing if vm not in self._paused]
        self.is_needed = not is_applied or bool(self._due)
        self._is_repair = is_applied and memory.has_started
        self._replaced = [] if is_applied else self.pods.outdated

    @property
    def _pool(self) -> Pool:
        pool = self._state.pools.pool(self._spec.policy)
        assert pool
        return pool

    def release(self, embedding: Embedding) -> None:
        """Once it is booked, so that its nodes are never empty in between and keep their schemes."""
        self._pool.release(embedding)

    def outcome(self, held: frozenset[str]) -> Embedding | Obstacle:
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
        if quotas := self._state.quotas.of(self._spec.owner.namespace):
            vms = self._due[: 1 if self._is_repair else None]
            if obstacle := shortfall(quotas, needed_by(self._revision, vms, self._replaced)):
                return obstacle
        avoid = held | failures.nodes if failures.nodes else held
        if isinstance(outcome := self._place_all(avoid), Refusal):
            outcome = self._place_one(avoid) or outcome
        if isinstance(outcome, Refusal) and avoid and isinstance(outcome := self.place(), Embedding):
            self.release(outcome)
            if any(each.node in failures.nodes for each in outcome.placements.values()):
                return Obstacle(Cause.CANNOT_BIND, failures.message)
            return Obstacle(Cause.ROOM_HELD, "it would fit, but the room is held for a request that has waited longer")
        return Obstacle(outcome.reason, outcome.message) if isinstance(outcome, Refusal) else outcome

    def _place_all(self, avoid: frozenset[str]) -> Embedding | Refusal:
        """If it can, away from a kubelet that has just put it out, and from room that lesser pods are nominated to."""
        shunned = {self._memory.losses[vm].shuns for vm in self._due if vm in self._memory.losses} - {""}
        if shunned and isinstance(outcome := self.place(avoid | shunned), Embedding):
            return outcome
        priority = min((group.pod.priority for group in self._revision.request.groups if group.pod), default=0)
        if isinstance(outcome := self.place(avoid), Refusal) and (lesser := self._state.pods.nominated_below(priority)):
            with self._state.pools.set_aside(lesser):
                return self.place(avoid)
        return outcome

    def _place_one(self, avoid: frozenset[str]) -> Embedding | None:
        """A request that already runs is better off with each lost VM that can come back."""
        missing = self._due if self._is_repair and len(self._due) > 1 else []
        for vm in {group_of(vm): vm for vm in reversed(missing)}.values():
            if isinstance(outcome := self.place(avoid, set(missing) - {vm}), Embedding):
                return outcome
        return None

    def place(self, avoid: Collection[str] = (), left_out: Collection[str] = ()) -> Embedding | Refusal:
        started, done, is_admitted = (
            time.perf_counter(),
            {*self.pods.done, *self._paused, *left_out},
            self._memory.has_started,
        )
        with self._own_room_set_aside(pool := self._pool):
            request = self._revision.request
            outcome = pool.place(request, kept=self.pods.nodes, done=done, avoid=avoid, is_admitted=is_admitted)
        self._counters.decided(self._spec.policy, time.perf_counter() - started)
        return outcome

    @contextmanager
    def _own_room_set_aside(self, pool: Pool) -> Iterator[None]:
        """Let a decision use what the request is about to give up. Until it has, both old and new are charged."""
        reservation = self._memory.network.reservation
        charges = [Charge(node, nic_load(bandwidth)) for node, bandwidth in reservation.nics.items()]
        pool.remove_routes(reservation.routes)
        try:
            with self._state.pools.set_aside([*charges, *filter(None, map(charge_of_vm, self._replaced))]):
                yield
        finally:
            pool.add_routes(reservation.routes)


def cannot_bind(state: State, pod: VmPod, revision: Revision | None) -> bool:
    """Whether the ledger shows that a pod will not get the node that it is pinned to."""
    groups = revision.request.groups if revision and revision.is_checked else ()
    group, pool = next((each for each in groups if each.name == group_of(pod.vm)), None), state.pools.pool_of(pod.node)
    if group and pool and not pool.admits(group, pod.node):
        return True
    if not state.pools.is_short(pod.node, pod.load):
        return False
    with state.pools.set_aside(state.pods.nominated_below(pod.parsed.priority)):
        return state.pools.is_short(pod.node, pod.load)
