"""Mapping a request's traffic onto the fabric: each pair of VMs takes one shortest path that has room for it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from math import comb
from typing import NamedTuple

import rustworkx as rx

from pattern_vne.model.embedding import Reason, Refusal, Route
from pattern_vne.model.quantities import describe_amount
from pattern_vne.model.resources import BANDWIDTH
from pattern_vne.placement.budget import Budget, OutOfWork
from pattern_vne.placement.network.fabric import Fabric
from pattern_vne.placement.network.traffic import Counts, Flow, Traffic

MAX_ROUTES = 256
MAX_EQUAL_PATHS = 16
MANY_FLOWS = 2000
"""Beyond this, the first try gives all the traffic between two leaves one path."""
_STEPS_PER_FLOW = 3


class Blocked(NamedTuple):
    refusal: Refusal
    certain: bool
    """No other choice of paths would carry this traffic either. Finding out in general is NP-hard."""


_TOO_SCATTERED = Blocked(
    Refusal(Reason.SEARCH_LIMIT, "Its links would join more pairs of leaves than can be routed at once."), False
)


class _Path(NamedTuple):
    switches: tuple[int, ...]
    links: tuple[int, ...]


def route(
    fabric: Fabric, traffic: Traffic, by_leaf: Mapping[int, Counts], budget: Budget
) -> tuple[Route, ...] | Blocked:
    """Charges nothing. Every VM with traffic that leaves its node must be on a known leaf."""
    if len(by_leaf) < 2:
        return ()
    blocked = _TOO_SCATTERED
    flow_count = traffic.flow_count(by_leaf) // 2
    if flow_count > MANY_FLOWS and budget.covers(_STEPS_PER_FLOW * min(flow_count, comb(len(by_leaf), 2))):
        routes = _Router(fabric, budget).carry_all(traffic.totals(by_leaf))
        if not isinstance(routes, Blocked):
            return routes
        blocked = routes._replace(certain=False)
    if not budget.covers(_STEPS_PER_FLOW * flow_count):
        return blocked
    return _Router(fabric, budget).carry_all(traffic.flows(by_leaf))


def link_is_full(fabric: Fabric, link: int, detail: str) -> Refusal:
    free, capacity = (describe_amount(BANDWIDTH, max(each[link], 0)) for each in (fabric.free, fabric.capacity))
    return Refusal(
        Reason.LINK_FULL, f"The fabric link {fabric.link_name(link)} has {free} of {capacity} free, {detail}."
    )


class _Router:
    def __init__(self, fabric: Fabric, budget: Budget) -> None:
        self._fabric = fabric
        self._budget = budget
        self._free = list(fabric.free)
        self._carried: Counter[_Path] = Counter()
        self._equal: dict[tuple[int, int], list[_Path]] = {}
        self._distances: dict[int, dict[int, float]] = {}
        self._dijkstra_steps = 1 + len(fabric.ends) // 25
        self._detour_cost = float(len(fabric.switches))

    def carry_all(self, flows: Sequence[Flow]) -> tuple[Route, ...] | Blocked:
        try:
            for flow in flows:
                if not self._carry(flow):
                    return self._blocked(flow, flows)
        except OutOfWork:
            return _TOO_SCATTERED
        return self._routes()

    def _carry(self, flow: Flow) -> bool:
        """Shares the pairs among the shortest paths, the emptiest first, and detours only when those are full."""
        paths = self._equal_paths(flow.source, flow.target)
        if not paths:
            return False
        left, share = flow.pairs, -(-flow.pairs // len(paths))
        while left:
            self._budget.spend(1 + len(paths) // 8)
            path = max(paths, key=self._room)
            if self._room(path) < flow.bandwidth:
                path = self._least_blocked_path(flow)
            pairs = min(left, share, self._room(path) // flow.bandwidth)
            if pairs <= 0:
                return False
            for link in path.links:
                self._free[link] -= pairs * flow.bandwidth
            self._carried[path] += pairs * flow.bandwidth
            left -= pairs
        return True

    def _routes(self) -> tuple[Route, ...]:
        """By path; or, when a status could not hold so many, the same reservation summed by link."""
        fabric = self._fabric
        totals = [(path.switches, bandwidth) for path, bandwidth in self._carried.items()]
        if len(totals) > MAX_ROUTES:
            changes = zip(fabric.ends, fabric.free, self._free, strict=True)
            totals = [(ends, before - after) for ends, before, after in changes if before != after]
        return tuple(sorted(Route(tuple(fabric.switches[each] for each in path), total) for path, total in totals))

    def _blocked(self, flow: Flow, flows: Sequence[Flow]) -> Blocked:
        fabric = self._fabric
        between = f"between {fabric.switches[flow.source]} and {fabric.switches[flow.target]}"
        if not self._equal_paths(flow.source, flow.target):
            return Blocked(Refusal(Reason.NO_ROUTE, f"The fabric has no path {between}, which its links need."), True)
        full = min(self._least_blocked_path(flow).links, key=self._free.__getitem__)
        total = sum(each.bandwidth * each.pairs for each in flows if each[:2] == flow[:2])
        detail = f"and no other path has room for the {describe_amount(BANDWIDTH, total)} that the request needs"
        sides = (self._reachable(end, flow.bandwidth) for end in (flow.source, flow.target))
        certain = any(self._overflows(side, flow.bandwidth, flows) for side in sides)
        return Blocked(link_is_full(fabric, full, f"{detail} {between}"), certain)

    def _room(self, path: _Path) -> int:
        return min(map(self._free.__getitem__, path.links))

    def _path(self, switches: Sequence[int]) -> _Path:
        return _Path(tuple(switches), tuple(self._fabric.neighbours[here][to] for here, to in pairwise(switches)))

    def _equal_paths(self, source: int, target: int) -> list[_Path]:
        if (source, target) not in self._equal:
            paths = list(islice(self._shortest_paths(source, target), MAX_EQUAL_PATHS))
            self._budget.spend(1 + sum(map(len, paths)) // 8)
            self._equal[source, target] = [self._path(each) for each in paths]
        return self._equal[source, target]

    def _distances_to(self, target: int) -> dict[int, float]:
        if target not in self._distances:
            self._budget.spend(self._dijkstra_steps)  # cached or not, so that the answer does not depend on the cache
            self._distances[target] = self._fabric.distances_to(target)
        return self._distances[target]

    def _shortest_paths(self, source: int, target: int) -> Iterator[tuple[int, ...]]:
        """One at a time: the library lists them all, and a deep fabric has too many."""
        distances = self._distances_to(target)
        pending: list[tuple[int, ...]] = [(source,)] if source in distances else []
        while pending:
            path = pending.pop()
            distance = distances[path[-1]]
            if distance > 1:
                nearer = [each for each in self._fabric.neighbours[path[-1]] if distances[each] < distance]
                pending.extend((*path, each) for each in reversed(nearer))
            else:
                yield (*path, target)

    def _least_blocked_path(self, flow: Flow) -> _Path:
        """A link without room costs more than any path with room, so it is used only to be named as full."""
        self._budget.spend(self._dijkstra_steps)
        paths = rx.dijkstra_shortest_paths(
            self._fabric.graph, flow.source, flow.target, lambda link: self._cost(link, flow.bandwidth)
        )
        return self._path(list(paths[flow.target]))

    def _reachable(self, start: int, bandwidth: int) -> set[int]:
        self._budget.spend(self._dijkstra_steps)
        costs = rx.dijkstra_shortest_path_lengths(self._fabric.graph, start, lambda link: self._cost(link, bandwidth))
        return {start, *(switch for switch, cost in costs.items() if cost < self._detour_cost)}

    def _cost(self, link: int, bandwidth: int) -> float:
        return 1.0 if self._free[link] >= bandwidth else self._detour_cost

    def _overflows(self, side: set[int], bandwidth: int, flows: Sequence[Flow]) -> bool:
        """Whether more must leave these switches than their links had room for, in all or in pairs this wide."""
        links = zip(self._fabric.ends, self._fabric.free, strict=True)
        room = [max(free, 0) for (source, target), free in links if (source in side) != (target in side)]
        crossing = [flow for flow in flows if (flow.source in side) != (flow.target in side)]
        wide_pairs = sum(flow.pairs * (flow.bandwidth // bandwidth) for flow in crossing)
        total = sum(flow.pairs * flow.bandwidth for flow in crossing)
        return total > sum(room) or wide_pairs > sum(free // bandwidth for free in room)
