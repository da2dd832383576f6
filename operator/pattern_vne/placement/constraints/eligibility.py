"""The rules that read only the pod and the node, with their answers cached until a node changes."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from pattern_vne.model.constraints import Constraints
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.placement.constraints import features, node_affinity, taints, wishes
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.ports import Ports
from pattern_vne.placement.ledger import Floats, Mask

MAX_CACHED_MASKS = 256

T = TypeVar("T")


class Eligibility:
    def __init__(self, nodes: Sequence[Node | None]) -> None:
        self.table = NodeTable(nodes)
        self.ports = Ports()
        self._masks: dict[Constraints, Mask] = {}
        self._likings: dict[Constraints, Floats | None] = {}
        self._softly_tainted = 0

    def node_changed(self, before: Node | None, after: Node | None) -> None:
        """Forget only what the change can affect: most updates just echo our own scheme label."""
        self._softly_tainted += bool(after and after.soft_taints) - bool(before and before.soft_taints)
        keys = self.table.node_changed(before, after)
        for cache in (self._masks, self._likings):
            if keys is None:
                cache.clear()
            elif keys:
                for constraints in [each for each in cache if node_affinity.reads_any(each, keys)]:
                    del cache[constraints]

    def admitted(self, constraints: Constraints) -> Mask:
        """The cached mask itself: a caller that changes it must put it back as it was."""
        mask = self._masks.get(constraints)
        if mask is None:
            mask = taints.endured(self.table, constraints) & node_affinity.selected(self.table, constraints)
            if constraints.features:
                mask &= features.declared(self.table, constraints)
            _keep(self._masks, constraints, mask)
        return mask

    def open_to(self, pod: Pod) -> Mask:
        """What `verdicts` allow together, as a mask that is the caller's to change."""
        mask = self.admitted(pod.constraints).copy()
        if pod.pinned_to:
            mask &= self.table.field("name").among([pod.pinned_to])
        if pod.host_ports:
            mask[list(self.ports.rows_using(pod.host_ports))] = False
        return mask

    def verdicts(self, pod: Pod) -> Iterator[Verdict]:
        yield Verdict("its node selector", self.selected(pod))
        yield Verdict("a taint", taints.endured(self.table, pod.constraints))
        yield Verdict("a feature that it needs of the kubelet", features.declared(self.table, pod.constraints))
        yield Verdict("a host port in use", ~self.table.only(self.ports.rows_using(pod.host_ports)))

    def selected(self, pod: Pod) -> Mask:
        mask = node_affinity.selected(self.table, pod.constraints)
        return mask & self.table.field("name").among([pod.pinned_to]) if pod.pinned_to else mask

    def liking(self, constraints: Constraints) -> Floats | None:
        """By PreferNoSchedule taints and preferred node affinity; None if they tell no nodes apart."""
        if not (self._softly_tainted or constraints.preferences):
            return None
        if constraints not in self._likings:
            both = (
                wishes.Wish(wishes.TAINTS, -taints.discouragement(self.table, constraints)),
                wishes.Wish(wishes.NODE_AFFINITY, node_affinity.preference(self.table, constraints)),
            )
            _keep(self._likings, constraints, wishes.liking(both, self.admitted(constraints)))
        return self._likings[constraints]


def _keep(cache: dict[Constraints, T], constraints: Constraints, value: T) -> None:
    if len(cache) >= MAX_CACHED_MASKS:
        del cache[next(iter(cache))]
    cache[constraints] = value
