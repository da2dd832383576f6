"""The labels that say what a node is and where, and those that follow from its machine type."""

import re

from pattern_vne.model.node import Node

TYPE_LABEL = "node.kubernetes.io/instance-type"
BETA_TYPE_LABEL = "beta.kubernetes.io/instance-type"
ARCH_LABEL = "kubernetes.io/arch"
BETA_ARCH_LABEL = "beta.kubernetes.io/arch"
OS_LABEL = "kubernetes.io/os"
BETA_OS_LABEL = "beta.kubernetes.io/os"

_TYPE_LABELS = frozenset(
    (
        TYPE_LABEL,
        BETA_TYPE_LABEL,
        "cloud.google.com/machine-family",
        "cloud.google.com/gke-cpu-scaling-level",
        "cloud.google.com/gke-memory-gb-scaling-level",
        "cloud.google.com/gke-accelerator",
        "cloud.google.com/gke-accelerator-count",
        "kubernetes.azure.com/accelerator",
        "k8s.amazonaws.com/accelerator",
    )
)
_TYPE_PREFIXES = (
    "karpenter.k8s.aws/instance-",
    "eks.amazonaws.com/instance-",
    "karpenter.azure.com/sku-",
    "kubernetes.azure.com/sku-",
    "karpenter.k8s.gcp/instance-",
    "disk-type.gke.io/",
    "feature.node.kubernetes.io/cpu-",
    "nvidia.com/gpu.",
)
_REGION_LABELS = ("topology.kubernetes.io/region", "failure-domain.beta.kubernetes.io/region")
AWS_REGION = re.compile(r"[a-z]{2,4}(-[a-z]+)+-[0-9]+")
_REGION_AND_ZONE = re.compile(r"(.+)-[a-z0-9]")


def is_type_label(key: str) -> bool:
    """It must not be copied to a machine of another type. The architecture is not one: siblings share it."""
    return key in _TYPE_LABELS or key.startswith(_TYPE_PREFIXES)


def type_of(node: Node) -> str:
    return _first(node, TYPE_LABEL, BETA_TYPE_LABEL)


def region_of(node: Node) -> str:
    """Empty if the node does not say."""
    if region := _first(node, *_REGION_LABELS):
        return region.lower()
    zone = node.zone.lower()
    if match := AWS_REGION.match(zone):
        return match[0]
    match = _REGION_AND_ZONE.fullmatch(zone)
    return match[1] if match else ""


def arch_of(node: Node) -> str:
    return _first(node, ARCH_LABEL, BETA_ARCH_LABEL)


def is_windows(node: Node) -> bool:
    return _first(node, OS_LABEL, BETA_OS_LABEL) == "windows"


def _first(node: Node, *keys: str) -> str:
    return next((node.labels[key] for key in keys if node.labels.get(key)), "")
