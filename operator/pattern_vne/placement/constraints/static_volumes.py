"""Static volumes for claims that wait for their pod, as the scheduler chooses them on one node."""

from collections.abc import Collection
from typing import TypeAlias

from pattern_vne.model.node import Node
from pattern_vne.model.pod_volumes import ClaimUse
from pattern_vne.model.relations import Label
from pattern_vne.model.storage import Claim, ClaimSpec, Volume
from pattern_vne.placement.constraints.storage import Storage

Waiting: TypeAlias = tuple[ClaimUse, Claim]


class Matcher:
    """The smallest claim is served first, with the smallest volume that suits it."""

    def __init__(self, storage: Storage, taken: Collection[str]) -> None:
        self._storage, self._taken = storage, taken
        self._suitable: dict[tuple[ClaimSpec, Label | None], list[Volume]] = {}

    def volumes_for(self, waiting: list[Waiting], node: Node) -> list[Volume | None]:
        found: dict[int, Volume] = {}
        for at in sorted(range(len(waiting)), key=lambda each: waiting[each][1].spec.size):
            use, claim = waiting[at]
            if not claim.selected_node and (volume := self._find(use, claim, node, {v.name for v in found.values()})):
                found[at] = volume
        return [found.get(at) for at in range(len(waiting))]

    def _find(self, use: ClaimUse, claim: Claim, node: Node, chosen: set[str]) -> Volume | None:
        for name in self._storage.reserved.get(use.key, ()):
            volume = self._storage.volumes[name]
            if volume.claim_uid in ("", claim.uid) and _could_hold(volume, claim.spec):
                return volume if _reaches(volume, node) else None
        free = self._storage.free.get(claim.spec.storage_class or "", {})
        firsts = (
            next(
                (v for v in self._smallest_first(claim.spec, label) if v.name not in chosen and _reaches(v, node)), None
            )
            for label in (None, *node.labels.items())
            if label in free
        )
        return min(filter(None, firsts), key=lambda volume: volume.size, default=None)

    def _smallest_first(self, spec: ClaimSpec, label: Label | None) -> list[Volume]:
        if (spec, label) not in self._suitable:
            suitable = (
                volume
                for volume in self._storage.free[spec.storage_class or ""][label].values()
                if volume.name not in self._taken
                and _could_hold(volume, spec)
                and spec.access_modes <= volume.access_modes
                and all(each.matches(volume.labels) for each in spec.selector.labels)
            )
            self._suitable[spec, label] = sorted(suitable, key=lambda volume: (volume.size, volume.name))
        return self._suitable[spec, label]


def _could_hold(volume: Volume, spec: ClaimSpec) -> bool:
    offered = (volume.storage_class, volume.volume_mode, volume.attributes_class)
    asked = (spec.storage_class, spec.volume_mode, spec.attributes_class)
    return offered == asked and volume.size >= spec.size and not volume.is_deleted


def _reaches(volume: Volume, node: Node) -> bool:
    return volume.reach is None or any(term.matches(node) for term in volume.reach)
