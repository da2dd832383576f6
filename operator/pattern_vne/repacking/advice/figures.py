"""One set of rules in figures: how few nodes, which moves, and why not fewer."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pattern_vne.placement.constraints.standing import ALIKE
from pattern_vne.prices.labels import TYPE_LABEL
from pattern_vne.prices.pricing import Pricing, price_nodes
from pattern_vne.repacking.search.blockers import Hold, grounds_of, holds_of, whole
from pattern_vne.repacking.search.bounds import shape_needs
from pattern_vne.repacking.search.encoding import Encoded, capacities, demands, encode, resources_of
from pattern_vne.repacking.search.mixing import mixing_needs
from pattern_vne.repacking.search.needs import Need, Reach, cover, needs_of
from pattern_vne.repacking.search.planner import Move, Planner, Step
from pattern_vne.repacking.search.problem import UNLIMITED, Floats, Mask
from pattern_vne.repacking.snapshot import Resident, Snapshot

_HALF_FULL = 0.5

N = TypeVar("N", int, float)


@dataclass(frozen=True)
class Figures(Generic[N]):
    today: N
    needed: N
    bound: N


@dataclass(frozen=True, slots=True)
class Fill:
    pods: int
    """Without those that belong to the node."""
    requested: tuple[float, ...]
    """By resource, as a share of what is allocatable."""


@dataclass(frozen=True, slots=True)
class NodeChange:
    name: str
    today: Fill
    after: Fill


@dataclass(frozen=True)
class Arrangement:
    """What the moves come to under one set of rules."""

    pods: int
    steps: list[Step]
    staying: list[Resident]
    holds: list[Hold]
    resources: tuple[str, ...]
    requested: dict[str, tuple[float, float]]
    """By resource: the share that is requested of the nodes in use, today and after."""
    changes: list[NodeChange]
    """For each node of the pool."""

    @property
    def moves(self) -> list[Move]:
        return [move for step in self.steps for move in step.moves]


@dataclass(frozen=True)
class Repacking(Arrangement):
    """With how near that is to the best that the rules allow."""

    nodes: Figures[int]
    capacity: Figures[float]
    cost: Figures[float] | None
    """Of the nodes in use, for an hour, if each node has a price."""
    grounds: str
    aims_at_cost: bool
    is_uniform: bool
    """The nodes are worth about the same to the search, so the cheapest are the fewest."""


def _quiet(step: str) -> None:
    pass


def outcome_of(snapshot: Snapshot, pricing: Pricing, say: Callable[[str], None]) -> Arrangement:
    return _search(snapshot, pricing, say)[0]


def repack(snapshot: Snapshot, pricing: Pricing | None = None, say: Callable[[str], None] = _quiet) -> Repacking:
    pricing = pricing or price_nodes([])
    outcome, encoded, after = _search(snapshot, pricing, say)
    say("proving the bound")
    problem = encoded.by_hard_rules
    today, prover = problem.held | (problem.pods_today > 0), _Prover(Reach.of(problem), problem.held, int(after.sum()))

    def figures(cost: Floats, least_step: float = 0.0) -> Figures[float]:
        needed = float(cost @ after)
        return Figures(float(cost @ today), needed, min(prover.bound(cost, needed - least_step), needed))

    capacity = figures(encoded.shares)
    is_priced = bool(snapshot.pool) and snapshot.pool <= pricing.by_node.keys()
    prices = np.array([pricing.by_node.get(node.name, 0.0) for node in snapshot.nodes]) * encoded.in_pool
    cost = figures(prices) if is_priced else None
    fewest = whole(figures(np.ones(len(today)), 1 - 1e-3).bound)
    worth = problem.cost[encoded.in_pool]
    return Repacking(
        **vars(outcome),
        nodes=Figures(int(today.sum()), int(after.sum()), fewest),
        capacity=capacity,
        cost=cost,
        grounds=grounds_of(prover.needs, encoded, fewest) if fewest else "",
        aims_at_cost=encoded.is_priced,
        is_uniform=not len(worth) or bool(worth.max() <= ALIKE * worth.min()),
    )


def _search(snapshot: Snapshot, pricing: Pricing, say: Callable[[str], None]) -> tuple[Arrangement, Encoded, Mask]:
    """Also gives the nodes in use after the moves. Only the user's own prices steer it: the operator has none."""
    say("finding which pods may move")
    typed = (node for node in snapshot.nodes if node.name in pricing.by_node and TYPE_LABEL in node.labels)
    prices = {node.labels[TYPE_LABEL]: pricing.by_node[node.name] for node in typed} if pricing.is_listed else None
    encoded = encode(snapshot, prices)
    problem, planner = encoded.by_hard_rules, Planner(snapshot, encoded, say)
    steps, layout = planner.plan(), planner.layout
    today, after = problem.held | (problem.pods_today > 0), layout.in_use
    load_after = layout.load[:, : len(problem.resources)]
    say("finding what holds each node")
    fixed, staying = encoded.capacity - problem.room, Counter(each.node for each in encoded.staying)

    def fill(node: int, load: Floats, movers: int) -> Fill:
        shares = (fixed[node] + load[node]) / np.maximum(encoded.capacity[node], 1)
        return Fill(int(movers) + staying[snapshot.nodes[node].name], tuple(shares.tolist()))

    before, later = (
        (in_use @ (fixed + load)) / np.maximum(in_use @ encoded.capacity, 1)
        for in_use, load in ((today, problem.load_today), (after, load_after))
    )
    changes = [
        NodeChange(
            snapshot.nodes[node].name,
            fill(node, problem.load_today, problem.pods_today[node]),
            fill(node, load_after, layout.count[node]),
        )
        for node in np.flatnonzero(encoded.in_pool).tolist()
    ]
    outcome = Arrangement(
        pods=len(encoded.movers) + len(encoded.staying),
        steps=steps,
        staying=encoded.staying,
        holds=holds_of(snapshot, encoded, layout),
        resources=problem.resources,
        requested=dict(zip(problem.resources, zip(before.tolist(), later.tolist(), strict=True), strict=True)),
        changes=changes,
    )
    return outcome, encoded, after


