"""What each node has and what is charged to it, as arrays with a row a node and a column a resource.

Each resource is contiguous in memory, which is what a scan over nodes wants. One node's amounts are changed through
memoryviews of the same arrays, at a tenth of the cost of indexing NumPy.
"""

import heapq
from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pattern_vne.model import headroom
from pattern_vne.model.embedding import Load
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.resources import CPU, MEMORY, UNLIMITED_IF_UNSTATED, Shape
from pattern_vne.placement.memo import Memo

Amounts: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]

UNLIMITED = 1 << 62


class Ledger:
    """Rows are stable while a node exists. A removed node's row stays, with no capacity, until it is reused."""

    def __init__(self) -> None:
        self.resources: list[str] = [CPU, MEMORY, *sorted(UNLIMITED_IF_UNSTATED)]
        self.nodes: list[Node | None] = []
        self.rows: dict[str, int] = {}
        self.loads: list[Counter[Load]] = []
        self.vms: list[int] = []
        """By row, how many VMs of ours it holds."""
        self.layout = 0
        """Goes up whenever nodes or columns change, for those who cache by row. Our own label is no change."""
        self.on_load: list[Callable[[int, Load, int], None]] = []
        """Called with the row, the load, and 1 or -1."""
        self.on_node: list[Callable[[int], None]] = []
        """Called with the row of a node that was added, changed or removed."""
        self.terms: Memo[Shape, tuple[tuple[int, int], ...]] = Memo(self._terms)
        """A shape as pairs of column and amount, without the resources that have no column."""
        self._vacant: list[int] = []
        self._capacity: Amounts = np.zeros((len(self.resources), 16), dtype=np.int64)
        self._free: Amounts = self._capacity.copy()
        self._expose()

    def _expose(self) -> None:
        self.capacity: Amounts = self._capacity[:, : len(self.nodes)].T
        self.free: Amounts = self._free[:, : len(self.nodes)].T
        self.free_by_column = [column.data for column in self._free]
        """`free_by_column[column][row]` is `free[row, column]` as a Python int. Replaced when the layout changes."""

    def _grow(self, columns: int, rows: int) -> None:
        self._capacity = np.pad(self._capacity, ((0, columns), (0, rows)))
        self._free = np.pad(self._free, ((0, columns), (0, rows)))

    def set_node(self, node: Node) -> None:
        row = self.rows.get(node.name)
        if row is not None and _differs_only_by_our_label(self.nodes[row], node):
            self.nodes[row] = node
            return
        if new := [name for name in node.capacity if name not in self.resources]:
            self._add_columns(new)
        if row is None:
            row = self.rows[node.name] = heapq.heappop(self._vacant) if self._vacant else self._add_row()
        self.nodes[row] = node
        capacity = [
            node.capacity.get(name, UNLIMITED if name in UNLIMITED_IF_UNSTATED else 0) for name in self.resources
        ]
        self.free[row] += capacity - self.capacity[row]
        self.capacity[row] = capacity
        self._node_changed(row)

    def _add_row(self) -> int:
        if len(self.nodes) == self._free.shape[1]:
            self._grow(0, len(self.nodes))
        self.nodes.append(None)
        self.loads.append(Counter())
        self.vms.append(0)
        self._expose()
        return len(self.nodes) - 1

    def _add_columns(self, names: list[str]) -> None:
        first = len(self.resources)
        self.resources.extend(names)
        self._grow(len(names), 0)
        self._expose()
        self.terms.clear()
        for row, loads in enumerate(self.loads):  # a pod can be seen before the device that it uses
            for load, count in loads.items():
                for column, amount in self.terms[load.demand]:
                    if column >= first:
                        self.free_by_column[column][row] -= count * amount

    def remove_node(self, name: str) -> None:
        """Its loads go with it."""
        row = self.rows.pop(name)
        for load in list(self.loads[row].elements()):
            self.remove(row, load)
        self.nodes[row] = None
        self.capacity[row] = self.free[row] = 0
        heapq.heappush(self._vacant, row)
        self._node_changed(row)

    def _node_changed(self, row: int) -> None:
        self.layout += 1
        for listener in self.on_node:
            listener(row)

    def _terms(self, shape: Shape) -> tuple[tuple[int, int], ...]:
        return tuple((self.resources.index(name), amount) for name, amount in shape if name in self.resources)

    def limited(self) -> Mask:
        """By row and column: the node has some of the resource, and not without limit."""
        limited: Mask = (self.capacity > 0) & (self.capacity < UNLIMITED)
        return limited

    def vector(self, shape: Shape) -> Amounts:
        """A resource that no node offers has no column, and is left out: see `offers`."""
        amounts = dict(shape)
        return np.array([amounts.get(name, 0) for name in self.resources], dtype=np.int64)

    def offers(self, shape: Shape) -> bool:
        return len(self.terms[shape]) == len(shape)

    def fits(self, demand: Shape) -> Mask:
        """Only what is asked for is compared, as in the scheduler: a node over on memory can take a pod without."""
        terms, rows = self.terms[demand], len(self.nodes)
        if len(terms) < len(demand):
            return np.zeros(rows, dtype=np.bool_)
        if not terms:
            return np.array([node is not None for node in self.nodes], dtype=np.bool_)
        fits: Mask = self._free[terms[0][0], :rows] >= terms[0][1]
        for column, amount in terms[1:]:
            fits &= self._free[column, :rows] >= amount
        return fits

    def keeps_headroom(self, demand: Shape, share: float) -> Mask:
        """With the demand added, in those of cpu and memory that it asks for."""
        kept = np.ones(len(self.nodes), dtype=np.bool_)
        for column, amount in self.terms[demand]:
            if self.resources[column] in headroom.RESOURCES:
                kept &= self.free[:, column] - amount >= headroom.kept_free(self.capacity[:, column], share)
        return kept

    def has_room(self, row: int, demand: Shape) -> bool:
        """`fits`, for one node."""
        terms, free = self.terms[demand], self.free_by_column
        for column, amount in terms:
            if free[column][row] < amount:
                return False
        return len(terms) == len(demand) and self.nodes[row] is not None

    def add(self, row: int, load: Load) -> None:
        free, loads = self.free_by_column, self.loads[row]
        for column, amount in self.terms[load.demand]:
            free[column][row] -= amount
        loads[load] = loads.get(load, 0) + 1
        if load.shape is not None and not load.foreign:
            self.vms[row] += 1
        for listener in self.on_load:
            listener(row, load, 1)

    def remove(self, row: int, load: Load) -> None:
        """A load that is not there is ignored: it went with an earlier node of the same name."""
        free, loads = self.free_by_column, self.loads[row]
        count = loads.get(load, 0)
        if not count:
            return
        if count == 1:
            loads.pop(load)
        else:
            loads[load] = count - 1
        for column, amount in self.terms[load.demand]:
            free[column][row] += amount
        if load.shape is not None and not load.foreign:
            self.vms[row] -= 1
        for listener in self.on_load:
            listener(row, load, -1)


def _differs_only_by_our_label(old: Node | None, new: Node) -> bool:
    if old is None or old.capacity != new.capacity or old.taints != new.taints:
        return False
    return {**old.labels, SCHEME_LABEL: ""} == {**new.labels, SCHEME_LABEL: ""}
