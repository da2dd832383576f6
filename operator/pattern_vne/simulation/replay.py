"""One stream of requests through one pool, measured as it goes."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pattern_vne.model.embedding import Embedding, Refusal
from pattern_vne.model.request import Arrival
from pattern_vne.model.resources import BANDWIDTH, PODS, Shape
from pattern_vne.placement.pool import LinkUsage, NodeUsage, Pool
from pattern_vne.simulation.inputs import Say
from pattern_vne.simulation.placer import Placer

_SAMPLES = 300


class Sample(NamedTuple):
    requests: int
    """How many have arrived."""
    accepted: int
    nodes_in_use: int
    utilization: Mapping[str, float]


@dataclass
class Replay:
    refusals: dict[int, Refusal] = field(default_factory=dict)
    """By position in the stream."""
    placed_before: dict[int, int] = field(default_factory=dict)
    """By the position of a refusal: the VMs that had been placed by then."""
    refused: Counter[Shape] = field(default_factory=Counter)
    placements: list[tuple[str, str, str]] = field(default_factory=list)
    """Request, VM and node."""
    samples: list[Sample] = field(default_factory=list)
    utilization: Mapping[str, float] = field(default_factory=dict)
    """At the end, or when requests depart during the stream, the mean over its time."""
    nodes_in_use: int = 0
    capacity_in_use: float = 0.0
    """Like `nodes_in_use`, at its peak: the share of the pool that those nodes make up."""
    nodes: list[NodeUsage] = field(default_factory=list)
    """At the busiest moment."""
    links: list[LinkUsage] = field(default_factory=list)
    """Each at its own peak."""


class _Tally:
    """Running totals. Asking the pool after each arrival would cost a pass over its nodes."""

    def __init__(self, nodes: Sequence[NodeUsage], resources: Sequence[str]) -> None:
        self._limits = {node.name: node.capacity for node in nodes}
        self._capacity = {name: sum(node.capacity.get(name, 0) for node in nodes) for name in resources}
        self._used = dict.fromkeys(resources, 0)
        self._occupied = dict.fromkeys(counted(resources), 0)
        self._vms: Counter[str] = Counter()

    def change(self, embedding: Embedding, sign: int) -> None:
        for node, load, *_ in embedding.placements.values():
            for resource, amount in load.demand:
                self._charge(node, resource, sign * amount)
            self._vms[node] += sign
            if self._vms[node] == max(sign, 0):  # its first VM came, or its last left
                for resource in self._occupied:
                    self._occupied[resource] += sign * self._limits[node].get(resource, 0)
            if not self._vms[node]:
                del self._vms[node]
        for node, bandwidth in embedding.reservation.nics.items():
            self._charge(node, BANDWIDTH, sign * bandwidth)

    def _charge(self, node: str, resource: str, amount: int) -> None:
        if resource in self._used and resource in self._limits[node]:
            self._used[resource] += amount

    def utilization(self) -> dict[str, float]:
        return {name: used / self._capacity[name] for name, used in self._used.items()}

    def nodes_in_use(self) -> int:
        return len(self._vms)

    def capacity_in_use(self) -> float:
        shares = [amount / self._capacity[name] for name, amount in self._occupied.items()]
        return sum(shares) / len(shares) if shares else len(self._vms) / len(self._limits)


def counted(resources: Sequence[str]) -> list[str]:
    """Those that a mean is taken over. The pod limit is a constraint rather than something to fill."""
    return [name for name in resources if name != PODS] or list(resources)


class _Clock:
    """Lets requests depart, and sums utilization over the time that passes."""

    def __init__(self, pool: Pool, tally: _Tally, start: float) -> None:
        self._pool, self._tally = pool, tally
        self._start = self._now = start
        self._departures: list[tuple[float, int, Embedding]] = []
        self._area = dict.fromkeys(tally.utilization(), 0.0)

    def depart_at(self, end: float, position: int, embedding: Embedding) -> None:
        heapq.heappush(self._departures, (end, position, embedding))

    def advance(self, until: float) -> None:
        """What ends at the moment of an arrival has left before it."""
        while self._departures and self._departures[0][0] <= until:
            end, _, embedding = heapq.heappop(self._departures)
            self._pass_time(end)
            self._pool.release(embedding)
            self._tally.change(embedding, -1)
        self._pass_time(until)

    def _pass_time(self, until: float) -> None:
        for name, share in self._tally.utilization().items():
            self._area[name] += share * (until - self._now)
        self._now = until

    def mean_utilization(self) -> dict[str, float]:
        return {name: area / (self._now - self._start) for name, area in self._area.items()}


def has_departures(arrivals: Sequence[Arrival]) -> bool:
    """Whether time passes and anything leaves before the last arrival, where the replay stops."""
    first, last = arrivals[0].start or 0, arrivals[-1].start or 0
    return last > first and any(arrival.end is not None and arrival.end <= last for arrival in arrivals)


def replay(placer: Placer, arrivals: Sequence[Arrival], resources: Sequence[str], *, busiest: int, say: Say) -> Replay:
    """A refused request is not tried again. `busiest` is the position at which the nodes are recorded."""
    pool = placer.pool
    tally = _Tally(pool.node_usage(), resources)
    clock = _Clock(pool, tally, arrivals[0].start or 0)
    result = Replay(samples=[Sample(0, 0, 0, tally.utilization())], links=pool.link_usage())
    step = max(len(arrivals) // _SAMPLES, 1)
    for position, arrival in enumerate(arrivals):
        if arrival.start is not None:
            clock.advance(arrival.start)
        outcome, refusal, placed_before, refused = placer.place(arrival)
        if refusal:
            result.refusals[position] = refusal
            result.placed_before[position] = len(result.placements) + placed_before
            result.refused.update(refused)
        if outcome:
            tally.change(outcome, 1)
            if arrival.end is not None:
                clock.depart_at(arrival.end, position, outcome)
            result.placements += [(arrival.request.name, vm, each.node) for vm, each in outcome.placements.items()]
            result.nodes_in_use = max(result.nodes_in_use, tally.nodes_in_use())
            result.capacity_in_use = max(result.capacity_in_use, tally.capacity_in_use())
            if outcome.reservation.routes:
                pairs = zip(result.links, pool.link_usage(), strict=True)
                result.links = [now if now.used > peak.used else peak for peak, now in pairs]
        if position == busiest:
            result.nodes = pool.node_usage()
        if (position + 1) % step == 0 or position + 1 == len(arrivals):
            sample = Sample(position + 1, len(result.placements), tally.nodes_in_use(), tally.utilization())
            result.samples.append(sample)
            say(f"request {position + 1:,} of {len(arrivals):,}")
    result.utilization = clock.mean_utilization() if has_departures(arrivals) else tally.utilization()
    return result
