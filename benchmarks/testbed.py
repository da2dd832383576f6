"""A throwaway cluster with the product installed, for the benchmarks that need a real control plane."""

import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hack.control_plane import binaries
from hack.installation import Installation
from hack.local_cluster import LocalCluster
from pattern_vne.model.names import API_VERSION, REQUEST_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

MOST_ALLOCATED = "most-allocated"


@contextmanager
def fresh_cluster(nodes: Sequence[Node]) -> Iterator[Installation]:
    with tempfile.TemporaryDirectory(prefix="pattern-vne-") as folder:
        cluster = LocalCluster(Path(folder))
        cluster.up([])
        try:
            installation = Installation(cluster)
            installation.install()
            cluster.add_nodes(nodes)
            yield installation
        finally:
            cluster.down()


@contextmanager
def most_allocated_scheduler(cluster: LocalCluster, resources: Sequence[str]) -> Iterator[None]:
    """A second kube-scheduler, named MOST_ALLOCATED, with that one setting changed. It weighs the resources alike."""
    scoring = {"type": "MostAllocated", "resources": [{"name": name, "weight": 1} for name in resources]}
    fit = {"name": "NodeResourcesFit", "args": {"scoringStrategy": scoring}}
    settings = {
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "clientConnection": {"kubeconfig": str(cluster.kubeconfig), "qps": 2000, "burst": 4000},
        "leaderElection": {"leaderElect": False},
        "profiles": [{"schedulerName": MOST_ALLOCATED, "pluginConfig": [fit]}],
    }
    (file := cluster.state / "scheduler.json").write_text(json.dumps(settings))
    cluster.start(MOST_ALLOCATED, [str(binaries() / "kube-scheduler"), "--secure-port=0", f"--config={file}"])
    try:
        yield
    finally:
        cluster.forget(MOST_ALLOCATED)


def request_manifest(name: str, spec: Json) -> Json:
    return {"apiVersion": API_VERSION, "kind": REQUEST_KIND, "metadata": {"name": name}, "spec": spec}


def plain_pod(name: str, cpu: int, **spec: object) -> Json:
    container = {"name": "main", "image": "example.com/app:1", "resources": {"requests": {"cpu": cpu}}}
    return {"metadata": {"name": name}, "spec": {"containers": [container], **spec}}


def percentile(values: Sequence[float], share: float) -> float:
    """The smallest value that at least that share of them do not exceed."""
    return sorted(values)[math.ceil(len(values) * share) - 1]
