"""A throwaway cluster with the product installed, for the benchmarks that need a real control plane."""

import asyncio
import json
import math
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from hack.control_plane import binaries
from hack.installation import Installation
from hack.local_cluster import LocalCluster
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.model.names import API_VERSION, REQUEST_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

MOST_ALLOCATED = "most-allocated"


@contextmanager
def fresh_cluster(nodes: Sequence[Node], *, ready_after: float = 0, gone_after: float = 0) -> Iterator[Installation]:
    with tempfile.TemporaryDirectory(prefix="pattern-vne-") as folder:
        cluster = LocalCluster(Path(folder))
        cluster.up([], ready_after=ready_after, gone_after=gone_after)
        try:
            installation = Installation(cluster)
            installation.install()
            cluster.add_nodes(nodes)
            yield installation
        finally:
            cluster.down()


@contextmanager
def most_allocated_scheduler(
    cluster: LocalCluster, resources: Sequence[str], name: str = MOST_ALLOCATED, weight: int = 1
) -> Iterator[None]:
    """A second kube-scheduler, with that one setting changed. It weighs the resources alike.

    `weight` is that of a node's fullness among the scheduler's other scores, and 1 is the scheduler's own default.
    """
    scoring = {"type": "MostAllocated", "resources": [{"name": each, "weight": 1} for each in resources]}
    fit = {"name": "NodeResourcesFit", "args": {"scoringStrategy": scoring}}
    plugins = {"multiPoint": {"enabled": [{"name": "NodeResourcesFit", "weight": weight}]}}
    settings = {
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "clientConnection": {"kubeconfig": str(cluster.kubeconfig), "qps": 2000, "burst": 4000},
        "leaderElection": {"leaderElect": False},
        "profiles": [{"schedulerName": name, "plugins": plugins, "pluginConfig": [fit]}],
    }
    (file := cluster.state / "scheduler.json").write_text(json.dumps(settings))
    cluster.start(MOST_ALLOCATED, [str(binaries() / "kube-scheduler"), "--secure-port=0", f"--config={file}"])
    try:
        yield
    finally:
        cluster.forget(MOST_ALLOCATED)


@contextmanager
def watching(
    cluster: LocalCluster, path: str, version: str, see: Callable[[str, Json], None]
) -> Iterator[Future[None]]:
    """Another thread shows `see` the type and object of each event after that version. If it fails, the future ends."""
    ended = threading.Event()

    async def follow(api: Api, version: str) -> None:
        try:
            while True:
                async for events in api.watch(path, {"resourceVersion": version}):
                    for event in events:
                        if event["type"] == "ERROR":
                            raise RuntimeError(f"the benchmark's watch failed: {event['object']['message']}")
                        version = event["object"]["metadata"]["resourceVersion"]
                        if event["type"] != "BOOKMARK":
                            see(event["type"], event["object"])
        finally:
            ended.set()

    async def follow_until_ended() -> None:
        async with Api(Credentials(str(cluster.kubeconfig))) as api, asyncio.TaskGroup() as tasks:
            following = tasks.create_task(follow(api, version))
            await asyncio.to_thread(ended.wait)
            following.cancel()

    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(lambda: asyncio.run(follow_until_ended()))
        try:
            yield future
        finally:
            ended.set()
        future.result()


def request_manifest(name: str, spec: Json) -> Json:
    return {"apiVersion": API_VERSION, "kind": REQUEST_KIND, "metadata": {"name": name}, "spec": spec}


def plain_pod(name: str, cpu: int, **spec: object) -> Json:
    container = {"name": "main", "image": "example.com/app:1", "resources": {"requests": {"cpu": cpu}}}
    return {"metadata": {"name": name}, "spec": {"containers": [container], **spec}}


def percentile(values: Sequence[float], share: float) -> float:
    """The smallest value that at least that share of them do not exceed."""
    return sorted(values)[math.ceil(len(values) * share) - 1]
