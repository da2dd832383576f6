"""How many pods are bound before the first that must wait, and how many go where they were nominated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from benchmarks.scenarios import Scenario
from benchmarks.steering.bench import PACKED, PLAIN, Bench, bench_for
from benchmarks.steering.feed import Journey, feed_in_turn
from benchmarks.steering.plain_pods import one_by_one, pod_manifests
from benchmarks.testbed import MOST_ALLOCATED, most_allocated_scheduler
from hack.installation import Operator
from pattern_vne.model.request import Request

_IN_FLIGHT = 8
_ENOUGH_PODS = 1000


@dataclass
class Counts:
    """Each list has a figure for each stream."""

    scenario: str
    ours: list[int] = field(default_factory=list)
    simulated: list[int] = field(default_factory=list)
    default: list[int] = field(default_factory=list)
    most_allocated: list[int] = field(default_factory=list)
    nominated: int = 0
    followed: int = 0
    unnamed: int = 0
    """Pods that were bound though we had named no node."""


def headroom(journeys: Sequence[Journey]) -> int:
    return len(list(takewhile(lambda each: each.node, journeys)))


def count(scenario: Scenario, stream_count: int | None) -> Counts:
    """With no count, streams are added until they place 1,000 pods: one stream of a few hundred says little."""
    counts, streams = Counts(scenario.name), list[list[Request]]()
    with bench_for(scenario) as bench:
        while len(streams) < stream_count if stream_count else sum(counts.simulated) < _ENOUGH_PODS:
            streams.append(one_by_one(scenario.stream(len(streams))))
            counts.simulated.append(bench.simulated_headroom(streams[-1]))
        with bench.operator() as operator:
            for stream in streams:
                journeys = _fill(bench, PACKED, stream, operator)
                counts.ours.append(headroom(journeys))
                counts.nominated += sum(bool(each.nominated) for each in journeys)
                counts.followed += sum(each.nominated == each.node for each in journeys if each.nominated)
                counts.unnamed += sum(not each.nominated for each in journeys if each.node)
        counts.default = [headroom(_fill(bench, PLAIN, stream)) for stream in streams]
        with most_allocated_scheduler(bench.cluster, list(scenario.capacity)):
            for stream in streams:
                counts.most_allocated.append(headroom(_fill(bench, PLAIN, stream, schedulerName=MOST_ALLOCATED)))
    return counts


def _fill(
    bench: Bench, namespace: str, stream: list[Request], operator: Operator | None = None, **spec: object
) -> list[Journey]:
    journeys = feed_in_turn(bench.cluster, namespace, pod_manifests(stream, **spec), _IN_FLIGHT)
    bench.clear(namespace, operator)
    return journeys
