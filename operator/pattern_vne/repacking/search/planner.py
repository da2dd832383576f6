"""The door for whoever wants pods moved: a snapshot in, and moves out, grouped by the node that they empty."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pattern_vne.repacking.search.encoding import Encoded, encode
from pattern_vne.repacking.search.goal import Goals
from pattern_vne.repacking.search.layout import Hop, Layout
from pattern_vne.repacking.search.one_by_one import empty_one_by_one
from pattern_vne.repacking.search.ordering import order_moves
from pattern_vne.repacking.search.problem import Indices
from pattern_vne.repacking.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class Move:
    pod: str
    source: str
    target: str
    is_single: bool
    """The pod is its workload's only replica."""
    surges: bool = False
    """Its new pod is sure to start first."""


@dataclass(frozen=True, slots=True)
class Step:
    """After these moves, in turn, the node is empty. Some may be of other nodes' pods, to make room."""

    node: str
    moves: tuple[Move, ...]


def plan_moves(
    snapshot: Snapshot, *, most_moves: int | None = None, prices: Mapping[str, float] | None = None
) -> list[Step]:
    """Each step counts on those before it. Together they lower the cost of the nodes in use, or there are none."""
    return Planner(snapshot, encode(snapshot, prices)).plan(most_moves)


def moves_of(snapshot: Snapshot, encoded: Encoded, hops: Iterable[Hop]) -> tuple[Move, ...]:
    moves = []
    for pod, source, target in hops:
        mover = encoded.movers[pod]
        surges = mover.needs_surge or (mover.surges and not mover.pod.relations.hard)
        moves.append(Move(mover.key, snapshot.nodes[source].name, snapshot.nodes[target].name, mover.is_single, surges))
    return tuple(moves)


class Planner:
    """It searches once, however many limits it is then asked about."""

    def __init__(self, snapshot: Snapshot, encoded: Encoded, say: Callable[[str], None] = lambda step: None) -> None:
        self._snapshot, self._encoded, self._say = snapshot, encoded, say
        self._goals = Goals(encoded.problem, encoded.rules, say)
        self.layout = Layout(encoded.problem, encoded.rules)
        """As the last plan leaves it."""

    def plan(self, most_moves: int | None = None) -> list[Step]:
        if most_moves is None:
            return self._toward(self._goals.best, np.inf)
        if not self._goals.is_far:
            return self._toward(self._goals.best, most_moves)
        # A few steps toward a far goal can end where no step is short enough, and short of the nearer one.
        self.layout.undo()
        return self._toward(self._goals.nearer(), most_moves) or self._toward(self._goals.best, most_moves)

    def _toward(self, goal: Indices, most: float) -> list[Step]:
        problem = self._encoded.problem
        self._say("emptying nodes one by one, to compare")
        plain = self._outcome(None, most)
        self._say("putting the moves in order")
        outcomes = [self._outcome(goal, most), plain]
        if outcomes[0].cost > plain.cost or len(problem.demand) < 10_000:
            outcomes.insert(1, self._outcome(plain.where, most))  # the same nodes, with no pod moved twice
        best = min(
            (each for each in outcomes if each.cost <= plain.cost * (1 + 1e-12)),
            key=lambda each: each.cost + problem.toll * len(each.trail),
        )
        self.layout.become(best.where)
        groups = (best.trail[start:end] for start, end in pairwise([0, *best.ends]) if start < end)
        return [Step(moves[-1].source, moves) for moves in (moves_of(self._snapshot, self._encoded, g) for g in groups)]

    def _outcome(self, goal: Indices | None, most: float) -> "_Outcome":
        layout = self.layout
        layout.undo()
        ends = [] if goal is None else _up_to_the_best(layout, order_moves(layout, goal, most, self._say))
        return _Outcome.of(layout, ends + empty_one_by_one(layout, most))


@dataclass(frozen=True)
class _Outcome:
    trail: list[Hop]
    ends: list[int]
    where: Indices
    cost: float

    @classmethod
    def of(cls, layout: Layout, ends: list[int]) -> "_Outcome":
        return cls(list(layout.trail), ends, layout.where.copy(), layout.cost)


def _up_to_the_best(layout: Layout, ends: list[int]) -> list[int]:
    """Take back the last steps if they did not pay: one may open a node that only later steps would have filled."""
    problem = layout.problem
    count, cost, costs = problem.pods_today.copy(), 0.0, [0.0]
    for source_target in ((hop.source, hop.target) for hop in layout.trail):
        for node, change in zip(source_target, (-1, 1), strict=True):
            count[node] += change
            if count[node] == (change > 0) and not problem.held[node]:
                cost += change * problem.cost[node]
        costs.append(cost)
    best = min([0, *ends], key=lambda end: costs[end] + problem.toll * end)
    layout.undo(best)
    return [end for end in ends if end <= best]
