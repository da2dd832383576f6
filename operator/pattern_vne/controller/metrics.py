"""The metrics. Gauges are read from the state at each scrape, so none outlives what it describes.

Label values come from administrators (policies, switches), from nodes (resources) or from fixed lists: never from a
request. A standby reports only that it is one, so sums over replicas are right.
"""

import time
from collections import Counter as Tally
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from pattern_vne.controller.revision import PHASES, Cause, Obstacle
from pattern_vne.controller.state.pools import PolicyState
from pattern_vne.controller.state.requests import Spec
from pattern_vne.model.embedding import Load, Reason, Step
from pattern_vne.model.history import History
from pattern_vne.model.resources import CPU
from pattern_vne.placement.pool import Pool


class Definition(NamedTuple):
    kind: str
    labels: tuple[str, ...]
    meaning: str


def _gauge(meaning: str, *labels: str) -> Definition:
    return Definition("gauge", ("policy", *labels), meaning)


METRICS = {
    "leader": Definition("gauge", (), "1 on the replica that holds the Lease, else 0."),
    "api_writes_total": Definition("counter", ("method",), "Writes sent to the API server, dry runs included."),
    "utilization_ratio": _gauge("Allocated ÷ allocatable over the pool, counting every pod.", "resource"),
    "allocatable": _gauge("What the pool has, in cores, bytes, bit/s or units.", "resource"),
    "stranded_ratio": _gauge("The share of the pool that is free on nodes where no pattern fits.", "resource"),
    "weighted_utilization_ratio": _gauge("The paper's U: utilization over the nodes in use, by the policy's weights."),
    "nodes": _gauge("Nodes in the pool."),
    "nodes_in_use": _gauge("Nodes that hold at least one VM."),
    "nodes_held": _gauge("Nodes closed to later requests because one has waited past holdRoomAfter."),
    "scheme_nodes": _gauge("Nodes labelled with each scheme.", "scheme"),
    "requests": _gauge("Requests by phase. The policy is empty where the one named does not exist.", "phase"),
    "waiting_requests": _gauge("Requests, edits and repairs that wait, by reason.", "reason"),
    "longest_wait_seconds": _gauge("How long the oldest of them has waited."),
    "refusals_total": Definition("counter", ("policy", "reason"), "Times that a request began to wait for a reason."),
    "placements_total": Definition(
        "counter", ("policy", "step"), "VMs placed, by step: slot, label, borrow, unplanned."
    ),
    "decision_seconds": Definition("histogram", ("policy",), "The time that one placement decision takes."),
    "preempted_pods_total": Definition("counter", ("policy",), "Pods evicted for a request of a higher priority."),
    "nodes_occupied": _gauge("With repack: nodes that held a pod, DaemonSets aside, when the last round was planned."),
    "nodes_needed": _gauge("With repack: the nodes that would hold those pods after the moves that its rules allow."),
    "nodes_blocked": _gauge("With repack: why each of those is needed: pod_stays, or no_room for its pods.", "cause"),
    "moves_total": Definition(
        "counter",
        ("policy", "outcome"),
        "Moves of repack: moved (Ready where planned), harmed (evicted, and then not Ready in time, or elsewhere) or "
        "withdrawn (a stand-in was taken away again, and the old pod was not touched).",
    ),
    "moves_under_way": _gauge("With repack: the moves that have begun and not ended."),
    "freed_nodes_total": Definition("counter", ("policy",), "Nodes that repack emptied."),
    "nodes_releasable": _gauge(
        "With repack: needed nodes whose pods could go if that field of it were changed, alone or with others.", "field"
    ),
    "refilled_nodes_total": Definition(
        "counter", ("policy",), "Nodes that repack emptied, and that got a pod we did not place within the hour."
    ),
    "policy_ready": _gauge("1 unless the policy's Ready condition names a problem."),
    "plan_age_seconds": _gauge("The time since the plan was made. Absent with no plan."),
    "plan_gap_ratio": _gauge("How far the plan's quotas fall short of the LP bound."),
    "plan_drift_ratio": _gauge("The share of the history's VMs that the plan's mix of patterns does not match."),
    "history_vms": _gauge("VMs in the stored history, after decay."),
    "steered_pods_total": Definition(
        "counter",
        ("policy", "outcome"),
        "Ordinary pods: followed (bound where we said), overruled (bound elsewhere) or passed (released with no node "
        "named). Every replica counts its own.",
    ),
    "gated_pods": Definition("gauge", (), "Pods whose last gate is ours. Every replica reports the same pods."),
    "longest_gated_seconds": Definition("gauge", (), "How long this replica has seen the oldest of them wait."),
    "link_utilization_ratio": _gauge("Reserved ÷ capacity on each fabric link.", "from", "to"),
}
PREFIX = "patternvne_"
_REASONS = (*Reason, *Cause)
Sample = tuple[str, tuple[str, ...], float]


