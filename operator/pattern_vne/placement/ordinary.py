"""Placing one ordinary pod: hard rules, then soft wishes, then the half rule, weights and headroom, then the plan."""

from collections.abc import Collection

import numpy as np

from pattern_vne.model.embedding import Load, Placement, Reason, Refusal, Step
from pattern_vne.model.pod import Pod
from pattern_vne.model.quantities import describe_shape
from pattern_vne.model.resources import PODS
from pattern_vne.placement.constraints.half_rule import Crowding
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.constraints.standing import ALIKE
from pattern_vne.placement.constraints.weight import lightest
from pattern_vne.placement.constraints.wishes import best_liked
from pattern_vne.placement.ledger import Mask
from pattern_vne.placement.phrases import counted, ruled_out
from pattern_vne.placement.strategies.base import Choice, Strategy
from pattern_vne.placement.strategies.baselines import BestFit
from pattern_vne.placement.substrate import Substrate


class PodPlacer:
    def __init__(
        self, substrate: Substrate, strategy: Strategy, *, is_repacked: bool = False, headroom: float = 0.0
    ) -> None:
        self._substrate, self._strategy, self._is_repacked = substrate, strategy, is_repacked
        self._headroom = headroom
        self._without_slot = BestFit(substrate.ledger)

    def place(self, pod: Pod, avoid: Collection[str]) -> Placement | Refusal:
        substrate, ledger = self._substrate, self._substrate.ledger
        if pod.unjudgeable:
            return Refusal(Reason.NO_ELIGIBLE_NODE, pod.unjudgeable)
        if substrate.cluster is not None and (problem := substrate.cluster.volume_problem(pod)):
            return Refusal(Reason.VOLUME_NOT_READY, problem)
        candidates = substrate.eligibility.open_to(pod) & ledger.fits(pod.demand)
        if avoid:
            candidates[[ledger.rows[name] for name in avoid if name in ledger.rows]] = False
        for verdict in substrate.verdicts(pod, candidates):
            candidates &= verdict.allowed
        if not candidates.any():
            return self._refusal(pod, avoid)
        load = Load(pod.demand, pod.demand, pod.host_ports)
        candidates = self._within_headroom(pod, self._preferred(pod, candidates))
        row, pattern, step = self._choose(load, candidates)
        if self._is_repacked and not ledger.vms[row]:
            row, pattern, step = self._choose(load, self._instead_of_empty(row, candidates))
        ledger.add(row, load)
        return Placement(substrate.name_of(row), load, pattern, step)

    def _preferred(self, pod: Pod, candidates: Mask) -> Mask:
        substrate, cluster = self._substrate, self._substrate.cluster
        candidates = best_liked(substrate.liking_now(pod, candidates), candidates)
        if cluster is None:
            return candidates
        ours = substrate.by_our_rows
        if crowding := cluster.crowding(pod):
            crowding = Crowding(crowding.most, ours(crowding.on_node), ours(crowding.in_zone), ours(crowding.has_zone))
            candidates = crowding.narrow(candidates)
        overload = cluster.overload(pod)
        return candidates if overload is None else lightest(ours(overload), candidates)

    def _within_headroom(self, pod: Pod, candidates: Mask) -> Mask:
        """Once no node in use has room within it, the pod may use it: that is what it was kept for."""
        if not self._headroom:
            return candidates
        within = candidates & self._substrate.ledger.keeps_headroom(pod.demand, self._headroom)
        if self._has_one_in_use(within) or (within.any() and not self._has_one_in_use(candidates)):
            return within
        return candidates

    def _has_one_in_use(self, nodes: Mask) -> bool:
        substrate, cluster = self._substrate, self._substrate.cluster
        rows = np.flatnonzero(nodes).tolist()
        return any(cluster.is_in_use(substrate.name_of(row)) if cluster else substrate.ledger.vms[row] for row in rows)

    def _instead_of_empty(self, row: int, candidates: Mask) -> Mask:
        """The nodes in use, or else the smallest. A plan opens nodes early, which would undo what moves have gained.

        None is taken that has a resource which the plan's choice lacks, since the pod could strand its GPUs.
        """
        ledger = self._substrate.ledger
        limited = ledger.limited()
        candidates = candidates & ~limited[:, ~limited[row]].any(axis=1)
        in_use: Mask = candidates & np.array(ledger.vms, dtype=np.bool_)
        if in_use.any():
            return in_use
        capacity = ledger.capacity * (limited & (np.array(ledger.resources) != PODS))
        sizes = capacity @ (1 / np.maximum(capacity.sum(axis=0, dtype=np.float64), 1))
        smallest: Mask = candidates & (sizes <= ALIKE * sizes[candidates].min())
        return smallest

    def _choose(self, load: Load, candidates: Mask) -> Choice:
        """Strict would leave a VM without a slot waiting, but an ordinary pod is never held back."""
        if choice := self._strategy.choose(load, candidates):
            return choice
        choice = self._without_slot.choose(load, candidates)
        assert choice is not None
        return Choice(choice.row, self._strategy.pattern_of(load), Step.BORROW)

    def _refusal(self, pod: Pod, avoid: Collection[str]) -> Refusal:
        substrate, table = self._substrate, self._substrate.eligibility.table
        if not substrate.ledger.rows:
            return Refusal(Reason.NO_ELIGIBLE_NODE, "The pool has no nodes.")
        verdicts = [
            *substrate.eligibility.verdicts(pod),
            *substrate.verdicts(pod, substrate.eligibility.open_to(pod)),
            Verdict("having to stay off for now", ~table.field("name").among(avoid)),
        ]
        clauses, left = ruled_out(verdicts, table.everywhere())
        if not left.any():
            return Refusal(Reason.NO_ELIGIBLE_NODE, f"No node is eligible: {'; '.join(clauses)}.")
        full = f"No room for {describe_shape(pod.demand)[:300]} on {counted(np.count_nonzero(left), 'eligible node')}"
        return Refusal(Reason.INSUFFICIENT_RESOURCES, f"{'; '.join([full, *clauses])}.")
