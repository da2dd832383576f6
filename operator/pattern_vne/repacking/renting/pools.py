"""Today's node pools, and what a new node of each would carry: labels, taints, resources and its own pods."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pattern_vne.model.names import HOSTNAME_LABEL, ZONE_LABEL
from pattern_vne.model.node import POOL_LABELS, Node, Taint, is_passing
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import DISK, PODS
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.prices.in_sight import NodesInSight
from pattern_vne.prices.labels import (
    ARCH_LABEL,
    BETA_ARCH_LABEL,
    BETA_OS_LABEL,
    BETA_TYPE_LABEL,
    OS_LABEL,
    TYPE_LABEL,
    is_type_label,
)
from pattern_vne.repacking.snapshot import Resident, Snapshot

_USUAL = {ARCH_LABEL: "amd64", OS_LABEL: "linux"}
_ALIASES = {
    BETA_ARCH_LABEL: ARCH_LABEL,
    BETA_OS_LABEL: OS_LABEL,
    BETA_TYPE_LABEL: TYPE_LABEL,
    "failure-domain.beta.kubernetes.io/zone": ZONE_LABEL,
}
_POOL_KINDS = ("kubernetes.azure.com/mode", "karpenter.sh/capacity-type", "eks.amazonaws.com/capacityType")
_ON_ANY_TYPE = (DISK, PODS, "hugepages-", "smarter-devices/", "squat.ai/", "devices.kubevirt.io/", "networking.gke.io")
"""The resources that come from a pool's settings. Any other is hardware, which only the same type has."""


@dataclass(frozen=True)
class NodePool:
    """Nodes that are alike to every pod, but for their type and their zone. Without nodes, it is a bare machine."""

    nodes: tuple[Node, ...]
    labels: Mapping[str, str]
    """Those that all its nodes have, and that do not follow from the type."""
    zones: Mapping[str, Mapping[str, str]]
    """By zone, the labels that name it."""
    daemons: tuple[Pod, ...]
    """Each runs on a new node if it selects that."""

    @property
    def name(self) -> str:
        return Node("", {}, self.labels).node_pool

    @property
    def taints(self) -> tuple[Taint, ...]:
        return _lasting(self.nodes[0].taints) if self.nodes else ()

    @cached_property
    def _in_sight(self) -> NodesInSight:
        return NodesInSight(self.nodes)

    @cached_property
    def _on_any_type(self) -> dict[str, int]:
        return {name: amount for name, amount in _least(self.nodes).items() if name.startswith(_ON_ANY_TYPE)}

    def machine(self, machine_type: Node) -> Node:
        """A new node of that type, in no zone unless the type names one."""
        alike = self._in_sight.of_type(machine_type.name)
        labels = {**_USUAL, **self.labels, **_in_common(alike), TYPE_LABEL: machine_type.name, **machine_type.labels}
        return replace(
            machine_type,
            capacity={**self._on_any_type, **_least(alike), **machine_type.capacity},
            labels=labels,
            taints=self.taints,
            soft_taints=_lasting(self.nodes[0].soft_taints) if self.nodes else (),
        )

    def in_zone(self, machine: Node, zone: str) -> Node:
        labels = {**machine.labels, **self.zones.get(zone, {}), **({ZONE_LABEL: zone} if zone else {})}
        aliases = {alias: labels[key] for alias, key in _ALIASES.items() if key in labels}
        return replace(machine, labels=labels | aliases)


def node_pools(snapshot: Snapshot, nodes: Sequence[Node], keys: Collection[str]) -> list[NodePool]:
    """Of those nodes. `keys` are the labels that the pods read, and so tell two pools apart."""
    telling = sorted(key for key in {ARCH_LABEL, OS_LABEL, *keys} if not is_type_label(key) and not _names_a_zone(key))
    groups = defaultdict[Hashable, list[Node]](list)
    for node in nodes:
        labels = tuple(None if _names_its_node(node, key) else node.labels.get(key) for key in telling)
        groups[node.node_pool, labels, _lasting(node.taints), _lasting(node.soft_taints), is_spot(node)].append(node)
    running = _own_pods(snapshot.pods)
    return [_pool_of(members, running, snapshot.daemons) for members in groups.values()]


def bare_pool(snapshot: Snapshot, nodes: Sequence[Node]) -> NodePool:
    """With no taint, and only what all of those nodes have."""
    return replace(_pool_of(nodes, _own_pods(snapshot.pods), snapshot.daemons), nodes=())


