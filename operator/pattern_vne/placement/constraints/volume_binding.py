"""The volume binder: a bound claim's volume must be in reach, and one that waits for its pod must get a volume there.

The scheduler chooses a static volume only when it binds the pod. Until then, each pod that has a node is taken to
hold the volumes that it would get there, so that none is promised twice.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from pattern_vne.model.constraints import Requirement, Term
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_volumes import ClaimUse
from pattern_vne.model.storage import Claim, Volume
from pattern_vne.placement.constraints.node_affinity import matching, matching_any
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.static_volumes import Matcher, Waiting
from pattern_vne.placement.constraints.storage import Storage
from pattern_vne.placement.ledger import Floats, Mask


class VolumeBinding:
    def __init__(self, table: NodeTable, storage: Storage) -> None:
        self._table, self._storage = table, storage
        self._promised: dict[str, str] | None = None
        """By volume, its claim's key. None when it must be worked out again."""
        self._largest: dict[str, Floats] = {}

    def objects_changed(self, *, capacities_too: bool) -> None:
        self._promised = None
        if capacities_too:
            self._largest.clear()

    def pod_counted(self, row: int, pod: Pod, change: int) -> None:
        if change < 0:
            self._promised = None
        elif self._promised is not None and self._storage.free:
            self._promise(self._promised, row, self._storage.claims_of(pod))

    def problem(self, pod: Pod) -> str | None:
        """What keeps the pod off every node, until a claim changes."""
        storage = self._storage
        for use in pod.volumes:
            if not isinstance(use, ClaimUse):
                continue
            if (claim := storage.claim_of(use)) is None or claim.is_deleted:
                return f"PersistentVolumeClaim {use.name} does not exist"
            if use.key and not (claim.volume in storage.volumes if claim.is_bound else self._waits(claim)):
                return f"PersistentVolumeClaim {use.name} is not bound yet"
        return None

    def to_share_a_node(self, pod: Pod) -> list[str]:
        """Its claims whose volume will be made or chosen for one node, that of the first pod to use it."""
        claims = self._storage.claims_of(pod)
        return [use.key for use, claim in claims if use.key and self._waits(claim) and claim.spec.is_for_one_node]

    def verdicts(self, pod: Pod, within: Mask) -> Iterator[Verdict]:
        """Exact for the rows `within`."""
        storage, waiting = self._storage, []
        for use, claim in storage.claims_of(pod):
            if not self._waits(claim):
                yield Verdict(_reach_of(use), self._reach(claim))
                continue
            if claim.selected_node:
                yield Verdict(_node_of(use), self._table.field("name").among([claim.selected_node]))
            elif claim.spec.is_for_one_node and use.key in storage.users:
                yield Verdict(_node_of(use), self._table.only(storage.users[use.key]))
            if use.key in storage.users and (name := self._promised_to(use.key)):
                yield Verdict(_reach_of(use), self._reaching(storage.volumes[name]))
            else:
                waiting.append((use, claim))
        if waiting:
            yield Verdict("the lack of a volume for its claim", self._supplied(waiting, within, self._promises()))

    def could_bind(self, pod: Pod, row: int) -> bool:
        """For a pod that is there already, and so may itself be what holds a volume, or has used up the capacity."""
        storage, node, waiting = self._storage, self._table.nodes[row], []
        if node is None or any(key not in storage.claims or storage.claims[key].is_deleted for key in pod.claims):
            return False
        for use, claim in storage.claims_of(pod):
            if claim.is_bound or not use.key:
                if not self._reach(claim)[row]:
                    return False
            elif not self._waits(claim) or (claim.spec.is_for_one_node and claim.selected_node not in ("", node.name)):
                return False
            elif not self._provisioned(claim)[row]:
                waiting.append((use, claim))
        return all(Matcher(storage, ()).volumes_for(waiting, node))

    def _waits(self, claim: Claim) -> bool:
        storage_class = self._storage.class_of(claim)
        return not claim.volume and storage_class is not None and storage_class.waits_for_consumer

    def _reach(self, claim: Claim) -> Mask:
        """Of its volume; or if it has none yet, of those that its class may make."""
        if claim.is_bound:
            return self._reaching(self._storage.volumes.get(claim.volume))
        topologies = storage_class.topologies if (storage_class := self._storage.class_of(claim)) else None
        return self._table.everywhere() if topologies is None else matching_any(self._table, topologies)

    def _reaching(self, volume: Volume | None) -> Mask:
        if volume is None or volume.reach is None:
            return self._table.everywhere()
        return matching_any(self._table, volume.reach)

    def _provisioned(self, claim: Claim) -> Mask:
        storage_class = self._storage.class_of(claim)
        return self._reach(claim) if storage_class and storage_class.driver else self._table.only()

    def _supplied(self, waiting: list[Waiting], within: Mask, taken: Collection[str]) -> Mask:
        """Where each claim finds a static volume, or else can have one made."""
        storage = self._storage
        made = [self._provisioned(claim) & self._with_capacity(claim) for _, claim in waiting]
        supplied: Mask = np.logical_and.reduce(made)
        if np.count_nonzero(doubtful := within & ~supplied) > 1:
            doubtful &= np.logical_or.reduce([self._near_a_static_volume(use, claim) for use, claim in waiting])
        matcher = Matcher(storage, taken)
        for row in np.flatnonzero(doubtful).tolist():
            if node := self._table.nodes[row]:
                found = matcher.volumes_for(waiting, node)
                supplied[row] = all(volume or mask[row] for volume, mask in zip(found, made, strict=True))
        return supplied

    def _near_a_static_volume(self, use: ClaimUse, claim: Claim) -> Mask:
        """At least the nodes that could give it one. A claim that waits for long finds few, and so costs little."""
        free = self._storage.free.get(claim.spec.storage_class or "", {})
        if None in free or use.key in self._storage.reserved:
            return self._table.everywhere()
        near, labels = self._table.only(), list(filter(None, free))
        for key in {key for key, _ in labels}:
            near |= self._table.label(key).among(value for each, value in labels if each == key)
        return near

    def _with_capacity(self, claim: Claim) -> Mask | bool:
        storage, name = self._storage, claim.spec.storage_class or ""
        driver = storage.drivers.get(storage.classes[name].driver)
        if not (driver and driver.reports_capacity):
            return True
        if name not in self._largest:
            self._largest[name] = self._largest_volumes(name)
        return self._largest[name] >= claim.spec.size

    def _largest_volumes(self, storage_class: str) -> Floats:
        """A driver of local disks reports a capacity for each node, by one label. Those are taken in one pass."""
        largest, by_label = np.full(len(self._table), -1.0), dict[str, dict[str | None, int]]()
        for each in self._storage.capacities.values():
            match each.topology if each.storage_class == storage_class else None:
                case Term(labels=[Requirement(key=key, operator="In", values=values)]):
                    sizes = by_label.setdefault(key, {})
                    sizes.update((value, max(sizes.get(value, 0), each.largest_volume)) for value in values)
                case Term() as topology:
                    np.maximum(largest, each.largest_volume, out=largest, where=matching(self._table, topology))
        for key, sizes in by_label.items():
            np.maximum(
                largest, self._table.label(key).measured(defaultdict(lambda: -1, sizes).__getitem__), out=largest
            )
        return largest

    def _promised_to(self, key: str) -> str | None:
        return next((name for name, claim in self._promises().items() if claim == key), None)

    def _promises(self) -> dict[str, str]:
        storage = self._storage
        if self._promised is None:
            self._promised = {}
            uses: dict[int, list[ClaimUse]] = {}
            for key in sorted(storage.unbound & storage.users.keys()) if storage.free else ():
                uses.setdefault(storage.users[key][0], []).append(ClaimUse(key))
            for (use, row), number in storage.ephemeral.items() if storage.free else ():
                if use.key not in storage.claims:
                    uses.setdefault(row, []).extend([use] * number)
            for row, each in uses.items():
                self._promise(self._promised, row, [(use, claim) for use in each if (claim := storage.claim_of(use))])
        return self._promised

    def _promise(self, promised: dict[str, str], row: int, claims: Iterable[Waiting]) -> None:
        waiting = [
            (use, claim)
            for use, claim in claims
            if claim.spec.storage_class in self._storage.free
            and self._waits(claim)
            and not (use.key and use.key in promised.values())
        ]
        if waiting and (node := self._table.nodes[row]):
            found = Matcher(self._storage, promised).volumes_for(waiting, node)
            promised.update((volume.name, use.key) for volume, (use, _) in zip(found, waiting, strict=True) if volume)


def _reach_of(use: ClaimUse) -> str:
    return f"the reach of the volume of claim {use.name}" if use.key else "the topology of its storage class"


def _node_of(use: ClaimUse) -> str:
    return f"the node already chosen for claim {use.name}"
