"""The labels that a new machine would have by its type."""

from collections.abc import Sequence

from pattern_vne.model.node import Node
from pattern_vne.prices.catalog import KnownType
from pattern_vne.prices.in_sight import NodesInSight
from pattern_vne.prices.labels import (
    ARCH_LABEL,
    BETA_ARCH_LABEL,
    BETA_TYPE_LABEL,
    TYPE_LABEL,
    arch_of,
    is_type_label,
    type_of,
)
from pattern_vne.prices.names import Cloud
from pattern_vne.prices.sizing import ACCELERATORS

# Type labels with these endings change with the size. The rest are alike among siblings, or follow from the name.
_BY_SIZE = ("-bandwidth", "-nvme", "count", "memory", "-maxsize", "-scaling-level", "-cpu", "-size", "-hypervisor")
_NOT_ALIKE_AMONG_SIBLINGS = ("-mhz", "-flex")


def labels_for(name: str, known: KnownType | None, pool: NodesInSight, cluster: NodesInSight) -> dict[str, str]:
    """The type, the architecture if it is known, and those other type labels that the pool's nodes carry."""
    labels = {TYPE_LABEL: name, BETA_TYPE_LABEL: name}
    if known:
        labels |= _of_relatives(known, pool) | _derived(known)
    # What a node of this very type shows beats what we derive, down to the spelling of its name.
    alike = pool.of_type(name) or cluster.of_type(name)
    if alike:
        labels |= _common(alike) | dict.fromkeys((TYPE_LABEL, BETA_TYPE_LABEL), type_of(alike[0]))
    arch = arch_of(alike[0]) if alike else ""
    if known and not arch:
        arch = known.arch
    labels |= dict.fromkeys((ARCH_LABEL, BETA_ARCH_LABEL), arch)
    wanted = {TYPE_LABEL, ARCH_LABEL, *pool.label_keys}
    return {key: value for key, value in labels.items() if value and key in wanted}


def _common(nodes: Sequence[Node]) -> dict[str, str]:
    first = {key: value for key, value in nodes[0].labels.items() if is_type_label(key)}
    return {key: value for key, value in first.items() if all(node.labels.get(key) == value for node in nodes)}


def _of_relatives(known: KnownType, pool: NodesInSight) -> dict[str, str]:
    """Such as the maker of the cpu, or the model of the GPU."""
    kin = [own for own in pool.known_types if own.parsed.kin == known.parsed.kin]
    family = [own for own in kin if own.parsed.family == known.parsed.family]
    if not kin:
        return {}
    shown = _common([node for own in family or kin for node in pool.of_type(own.name)])
    unsure = _BY_SIZE if family else _BY_SIZE + _NOT_ALIKE_AMONG_SIBLINGS
    labels = {key: value for key, value in shown.items() if not key.endswith(unsure)}
    if all(own.parsed.variant != "metal" for own in (known, *kin)):
        labels |= {key: value for key, value in shown.items() if key.endswith("-hypervisor")}
    return labels | dict.fromkeys((TYPE_LABEL, BETA_TYPE_LABEL), known.name)


def _derived(known: KnownType) -> dict[str, str]:
    name = known.parsed
    gpus = sum(known.allocatable.get(resource, 0) for resource in ACCELERATORS if resource.endswith("/gpu"))
    amounts = {"cpu": known.vcpus, "memory": known.memory_mib, "gpu-count": gpus}
    facts = {key: str(amount) for key, amount in amounts.items() if amount}
    others = {"nvidia.com/gpu.count": facts.get("gpu-count", "")}
    if name.cloud is Cloud.AWS:
        prefixes = ["karpenter.k8s.aws/instance-", "eks.amazonaws.com/instance-"]
        facts |= {"family": name.family, "category": name.category, "generation": name.generation, "size": name.size}
        facts["capability-flex"] = str(name.variant == "flex").lower()
    elif name.cloud is Cloud.AZURE:
        prefixes = ["karpenter.azure.com/sku-", "kubernetes.azure.com/sku-"]
        facts |= {"name": known.name, "family": name.category, "series": name.family, "version": name.generation}
    else:
        prefixes = ["karpenter.k8s.gcp/instance-"]
        facts |= {"family": name.category, "shape": name.shape, "generation": name.generation, "size": name.size}
        others["cloud.google.com/machine-family"] = name.category
        others["cloud.google.com/gke-cpu-scaling-level"] = facts.get("cpu", "")
        others["cloud.google.com/gke-accelerator-count"] = facts.get("gpu-count", "")
    return others | {prefix + key: value for prefix in prefixes for key, value in facts.items()}
