"""What the rules cost at Kubernetes' limits: 5,000 nodes and 150,000 pods. `python -m benchmarks.constraints`"""

import itertools
import random
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import orjson
import psutil

from pattern_vne.model.constraints import PREFERRED, REQUIRED
from pattern_vne.model.embedding import Embedding, Load, Placement
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.policy import Policy
from pattern_vne.model.request import Request
from pattern_vne.model.request_spec import group_from_pod
from pattern_vne.model.resources import Json
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.pool import Pool

NODES, PODS, DAEMON_SETS, NAMESPACES = 5_000, 150_000, 4, 200
HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
RULES = ("no rule", "anti-affinity", "preferred anti-affinity", "spread")

T = TypeVar("T")


def manifest(number: int, kind: str, rule: str, index: int = 0) -> Json:
    """A running pod of the workload with this number."""
    app = {"app.kubernetes.io/name": f"app-{number}"}
    labels = {**app, "team": f"team-{number % 50}", "tier": "backend", "pod-template-hash": f"{number:010x}"}
    term, requests = {"topologyKey": HOST, "labelSelector": {"matchLabels": app}}, {"cpu": "250m", "memory": "512Mi"}
    grace = {"operator": "Exists", "effect": "NoExecute", "tolerationSeconds": 300}
    spec: Json = {
        "containers": [{"name": "main", "resources": {"requests": requests}}],
        "tolerations": [{"key": f"node.kubernetes.io/{key}", **grace} for key in ("not-ready", "unreachable")],
    }
    if rule == "anti-affinity":
        spec["affinity"] = {"podAntiAffinity": {REQUIRED: [term]}}
    elif rule == "preferred anti-affinity":
        spec["affinity"] = {"podAntiAffinity": {PREFERRED: [{"weight": 100, "podAffinityTerm": term}]}}
    elif rule == "spread":
        spec["topologySpreadConstraints"] = [{**term, "topologyKey": ZONE, "maxSkew": 1}]
    if kind == "DaemonSet":
        pin = {"key": "metadata.name", "operator": "In", "values": [f"n{index}"]}
        spec["affinity"] = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [{"matchFields": [pin]}]}}}
    elif kind == "StatefulSet":
        labels["statefulset.kubernetes.io/pod-name"] = f"app-{number}-{index}"
        labels["apps.kubernetes.io/pod-index"] = str(index)
    owner = {"kind": kind, "uid": f"{number:036}", "controller": True}
    held = {"name": "main", "allocatedResources": requests, "resources": {"requests": requests}}
    return {
        "metadata": {"namespace": f"ns-{number % NAMESPACES}", "labels": labels, "ownerReferences": [owner]},
        "spec": spec,
        "status": {"containerStatuses": [held], "conditions": [{"type": "Ready", "status": "True"}]},
    }


def running_pods() -> Iterator[tuple[int, Json]]:
    """Each with its node. Workloads have 1 to 15 replicas; a tenth are StatefulSets, and half have one of the rules."""
    rng = random.Random(0)
    for number, node in itertools.product(range(DAEMON_SETS), range(NODES)):
        yield node, manifest(number, "DaemonSet", "no rule", node)
    for number in itertools.count(DAEMON_SETS):
        kind, rule = "StatefulSet" if rng.random() < 0.1 else "ReplicaSet", rng.choices(RULES, [3, 1, 1, 1])[0]
        for index in range(rng.randint(1, 15)):
            yield rng.randrange(NODES), manifest(number, kind, rule, index)


def microseconds(act: Callable[[T], object], items: Sequence[T]) -> float:
    """Of CPU time, for each item."""
    started = time.process_time()
    for item in items:
        act(item)
    return (time.process_time() - started) / len(items) * 1e6


def main() -> None:
    capacity = {"cpu": 16_000, "memory": 64 << 30, "pods": 110}
    nodes = [Node(f"n{at}", capacity, {HOST: f"n{at}", ZONE: f"zone-{at % 3}"}) for at in range(NODES)]
    cluster, held = Cluster(), list[Pod]()
    for node in nodes:
        cluster.set_node(node)
    before = psutil.Process().memory_info().rss
    for at, each in itertools.islice(running_pods(), PODS):
        held.append(parse_pod(orjson.loads(orjson.dumps(each))))
        cluster.add(nodes[at].name, held[-1])
    print(f"{PODS:,} pods, parsed and counted: {(psutil.Process().memory_info().rss - before) / 1e6:.0f} MB")
    sample = [each for _, each in itertools.islice(running_pods(), 20_000, 30_000)]
    print(f"Parsing a pod: {microseconds(parse_pod, sample):.0f} µs")

    alone, pool = Pool(Policy(), nodes), Pool(Policy(), nodes, cluster=cluster)
    for (at, _), pod in zip(running_pods(), held, strict=False):
        for each_pool in (alone, pool):
            each_pool.add(nodes[at].name, Load(pod.demand, foreign=True))
    request = Request("one", (group_from_pod("vm", 1, sample[0]["spec"], labels={"app": "vm"}),))

    def place_request(into: Pool) -> None:
        outcome = into.place(request)
        assert isinstance(outcome, Embedding)
        into.release(outcome)

    def place_pod(pod: Pod) -> None:
        outcome = pool.place_pod(pod)
        assert isinstance(outcome, Placement)
        pool.remove(outcome.node, outcome.load)

    rounds = [[microseconds(place_request, [each] * 200) for each in (alone, pool)] for _ in range(15)]
    baseline, with_cluster = map(statistics.median, zip(*rounds, strict=True))
    times = {"A VM, with no Cluster": baseline, "A VM": with_cluster}
    for rule in RULES:
        pods = [pod for pod in held[20_000::40] if _rule_of(pod) == rule]
        times[f"A replica with {rule}"] = microseconds(place_pod, pods)
    for name, taken in times.items():
        print(f"{name}: {taken:.0f} µs, {taken / baseline:.2f}×")


def _rule_of(pod: Pod) -> str:
    relations = pod.relations
    given = (relations.anti_affinity, relations.preferred, relations.spreads)
    return next((rule for rule, terms in zip(RULES[1:], given, strict=True) if terms), RULES[0])


if __name__ == "__main__":
    main()