def pools_selected_by(bare: NodePool, residents: Iterable[Resident], listed: Collection[str]) -> list[NodePool]:
    """For pods whose nodes are not in sight. `listed` are the labels that the price list settles.

    A pod that runs shows that some pool has the labels that it selects. Of any other we believe only a pool's name.
    """
    found: dict[Hashable, NodePool] = {}
    for constraints, is_running in dict.fromkeys((each.pod.constraints, bool(each.node)) for each in residents):
        labels = {}
        for requirement in (each for terms in constraints.selectors for term in terms[:1] for each in term.labels):
            key = requirement.key
            is_known = key in listed or key in bare.labels or key in _USUAL or key in _ALIASES or key == HOSTNAME_LABEL
            is_believed = is_running or key in (*POOL_LABELS, *_POOL_KINDS)
            is_of_a_pool = not (is_known or is_type_label(key) or _names_a_zone(key))
            if is_believed and is_of_a_pool and requirement.operator in ("In", "Exists"):
                labels[key] = min(requirement.values, default="true")
        if labels:
            found.setdefault(tuple(sorted(labels.items())), replace(bare, labels={**bare.labels, **labels}))
    return list(found.values())


def _pool_of(nodes: Sequence[Node], running: Mapping[str, Mapping[str, Pod]], known: Sequence[Pod]) -> NodePool:
    labels = {key: value for key, value in _in_common(nodes).items() if not is_type_label(key)}
    zones = {node.zone: {key: node.labels[key] for key in filter(_names_a_zone, node.labels)} for node in nodes}
    zones.pop("", None)
    return NodePool(tuple(nodes), labels, dict(sorted(zones.items())), _daemons_of(nodes, running, known))


def _daemons_of(
    nodes: Sequence[Node], running: Mapping[str, Mapping[str, Pod]], known: Sequence[Pod]
) -> tuple[Pod, ...]:
    """A DaemonSet's pod does not show its template's node affinity, so we go by where it runs.

    It counts if it is on at least half of the nodes that it seems to select.
    """
    here = defaultdict[str, list[Pod]](list)
    for node in nodes:
        for name, pod in running.get(node.name, {}).items():
            here[name].append(pod)
    candidates = {pod.controller_uid: pod for pod in known}
    candidates |= {name: max(pods, key=lambda pod: pod.demand) for name, pods in here.items()}
    return tuple(
        replace(pod, pinned_to="", volumes=())
        for name, pod in sorted(candidates.items())
        if 2 * len(here[name]) >= sum(map(pod.constraints.selects, nodes))
    )


def _own_pods(residents: Iterable[Resident]) -> dict[str, dict[str, Pod]]:
    """By node, and by DaemonSet or static pod."""
    found = defaultdict[str, dict[str, Pod]](dict)
    for each in residents:
        if each.belongs_to_node and not each.pod.is_terminating:
            node = each.node or each.pod.pinned_to
            is_static = each.pod.controller_kind != "DaemonSet"
            found[node][each.key.removesuffix(f"-{node}") if is_static else each.pod.controller_uid] = each.pod
    return found


def _in_common(nodes: Sequence[Node]) -> dict[str, str]:
    """The labels, but for those that name a node or its zone."""
    if not nodes:
        return {}
    shared = set(nodes[0].labels.items()).intersection(*(node.labels.items() for node in nodes))
    return {key: value for key, value in sorted(shared) if not (_names_a_zone(key) or _names_its_node(nodes[0], key))}


def _least(nodes: Sequence[Node]) -> dict[str, int]:
    """Of each resource that all the nodes state."""
    names = set.intersection(*(set(node.capacity) for node in nodes)) if nodes else set()
    return {name: min(node.capacity[name] for node in nodes) for name in sorted(names)}


def _names_a_zone(key: str) -> bool:
    """Each storage driver has its own such label."""
    return key.endswith(("/zone", "/zone-id")) and key.startswith(("topology.", "failure-domain."))


def _names_its_node(node: Node, key: str) -> bool:
    return key == HOSTNAME_LABEL or (key.endswith(("node", "name")) and node.labels.get(key) == node.name)


def _lasting(taints: Iterable[Taint]) -> tuple[Taint, ...]:
    return tuple(taint for taint in taints if not is_passing(taint))
