"""One contender's turn: a fresh cluster in the given state, and a record of what is evicted from it."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.advice.states import State, manifests_of
from benchmarks.testbed import fresh_cluster, watching
from hack.admin import eventually
from hack.installation import Installation
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import parse_amounts
from pattern_vne.model.resources import Json

NAMESPACE, STRANGERS = "apps", "default"
_STRANGER_EVERY = 1.0


@dataclass(frozen=True)
class Outcome:
    contender: str
    before: int
    after: int
    """Nodes in use."""
    evictions: int
    wasted: int
    """Evictions from a node that is in use at the end."""
    unplaced: int
    seconds: float
    """Until the last eviction."""


class Trial:
    def __init__(self, installation: Installation, scheduler: str) -> None:
        self.installation, self._admin, self._scheduler = installation, installation.admin, scheduler
        self.evicted_from: list[str] = []
        self.last_eviction = self._began = time.monotonic()
        self._before = self._wanted = 0

    def lay_out(self, pods: list[Json]) -> None:
        """The pods are made on their nodes, and then a ReplicaSet for each workload adopts them."""
        self.installation.cluster.kubectl("create", "namespace", NAMESPACE)
        eventually(lambda: self._admin.get(f"/api/v1/namespaces/{NAMESPACE}/serviceaccounts/default"), "an account")
        workloads: dict[str, list[Json]] = {}
        for pod in pods:
            (container,) = pod["spec"]["containers"]
            extended = {name: amount for name, amount in container["resources"]["requests"].items() if "/" in name}
            container |= {"image": "example.com/app:1", "resources": container["resources"] | {"limits": extended}}
            pod["spec"]["schedulerName"] = self._scheduler
            pod["metadata"] = {key: pod["metadata"][key] for key in ("name", "labels")}
            workloads.setdefault(pod["metadata"]["labels"]["app"], []).append(pod)
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(lambda pod: self._admin.create(PODS.path(NAMESPACE), pod), pods))
            self._wanted = len(pods)
            self.settle()
            list(threads.map(self._adopt, workloads, workloads.values()))
        eventually(lambda: all(pod["metadata"].get("ownerReferences") for pod in self._pods()), "adoption", 300)
        self._before = len(self._nodes_in_use())

    def _adopt(self, name: str, pods: list[Json]) -> None:
        labels, spec = {"app": name}, {key: value for key, value in pods[0]["spec"].items() if key != "nodeName"}
        template = {"metadata": {"labels": labels}, "spec": spec}
        spec = {"replicas": len(pods), "selector": {"matchLabels": labels}, "template": template}
        self._admin.create(
            f"/apis/apps/v1/namespaces/{NAMESPACE}/replicasets", {"metadata": {"name": name}, "spec": spec}
        )

    def settle(self) -> None:
        """Until every workload is whole, each pod running or found unschedulable."""

        def has_settled() -> bool:
            time.sleep(1)
            pods = [pod for pod in self._pods() if "deletionTimestamp" not in pod["metadata"]]
            done = [pod["status"]["phase"] == "Running" or "Unschedulable" in str(pod["status"]) for pod in pods]
            return len(pods) == self._wanted and all(done)

        eventually(has_settled, "the pods to settle", 600)

    @contextmanager
    def recording(self, strangers: int) -> Iterator[None]:
        """Meanwhile that many small bare pods arrive, in a namespace that has not opted in."""
        self.last_eviction = self._began = time.monotonic()
        version = self._admin.call("GET", PODS.path(NAMESPACE) + "?limit=1")["metadata"]["resourceVersion"]
        with (
            watching(self.installation.cluster, PODS.path(NAMESPACE), version, self._see),
            ThreadPoolExecutor(1) as thread,
        ):
            arriving = thread.submit(self._send_strangers, strangers)
            yield
            arriving.result()
            self.settle()

    def outcome(self, contender: str) -> Outcome:
        in_use = self._nodes_in_use()
        wasted = sum(node in in_use for node in self.evicted_from)
        unplaced = sum("nodeName" not in pod["spec"] for pod in self._pods())
        seconds = self.last_eviction - self._began
        return Outcome(contender, self._before, len(in_use), len(self.evicted_from), wasted, unplaced, seconds)

    def _pods(self) -> list[Json]:
        return self._admin.items(PODS.path(NAMESPACE))

    def _nodes_in_use(self) -> set[str]:
        return {pod["spec"]["nodeName"] for pod in self._admin.items(PODS.path()) if "nodeName" in pod["spec"]}

    def _send_strangers(self, count: int) -> None:
        resources = {"requests": {"cpu": "500m", "memory": "1Gi"}}
        container = {"name": "main", "image": "example.com/app:1", "resources": resources}
        for index in range(count):
            time.sleep(_STRANGER_EVERY)
            spec = {"containers": [container], "schedulerName": self._scheduler}
            self._admin.create(PODS.path(STRANGERS), {"metadata": {"name": f"stranger-{index}"}, "spec": spec})

    def _see(self, event: str, pod: Json) -> None:
        if event == "DELETED" and (node := pod["spec"].get("nodeName")):
            self.evicted_from.append(node)
            self.last_eviction = time.monotonic()


@contextmanager
def trial_of(state: State, scheduler: str = "default-scheduler") -> Iterator[Trial]:
    manifests = list(manifests_of(state))
    nodes = [
        Node(each["metadata"]["name"], parse_amounts(each["status"]["allocatable"]))
        for each in manifests
        if each["kind"] == "Node"
    ]
    with fresh_cluster(nodes) as installation:
        trial = Trial(installation, scheduler)
        trial.lay_out([each for each in manifests if each["kind"] == "Pod"])
        yield trial
