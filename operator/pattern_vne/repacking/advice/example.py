"""A made-up company's cluster, for `vne advise --example`: a shop on EKS that has stayed spread since its last peak."""

import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from pattern_vne.model.constraints import PREFERRED
from pattern_vne.model.names import HOSTNAME_LABEL, ZONE_LABEL
from pattern_vne.model.resources import Json

NAME = "example-shop"

_REGION = "us-east-1"
_ZONES = [f"{_REGION}{letter}" for letter in "abc"]
_POOL_LABEL = "eks.amazonaws.com/nodegroup"
_TYPES = {"apps": ("m6i.2xlarge", 7910, 29_317), "data": ("r6i.2xlarge", 7910, 59_568)}
"""By pool: the type, and its allocatable millicores and MiB."""
_NODES = {"apps": 27, "data": 6}
_TEAMS = ("storefront", "checkout", "catalog", "search", "payments", "shipping", "accounts", "analytics")
_SERVICES_A_TEAM = 14
_ON_DATA: Json = {"nodeSelector": {_POOL_LABEL: "data"}, "tolerations": [{"key": "data", "operator": "Exists"}]}
_SCRATCH: Json = {"volumes": [{"name": "tmp", "emptyDir": {}}]}


@dataclass(frozen=True)
class _Workload:
    namespace: str
    name: str
    replicas: int
    millicores: int
    mebibytes: int
    spec: Json = field(default_factory=dict)
    kind: str = "Deployment"


def example_cluster() -> Iterator[Json]:
    """The same each time. Its last `apps` node has been left with no pod of any workload."""
    nodes = [_node(pool, index) for pool, number in _NODES.items() for index in range(number)]
    yield from nodes
    for name, millicores, mebibytes in (("kube-proxy", 100, 64), ("aws-node", 50, 64), ("log-agent", 100, 256)):
        daemon = _Workload("kube-system", name, 0, millicores, mebibytes, {"tolerations": [{"operator": "Exists"}]})
        yield from (_pod(daemon, index, node, "DaemonSet") for index, node in enumerate(nodes))
    apps, data = nodes[: _NODES["apps"] - 1], nodes[_NODES["apps"] :]
    requested: Counter[str] = Counter()
    for workload in _workloads(random.Random(7)):
        yield from _controllers(workload)
        free = list(data if "nodeSelector" in workload.spec else apps)
        in_zone: Counter[str] = Counter()
        for index in range(workload.replicas):  # as the default scheduler would: spread, and on the emptiest node
            node = min(free, key=lambda node: (in_zone[_zone_of(node)], requested[node["metadata"]["name"]]))
            free.remove(node)
            in_zone[_zone_of(node)] += 1
            requested[node["metadata"]["name"]] += workload.millicores
            yield _pod(workload, index, node, "ReplicaSet" if workload.kind == "Deployment" else workload.kind)


def _workloads(chance: random.Random) -> Iterator[_Workload]:
    yield _Workload("databases", "orders", 3, 2000, 16_384, _ON_DATA, "StatefulSet")
    yield _Workload("databases", "queue", 3, 1000, 8192, _ON_DATA, "StatefulSet")
    yield _Workload("databases", "cache", 3, 500, 4096, _ON_DATA, "StatefulSet")
    for team in _TEAMS:
        for number in range(1, _SERVICES_A_TEAM + 1):
            name, millicores = f"{team}-{number}", chance.choice([100, 100, 200, 250, 250, 500, 500, 1000])
            spec = dict(_SCRATCH) if chance.random() < 0.3 else {}
            if chance.random() < 0.15:
                term = {"topologyKey": HOSTNAME_LABEL, "labelSelector": {"matchLabels": {"app": name}}}
                spec["affinity"] = {"podAntiAffinity": {PREFERRED: [{"weight": 100, "podAffinityTerm": term}]}}
            replicas = chance.choice([1, 1, 1, 2, 2, 3, 4, 6])
            yield _Workload(team, name, replicas, millicores, millicores * chance.choice([1, 2, 2, 3]), spec)
    yield _Workload("kube-system", "coredns", 3, 100, 128)
    yield _Workload("kube-system", "metrics-server", 2, 100, 256, _SCRATCH)
    yield _Workload("kube-system", "load-balancer-controller", 2, 100, 256)


def _node(pool: str, index: int) -> Json:
    name, (kind, millicores, mebibytes) = f"{pool}-{index + 1:02}", _TYPES[pool]
    labels = {
        HOSTNAME_LABEL: name,
        ZONE_LABEL: _ZONES[index % len(_ZONES)],
        "topology.kubernetes.io/region": _REGION,
        "node.kubernetes.io/instance-type": kind,
        "kubernetes.io/arch": "amd64",
        "kubernetes.io/os": "linux",
        _POOL_LABEL: pool,
    }
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": labels},
        "spec": {"taints": [{"key": "data", "effect": "NoSchedule"}] if pool == "data" else []},
        "status": {"allocatable": {"cpu": f"{millicores}m", "memory": f"{mebibytes}Mi", "pods": "58"}},
    }


def _zone_of(node: Json) -> str:
    return str(node["metadata"]["labels"][ZONE_LABEL])


def _owner(workload: _Workload, kind: str) -> Json:
    return {"kind": kind, "name": workload.name, "uid": f"{kind}-{workload.name}", "controller": True}


def _controllers(workload: _Workload) -> Iterator[Json]:
    """A StatefulSet; or a Deployment and its ReplicaSet."""
    owners: list[Json] = []
    for kind in (workload.kind, "ReplicaSet") if workload.kind == "Deployment" else (workload.kind,):
        uid = _owner(workload, kind)["uid"]
        metadata = {"namespace": workload.namespace, "name": workload.name, "uid": uid, "ownerReferences": owners}
        yield {"apiVersion": "apps/v1", "kind": kind, "metadata": metadata, "spec": {"replicas": workload.replicas}}
        owners = [_owner(workload, kind)]


def _pod(workload: _Workload, index: int, node: Json, owner: str) -> Json:
    metadata = {
        "namespace": workload.namespace,
        "name": f"{workload.name}-{index}",
        "labels": {"app": workload.name},
        "ownerReferences": [_owner(workload, owner)],
    }
    requests = {"cpu": f"{workload.millicores}m", "memory": f"{workload.mebibytes}Mi"}
    spec = {"nodeName": node["metadata"]["name"], "containers": [{"name": "main", "resources": {"requests": requests}}]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec | workload.spec}