def is_full(snapshot: Snapshot, names: Collection[str]) -> bool:
    """Whether those nodes' pods would need them all by their sizes alone, even if each could go to any of them."""
    nodes = [node for node in snapshot.nodes if node.name in names]
    rows = {node.name: row for row, node in enumerate(nodes)}
    here = [each for each in snapshot.pods if each.node in rows and not each.pod.is_terminating]
    pods, own = [each.pod for each in here if not each.belongs_to_node], [each for each in here if each.belongs_to_node]
    if not pods:
        return False
    resources = resources_of(pods, nodes)
    demand, room = demands(pods, resources), capacities(nodes, resources)
    np.subtract.at(room, [rows[each.node] for each in own], demands([each.pod for each in own], resources))
    room = np.maximum(room, 0)
    if (demand.sum(axis=0) <= _HALF_FULL * room.sum(axis=0)).all():
        return False
    alike, everywhere = np.zeros(len(pods), dtype=np.int64), np.ones((1, len(nodes)), dtype=np.bool_)
    reach = Reach(demand, alike, alike + UNLIMITED, room, everywhere, alike)
    prover = _Prover(reach, ~everywhere[0], len(nodes))
    return whole(prover.bound(np.ones(len(nodes)), len(nodes) - 1 + 1e-3)) >= len(nodes)


class _Prover:
    """Every need holds whatever is being counted, so each bound builds on those before it."""

    def __init__(self, reach: Reach, held: Mask, nodes_in_use: int) -> None:
        self._reach, self._held, self._in_use = reach, held, nodes_in_use
        self.needs: list[Need] = needs_of(self._reach)
        self._sharpened_for: list[Floats] = []

    def bound(self, cost: Floats, enough: float) -> float:
        bound = cover(self.needs, cost, self._held).bound
        is_new = not any(np.allclose(each, cost / cost.sum(), rtol=0.02, atol=0) for each in self._sharpened_for)
        if bound >= 0.997 * enough or not is_new:
            return bound
        self._sharpened_for.append(cost / cost.sum())
        self.needs += mixing_needs(self._reach, cost, self._held)
        self.needs += shape_needs(self._reach, cost, self._held, self._in_use)
        return max(bound, cover(self.needs, cost, self._held).bound)
