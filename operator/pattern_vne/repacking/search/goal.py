"""Where the pods should end up: the cheapest nodes that hold them, with a toll on each pod that must move.

A large pool has two searches. Filling it as a whole is best where the pods are small and must be sorted by their
proportions. Closing nodes part by part is best where they are large, or where one resource is all that counts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pattern_vne.repacking.search.closing import STEPS, Closing
from pattern_vne.repacking.search.filling import fill
from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.needs import Reach, cover, needs_of
from pattern_vne.repacking.search.one_by_one import empty_one_by_one
from pattern_vne.repacking.search.pouring import pour
from pattern_vne.repacking.search.problem import Indices, PartRules, Problem, Rules

_WHOLE_SEARCHES = 5
"""The parts of a large pool share the steps of so many."""
_PART_NODES, _PART_PODS = 160, 5000


class _Goal(NamedTuple):
    where: Indices
    cost: float
    objective: float

    @classmethod
    def taken_from(cls, layout: Layout) -> "_Goal":
        """The layout goes back to today."""
        goal = cls(layout.where.copy(), layout.cost, layout.objective)
        layout.undo()
        return goal


def search_in_parts(problem: Problem, rules: Rules, say: Callable[[str], None], steps: int = STEPS) -> Indices:
    """Each pod's node, such that all fit. The rules have allowed each step on the way, and are left as they were."""
    return Goals(problem, rules, say, steps).best


class Goals:
    def __init__(self, problem: Problem, rules: Rules, say: Callable[[str], None], steps: int = STEPS) -> None:
        self._problem, self._rules, self._say = problem, rules, say
        self._parts = _parts(problem)
        self._steps = int(steps * np.clip(_WHOLE_SEARCHES / max(len(self._parts), 1), 0.1, 1))
        filled = _filled(Layout(problem, rules), say) if len(self._parts) > 1 else None
        self._closed = self._close(to_beat=filled.cost if filled else None)
        best = min((each for each in (self._closed, filled) if each), key=lambda each: each.objective)
        self.best = best.where
        self.is_far = best is filled
        """It sorts the pods across the whole pool, so emptying the first node may take hundreds of moves."""

    def nearer(self) -> Indices:
        """A goal that fewer moves at a time can reach. The rules must have every pod at home."""
        self._closed = self._closed or self._close(to_beat=None)
        assert self._closed is not None
        return self._closed.where

    def _close(self, to_beat: float | None) -> _Goal | None:
        """None as soon as even a perfect search of the parts that are left would cost more than `to_beat`."""
        problem, parts = self._problem, self._parts
        whole = Layout(problem, self._rules)
        least = [0.0 if to_beat is None else _least_cost(problem.part(nodes)[0]) for nodes in parts]
        for number, nodes in enumerate(parts):
            if to_beat is not None and sum(least) > to_beat:
                whole.undo()
                return None
            self._say("searching" if len(parts) == 1 else f"searching part {number + 1} of {len(parts)}")
            part, pods = problem.part(nodes)
            if len(pods):
                layout = Layout(part, PartRules(self._rules, pods, nodes))
                Closing(layout, self._steps, np.random.default_rng(number)).run()
                found = _Goal.taken_from(layout)
                for pod in np.flatnonzero(found.where != part.home).tolist():
                    whole.move(int(pods[pod]), int(nodes[found.where[pod]]))
                least[number] = found.cost
        return _Goal.taken_from(whole)


def _filled(layout: Layout, say: Callable[[str], None]) -> _Goal | None:
    """None unless it is better than today."""
    say("choosing the nodes to keep")
    today, pouring = layout.objective, pour(layout.problem)
    if pouring is None or pouring.objective >= today:
        return None
    if not fill(layout, pouring, say):
        layout.undo()
        return None
    empty_one_by_one(layout)
    goal = _Goal.taken_from(layout)
    return goal if goal.objective < today else None


def _least_cost(part: Problem) -> float:
    needs = needs_of(Reach.of(part)) if len(part.demand) else []
    return cover(needs, part.cost, part.held, is_whole=False).bound


def _parts(problem: Problem) -> list[Indices]:
    """Nodes that admit the same pods lie together, and within those each part is a random sample."""
    admits = problem.admits[np.argsort(-np.bincount(problem.group, problem.size), kind="stable")[:12]]
    nodes = np.flatnonzero(problem.admits.any(axis=0) | (problem.pods_today > 0))
    number = int(np.ceil(max(len(nodes) / _PART_NODES, len(problem.demand) / _PART_PODS)))
    if number <= 1:
        return [nodes]
    chance = np.random.default_rng(0).random(len(nodes))
    return np.array_split(nodes[np.lexsort([chance, *admits[::-1, nodes]])], number)
