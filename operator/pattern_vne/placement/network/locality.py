"""Keeping linked VMs on one node or under one leaf, where their traffic costs no NIC or no uplink.

Locality only narrows the nodes on offer: among them the strategy still chooses, so the plan is still followed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pattern_vne.placement.draft import Draft
from pattern_vne.placement.ledger import Mask
from pattern_vne.placement.network.bottleneck import leaves_as_places
from pattern_vne.placement.network.traffic import Counts
from pattern_vne.placement.task import Task

UPLINK_CAUTION = 2.0
"""Uplinks count as scarce this much sooner than NICs: a leaf leaves the strategy a choice of nodes, and a node none."""
WHOLE_LEAF_TRIES = 4
SPLIT_TRIES = 3
NODE_TRIES = 3


class Scarcity(NamedTuple):
    nics: bool
    uplinks: bool


def scarcity(task: Task) -> Scarcity:
    """Which of the two would run out before the nodes do, if all requests were like this one."""
    space = task.now
    asked = np.array(task.wanted, dtype=np.float64) @ task.demand[:, :-1]
    asked[task.nic_column] = 0
    share = (asked / np.maximum(space.free[:, :-1].sum(axis=0, dtype=np.float64), 1)).max()
    traffic = float(sum(each * count for each, count in zip(task.traffic.per_vm, task.wanted, strict=True)))
    nics = space.nic_free.astype(np.float64)
    nics_are_scarce = bool(traffic > share * nics.sum())
    if not task.fabric:
        return Scarcity(nics_are_scarce, False)
    below = np.bincount(task.fabric.leaves, nics, minlength=len(space.uplinks))[:-1]
    above = np.minimum(np.array(space.uplinks[:-1], dtype=np.float64), below)
    return Scarcity(nics_are_scarce, bool((above < below).any() and UPLINK_CAUTION * traffic > share * above.sum()))


class Locality:
    """Each way to place leaves the draft whole and returns True, or leaves it for the caller to undo."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._task = draft, draft.task
        self._rank = {group: rank for rank, group in enumerate(self._task.hardest_first)}

    def by_node(self) -> bool:
        everywhere = np.ones(len(self._task.ledger.nodes), dtype=np.bool_)
        for groups in self._components():
            for _ in self._fill(groups, everywhere, {}):
                pass
            if self._unplaced(groups):
                return False
        return self._place_the_unlinked()

    def by_leaf(self, *, share_nodes: bool) -> bool:
        places = leaves_as_places(self._task.now)
        for groups in self._components():
            wanted = np.array(self._task.wanted)[groups]
            needed = wanted.astype(np.float64) @ self._task.demand[groups]
            times = (places.free[:, needed > 0] / needed[needed > 0]).min(axis=1)
            whole = (places.room[groups] >= wanted[:, None]).all(axis=0) & (times >= 1)
            kept = places.kept[groups].sum(axis=0)
            held = np.minimum(places.room[groups].sum(axis=0), times * wanted.sum())
            roomiest = [leaf for leaf in np.lexsort((-places.bandwidth, -held, -kept)).tolist() if held[leaf]]
            tightest = [leaf for leaf in np.lexsort((times, -kept)).tolist() if whole[leaf]]
            if not self._under_one_leaf(groups, tightest, share_nodes) and not self._split(groups, roomiest):
                return False
        return self._place_the_unlinked()

    def _components(self) -> list[list[int]]:
        hardest_first = self._task.hardest_first
        components = ([each for each in hardest_first if each in groups] for groups in self._task.traffic.components())
        return [groups for groups in components if groups]

    def _place_the_unlinked(self) -> bool:
        return self._draft.put_in_order(self._unplaced(self._task.hardest_first)) is None

    def _unplaced(self, groups: list[int]) -> list[int]:
        return [group for group in groups if self._draft.left[group]]

    def _under_one_leaf(self, groups: list[int], leaves: list[int], share_nodes: bool) -> bool:
        draft, start = self._draft, len(self._draft)
        if len(leaves) > WHOLE_LEAF_TRIES:
            leaves = [*leaves[: WHOLE_LEAF_TRIES - 1], leaves[-1]]
        for leaf in leaves:
            if not share_nodes:
                if draft.put_in_order(groups, self._task.fabric.leaves == leaf) is None and self._uplinks_suffice(leaf):
                    return True
                draft.undo(start)
            self._fill_leaf(groups, leaf)
            if not self._unplaced(groups):
                return True
            draft.undo(start)
        return False

    def _split(self, groups: list[int], leaves: list[int]) -> bool:
        """As many as its uplinks allow under each leaf in turn, so that the fewest leaves are used."""
        start = len(self._draft)
        for first in range(min(SPLIT_TRIES, len(leaves))):
            for leaf in leaves[first:] + leaves[:first]:
                self._fill_leaf(groups, leaf)
                if not self._unplaced(groups):
                    return True
            self._draft.undo(start)
        return False

    def _under(self, leaf: int) -> Counts:
        self._draft.spend(1 + len(self._draft.on_node) // 10)
        return self._draft.by_leaf().get(leaf, {})

    def _uplinks_suffice(self, leaf: int) -> bool:
        return self._task.routed.leaving(self._under(leaf)) <= self._task.now.uplinks[leaf]

    def _fill_leaf(self, groups: list[int], leaf: int) -> None:
        """Traffic out of a leaf rises and then falls as VMs join it, so fill it and go back to the last good point."""
        task, under = self._task, self._under(leaf)
        good = len(self._draft)
        for _ in self._fill(groups, task.fabric.leaves == leaf, under):
            if task.routed.leaving(under) <= task.now.uplinks[leaf]:
                good = len(self._draft)
        self._draft.undo(good)

    def _fill(self, groups: list[int], within: Mask, near: Counts) -> Iterator[None]:
        """Place what fits on these nodes, one node at a time, counting it in `near` and pausing after each node."""
        draft = self._draft
        open_groups = self._unplaced(groups)
        ours = [row for row in self._task.kept if within[row]]
        while open_groups:
            before = list(draft.left)
            if ours:
                self._join(groups, ours.pop(), len(draft))
            elif not self._start_node(group := self._most_attached(open_groups, near), groups, within):
                open_groups.remove(group)
            for each in groups:
                if placed := before[each] - draft.left[each]:
                    near[each] = near.get(each, 0) + placed
            open_groups = self._unplaced(open_groups)
            yield

    def _start_node(self, group: int, groups: list[int], within: Mask) -> bool:
        """Best a node that holds all the rest; else the roomiest, with as many peers as keep it within its NIC."""
        draft, task, start = self._draft, self._task, len(self._draft)
        draft.spend(4 + len(within) // 200 + len(draft.on_node) // 4)
        usable = task.now.usable[group] & within & task.ledger.fits(task.groups[group].demand)
        for ours in draft.on_node:
            if usable[ours]:
                usable[ours] = draft.has_place_for(group, ours)
        rest = np.array(draft.left, dtype=np.float64)[groups] @ task.demand[groups, :-1]
        asked = rest > 0
        share = (task.ledger.free[:, asked] / rest[asked]).min(axis=1, initial=1.0) * usable
        share = np.minimum(share, task.limit / sum(draft.left[each] for each in groups))
        for _ in range(NODE_TRIES):
            if share.max(initial=0) <= 0 or (row := draft.put(group, share >= share.max())) is None:
                break
            if self._join(groups, row, start):
                return True
            share[row] = 0
            if task.limit == 1:
                break
        row = draft.put(group, draft.welcoming(group, within)) if usable.any() else None
        return row is not None and self._join(groups, row, start)

    def _join(self, groups: list[int], row: int, start: int) -> bool:
        """Add peers to a node, then go back to the last point at which its NIC sufficed, or to `start`."""
        draft, task = self._draft, self._task
        good = len(draft) if draft.nic_suffices(row) else start
        candidates = [group for group in self._unplaced(groups) if task.now.room[group, row]]
        while candidates:
            group = self._most_attached(candidates, draft.on_node[row])
            if not task.traffic.attachment(group, draft.on_node[row]):
                break
            fits = draft.has_place_for(group, row) and task.ledger.has_room(row, task.groups[group].demand)
            if not (fits and draft.put_on(group, row) and draft.left[group]):
                candidates.remove(group)
            if draft.nic_suffices(row):
                good = len(draft)
        draft.undo(good)
        return good > start

    def _most_attached(self, groups: list[int], near: Counts) -> int:
        """The group with the greatest share of its traffic going to those VMs; among equals, the busiest."""
        traffic = self._task.traffic
        self._draft.spend(len(groups) // 5)
        return max(
            groups,
            key=lambda each: (
                traffic.attachment(each, near) / traffic.per_vm[each],
                traffic.per_vm[each],
                -self._rank[each],
            ),
        )
