"""A CSI driver can attach only so many volumes to a node, and may insist on being installed there."""

from collections.abc import Hashable, Iterator

import numpy as np

from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_volumes import Disk
from pattern_vne.placement.constraints.census import Census
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.storage import Storage
from pattern_vne.placement.ledger import Floats, Mask

_NOT_INSTALLED = -1


class VolumeLimits:
    def __init__(self, table: NodeTable, storage: Storage, census: Census) -> None:
        self._table, self._storage, self._census = table, storage, census
        self._limits: dict[str, Floats] = {}
        self._attached: Floats | None = None

    def nodes_changed(self) -> None:
        self._limits.clear()
        self._attached = None

    def verdicts(self, pod: Pod, within: Mask) -> Iterator[Verdict]:
        """Exact for the rows `within`."""
        wanted: dict[str, set[Hashable]] = {}
        for driver, handle in self._volumes_of(pod):
            wanted.setdefault(driver, set()).add(handle)
        for driver, handles in wanted.items():
            limits = self._limits_of(driver)
            if (known := self._storage.drivers.get(driver)) and known.must_be_installed:
                yield Verdict(f"the lack of the CSI driver {driver}", limits != _NOT_INSTALLED)
            allowed = (limits == _NOT_INSTALLED) | (limits == np.inf)
            if allowed.all():
                continue
            allowed |= self._at_most_in_use() + len(handles) <= limits
            for row in np.flatnonzero(within & ~allowed).tolist():
                mounted, attached = self._in_use(row, driver)
                new = handles - mounted
                allowed[row] = not new or len(mounted | attached) + len(new) <= limits[row]
            yield Verdict(f"the limit on volumes of {driver}", allowed)

    def _volumes_of(self, pod: Pod) -> Iterator[tuple[str, Hashable]]:
        """A driver, and what tells the volume from its others."""
        storage = self._storage
        for use in pod.volumes:
            if isinstance(use, Disk):
                found: tuple[str, Hashable] = (use.driver, use.name)
            elif (claim := storage.claim_of(use)) is None:
                continue
            elif volume := storage.volumes.get(claim.volume):
                found = (volume.driver, volume.handle)
            else:
                found = (each.driver if (each := storage.class_of(claim)) else "", (use.key or object(),))
            if found[0]:
                yield found

    def _limits_of(self, driver: str) -> Floats:
        if driver not in self._limits:
            drivers = (self._storage.limits.get(node.name, {}) if node else {} for node in self._table.nodes)
            counts = (each.get(driver, _NOT_INSTALLED) for each in drivers)
            self._limits[driver] = np.array([np.inf if each is None else each for each in counts], dtype=np.float64)
        return self._limits[driver]

    def _at_most_in_use(self) -> Floats:
        """A cheap bound, which spares most nodes the exact count."""
        if self._attached is None:
            attached = self._storage.attached
            self._attached = np.array([len(attached.get(n.name, ())) if n else 0 for n in self._table.nodes], float)
        return self._attached + self._table.spread_out([self._storage.mounts])

    def _in_use(self, row: int, driver: str) -> tuple[set[Hashable], set[Hashable]]:
        """Those of the node's pods, and those that are attached, as one may still be after its pod has gone."""
        storage, node = self._storage, self._table.nodes[row]
        pods = (pod for pod, number in self._census.on_row.get(row, {}).items() if pod.volumes for _ in range(number))
        volumes = (storage.volumes.get(name) for name in storage.attached.get(node.name if node else "", ()))
        return (
            {handle for pod in pods for each, handle in self._volumes_of(pod) if each == driver},
            {volume.handle for volume in volumes if volume and volume.driver == driver},
        )
