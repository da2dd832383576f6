"""How many of a workload's live pods one node, or one zone, may take.

It stands in for the scheduler's default spreading, which is a score, and so does not apply to a node that we name.
Under the half rule that is half, rounded up. The pods of any controller but a ReplicaSet may be the members of a
quorum, so under the majority rule it is fewer than half.
"""

from typing import NamedTuple

import numpy as np

from pattern_vne.model.names import ZONE_LABEL
from pattern_vne.model.pod import Pod
from pattern_vne.placement.constraints.eligibility import Eligibility
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.constraints.tally import enlist
from pattern_vne.placement.ledger import Floats, Mask

RULE = "the half rule"
_MAJORITY = "the rule that no node or zone holds a majority of its workload"


def may_have_a_quorum(pod: Pod) -> bool:
    return pod.is_spread and pod.controller_kind != "ReplicaSet"


def most_together(pod: Pod, replicas: int) -> int:
    """In one node or zone, of that many pods of its controller."""
    if not pod.is_spread:
        return replicas
    return max((replicas - 1) // 2, 1) if may_have_a_quorum(pod) else (replicas + 1) // 2


class Crowding(NamedTuple):
    """The workload's other pods, by row."""

    most: int
    on_node: Floats
    in_zone: Floats
    has_zone: Mask

    def narrow(self, with_room: Mask) -> Mask:
        """To the nodes, and then the zones, that may take one more. If none may, to those that have the fewest."""
        with_room = self._uncrowded(self.on_node, with_room)
        if not (with_room & self.has_zone).any():
            return with_room
        return self._uncrowded(self.in_zone, with_room & self.has_zone) | (with_room & ~self.has_zone)

    def _uncrowded(self, others: Floats, among: Mask) -> Mask:
        uncrowded: Mask = among & (others <= max(self.most - 1, others[among].min()))
        return uncrowded


class HalfRule:
    def __init__(self, eligibility: Eligibility) -> None:
        self._eligibility, self._table = eligibility, eligibility.table
        self._replicas: dict[str, list[int]] = {}
        """By controller, the row of each live pod. Most have few, and a list is then a third of a dict's size."""

    def count(self, row: int, pod: Pod, change: int) -> None:
        if pod.is_spread and not pod.is_terminating:
            enlist(self._replicas, pod.controller_uid, row, change)

    def crowding(self, pod: Pod) -> Crowding | None:
        """None if the rule has nothing to say."""
        rows = self._replicas.get(pod.controller_uid)
        if not pod.is_spread or not rows:
            return None
        zones = self._table.label(ZONE_LABEL)
        where, ones = np.array(rows, dtype=np.intp), np.ones(len(rows))
        on_node = np.bincount(where, ones, len(self._table)).astype(np.float64, copy=False)
        return Crowding(most_together(pod, len(rows) + 1), on_node, zones.totals_of(where, ones), zones.has_value)

    def verdict_on_move(self, pod: Pod, source: int | None) -> Verdict | None:
        """A move need not mend the rule, but never breaks it further. One within a zone leaves that zone as it was."""
        crowding = self.crowding(pod)
        if crowding is None:
            return None
        zone_is_open = crowding.in_zone < crowding.most
        if source is not None and crowding.has_zone[source]:
            zones = self._table.label(ZONE_LABEL).codes
            zone_is_open |= zones == zones[source]
            if may_have_a_quorum(pod):
                # Where the zones are too few, even the emptiest is full. A move to it makes nothing less even.
                usable = self._eligibility.admitted(pod.constraints) & crowding.has_zone
                zone_is_open |= crowding.in_zone <= crowding.in_zone[usable].min(initial=crowding.in_zone[source])
        allowed = (crowding.on_node < crowding.most) & zone_is_open
        if source is not None:
            allowed[source] = True
        return Verdict(_MAJORITY if may_have_a_quorum(pod) else RULE, allowed)
