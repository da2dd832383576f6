"""No node and no zone takes more than half of a workload's live pods, rounded up, while another has room.

It stands in for the scheduler's default spreading, which is a score, and so does not apply to a node that we name.
"""

from typing import NamedTuple

import numpy as np

from pattern_vne.model.pod import Pod
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.tally import enlist
from pattern_vne.placement.ledger import Mask

ZONE_LABEL = "topology.kubernetes.io/zone"

_KINDS = ("ReplicaSet", "StatefulSet")


class Crowding(NamedTuple):
    """Where one more pod would make more than half. At most one node and one zone can be so."""

    node: Mask
    zone: Mask
    has_zone: Mask

    def narrow(self, with_room: Mask) -> Mask:
        if (others := with_room & ~self.node).any():
            with_room = others
        if ((others := with_room & ~self.zone) & self.has_zone).any():
            with_room = others
        return with_room


class HalfRule:
    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._replicas: dict[str, list[int]] = {}
        """By controller, the row of each live pod. Most have few, and a list is then a third of a dict's size."""

    def count(self, row: int, pod: Pod, change: int) -> None:
        if pod.controller_kind in _KINDS and not pod.is_terminating:
            enlist(self._replicas, pod.controller_uid, row, change)

    def crowding(self, pod: Pod) -> Crowding | None:
        """None if the rule has nothing to say."""
        if pod.controller_kind not in _KINDS or not (rows := self._replicas.get(pod.controller_uid)):
            return None
        most = len(rows) // 2 + 1  # half of them and this one, rounded up
        zones, has_zone = self._table.label(ZONE_LABEL).codes, self._table.label(ZONE_LABEL).has_value
        on_nodes, in_zones = np.bincount(rows, minlength=len(zones)), np.bincount(zones[rows])
        zone = (zones == in_zones.argmax()) & has_zone if in_zones.max() >= most else self._table.only()
        return Crowding(on_nodes >= most, zone, has_zone)

    def verdict_on_move(self, pod: Pod, source: int | None) -> Verdict | None:
        """A move need not mend the rule, but never breaks it further. One within a zone leaves that zone as it was."""
        if (crowding := self.crowding(pod)) is None:
            return None
        allowed = ~crowding.node if source is not None and crowding.zone[source] else ~(crowding.node | crowding.zone)
        if source is not None:
            allowed[source] = True
        return Verdict("the half rule", allowed)
