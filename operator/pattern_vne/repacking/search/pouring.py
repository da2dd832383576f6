"""Which nodes of a large pool to keep, and which pods should leave them, were the pods fluid.

A linear program pours blends of pods into classes of node. It pays the toll on each pod that it takes from its home, so
it sorts the pods by their proportions only as far as that pays.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import pywraplp

from pattern_vne.repacking.search.clustering import clusters
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, Problem, distinct_rows
from pattern_vne.repacking.search.solvers import add_row, linear_solver, solve

_MOST_CLASSES, _MOST_BLENDS = 24, 160
_MOST_PAIRS = 15_000
"""Of a class and a blend. Where selectors keep more than that from being merged, the program would be slow."""
_TELLING_GROUPS = 6
_SPARE = 0.012
"""Of each node's room. Filling leaves about that much unused."""
_LEAST_TOLL = 1e-3
"""As a part of the mean pod's share of the cost. Where moves are free, needless ones still take time."""


@dataclass(frozen=True)
class Pouring:
    kept: Mask
    node_class: Indices
    stays: Mask
    """By pod."""
    blend: Indices
    arriving: Floats
    """By blend and class: how many pods."""
    objective: float
    """The cost and the tolls. It is an estimate, and no bound."""


def pour(problem: Problem) -> Pouring | None:
    """None if the pods and nodes are too varied, or the solver gave up."""
    node_class = _classes(problem)
    members = [np.flatnonzero(node_class == each) for each in range(node_class.max() + 1)]
    reaches = np.column_stack([problem.admits[:, nodes].any(axis=1) for nodes in members])
    blend = _blends(problem, distinct_rows(reaches)[1][problem.group])
    if len(members) * (blend.max() + 1) > _MOST_PAIRS:
        return None
    program = _Program(problem, blend)
    group_of_blend = problem.group[np.unique(blend, return_index=True)[1]]
    uses = [program.add_class(nodes, reaches[group_of_blend, each]) for each, nodes in enumerate(members)]
    if not solve(program.solver):
        return None

    kept, staying = _nodes_to_keep(problem, blend, members, uses)
    stays = kept[problem.home] & (np.random.default_rng(0).random(len(blend)) <= staying)
    arriving = np.column_stack([_values(ways[0].arriving) for ways in uses])
    return Pouring(kept, node_class, stays, blend, arriving, program.objective)


def _classes(problem: Problem) -> Indices:
    telling = np.argsort(-np.bincount(problem.group, problem.size), kind="stable")[:_TELLING_GROUPS]
    traits = [problem.held, problem.is_overfull, problem.admits.any(axis=0), *problem.admits[telling]]
    sizes = np.column_stack([np.maximum(problem.room, 0) * problem.scale, problem.cost / (problem.cost.mean() or 1)])
    return clusters(np.log(sizes + 0.01), np.ones(len(sizes)), distinct_rows(np.column_stack(traits))[1], _MOST_CLASSES)


def _blends(problem: Problem, reach: Indices) -> Indices:
    """By proportions, and more coarsely by size, since a large pod moves more for its toll."""
    share = problem.demand * problem.scale
    size = np.maximum(share.sum(axis=1, keepdims=True), 1e-12)
    return clusters(np.column_stack([share / size, np.log(size) / 5]), size[:, 0], reach, _MOST_BLENDS)


class _Use(NamedTuple):
    """Some of a class's nodes, and by blend the pods on them."""

    number: pywraplp.Variable
    staying: list[pywraplp.Variable]
    arriving: list[pywraplp.Variable]
    residents: Floats
    """On the class's mean node today."""

    def share_staying(self) -> Floats:
        there = self.residents * self.number.solution_value()
        return np.where(there > 1e-9, _values(self.staying) / np.maximum(there, 1e-9), 1)


class _Program:
    def __init__(self, problem: Problem, blend: Indices) -> None:
        self._problem, self._blend, self._count = problem, blend, np.bincount(blend)
        amounts = np.column_stack([np.bincount(blend, each) for each in problem.demand.T])
        self._demand = amounts * problem.scale / self._count[:, None]
        self._unit = float(problem.cost.mean()) or 1.0
        self._toll = max(problem.toll, _LEAST_TOLL * float(problem.cost.sum()) / len(blend))
        self.solver = linear_solver()
        self._housed = [self.solver.Constraint(each, each) for each in self._count.tolist()]

    @property
    def objective(self) -> float:
        return float(self.solver.Objective().Value() * self._unit)

    def add_class(self, nodes: Indices, admits: Mask) -> list[_Use]:
        """An overfull node takes pods once it is within its room. Or it takes none, and may then remain as it is."""
        problem = self._problem
        room, load = np.maximum(problem.room[nodes], 0), problem.load_today[nodes]
        uses = [self._add_use(nodes, np.clip(load, room * (1 - _SPARE), room), admits)]
        if problem.is_overfull[nodes].any():
            uses.append(self._add_use(nodes, load, np.zeros_like(admits)))
        least = int(problem.held[nodes].sum())
        add_row(self.solver, [use.number for use in uses], np.ones(len(uses)), least, len(nodes))
        return uses

    def _add_use(self, nodes: Indices, room: Floats, admits: Mask) -> _Use:
        problem, solver, objective = self._problem, self.solver, self.solver.Objective()
        residents = np.bincount(self._blend[np.isin(problem.home, nodes)], minlength=len(self._count))
        use = _Use(
            number=solver.NumVar(0, len(nodes), ""),
            staying=[solver.NumVar(0, most, "") for most in residents.tolist()],
            arriving=[solver.NumVar(0, most, "") for most in (self._count * admits).tolist()],
            residents=residents / len(nodes),
        )
        objective.SetCoefficient(use.number, problem.cost[nodes].mean() / self._unit)
        for housed, staying, arriving, there in zip(
            self._housed, use.staying, use.arriving, use.residents, strict=True
        ):
            housed.SetCoefficient(staying, 1)
            housed.SetCoefficient(arriving, 1)
            objective.SetCoefficient(arriving, self._toll / self._unit)
            if there:
                add_row(solver, [use.number, staying], np.array([there, -1]), 0, np.inf)
        for weights in np.vstack([room.mean(axis=0) * problem.scale, -self._demand, -self._demand]).T:
            add_row(solver, [use.number, *use.staying, *use.arriving], weights, 0, np.inf)
        return use


def _nodes_to_keep(
    problem: Problem, blend: Indices, members: list[Indices], uses: list[list[_Use]]
) -> tuple[Mask, Floats]:
    """Of each class, those on which the most pods would remain. And by pod, its chance to remain on such a node."""
    kept, staying = problem.held.copy(), np.zeros(len(blend))
    for nodes, ways in zip(members, uses, strict=True):
        for use in ways:
            pods = np.flatnonzero(np.isin(problem.home, nodes))
            staying[pods] = use.share_staying()[blend[pods]]
            remaining = np.bincount(problem.home[pods], staying[pods], len(kept))
            ranked = nodes[np.argsort(-remaining[nodes], kind="stable")]
            number = round(use.number.solution_value())
            kept[ranked[:number]] = True
            nodes = ranked[number:]
    return kept, staying


def _values(variables: list[pywraplp.Variable]) -> Floats:
    return np.array([each.solution_value() for each in variables])
