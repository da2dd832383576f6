"""A need that sums miss: a node that is rich in one resource can use it only if enough pods are rich in it too.

Each class of node gets a price for each resource, and a pod is worth the least that it would pay on any. The nodes in
use must be worth as much as the pods. That holds for any prices, so the program that finds good ones may be rough.
"""

import numpy as np

from pattern_vne.repacking.search.needs import Cause, Need, Reach
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, distinct_rows
from pattern_vne.repacking.search.solvers import add_row, linear_solver, solve

_MOST_CLASSES, _MOST_BLENDS = 32, 96


def mixing_needs(reach: Reach, cost: Floats, held: Mask, most: int = 1) -> list[Need]:
    """Sharp where the `held` nodes are free, and the others have that cost, with up to `most` of each."""
    if not len(reach.demand):
        return []
    unit = 1 / np.maximum(reach.demand.sum(axis=0), 1)
    demand, room = reach.demand * unit, np.minimum(reach.room * unit, 1)
    node_class = _rounded(np.log(room + 1e-9), np.column_stack([held, reach.sets[:3].T]), _MOST_CLASSES)
    members = node_class == np.arange(node_class.max() + 1)[:, None]
    reaches = np.column_stack([reach.sets[:, nodes].any(axis=1) for nodes in members])
    direction = demand / np.maximum(demand.sum(axis=1, keepdims=True), 1e-300)
    blend = _rounded(direction, distinct_rows(reaches)[1][reach.set_of, None], _MOST_BLENDS)
    if len(members) < 2 or blend.max() >= 4 * _MOST_BLENDS:
        return []
    first = np.unique(blend, return_index=True)[1]
    amounts = np.column_stack([np.bincount(blend, column) for column in demand.T]).astype(np.float64)
    costs = members @ (cost * ~held) / (cost.sum() or 1)
    prices = _prices(amounts, reaches[reach.set_of[first]], members @ room, costs, most)
    worth = np.where(reaches[reach.set_of], demand @ prices.T, np.inf).min(axis=1).sum()
    if worth <= 1e-9:
        return []
    return [Need((prices[node_class] * room).sum(axis=1) / worth, Cause.MIX, np.arange(len(demand)))]


def _rounded(values: Floats, exact: Indices, most: int) -> Indices:
    """A class for each row, by rounding the values ever more coarsely until there are few enough."""
    for step in 0.02 * 2.0 ** np.arange(10):
        key = np.zeros(len(values), dtype=np.int64)
        for column in (*np.round(values / step).astype(np.int64).T, *exact.T):
            key = key * 1_000_003 + column
        classes = np.unique(key, return_inverse=True)[1]
        if classes.max() < most:
            break
    return classes


def _prices(amounts: Floats, reaches: Mask, room: Floats, costs: Floats, most: int) -> Floats:
    """By class and resource, from the cheapest way to pour each blend of pods into the classes that it reaches."""
    solver = linear_solver()
    poured = [solver.Constraint(1, np.inf) for _ in amounts]
    rows = []
    for node_class, cost in enumerate(costs.tolist()):
        blends = np.flatnonzero(reaches[:, node_class])
        parts, used = [solver.NumVar(0, np.inf, "") for _ in blends], solver.NumVar(0, most, "")
        solver.Objective().SetCoefficient(used, cost)
        for part, blend in zip(parts, blends.tolist(), strict=True):
            poured[blend].SetCoefficient(part, 1)
        weights = np.vstack([-amounts[blends], room[node_class]]).T
        rows.append([add_row(solver, [*parts, used], each, 0, np.inf) for each in weights])
    if not solve(solver):
        return np.zeros_like(room)
    return np.asarray(np.maximum([[row.dual_value() for row in each] for each in rows], 0))
