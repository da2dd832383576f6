"""The pods to be housed, each tied to what it cannot leave; and the nodes that a rent leaves as they are."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum

from pattern_vne.model.constraints import Constraints, Requirement, Term, Toleration
from pattern_vne.model.eviction import Stay
from pattern_vne.model.names import ZONE_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.prices.labels import ARCH_LABEL, OS_LABEL
from pattern_vne.repacking.snapshot import Resident, Snapshot

_ANYWHERE = Constraints(tolerations=(Toleration(operator="Exists"),))


class Kept(StrEnum):
    """Why a node is not replaced, worded to follow `it`."""

    CONTROL_PLANE = "is a control-plane node"
    VIRTUAL = "is a virtual node"
    UNPRICED = "has no known price"
    SPOT = "is a spot node"
    MARKED = "is marked not to be emptied"
    TIED = "has a pod with a local volume, a shared claim or a resource claim"
    UNHOUSED = "has a pod that none of the machines can take"


def ordinary_pods(snapshot: Snapshot) -> Iterator[Resident]:
    return (each for each in snapshot.pods if not (each.belongs_to_node or each.pod.is_terminating))


def nodes_to_keep(snapshot: Snapshot, prices: Mapping[str, float], *, houses_all: bool) -> dict[str, Kept]:
    """Of the pool. With `houses_all`, only those that no machine could stand for."""
    in_use = snapshot.nodes_in_use
    tied = {each.node for each in snapshot.pods if not each.belongs_to_node and is_tied_to_its_node(each, snapshot)}

    def reason(node: Node) -> Kept | None:
        if node.is_control_plane:
            return Kept.CONTROL_PLANE
        if node.is_virtual:
            return Kept.VIRTUAL
        if houses_all:
            return None
        if node.is_kept:
            return Kept.MARKED
        if node.name not in in_use:
            return None
        if node.name not in prices:
            return Kept.UNPRICED
        if is_spot(node):
            return Kept.SPOT
        return Kept.TIED if node.name in tied else None

    reasons = {node.name: reason(node) for node in snapshot.nodes if node.name in snapshot.pool}
    return {name: why for name, why in reasons.items() if why}


def is_tied_to_its_node(resident: Resident, snapshot: Snapshot) -> bool:
    if resident.pod.unjudgeable or resident.stays is Stay.SHARED_CLAIM:
        return True
    claims, volumes = (snapshot.objects.get(plural, {}) for plural in ("persistentvolumeclaims", "persistentvolumes"))
    names = (claims[key].volume for key in resident.pod.claims if key in claims)
    return any(name in volumes and volumes[name].is_on_a_node for name in names)


def tie_down(residents: Sequence[Resident], snapshot: Snapshot) -> Iterator[Resident]:
    """Each keeps its node's architecture and system, and the zones of its volumes, as its own node affinity."""
    nodes, cluster = {node.name: node for node in snapshot.nodes}, Cluster()
    for node in snapshot.nodes:
        cluster.set_node(node)
    cluster.load(snapshot.objects, ["persistentvolumeclaims", "persistentvolumes", "storageclasses"])
    all_zones = {node.zone for node in snapshot.nodes}

    def zones_of(pod: Pod, home: Node) -> set[str]:
        if not pod.volumes:
            return all_zones
        if cluster.volume_problem(pod):  # a claim that is not in sight is most likely a disk in the pod's zone
            return {home.zone}
        reach = cluster.allowed(Pod(pod.namespace, volumes=pod.volumes, constraints=_ANYWHERE))
        return {snapshot.nodes[row].zone for row in reach.nonzero()[0].tolist()}

    def tied(pod: Pod, home: Node) -> Pod:
        kept = [
            Requirement(key, "In", frozenset({home.labels[key]}))
            for key in (ARCH_LABEL, OS_LABEL)
            if key in home.labels
        ]
        zones = zones_of(pod, home)
        if zones and zones != all_zones and "" not in zones:
            kept.append(Requirement(ZONE_LABEL, "In", frozenset(zones)))
        constraints = pod.constraints.narrowed((Term(tuple(kept)),)) if kept else pod.constraints
        return replace(pod, constraints=constraints, volumes=(), pinned_to="")

    known: dict[Hashable, Pod] = {}
    nowhere = Node("", {})
    for each in residents:
        home = nodes.get(each.node, nowhere)
        key = (each.pod, home.labels.get(ARCH_LABEL), home.labels.get(OS_LABEL), home.zone if each.pod.volumes else "")
        if key not in known:
            known[key] = tied(each.pod, home)
        yield replace(each, pod=known[key])
