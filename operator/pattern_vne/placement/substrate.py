"""The paper's substrate network: what a request is placed on."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pattern_vne.model.embedding import Load
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.policy import Policy
from pattern_vne.model.request import VmGroup
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.constraints.eligibility import Eligibility
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.constraints.wishes import Wish, liking
from pattern_vne.placement.ledger import Floats, Ledger, Mask
from pattern_vne.placement.network.fabric import Fabric

T = TypeVar("T", bound=np.generic)


class Substrate:
    def __init__(self, policy: Policy, cluster: Cluster | None = None) -> None:
        self._policy = policy
        self.cluster = cluster
        self.ledger = Ledger()
        self.eligibility = Eligibility(self.ledger.nodes)
        self.fabric = Fabric(policy.network, self.ledger)
        self.ledger.on_load.append(self._count_ports)
        self._cluster_rows: NDArray[np.intp] = np.zeros(0, dtype=np.intp)
        self._mapped_at = (-1, -1)

    def _count_ports(self, row: int, load: Load, change: int) -> None:
        if load.host_ports:
            self.eligibility.ports.count(row, load.host_ports, change)

    def node(self, name: str) -> Node | None:
        return self.ledger.nodes[self.ledger.rows[name]] if name in self.ledger.rows else None

    def name_of(self, row: int) -> str:
        node = self.ledger.nodes[row]
        assert node is not None
        return node.name

    def set_node(self, node: Node) -> None:
        self.eligibility.node_changed(self.node(node.name), node)
        self.ledger.set_node(self._policy.with_nic(node))

    def remove_node(self, name: str) -> None:
        if node := self.node(name):
            self.eligibility.node_changed(node, None)
            self.ledger.remove_node(name)

    def liking(self, group: VmGroup) -> Floats | None:
        """Without a Cluster, a request is packed by the hard rules alone."""
        return None if self.cluster is None else self.eligibility.liking(group.constraints)

    def verdicts(self, pod: Pod, within: Mask, *, pool_bounds_spread: bool = False) -> list[Verdict]:
        """The Cluster's, by our rows, and exact for those `within`."""
        if self.cluster is None or not self.cluster.has_a_say(pod):
            return []
        verdicts = self.cluster.verdicts(pod, self._by_cluster_rows(within), self._bounds(pod, pool_bounds_spread))
        return [Verdict(rule, self.by_our_rows(mask)) for rule, mask in verdicts]

    def liking_now(self, pod: Pod, among: Mask, *, pool_bounds_spread: bool = False) -> Floats | None:
        """By all its wishes, those about other pods included."""
        liked = self.eligibility.liking(pod.constraints)
        wishes = [] if self.cluster is None else self.cluster.wishes(pod, self._bounds(pod, pool_bounds_spread))
        if not wishes or (more := liking((Wish(w, self.by_our_rows(merit)) for w, merit in wishes), among)) is None:
            return liked
        return more if liked is None else liked + more

    def _bounds(self, pod: Pod, is_bounded: bool) -> Mask | None:
        return (
            self._by_cluster_rows(self.eligibility.table.everywhere()) if is_bounded and pod.relations.spreads else None
        )

    def _by_cluster_rows(self, ours: Mask) -> Mask:
        assert self.cluster is not None
        theirs = np.zeros(self.cluster.size + 1, dtype=np.bool_)
        theirs[self._rows_in_cluster()[ours]] = True
        return theirs[:-1]

    def by_our_rows(self, by_cluster_row: NDArray[T]) -> NDArray[T]:
        """Zero for a node that the Cluster does not have."""
        return np.append(by_cluster_row, np.zeros(1, by_cluster_row.dtype))[self._rows_in_cluster()]

    def _rows_in_cluster(self) -> NDArray[np.intp]:
        assert self.cluster is not None
        if self._mapped_at != (layouts := (self.ledger.layout, self.cluster.layout)):
            rows, self._mapped_at = self.cluster.rows, layouts
            self._cluster_rows = np.array([rows.get(n.name, -1) if n else -1 for n in self.ledger.nodes], dtype=np.intp)
        return self._cluster_rows
