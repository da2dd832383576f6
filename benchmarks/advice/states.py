"""Clusters to repack and pods to house, made from the public traces, and their manifests."""

import csv
import json
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.scenarios import SCENARIOS, Scenario, amounts, demand_of, load_scenario
from pattern_vne.model.embedding import Refusal
from pattern_vne.model.policy import Policy
from pattern_vne.model.quantities import parse_amounts
from pattern_vne.model.request import Request
from pattern_vne.model.resources import BANDWIDTH, CPU, MEMORY, PODS, Json
from pattern_vne.placement.pool import Pool

STATES = (*((name, how) for name in SCENARIOS for how in ("spread", "trough")), ("bytedance", "real"))
RENTALS = (
    ("lra-paper", 1500, False),
    ("lra-paper", 150, False),
    ("lra-paper", 150, True),
    ("gpu-cpu", 400, False),
    ("dlrm-cpu", 200, False),
    ("bytedance", 900, False),
)
"""The scenario, how many of its first pods, and whether a third of their workloads are then removed."""

_HOSTNAME, _ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
_TYPE, _REGION = "node.kubernetes.io/instance-type", "topology.kubernetes.io/region"


@dataclass(frozen=True)
class Replica:
    name: str
    workload: str
    demand: Mapping[str, int]
    is_apart: bool = False
    """No two of its workload may share a node."""
    node: str = ""
    is_spread: bool = False
    """Over zones, with a skew of one at most."""
    owner: str = "ReplicaSet"
    prefers_apart: bool = False
    """It would rather not share a node with its like, and would rather be spread over zones with a skew of one."""
    limits: Mapping[str, int] = field(default_factory=dict)
    has_scratch: bool = False


@dataclass(frozen=True)
class State:
    nodes: dict[str, Mapping[str, int]]
    pods: list[Replica]
    zones: Mapping[str, str] = field(default_factory=dict)
    spot: frozenset[str] = frozenset()
    types: Mapping[str, str] = field(default_factory=dict)
    """By node, its EC2 type in us-east-1."""


@dataclass(frozen=True)
class Offer:
    name: str
    capacity: Mapping[str, int]
    price: float


def load_state(traces: Path, name: str, how: str, *, nodes: int = 103, seed: int = 0) -> State:
    if how == "real":
        return _real(traces)
    scenario = load_scenario(traces, name, nodes=nodes, seed=seed)
    strategy, load, leaving = ("kube-default", 0.6, 0) if how == "spread" else ("best-fit", 0.9, 1 / 3)
    generator = random.Random(seed)
    groups = [group for group in _placed(scenario, strategy, load) if generator.random() >= leaving]
    return State({node.name: node.capacity for node in scenario.nodes}, [pod for group in groups for pod in group])


def _placed(scenario: Scenario, strategy: str, load: float) -> Iterator[list[Replica]]:
    """Until the scarcest resource is that much used, or has been asked for twice over."""
    pool, used = Pool(Policy(), scenario.nodes, strategy=strategy), dict.fromkeys(scenario.capacity, 0)
    for number, request in enumerate(scenario.stream(0)):
        if isinstance(outcome := pool.place(request), Refusal):
            continue
        yield replicas_of(number, request, [placement.node for placement in outcome.placements.values()])
        for resource, amount in demand_of(request).items():
            used[resource] += amount
        if any(used[resource] >= load * amount for resource, amount in scenario.capacity.items()):
            return


def replicas_of(number: int, request: Request, nodes: list[str]) -> list[Replica]:
    demand = {resource: amount for resource, amount in request.groups[0].demand if resource != PODS}
    is_apart = request.max_per_node == 1
    return [Replica(f"w{number}-{index}", f"w{number}", demand, is_apart, node) for index, node in enumerate(nodes)]


def _real(traces: Path) -> State:
    trace = json.loads((traces / "bytedance-m3/M3.json").read_text())
    cores, gib = 6400, 28000  # as in the scenario
    machines = {f"n{index}": each for index, each in enumerate(trace["MachineList"])}
    node_of = {pod: name for name, each in machines.items() for pod in each["InitialDeployingContainers"]}
    pods = [
        Replica(pod, each["Service"], amounts(each["RequestCPU"] * cores, each["RequestMem"] * gib), node=node_of[pod])
        for each in trace["ServiceList"]
        for pod in each["ContainerList"]
    ]
    return State({name: amounts(m["TotalCPU"] * cores, m["TotalMem"] * gib) for name, m in machines.items()}, pods)


def load_offers(traces: Path) -> list[Offer]:
    with (traces / "aws-ec2/us-east-1.csv").open(newline="") as file:
        return [
            Offer(row["name"], parse_amounts({key: row[key] for key in (CPU, MEMORY, PODS)}), float(row["price"]))
            for row in csv.DictReader(file)
            if row["name"].split(".")[0] in ("c7i", "m7i", "r7i") and "metal" not in row["name"]
        ]


