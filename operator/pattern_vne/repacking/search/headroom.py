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
    """The exact rule, which binds only where such a pod is involved."""

    def __init__(self, demand: Floats, room: Floats, is_large: Mask, is_moved: Mask, today: Problem) -> None:
        self._demand, self._is_large, self._is_moved = demand, is_large, is_moved
        self._has_staying, self._where = today.held, today.home.copy()
        self._count = today.pods_today.copy()
        self._large_on = np.bincount(today.home[is_large], minlength=len(room))
        self._free = room.copy()
        np.subtract.at(self._free, today.home, demand)

    def move(self, pod: int, node: int) -> None:
        self._add(pod, -1)
        self._where[pod] = node
        self._add(pod, 1)

    def allows(self, pod: int, node: int) -> bool:
        if not self._is_large[pod] and not self._large_on[node]:
            return True
        return not len(self._barred(pod, np.array([node])))

    def allowed(self, pod: int) -> Mask:
        allowed = np.ones(len(self._free), dtype=np.bool_)
        involved = np.flatnonzero(allowed if self._is_large[pod] else self._large_on)
        allowed[self._barred(pod, involved)] = False
        return allowed

    def _barred(self, pod: int, nodes: Indices) -> Indices:
        if not self._is_moved[pod]:
            return nodes[:0]
        demand, is_here = self._demand[pod], nodes == self._where[pod]
        free = self._free[nodes] + np.outer(is_here, demand)
        is_within = ((demand <= free) | (demand == 0)).all(axis=1)
        is_alone = (self._count[nodes] == is_here) & ~self._has_staying[nodes]
        return np.asarray(nodes[~is_within & ~is_alone])

    def _add(self, pod: int, change: int) -> None:
        node = self._where[pod]
        self._free[node] -= change * self._demand[pod]
        self._count[node] += change
        if self._is_large[pod]:
            self._large_on[node] += change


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
    return problem, LargePods(demand, room, is_large, is_moved, hard) if is_large.any() else None


def _no_more_than_a_node(demand: Floats, room: Floats, whole: Floats) -> Floats:
    """Each amount, or the least room of the nodes that can hold it only by using their headroom."""
    amounts, index = np.unique(demand, return_inverse=True)
    weights = [room[(room > 0) & (amount <= whole)].min(initial=amount) for amount in amounts.tolist()]
    return np.array(weights, dtype=np.float64)[index]
