"""Where every contender starts: a fresh cluster, with the company's pods spread by the default scheduler.

That spread differs from run to run, and with it the fewest moves. So later contenders get the first one's.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.company.recorder import recording
from benchmarks.testbed import fresh_cluster
from hack.admin import eventually
from hack.installation import Installation
from pattern_vne.files.nodes import read_nodes
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.errors import UserError
from pattern_vne.model.node import Node
from pattern_vne.model.pods import belongs_to_node
from pattern_vne.model.resources import Json


@dataclass(frozen=True)
class Company:
    nodes: list[Node]
    manifests: list[Json]
    ready_after: float
    gone_after: float
    """The seconds that its pods take to start, and to stop."""
    spread: dict[str, list[str]] = field(default_factory=dict)
    """The nodes of each controller's pods, once it has been laid out."""

    @property
    def namespaces(self) -> set[str]:
        return {each["metadata"]["namespace"] for each in self.manifests if "namespace" in each["metadata"]}


def read_company(folder: Path, ready_after: float, gone_after: float) -> Company:
    try:
        manifests = json.loads((folder / "manifests.json").read_text())["items"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"{folder / 'manifests.json'} must be a List of manifests: {error}") from None
    return Company(read_nodes(folder / "nodes.csv"), manifests, ready_after, gone_after)


@contextmanager
def spread_cluster(company: Company, logs: Path | None = None) -> Iterator[Installation]:
    """The logs of its processes are copied to `logs` at the end."""
    with fresh_cluster(company.nodes, ready_after=company.ready_after, gone_after=company.gone_after) as installation:
        try:
            _lay_out(installation, company)
            yield installation
        finally:
            if logs:
                logs.mkdir(parents=True, exist_ok=True)
                for log in installation.cluster.state.glob("*.log"):
                    shutil.copy(log, logs)


def _lay_out(installation: Installation, company: Company) -> None:
    def apply(manifests: list[Json]) -> None:
        listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
        installation.cluster.kubectl("apply", "--server-side", "--validate=false", "-f", "-", stdin=listed)

    def are_daemons_made() -> bool:
        statuses = [each["status"] for each in installation.admin.items("/apis/apps/v1/daemonsets")]
        return all(0 < each["desiredNumberScheduled"] == each["currentNumberScheduled"] for each in statuses)

    # As on a real node, the DaemonSets' pods come first: later they might find no room.
    first = ("Namespace", "DaemonSet")
    apply([each for kind in first for each in company.manifests if each["kind"] == kind])
    eventually(are_daemons_made, "the DaemonSets' pods", 300)
    workloads = [each for each in company.manifests if each["kind"] not in first]
    if company.spread:
        installation.cluster.stop("kube-scheduler")
        apply(workloads)
        _bind(installation, {controller: list(nodes) for controller, nodes in company.spread.items()})
        installation.cluster.start("kube-scheduler")
    else:
        apply(workloads)
    with recording(installation) as recorder:
        recorder.settle()
        in_use = recorder.read().nodes_in_use
    if in_use != len(company.nodes):
        raise UserError(f"the scheduler spread the pods over {in_use} nodes, not all {len(company.nodes)}")
    if not company.spread:
        for controller, pod in _pods(installation):
            company.spread.setdefault(controller, []).append(pod["spec"]["nodeName"])


def _bind(installation: Installation, left: dict[str, list[str]]) -> None:
    def bind_new_pods() -> bool:
        for controller, pod in _pods(installation):
            if "nodeName" not in pod["spec"]:
                namespace, name = pod["metadata"]["namespace"], pod["metadata"]["name"]
                binding = {"metadata": {"name": name}, "target": {"name": left[controller].pop()}}
                installation.admin.create(PODS.path(namespace, name, "binding"), binding)
        return not any(left.values())

    eventually(bind_new_pods, "every pod to be made", 600)


def _pods(installation: Installation) -> Iterator[tuple[str, Json]]:
    """Each with its controller, whose name follows from its template and is the same in every run."""
    for pod in installation.admin.items(PODS.path()):
        if not belongs_to_node(pod):
            yield f"{pod['metadata']['namespace']}/{pod['metadata']['generateName']}", pod
