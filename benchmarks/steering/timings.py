"""The delay that we add to one pod, and our rate in a burst. Both need a quiet machine."""

import json
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.steering import bare_client
from benchmarks.steering.bench import PACKED, PLAIN, Bench
from benchmarks.steering.feed import Journey, feed_at_once, feed_in_turn
from benchmarks.steering.plain_pods import one_by_one, pod_manifests
from pattern_vne.kube.gate import GATE
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.errors import UserError
from pattern_vne.model.request import Request
from pattern_vne.model.resources import Json


@dataclass
class Delays:
    """Seconds, a figure for each pod."""

    gated: list[float]
    until_bound: list[float]
    until_bound_without_us: list[float]


@dataclass
class Bursts:
    """Pods a second, a figure for each round."""

    pods: int
    ours: list[float] = field(default_factory=list)
    bare: list[float] = field(default_factory=list)
    unnamed: int = 0
    """Pods that we released with no node named, which saves a write."""


def time_single_pods(bench: Bench, count: int) -> Delays:
    pods = pod_manifests(_first_pods(bench, count))
    with bench.operator() as operator:
        ours = _all_bound(feed_in_turn(bench.cluster, PACKED, pods, 1))
        bench.clear(PACKED, operator)
    plain = _all_bound(feed_in_turn(bench.cluster, PLAIN, pods, 1))
    bench.clear(PLAIN)
    return Delays(
        gated=[_between(each.gated, each.released) for each in ours],
        until_bound=[_between(each.sent, each.settled) for each in ours],
        until_bound_without_us=[_between(each.sent, each.settled) for each in plain],
    )


def time_bursts(bench: Bench, count: int, rounds: int) -> Bursts:
    bursts, pods = Bursts(count), _first_pods(bench, count)
    for _ in range(rounds):
        with bench.operator() as operator:
            journeys = _all_bound(feed_at_once(bench.cluster, PACKED, pod_manifests(pods)))
            bound = bench.installation.admin.items(PODS.path(PACKED))
            bench.clear(PACKED, operator)
        bursts.ours.append(_rate(journeys))
        bursts.unnamed += sum(not each.nominated for each in journeys)
        bursts.bare.append(_rate(_burst_by_bare_client(bench, pods, bound)))
    return bursts


def _burst_by_bare_client(bench: Bench, pods: list[Request], bound: list[Json]) -> list[Journey]:
    """It has a process of its own, as we do. Its pods come with the gate, so it is spared the admission policy too."""
    answers = {
        pod["metadata"]["name"]: {"node": pod["spec"]["nodeName"], "annotations": pod["metadata"].get("annotations")}
        for pod in bound
    }
    (file := bench.cluster.state / "answers.json").write_text(json.dumps(answers))
    command = [sys.executable, "-m", bare_client.__name__, str(bench.cluster.kubeconfig), PLAIN, str(file)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True) as client:
        try:
            if not client.stdout or client.stdout.readline().strip() != bare_client.WATCHING:
                raise UserError("the bare client did not start")
            journeys = feed_at_once(bench.cluster, PLAIN, pod_manifests(pods, schedulingGates=[{"name": GATE}]))
        finally:
            client.kill()
    bench.clear(PLAIN)
    return _all_bound(journeys)


def _first_pods(bench: Bench, count: int) -> list[Request]:
    return one_by_one(bench.scenario.stream(0))[:count]


def _all_bound(journeys: list[Journey]) -> list[Journey]:
    if not all(each.node for each in journeys):
        raise UserError("the pods to be timed do not all fit: ask for fewer")
    return journeys


def _between(start: float | None, end: float | None) -> float:
    if start is None or end is None:
        raise UserError("a pod to be timed was not gated")
    return end - start


def _rate(journeys: Sequence[Journey]) -> float:
    """From the first create to the last release."""
    return len(journeys) / max(_between(journeys[0].sent, each.released) for each in journeys)
