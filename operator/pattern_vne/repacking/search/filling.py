"""From a pouring to a node for each pod, in one pass over those that leave their homes, the largest first.

A resource is dear on a node that has little of it left, and a pod goes where it pays least. So each node's resources
run out together, and the small pods at the end close the gaps.
"""

from collections.abc import Callable

import numpy as np

from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.pouring import Pouring
from pattern_vne.repacking.search.problem import Floats, Indices, Problem

_NEARLY_FULL = 0.002
"""Of the mean node. It keeps the price of the last bit finite."""
_OFF_PLAN = 2.0
"""What a pod pays more on a class of node that has had its share of that blend."""
_SAY_EVERY = 5000


def fill(layout: Layout, pouring: Pouring, say: Callable[[str], None]) -> bool:
    """From today's layout. False if a pod was left without a place, and the layout then need not fit."""
    return _Filling(layout, pouring).run(say)


def _hardest_last(problem: Problem, pods: Indices) -> Indices:
    """Replicas that must be apart count as larger: toward the end, too few nodes would have room for one each."""
    nodes_needed = np.bincount(problem.family, 1 / problem.per_node)[problem.family]
    hardness = problem.size * np.sqrt(np.maximum(nodes_needed, 1))
    return pods[np.argsort(hardness[pods], kind="stable")]


class _Filling:
    """A pod that waits for its turn takes no room, though the layout and the rules still have it where it was."""

    def __init__(self, layout: Layout, pouring: Pouring) -> None:
        problem = self._problem = layout.problem
        self._layout, self._pouring = layout, pouring
        self._is_open = pouring.kept.copy()
        self._expected = pouring.arriving.copy()
        """By blend and class: how many pods are yet to come."""
        self._waiting: list[int] = _hardest_last(problem, np.flatnonzero(~pouring.stays)).tolist()
        self._is_placed = pouring.stays.copy()
        free = np.maximum(problem.room, 0)
        np.subtract.at(free, problem.home[pouring.stays], problem.demand[pouring.stays])
        # By resource first, since each pod is tried against every node.
        self._free = np.ascontiguousarray(free.T)
        self._prices = np.ascontiguousarray(self._prices_at(free).T)

    def run(self, say: Callable[[str], None]) -> bool:
        while self._waiting:
            if len(self._waiting) % _SAY_EVERY == 0:
                say(f"filling the nodes: {len(self._waiting):,} pods to go")
            pod = self._waiting.pop()
            node = self._node_for(pod)
            if node is None and self._reclaim_home(pod):
                node = int(self._problem.home[pod])
            if node is None:
                return False
            if node != self._layout.where[pod]:
                self._layout.move(pod, node)
            self._is_open[node] = True
            self._count(pod, 1)
        return True

    def _node_for(self, pod: int) -> int | None:
        """An open node if one will do."""
        problem, demand = self._problem, self._problem.demand[pod]
        has_room = (self._free >= demand[:, None]).all(axis=0)
        fits = has_room & problem.admits[problem.group[pod]]
        fits[problem.home[pod]] = has_room[problem.home[pod]]
        markup = np.where(self._expected[self._pouring.blend[pod]] > 0, 1.0, _OFF_PLAN)
        price = (demand @ self._prices) * markup[self._pouring.node_class]
        node = self._cheapest(pod, np.flatnonzero(fits & self._is_open), price)
        if node is None:
            node = self._cheapest(pod, np.flatnonzero(fits & ~self._is_open), price * problem.cost)
        return node

    def _cheapest(self, pod: int, nodes: Indices, price: Floats) -> int | None:
        """To remain where it is, a pod needs no leave from the rules."""
        if not len(nodes):
            return None
        rules, here = self._layout.rules, self._layout.where[pod]
        best = int(nodes[price[nodes].argmin()])
        if best == here or rules.allows(pod, best):
            return best
        nodes = nodes[rules.allowed(pod)[nodes] | (nodes == here)]
        return int(nodes[price[nodes].argmin()]) if len(nodes) else None

    def _reclaim_home(self, pod: int) -> bool:
        """For a pod that can go nowhere else: those that have come there wait again, until it has room."""
        problem, layout = self._problem, self._layout
        home = int(problem.home[pod])
        if layout.where[pod] != home and not layout.rules.allows(pod, home):
            return False
        comers = np.flatnonzero((layout.where == home) & (problem.home != home) & self._is_placed)
        for other in problem.largest_first(comers)[::-1].tolist():
            if (self._free[:, home] >= problem.demand[pod]).all():
                break
            self._count(other, -1)
            self._waiting.append(other)
        return True

    def _count(self, pod: int, change: int) -> None:
        node = self._layout.where[pod]
        self._is_placed[pod] = change > 0
        self._expected[self._pouring.blend[pod], self._pouring.node_class[node]] -= change
        self._free[:, node] -= change * self._problem.demand[pod]
        self._prices[:, node] = self._prices_at(self._free[:, node])

    def _prices_at(self, free: Floats) -> Floats:
        scale = self._problem.scale
        return scale / (np.maximum(free, 0) * scale + _NEARLY_FULL)
