"""What the rules know beyond one pool: every node, every pod that has a node, and the objects that pods refer to.

A pod that is being judged must not be in it. To ask about a move, remove the pod first.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pattern_vne.model import devices as dra
from pattern_vne.model import storage as csi
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.pods import NODE_CONTROLLERS
from pattern_vne.model.relations import PodSelector, labels_of
from pattern_vne.model.resources import Json
from pattern_vne.placement.constraints import volume_restrictions, volume_zone
from pattern_vne.placement.constraints.census import Census
from pattern_vne.placement.constraints.devices import Devices
from pattern_vne.placement.constraints.eligibility import Eligibility
from pattern_vne.placement.constraints.half_rule import Crowding, HalfRule
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.constraints.pod_affinity import PodAffinity
from pattern_vne.placement.constraints.spread import TopologySpread
from pattern_vne.placement.constraints.standing import Standing, Standings
from pattern_vne.placement.constraints.storage import Storage
from pattern_vne.placement.constraints.volume_binding import VolumeBinding
from pattern_vne.placement.constraints.volume_limits import VolumeLimits
from pattern_vne.placement.constraints.weight import Weights
from pattern_vne.placement.constraints.wishes import Wish
from pattern_vne.placement.ledger import Floats, Mask


class _Kind(NamedTuple):
    api_version: str
    kind: str
    parse: Callable[[Json], object]
    """It gives None for an object that bears on nothing."""
    table: Callable[["Cluster"], dict[str, Any]]
    is_namespaced: bool = False


_STORAGE, _DRA = "storage.k8s.io/v1", "resource.k8s.io/v1"
_KINDS = {
    "namespaces": _Kind("v1", "Namespace", lambda m: labels_of(m["metadata"]), lambda c: c._census.namespace_labels),
    "persistentvolumeclaims": _Kind("v1", "PersistentVolumeClaim", csi.parse_claim, lambda c: c._storage.claims, True),
    "persistentvolumes": _Kind("v1", "PersistentVolume", csi.parse_volume, lambda c: c._storage.volumes),
    "storageclasses": _Kind(_STORAGE, "StorageClass", csi.parse_storage_class, lambda c: c._storage.classes),
    "csinodes": _Kind(_STORAGE, "CSINode", csi.parse_volume_limits, lambda c: c._storage.limits),
    "csidrivers": _Kind(_STORAGE, "CSIDriver", csi.parse_driver, lambda c: c._storage.drivers),
    "csistoragecapacities": _Kind(
        _STORAGE, "CSIStorageCapacity", csi.parse_capacity, lambda c: c._storage.capacities, True
    ),
    "volumeattachments": _Kind(_STORAGE, "VolumeAttachment", csi.parse_attachment, lambda c: c._storage.attachments),
    "resourceslices": _Kind(_DRA, "ResourceSlice", dra.parse_slice, lambda c: c._devices.slices),
    "deviceclasses": _Kind(_DRA, "DeviceClass", dra.parse_device_class, lambda c: c._devices.classes),
    "resourceclaims": _Kind(_DRA, "ResourceClaim", dra.parse_allocation, lambda c: c._devices.allocations, True),
    "devicetaintrules": _Kind(_DRA, "DeviceTaintRule", dra.parse_taint_rule, lambda c: c._devices.taint_rules),
}

KINDS = tuple((kind.api_version, plural) for plural, kind in _KINDS.items())
"""What it reads besides nodes and pods. An older cluster does not serve them all."""
PLURALS = {kind.kind: plural for plural, kind in _KINDS.items()}

Objects: TypeAlias = Mapping[str, Mapping[str, Any]]
"""Parsed, by plural and key."""


class Change(NamedTuple):
    matters: bool = False
    """Some answer may now be different."""
    nodes: frozenset[str] = frozenset()
    """Those for which `with_devices` is."""


class Cluster:
    def __init__(self, *, weighs: bool = True) -> None:
        """A caller that keeps the weights of pods itself, as the search does with its room, turns `weighs` off."""
        self.rows: dict[str, int] = {}
        """Where each node is in a mask. A node that we know only by its pods has a row too, and allows nothing."""
        self.layout = 0
        """Goes up whenever `rows` changes."""
        self._nodes: list[Node | None] = []
        self._vacant: list[int] = []
        self._eligibility = Eligibility(self._nodes)
        self._table = table = self._eligibility.table
        self._census: Census = Census()
        self._storage: Storage = Storage()
        self._devices: Devices = Devices()
        self._affinity = PodAffinity(table, self._census)
        self._spread = TopologySpread(self._eligibility, self._census)
        self._half_rule = HalfRule(self._eligibility)
        self._standings = Standings(table)
        self._weights = Weights(table) if weighs else None
        self._binding = VolumeBinding(table, self._storage)
        self._limits = VolumeLimits(table, self._storage, self._census)

    @property
    def size(self) -> int:
        """The length of a mask."""
        return len(self._nodes)

    def set_node(self, node: Node) -> None:
        self._put(self._row_for(node.name), node)

    def remove_node(self, name: str) -> None:
        """Its pods stay until they are removed, but are in no domain."""
        if (row := self.rows.get(name)) is not None:
            self._put(row, None)
            self._free_if_unused(name)

    def add(self, node: str, pod: Pod) -> None:
        """A pod that is bound there, or is meant to be. One that has finished is not to be added."""
        self._count(self._row_for(node), pod, 1)

    def remove(self, node: str, pod: Pod) -> None:
        """A pod that is not there is ignored."""
        if (row := self.rows.get(node)) is not None and pod in self._census.on_row.get(row, ()):
            self._count(row, pod, -1)
            self._free_if_unused(node)

    def see(self, plural: str, manifest: Json) -> Change:
        kind, metadata = _KINDS[plural], manifest["metadata"]
        namespace = f"{metadata.get('namespace') or 'default'}/" if kind.is_namespaced else ""
        return self._store(plural, namespace + metadata["name"], kind.parse(manifest))

    def forget(self, plural: str, key: str) -> Change:
        """The key is `namespace/name`, or the name alone."""
        return self._store(plural, key, None)

    @property
    def objects(self) -> Objects:
        """As they stand: not a copy, and not the caller's to change."""
        return {plural: kind.table(self) for plural, kind in _KINDS.items()}

    def load(self, objects: Objects, plurals: Iterable[str]) -> None:
        """Those kinds of another cluster's `objects`."""
        for plural in plurals:
            for key, item in sorted(objects.get(plural, {}).items()):
                self._store(plural, key, item)

    def with_devices(self, node: Node) -> Node:
        """The node as it was parsed, with its DRA devices added to its capacity."""
        return self._devices.added_to(node)

    def problems(self) -> list[str]:
        """Sentences on what we could not count."""
        return self._devices.problems()

    def allowed(self, pod: Pod, moving_from: str | None = None, *, keeps_preferences: bool = True) -> Mask:
        """By `rows`, where every hard rule lets the pod run, room aside. A move must also keep what the pod has."""
        mask = self._eligibility.open_to(pod)
        for verdict in self._all_verdicts(pod, mask, moving_from, keeps_preferences):
            mask &= verdict.allowed
        return mask

    def allows(
        self, pod: Pod, node: str, moving_from: str | None = None, *, keeps_preferences: bool = True
    ) -> str | None:
        """None if `allowed` has the node; otherwise the rule that forbids it."""
        if (row := self.rows.get(node)) is None or self._nodes[row] is None:
            return "there is no such node"
        if self._eligibility.open_to(pod)[row]:
            verdicts = self._all_verdicts(pod, self._table.only([row]), moving_from, keeps_preferences)
        else:
            verdicts = self._eligibility.verdicts(pod)
        return next((verdict.rule for verdict in verdicts if not verdict.allowed[row]), None)

    def ties(self, pod: Pod) -> frozenset[Hashable]:
        """Two pods that share one of these are tied by a hard spread or affinity, and must be bound in turn.

        They are the pod's own selectors, and those by which pods that have been added select it.
        """
        return frozenset((*self._affinity.ties(pod), *self._spread.ties(pod)))

    def selects(self, selector: PodSelector, pod: Pod) -> bool:
        return self._census.selects(selector, pod)

    def bears_on(self, other: Pod, pod: Pod) -> bool:
        """Whether the other's coming or going can change where the pod's own hard terms let it run."""
        return any(self.selects(term.selector, other) for term in pod.relations.hard)

    def is_local(self, pod: Pod) -> bool:
        """Whether its data would stay behind if it moved: a volume is on one node, or we cannot tell."""
        volumes = (self._storage.volumes.get(claim.volume) for _, claim in self._storage.claims_of(pod))
        if self._binding.problem(pod) or any(volume and volume.is_on_a_node for volume in volumes):
            return True
        verdicts = self._binding.verdicts(pod, self._table.everywhere())
        return any(np.count_nonzero(each.allowed) < min(2, len(self.rows)) for each in verdicts)

    # What the search asks, to spare itself most calls of `allows`.

    def standing(self, pod: Pod, node: str, *, keeps_preferences: bool) -> Standing:
        """The part of what a move from that node must keep that does not depend on other pods."""
        return self._standings.of(pod, self.rows[node], keeps_preferences)

    def keeping(self, standing: Standing) -> Mask:
        """Not the caller's to change."""
        return self._standings.kept_on(standing)

    def matters_to_others(self, pod: Pod) -> bool:
        """Whether another pod's spread or preferred term selects it."""
        return self._affinity.is_in_a_preference(pod) or self._spread.counts_for_another(pod)

    # What a pool asks. It judges for itself the rules that read only the pod and the node.

    def has_a_say(self, pod: Pod) -> bool:
        """False if `verdicts` would give none."""
        return bool(pod.volumes or pod.relations) or self._affinity.is_repelled(pod)

    def volume_problem(self, pod: Pod) -> str | None:
        return self._binding.problem(pod) if pod.volumes else None

    def claims_to_share_a_node(self, pod: Pod) -> list[str]:
        return self._binding.to_share_a_node(pod)

    def verdicts(self, pod: Pod, within: Mask, pool: Mask | None = None) -> Iterator[Verdict]:
        """Exact for the rows `within`. If `pool` is given, spread is over its nodes."""
        if pod.volumes:
            if problem := self._binding.problem(pod):
                yield Verdict(problem, self._table.only())
                return
            yield from volume_restrictions.verdicts(self._table, self._storage, pod)
            yield from volume_zone.verdicts(self._table, self._storage, pod)
            yield from self._binding.verdicts(pod, within)
            yield from self._limits.verdicts(pod, within)
        yield from self._affinity.verdicts(pod)
        yield from self._spread.verdicts(pod, pool)

    def could_bind(self, pod: Pod, node: str) -> bool:
        """For a pod that is pinned there, and may have been added: the rules that do not count it against itself."""
        if (row := self.rows.get(node)) is None:
            return False
        verdicts = (*self._affinity.verdicts_of_strangers(pod), *volume_zone.verdicts(self._table, self._storage, pod))
        return all(each.allowed[row] for each in verdicts) and self._binding.could_bind(pod, row)

    def wishes(self, pod: Pod, pool: Mask | None = None) -> list[Wish]:
        return [*self._affinity.wishes(pod), *self._spread.wishes(pod, pool)]

    def crowding(self, pod: Pod) -> Crowding | None:
        return self._half_rule.crowding(pod)

    def is_in_use(self, node: str) -> bool:
        """Whether it has a pod that does not belong to it, as a DaemonSet's does."""
        pods = self._census.on_row.get(self.rows.get(node, -1), ())
        return any(pod.controller_kind not in NODE_CONTROLLERS for pod in pods)

    def overload(self, pod: Pod) -> Floats | None:
        return self._weights.overload(pod) if self._weights else None

    def _all_verdicts(self, pod: Pod, within: Mask, source: str | None, keeps_preferences: bool) -> Iterator[Verdict]:
        yield from self.verdicts(pod, within)
        if source is None:
            return
        row = self.rows.get(source)
        if row is not None and self._nodes[row] is not None:
            yield from self._verdicts_on_leaving(pod, row, within, keeps_preferences)
        if verdict := self._half_rule.verdict_on_move(pod, row):
            yield verdict
        if self._weights and (verdict := self._weights.verdict_on_move(pod, row)):
            yield verdict

    def _verdicts_on_leaving(self, pod: Pod, source: int, within: Mask, keeps_preferences: bool) -> Iterator[Verdict]:
        """Each compares the target with the source, and none makes up for another. So many moves wear none down."""
        standing = self._standings.of(pod, source, keeps_preferences)
        if not self._standings.kept_on(standing)[within].all():
            yield from self._standings.verdicts(standing)
        yield from self._spread.verdicts_on_move(pod, source, are_hard=True)
        if keeps_preferences:
            yield from self._affinity.preferences_on_move(pod, source)
            yield from self._spread.verdicts_on_move(pod, source, are_hard=False)

    def _count(self, row: int, pod: Pod, change: int) -> None:
        self._census.count(row, pod, change)
        self._half_rule.count(row, pod, change)
        if self._weights:
            self._weights.count(row, pod, change)
        if pod.host_ports:
            self._eligibility.ports.count(row, pod.host_ports, change)
        if pod.relations:
            self._affinity.count(row, pod, change)
            self._spread.count(pod, change)
        if pod.volumes:
            self._storage.count(row, pod, change)
            self._binding.pod_counted(row, pod, change)

    def _store(self, plural: str, key: str, item: object) -> Change:
        kind = _KINDS[plural]
        table = kind.table(self)
        if (before := table.get(key)) == item:
            return Change()
        index = self._devices.index if kind.api_version == _DRA else self._storage.index
        if before is not None:
            index(key, table.pop(key), -1)
        if item is not None:
            index(key, table.setdefault(key, item), 1)
        if kind.api_version == _DRA:
            nodes = self._devices.recount()
            return Change(bool(nodes), nodes)
        self._binding.objects_changed(capacities_too=plural == "csistoragecapacities")
        if plural in ("csinodes", "volumeattachments"):
            self._limits.nodes_changed()
        return Change(True)

    def _row_for(self, name: str) -> int:
        if (row := self.rows.get(name)) is None:
            row = self.rows[name] = self._vacant.pop() if self._vacant else len(self._nodes)
            self.layout += 1
            if row == len(self._nodes):
                self._nodes.append(None)
                self._put(row, None)
        return row

    def _put(self, row: int, node: Node | None) -> None:
        before, self._nodes[row] = self._nodes[row], node
        self._eligibility.node_changed(before, node)
        self._standings.nodes_changed()
        if before is None or node is None:
            self._limits.nodes_changed()
        if before is None or node is None or before.labels != node.labels:
            self._binding.objects_changed(capacities_too=True)

    def _free_if_unused(self, name: str) -> None:
        row = self.rows[name]
        if self._nodes[row] is None and row not in self._census.on_row:
            self._vacant.append(self.rows.pop(name))
            self.layout += 1
