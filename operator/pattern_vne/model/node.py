"""A node as placement sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from sys import intern

from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.marks import is_node_kept
from pattern_vne.model.names import BANDWIDTH_ANNOTATION, ZONE_LABEL
from pattern_vne.model.quantities import parse_amount, parse_amounts
from pattern_vne.model.resources import BANDWIDTH, Json
from pattern_vne.model.sharing import shared


@dataclass(frozen=True, slots=True, order=True)
class Taint:
    key: str
    value: str = ""
    effect: str = "NoSchedule"


CORDONED = Taint("node.kubernetes.io/unschedulable")
NOT_READY = Taint("node.kubernetes.io/not-ready")
UNREACHABLE = Taint("node.kubernetes.io/unreachable")
_LEAVING = frozenset(
    (
        CORDONED.key,
        NOT_READY.key,
        UNREACHABLE.key,
        "node.kubernetes.io/out-of-service",
        "ToBeDeletedByClusterAutoscaler",
        "karpenter.sh/disrupted",
        "karpenter.sh/disruption",
        "aws-node-termination-handler/spot-itn",
        "aws-node-termination-handler/scheduled-maintenance",
        "aws-node-termination-handler/asg-lifecycle-termination",
        "aws-node-termination-handler/rebalance-recommendation",
        "cloud.google.com/impending-node-termination",
        "remediator.kubernetes.azure.com/unschedulable",
    )
)
# The soft taints of the Cluster Autoscaler, Cluster API and OpenShift.
_NEXT_TO_GO = frozenset(
    ("DeletionCandidateOfClusterAutoscaler", "node.cluster.x-k8s.io/outdated-revision", "UpdateInProgress")
)
_PASSING_PREFIXES = ("node.kubernetes.io/", "node.cloudprovider.kubernetes.io/", "karpenter.sh/unregistered")
_CONTROL_PLANE_ROLES = tuple(
    f"node-role.kubernetes.io/{role}" for role in ("control-plane", "controlplane", "master", "etcd")
)
_ZONE_LABELS = (ZONE_LABEL, "failure-domain.beta.kubernetes.io/zone")
POOL_LABELS = (
    "karpenter.sh/nodepool",
    "karpenter.sh/provisioner-name",
    "eks.amazonaws.com/nodegroup",
    "alpha.eksctl.io/nodegroup-name",
    "cloud.google.com/gke-nodepool",
    "kubernetes.azure.com/agentpool",
    "agentpool",
    "kops.k8s.io/instancegroup",
    "worker.gardener.cloud/pool",
    "doks.digitalocean.com/node-pool",
    "lke.linode.com/pool-id",
    "k8s.scaleway.com/pool-name",
)


def is_passing(taint: Taint) -> bool:
    """It tells of a node's state, so a new node of the same pool would not keep it."""
    is_starting = taint.key.endswith("/agent-not-ready")
    return is_starting or taint.key in _LEAVING | _NEXT_TO_GO or taint.key.startswith(_PASSING_PREFIXES)


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    capacity: Mapping[str, int]
    labels: Mapping[str, str] = field(default_factory=dict)
    taints: tuple[Taint, ...] = ()
    """Those that keep pods off. A cordon and unreadiness are here too, before Kubernetes has written them as taints."""
    soft_taints: tuple[Taint, ...] = ()
    """Those whose effect is PreferNoSchedule."""
    features: frozenset[str] = frozenset()
    is_kept: bool = False
    """It is marked not to be emptied."""
    is_deleted: bool = False

    @property
    def is_draining(self) -> bool:
        """It has failed, or someone is taking it out of service."""
        return self.is_deleted or any(taint.key in _LEAVING for taint in self.taints)

    @property
    def is_next_to_go(self) -> bool:
        """Another tool means to remove or restart it, so a pod that moved there would soon be evicted again."""
        return self.is_draining or any(taint.key in _NEXT_TO_GO for taint in self.soft_taints)

    @property
    def is_control_plane(self) -> bool:
        has_role = any(self.labels.get(role, "false") != "false" for role in _CONTROL_PLANE_ROLES)
        return has_role or self.labels.get("kubernetes.io/role") == "master"

    @property
    def is_virtual(self) -> bool:
        """It stands for a service that runs pods, and is no machine that one could give up."""
        labels = self.labels
        return labels.get("type") == "virtual-kubelet" or labels.get("eks.amazonaws.com/compute-type") == "fargate"

    @property
    def zone(self) -> str:
        return next((self.labels[key] for key in _ZONE_LABELS if key in self.labels), "")

    @property
    def node_pool(self) -> str:
        """The name that its provisioner gives its group of nodes, if we know that provisioner's label."""
        return next((self.labels[key] for key in POOL_LABELS if key in self.labels), "")


def parse_node(manifest: Json) -> Node:
    metadata, spec, status = manifest["metadata"], manifest.get("spec") or {}, manifest.get("status") or {}
    capacity = parse_amounts(status.get("allocatable") or status.get("capacity"), clamp=True)
    bandwidth = (metadata.get("annotations") or {}).get(BANDWIDTH_ANNOTATION)
    if bandwidth is not None:
        with at(f"annotation {BANDWIDTH_ANNOTATION}"):
            capacity[BANDWIDTH] = parse_amount(BANDWIDTH, bandwidth)
    taints = {Taint(taint["key"], taint.get("value") or "", taint["effect"]) for taint in spec.get("taints") or ()}
    soft = {taint for taint in taints if taint.effect == "PreferNoSchedule"}
    if spec.get("unschedulable"):
        taints.add(CORDONED)
    for condition in status.get("conditions") or ():
        if condition["type"] == "Ready" and str(condition["status"]) != "True":
            taints.add(UNREACHABLE if condition["status"] == "Unknown" else NOT_READY)
    labels = {intern(str(key)): intern(str(value)) for key, value in (metadata.get("labels") or {}).items()}
    features = shared(frozenset(status.get("declaredFeatures") or ()))
    return Node(
        str(metadata["name"]),
        capacity,
        labels,
        tuple(sorted(taints - soft)),
        tuple(sorted(soft)),
        features,
        is_kept=is_node_kept(metadata),
        is_deleted=bool(metadata.get("deletionTimestamp")),
    )


def read_node(manifest: Json) -> tuple[Node, str]:
    """With what is wrong with it. A node whose NIC cannot be read is given none, rather than an unlimited one."""
    try:
        return parse_node(manifest), ""
    except InputError as error:
        metadata = manifest["metadata"]
        annotations = typed(metadata, "annotations", dict, {}) | {BANDWIDTH_ANNOTATION: None}
        node = parse_node({**manifest, "metadata": {**metadata, "annotations": annotations}})
        return replace(node, capacity={**node.capacity, BANDWIDTH: 0}), f"node {node.name}: {error}"
