"""The door for whoever wants pods moved: a snapshot in, and moves out, grouped by the node that they empty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pattern_vne.repacking.encoding import Encoded, encode
from pattern_vne.repacking.layout import Hop, Layout
from pattern_vne.repacking.one_by_one import empty_one_by_one
from pattern_vne.repacking.ordering import order_moves
from pattern_vne.repacking.problem import Indices
from pattern_vne.repacking.search import search_in_parts
from pattern_vne.repacking.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class Move:
    pod: str
    source: str
    target: str
    is_single: bool
    """The pod is its workload's only replica."""


@dataclass(frozen=True, slots=True)
class Step:
    """After these moves, in turn, the node is empty. Some may be of other nodes' pods, to make room."""

    node: str
    moves: tuple[Move, ...]


def plan_moves(
    snapshot: Snapshot, *, most_moves: int | None = None, prices: Mapping[str, float] | None = None
) -> list[Step]:
    """Each step counts on those before it. Together they lower the cost of the nodes in use, or there are none."""
    return repack(snapshot, encode(snapshot, prices), most_moves)[0]


def repack(
    snapshot: Snapshot, encoded: Encoded, most_moves: int | None = None, say: Callable[[str], None] = lambda step: None
) -> tuple[list[Step], Layout]:
    """The steps, and the layout after them."""
    problem, most = encoded.problem, np.inf if most_moves is None else most_moves
    layout = Layout(problem, encoded.rules)

    def outcome(goal: Indices | None) -> _Outcome:
        ends = [] if goal is None else order_moves(layout, goal, most)
        found = _Outcome.of(layout, _up_to_the_best(layout, ends) + empty_one_by_one(layout, most))
        layout.undo()
        return found

    say("emptying nodes one by one")
    plain = outcome(None)
    goal = search_in_parts(problem, encoded.rules, say)
    say("putting the moves in order")
    outcomes = [outcome(goal), plain]
    if outcomes[0].cost > plain.cost or len(problem.demand) < 10_000:
        outcomes.insert(1, outcome(plain.where))  # the same nodes, with no pod moved twice
    best = min(
        (each for each in outcomes if each.cost <= plain.cost * (1 + 1e-12)),
        key=lambda each: each.cost + problem.toll * len(each.trail),
    )
    layout.become(best.where)

    def move(hop: Hop) -> Move:
        mover = encoded.movers[hop.pod]
        return Move(mover.key, snapshot.nodes[hop.source].name, snapshot.nodes[hop.target].name, mover.is_single)

    groups = (tuple(map(move, best.trail[start:end])) for start, end in pairwise([0, *best.ends]))
    return [Step(moves[-1].source, moves) for moves in groups if moves], layout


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
