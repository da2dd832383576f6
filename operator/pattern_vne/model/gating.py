"""Which pods our scheduling gate never holds."""

from pattern_vne.model.names import GROUP, NAMESPACE, REQUEST_UID_LABEL
from pattern_vne.model.resources import Json

GATE = f"{GROUP}/pack"
POLICY_ANNOTATION = f"{GROUP}/policy"
STEERING_ANNOTATION = f"{GROUP}/steering"
PACK_LABEL = f"{GROUP}/pack"
SYSTEM_NAMESPACE = "kube-system"
KUBE_SCHEDULER_NAMES = ("default-scheduler", "gke.io/optimize-utilization-scheduler", "bin-packing-scheduler")
"""GKE and Gardener write the second and the third into pods, to select their profiles of kube-scheduler that pack."""


def is_for_kube_scheduler(spec: Json) -> bool:
    name = spec.get("schedulerName")
    return not name or name in KUBE_SCHEDULER_NAMES


def is_system_pod(pod: Json) -> bool:
    """Only its namespace keeps it from being gated."""
    metadata = pod["metadata"]
    if metadata.get("namespace") != SYSTEM_NAMESPACE:
        return False
    return never_gated_because({**pod, "metadata": {**metadata, "namespace": ""}}) is None


def never_gated_because(pod: Json) -> str | None:
    """The admission policy's exceptions, but for a node named at creation, which a bound pod no longer shows."""
    metadata = pod["metadata"]
    labels = metadata.get("labels") or {}
    if REQUEST_UID_LABEL in labels:
        return "it is labelled as a request's pod"
    if metadata.get("namespace") in (SYSTEM_NAMESPACE, NAMESPACE):
        return f"it is in the namespace {metadata['namespace']}"
    if labels.get(PACK_LABEL) == "false":
        return f"it opts out with the label {PACK_LABEL}=false"
    if "kubernetes.io/config.mirror" in (metadata.get("annotations") or {}):
        return "it is a mirror pod"
    if any(owner.get("kind") == "DaemonSet" for owner in metadata.get("ownerReferences") or ()):
        return "it belongs to a DaemonSet"
    if not is_for_kube_scheduler(pod["spec"]):
        return f"it is for the scheduler {pod['spec']['schedulerName']}"
    return None
