"""A node as placement sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from sys import intern

from pattern_vne.model.fields import at
from pattern_vne.model.names import BANDWIDTH_ANNOTATION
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
_AUTOSCALERS = ("ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted", "karpenter.sh/disruption")
_LEAVING = frozenset((CORDONED.key, NOT_READY.key, UNREACHABLE.key, "node.kubernetes.io/out-of-service", *_AUTOSCALERS))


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

    @property
    def is_draining(self) -> bool:
        """It has failed, or someone is taking it out of service."""
        return any(taint.key in _LEAVING for taint in self.taints)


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
    return Node(str(metadata["name"]), capacity, labels, tuple(sorted(taints - soft)), tuple(sorted(soft)), features)