class Counters:
    def __init__(self, registry: CollectorRegistry, policies: Collection[str]) -> None:
        self._policies = policies

        def described(name: str) -> tuple[str, str, tuple[str, ...]]:
            return PREFIX + name, METRICS[name].meaning, METRICS[name].labels

        self._refusals = Counter(*described("refusals_total"), registry=registry)
        self._placements = Counter(*described("placements_total"), registry=registry)
        self._preempted = Counter(*described("preempted_pods_total"), registry=registry)
        buckets = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
        self._decisions = Histogram(*described("decision_seconds"), buckets=buckets, registry=registry)

    def _label(self, policy: str) -> str:
        return policy if policy in self._policies else ""

    def start_at_zero(self) -> None:
        """Prometheus cannot see the first increase of a series that did not exist before it."""
        for policy in self._policies:
            self._decisions.labels(policy)
            self._preempted.labels(policy)
            for reason in _REASONS:
                self._refusals.labels(policy, reason.value)
            for step in Step:
                self._placements.labels(policy, step.value)

    def refused(self, policy: str, before: Obstacle | None, obstacle: Obstacle) -> None:
        if before is None or before.reason != obstacle.reason:
            self._refusals.labels(self._label(policy), obstacle.reason.value).inc()

    def placed(self, policy: str, step: Step) -> None:
        self._placements.labels(self._label(policy), step.value).inc()

    def preempted(self, policy: str, pods: int) -> None:
        self._preempted.labels(self._label(policy)).inc(pods)

    def decided(self, policy: str, seconds: float) -> None:
        self._decisions.labels(self._label(policy)).observe(seconds)


class Readings:
    """A Prometheus collector over whatever `samples` yields."""

    def __init__(self, samples: Callable[[], Iterator[Sample]]) -> None:
        self._samples = samples

    def collect(self) -> Iterator[Metric]:
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for name, labels, value in self._samples():
            if name not in families:
                kind, label_names, meaning = METRICS[name]
                family = GaugeMetricFamily if kind == "gauge" else CounterMetricFamily
                families[name] = family(PREFIX + name, meaning, labels=label_names)
            families[name].add_metric(labels, value)
        yield from families.values()


def request_samples(
    policies: Collection[str], requests: Iterable[Spec], waits: Iterable[tuple[str, Obstacle, float]]
) -> Iterator[Sample]:
    """`waits` has the policy, the obstacle and the seconds so far of each request that waits."""
    phases = Tally({(policy, phase): 0 for policy in policies for phase in PHASES})
    reasons = Tally({(policy, reason.value): 0 for policy in policies for reason in _REASONS})
    longest = dict.fromkeys(policies, 0.0)
    phases.update((spec.policy if spec.policy in policies else "", spec.phase) for spec in requests)
    for named, obstacle, seconds in waits:
        policy = named if named in policies else ""
        reasons[policy, obstacle.reason.value] += 1
        longest[policy] = max(longest.get(policy, 0.0), seconds)
    yield from (("requests", labels, count) for labels, count in phases.items())
    yield from (("waiting_requests", labels, count) for labels, count in reasons.items())
    yield from (("longest_wait_seconds", (policy,), seconds) for policy, seconds in longest.items())


def pool_samples(state: PolicyState, pool: Pool, history: History) -> Iterator[Sample]:
    usage, name = pool.usage(), state.name
    for resource, capacity in usage.capacity.items():
        yield "allocatable", (name, resource), capacity / 1000 if resource == CPU else capacity
        yield "utilization_ratio", (name, resource), usage.used[resource] / capacity
        yield "stranded_ratio", (name, resource), usage.stranded.get(resource, 0) / capacity
    yield "weighted_utilization_ratio", (name,), usage.weighted_utilization
    yield "nodes", (name,), usage.nodes
    yield "nodes_in_use", (name,), usage.nodes_in_use
    yield "history_vms", (name,), history.vms
    for scheme, nodes in usage.nodes_by_scheme.items():
        yield "scheme_nodes", (name, scheme), nodes
    for link in pool.link_usage():
        yield "link_utilization_ratio", (name, link.source, link.target), link.used / max(link.capacity, 1)
    if state.plan:
        yield "plan_age_seconds", (name,), max(time.time() - state.plan.time, 0)
        yield "plan_gap_ratio", (name,), state.plan.gap
    if state.plan and history.vms:
        yield "plan_drift_ratio", (name,), plan_drift(pool, history)


def plan_drift(pool: Pool, history: History) -> float:
    """The total variation distance between the planned mix of patterns and the mix asked for: 0 to 1."""
    assert pool.plan
    total, shares = history.vms, {pattern.id: pattern.share for pattern in pool.plan.patterns}
    mix: dict[str | None, float] = {}
    for shape, vms in history.by_shape().items():
        pattern = pool.pattern_of(Load(shape, shape))
        mix[pattern] = mix.get(pattern, 0.0) + vms / total
    return sum(max(share - shares.get(pattern or "", 0.0), 0.0) for pattern, share in mix.items())
