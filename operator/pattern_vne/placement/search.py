"""The last resort before refusing: a depth-first search over how many VMs of each group go on each node.

It works on copies of the numbers and never touches the ledger. Replicas are alike, and so are nodes with the same
room, which is why it can often try every distinct placement and so prove that there is none.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from pattern_vne.model.quantities import MAX_AMOUNT
from pattern_vne.placement.budget import Budget
from pattern_vne.placement.network.traffic import Counts, Traffic
from pattern_vne.placement.task import Task, times_within

_Branches: TypeAlias = Iterator["_Branches"]


class Search:
    def __init__(self, task: Task, budget: Budget, routable: Callable[[dict[int, Counts]], bool] | None) -> None:
        """`routable` judges a whole placement, by leaf. Without it the search is blind to the fabric's links."""
        self._task, self._budget, self._routable = task, budget, routable
        space = task.now
        self._free = space.free.copy()
        self._left = list(task.wanted)
        self._order = sorted(task.hardest_first, key=lambda group: space.room[group].sum() // task.wanted[group])
        self._leaves: list[int] = task.fabric.leaves.tolist()
        self._on_node: dict[int, Counts] = {}
        self._on_leaf: dict[int, Counts] = {}
        for row, counts in task.kept.items():
            for group, count in counts.items():
                self._count(group, row, count)
        self._arrange_nodes()
        self._found = False
        self.full_nic: tuple[int, int] | None = None
        """A row whose NIC stopped a placement, and the traffic that would have left it."""
        self.full_leaf: tuple[int, int] | None = None
        """The same for a leaf's uplinks."""

    def _arrange_nodes(self) -> None:
        """Leaf by leaf and the roomiest first, which keeps VMs together, with interchangeable nodes side by side."""
        task, space = self._task, self._task.now
        rows = np.flatnonzero(space.room.any(axis=0))
        matters = task.demand[self._order].sum(axis=0) > 0
        matters[task.nic_column] |= bool(task.traffic)
        room = space.room[self._order][:, rows]
        leaves = task.fabric.leaves[rows] * bool(task.traffic)
        holds_kept = np.where(np.isin(rows, list(task.kept)), -1 - rows, 0)
        total = room.sum(axis=0)
        leaf_total = np.bincount(leaves, total).astype(np.int64)[leaves]
        keys = np.vstack((-space.free[rows][:, matters].T, room, -total, holds_kept, leaves, -leaf_total))
        order = np.lexsort(keys)
        self._rows = rows[order]
        alike = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
        self._twin_before = dict(zip(self._rows[1:][alike].tolist(), self._rows[:-1][alike].tolist(), strict=True))

    def run(self) -> dict[int, Counts] | None:
        """The new VMs by row, or None if there is no placement. Raises OutOfWork if it cannot tell."""
        stack = [self._next_group(0)]
        while stack and not self._found:
            if (branch := next(stack[-1], None)) is None:
                stack.pop()
            else:
                stack.append(branch)
        if not self._found:
            return None
        kept = self._task.kept
        return {
            row: {group: count - kept.get(row, {}).get(group, 0) for group, count in counts.items()}
            for row, counts in self._on_node.items()
        }

    def _next_group(self, depth: int) -> _Branches:
        if self._task.traffic and not all(map(self._could_carry, self._on_node)):
            return
        if depth == len(self._order):
            self._found = self._routable is None or self._routable(self._on_leaf)
            return
        task, group = self._task, self._order[depth]
        self._budget.spend(3 + len(self._rows) // 60)
        room = np.minimum(times_within(self._free, task.demand[group]), task.now.room[group])
        if rivals := task.port_rivals[group]:
            room[[row for row, counts in self._on_node.items() if not rivals.isdisjoint(counts)]] = 0
        rows = self._rows[room[self._rows] > 0]
        most = room[rows].tolist()
        from_here_on = list(accumulate(reversed(most)))[::-1]
        yield self._next_node(depth, list(zip(rows.tolist(), most, from_here_on, strict=True)), 0)

    def _next_node(self, depth: int, options: list[tuple[int, int, int]], start: int) -> _Branches:
        group = self._order[depth]
        for position in range(start, len(options)):
            row, most, from_here_on = options[position]
            if from_here_on < self._left[group]:
                return
            if position % 16 == 15:
                self._budget.spend()
            for count in range(min(most, self._left[group], self._most_after_twin(group, row)), 0, -1):
                self._budget.spend()
                self._move(group, row, count)
                if not self._task.traffic or self._could_carry(row, closed=group):
                    more = self._left[group]
                    yield self._next_node(depth, options, position + 1) if more else self._next_group(depth + 1)
                self._move(group, row, -count)

    def _most_after_twin(self, group: int, row: int) -> int:
        """Of two interchangeable nodes the second never starts with more, as that would repeat a placement."""
        if row in self._on_node or row not in self._twin_before:
            return self._left[group]
        theirs = self._on_node.get(self._twin_before[row], {})
        return theirs.get(group, 0) if theirs.keys() <= {group} else self._left[group]

    def _move(self, group: int, row: int, count: int) -> None:
        self._free[row] -= count * self._task.demand[group]
        self._left[group] -= count
        self._count(group, row, count)

    def _count(self, group: int, row: int, count: int) -> None:
        for places, place in ((self._on_node, row), (self._on_leaf, self._leaves[row])):
            counts = places.setdefault(place, {})
            counts[group] = counts.get(group, 0) + count
            if not counts[group]:
                del counts[group]
            if not counts:
                del places[place]

    def _could_carry(self, row: int, closed: int | None = None) -> bool:
        """Whether the node's NIC and uplinks would do if as many peers as can still came to join its VMs."""
        task, space, leaf = self._task, self._task.now, self._leaves[row]
        places = int(self._free[row, -1])

        def joining_node(group: int) -> int:
            return 0 if group == closed else min(self._left[group], places, int(space.room[group, row]))

        traffic = self._least_leaving(task.traffic, self._on_node[row], joining_node)
        if traffic > min(int(self._free[row, task.nic_column]), MAX_AMOUNT) * bool(space.has_leaf[row]):
            self.full_nic = self.full_nic or (row, traffic)
            return False
        if self._routable is None or not space.has_leaf[row]:
            return True
        traffic = self._least_leaving(task.routed, self._on_leaf[leaf], self._left.__getitem__)
        if traffic > space.uplinks[leaf]:
            self.full_leaf = self.full_leaf or (leaf, traffic)
            return False
        return True

    def _least_leaving(self, traffic: Traffic, counts: Counts, joining: Callable[[int], int]) -> int:
        terms = [
            count * bandwidth * (traffic.live[peer] - counts.get(peer, 0) - joining(peer))
            for group, count in counts.items()
            for peer, bandwidth in traffic.peers[group].items()
        ]
        self._budget.spend(1 + len(terms) // 12)
        return sum(terms)
