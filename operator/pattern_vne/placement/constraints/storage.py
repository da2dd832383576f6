"""What is known of the cluster's storage, and which pods use it. The four rules about volumes read this."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_volumes import ClaimUse, Disk
from pattern_vne.model.relations import Label
from pattern_vne.model.storage import Attachment, Capacity, Claim, Driver, StorageClass, Volume
from pattern_vne.placement.constraints.tally import count, enlist, tally

FreeVolumes: TypeAlias = dict[Label | None, dict[str, Volume]]
"""By a label that a node must have to reach them; under None if there is no such label."""


class Storage:
    def __init__(self) -> None:
        self.claims: dict[str, Claim] = {}
        self.volumes: dict[str, Volume] = {}
        self.classes: dict[str, StorageClass] = {}
        self.capacities: dict[str, Capacity] = {}
        self.drivers: dict[str, Driver] = {}
        self.limits: dict[str, dict[str, int | None]] = {}
        """By node and driver."""
        self.attachments: dict[str, Attachment] = {}

        self.unbound: set[str] = set()
        self.free: dict[str, FreeVolumes] = {}
        """By class."""
        self.reserved: dict[str, tuple[str, ...]] = {}
        """By claim, the volumes that name it."""
        self.attached: dict[str, dict[str, int]] = {}
        """By node, the names of volumes."""
        self.users: dict[str, list[int]] = {}
        """By claim, the row of each pod that uses it."""
        self.ephemeral: dict[tuple[ClaimUse, int], int] = {}
        self.disk_users: dict[Disk, dict[int, int]] = {}
        self.mounts: dict[int, int] = {}
        """By row."""

    def index(self, key: str, item: object, change: int) -> None:
        """To be told of each object that enters one of the tables above, or leaves it."""
        match item:
            case Claim(is_bound=False):
                (self.unbound.add if change > 0 else self.unbound.discard)(key)
            case Attachment():
                tally(self.attached, item.node, item.volume, change)
            case Volume() if item.claim:
                others = tuple(name for name in self.reserved.pop(item.claim, ()) if name != key)
                if names := (*others, key) if change > 0 else others:
                    self.reserved[item.claim] = names
            case Volume(is_available=True, is_deleted=False):
                self._index_free(item, change)

    def _index_free(self, volume: Volume, change: int) -> None:
        free = self.free.setdefault(volume.storage_class, {})
        for label in _labels_that_reach(volume):
            if change > 0:
                free.setdefault(label, {})[volume.name] = volume
            elif len(free[label]) > 1:
                del free[label][volume.name]
            else:
                del free[label]
        if not free:
            del self.free[volume.storage_class]

    def count(self, row: int, pod: Pod, change: int) -> None:
        count(self.mounts, row, change * len(pod.volumes))
        for use in pod.volumes:
            if isinstance(use, Disk):
                tally(self.disk_users, use, row, change)
                continue
            if use.template:
                count(self.ephemeral, (use, row), change)
            if use.key:
                enlist(self.users, use.key, row, change)

    def claim_of(self, use: ClaimUse) -> Claim | None:
        """For an ephemeral volume whose claim is still to be made, the claim that it will get."""
        if (claim := self.claims.get(use.key)) or (spec := use.template) is None:
            return claim
        return Claim(spec if spec.storage_class is not None else replace(spec, storage_class=self._default_class()))

    def claims_of(self, pod: Pod) -> Iterator[tuple[ClaimUse, Claim]]:
        for use in pod.volumes:
            if isinstance(use, ClaimUse) and (claim := self.claim_of(use)):
                yield use, claim

    def class_of(self, claim: Claim) -> StorageClass | None:
        return self.classes.get(claim.spec.storage_class or "")

    def _default_class(self) -> str:
        """Of several, the newest, and then the first by name."""
        since = {name: each.default_since for name, each in self.classes.items() if each.default_since is not None}
        return max(sorted(since), key=since.__getitem__, default="")


def _labels_that_reach(volume: Volume) -> set[Label | None]:
    labels: set[Label | None] = set()
    for term in volume.reach or ():
        named = next((each for each in term.labels if each.operator == "In"), None)
        labels.update([(named.key, value) for value in named.values] if named else [None])
    return labels or {None}
