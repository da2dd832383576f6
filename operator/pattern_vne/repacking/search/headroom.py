"""The headroom in the search: one more resource for cpu and for memory, of which each node has that much less.

A pod that is too large for it may have a node to itself. It weighs no more than such a node's room, and `LargePods`
then keeps others away from it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pattern_vne.model.headroom import RESOURCES, kept_free
from pattern_vne.model.node import Node
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, Problem

SUFFIX = " within the headroom"


class LargePods:
    """The exact rule, which is asked only where such a pod is involved."""

    def __init__(self, demand: Floats, room: Floats, is_large: Mask, is_moved: Mask, has_staying: Mask) -> None:
        self._demand, self._room, self._is_moved, self._has_staying = demand, room, is_moved, has_staying
        self._is_large, self._large = is_large, np.flatnonzero(is_large)

    def allows(self, pod: int, node: int, where: Indices) -> bool:
        if not self._is_large[pod] and not (where[self._large] == node).any():
            return True
        return bool(self.allowed(pod, where)[node])

    def allowed(self, pod: int, where: Indices) -> Mask:
        nodes, demand = len(self._room), self._demand
        if not self._is_moved[pod]:
            return np.ones(nodes, dtype=np.bool_)
        others = np.flatnonzero(np.arange(len(demand)) != pod)
        load = np.column_stack([np.bincount(where[others], each, nodes) for each in demand[others].T])
        is_within = ((load + demand[pod] <= self._room) | (demand[pod] == 0)).all(axis=1)
        is_alone = (np.bincount(where[others], minlength=nodes) == 0) & ~self._has_staying
        has_large = np.bincount(where[self._large], minlength=nodes) > 0
        allowed: Mask = is_within | is_alone | ~(has_large | self._is_large[pod])
        return allowed


def with_headroom(
    problem: Problem, hard: Problem, nodes: Sequence[Node], headroom: float, is_moved: Mask
) -> tuple[Problem, LargePods | None]:
    """A pod that waits for room is not moved, and may use the headroom."""
    names = [name for name in RESOURCES if name in hard.resources]
    if not (headroom and names):
        return problem, None
    columns = [hard.resources.index(name) for name in names]
    demand, whole = hard.demand[:, columns], hard.room[:, columns]
    room = whole - np.array([[kept_free(node.capacity.get(name, 0), headroom) for name in names] for node in nodes])
    is_open = ~hard.held & hard.admits.any(axis=0)
    pairs = zip(demand.T, room[is_open].T, whole[is_open].T, strict=True)
    weight = np.column_stack([_no_more_than_a_node(*each) for each in pairs])
    is_large = np.asarray((weight < demand).any(axis=1))
    problem = replace(
        problem,
        resources=(*problem.resources, *(name + SUFFIX for name in names)),
        demand=np.column_stack([problem.demand, weight * is_moved[:, None]]),
        room=np.column_stack([problem.room, room]),
    )
    return problem, LargePods(demand, room, is_large, is_moved, hard.held) if is_large.any() else None


def _no_more_than_a_node(demand: Floats, room: Floats, whole: Floats) -> Floats:
    """Each amount, or the least room of the nodes that can hold it only by using their headroom."""
    amounts, index = np.unique(demand, return_inverse=True)
    weights = [room[(room > 0) & (amount <= whole)].min(initial=amount) for amount in amounts.tolist()]
    return np.array(weights, dtype=np.float64)[index]