def load_rental(traces: Path, name: str, count: int, offers: list[Offer], seed: int = 0) -> list[Replica]:
    """The scenario's first pods that some machine holds, by cpu and memory alone."""
    pods: list[Replica] = []
    for number, request in enumerate(load_scenario(traces, name, seed=seed).draws(0)):
        for pod in replicas_of(number, request, [""] * request.size):
            demand = {resource: pod.demand.get(resource, 0) for resource in (CPU, MEMORY)}
            if any(all(offer.capacity[key] >= amount for key, amount in demand.items()) for offer in offers):
                pods.append(Replica(pod.name, pod.workload, demand, pod.is_apart))
        if len(pods) >= count:
            break
    return pods[:count]


def two_thirds(pods: list[Replica], seed: int) -> list[Replica]:
    workloads = list(dict.fromkeys(pod.workload for pod in pods))
    gone = random.Random(seed).sample(workloads, len(workloads) // 3)
    return [pod for pod in pods if pod.workload not in gone]


def varied(seed: int, pods: int = 60) -> State:
    """Pods that all differ, in three resources, each alone on a node. A node holds about three or four."""
    generator, capacity = random.Random(seed), {CPU: 64_000, MEMORY: 256 << 30, "ephemeral-storage": 1000 << 30}
    largest = (0.45, 0.55, 0.65)[seed % 3]
    demands = [
        {name: amount // 1000 * generator.randint(50, round(1000 * largest)) for name, amount in capacity.items()}
        for _ in range(pods)
    ]
    replicas = [Replica(f"p{index}", f"p{index}", demand, node=f"n{index}") for index, demand in enumerate(demands)]
    return State({pod.node: capacity for pod in replicas}, replicas)


def manifests_of(state: State) -> Iterator[Json]:
    for name, capacity in state.nodes.items():
        metadata: Json = {
            "name": name,
            "labels": {_HOSTNAME: name} | ({_ZONE: state.zones[name]} if state.zones else {}),
        }
        if name in state.types:
            metadata["labels"] |= {_TYPE: state.types[name], _REGION: "us-east-1"}
        if name in state.spot:
            metadata["labels"]["karpenter.sh/capacity-type"] = "spot"
        yield {"apiVersion": "v1", "kind": "Node", "metadata": metadata, "status": {"allocatable": _text(capacity)}}
    for pod in state.pods:
        labels = {"app": pod.workload}
        owner = {"kind": pod.owner, "name": pod.workload, "uid": pod.workload, "controller": True}
        spec: Json = {"containers": [{"name": "main", "resources": {"requests": _text(pod.demand)}}]}
        if pod.limits:
            resources = spec["containers"][0]["resources"]
            resources["limits"] = _text(pod.limits)
            resources["requests"] = (
                dict.fromkeys(pod.limits, "0") | resources["requests"]
            )  # or the limit would stand in
        if pod.node:
            spec["nodeName"] = pod.node
        if pod.has_scratch:
            spec["volumes"] = [{"name": "tmp", "emptyDir": {}}]
        if pod.is_apart:
            term = {"topologyKey": _HOSTNAME, "labelSelector": {"matchLabels": labels}}
            spec["affinity"] = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
        if pod.is_spread:
            rule = {"topologyKey": _ZONE, "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}
            spec["topologySpreadConstraints"] = [rule | {"labelSelector": {"matchLabels": labels}}]
        if pod.prefers_apart:
            _prefer_apart(spec, {"labelSelector": {"matchLabels": labels}})
        metadata = {"namespace": "default", "name": pod.name, "labels": labels, "ownerReferences": [owner]}
        yield {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def _prefer_apart(spec: Json, selector: Json) -> None:
    term = {"weight": 100, "podAffinityTerm": {"topologyKey": _HOSTNAME, **selector}}
    anti_affinity = spec.setdefault("affinity", {}).setdefault("podAntiAffinity", {})
    anti_affinity["preferredDuringSchedulingIgnoredDuringExecution"] = [term]
    rule = {"topologyKey": _ZONE, "maxSkew": 1, "whenUnsatisfiable": "ScheduleAnyway", **selector}
    spec.setdefault("topologySpreadConstraints", []).append(rule)


def _text(quantities: Mapping[str, int]) -> dict[str, str]:
    """The traces' share of a NIC is an extended resource here, since a pod cannot request bandwidth."""
    names = {BANDWIDTH: "example.com/rdma"}
    return {names.get(key, key): f"{amount}m" if key == CPU else str(amount) for key, amount in quantities.items()}
