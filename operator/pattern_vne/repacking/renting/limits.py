"""How many of a workload's pods may share a machine or a zone, and how many do."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pattern_vne.repacking.renting.offers import Offers
from pattern_vne.repacking.renting.spreading import Spacing, workload_of
from pattern_vne.repacking.search.problem import UNLIMITED, Indices, Mask, Rules


@dataclass(frozen=True)
class Limits:
    """By pod. A limit that its workload is too small to reach is `UNLIMITED`."""

    workload: Indices
    per_machine: Indices
    per_zone: Indices
    elsewhere: Indices
    """By workload and zone: its pods on nodes that are not replaced."""

    @classmethod
    def of(cls, offers: Offers, spacings: Sequence[Spacing], elsewhere: Counter[tuple[str, str]]) -> "Limits":
        """`elsewhere` is by the names of the workload and the zone."""
        names, workload = np.unique([workload_of(each) for each in offers.pods], return_inverse=True)
        zones = dict(zip((offer.node.zone for offer in offers.catalog), offers.zone.tolist(), strict=True))
        outside = np.zeros((len(names), offers.zone.max() + 1), dtype=np.int64)
        for zone in zones.keys() - {""} if elsewhere else ():
            outside[:, zones[zone]] = [elsewhere[name, zone] for name in names.tolist()]
        per_machine = np.array([each.per_machine for each in spacings], dtype=np.int64)
        per_machine[per_machine >= np.bincount(workload)[workload]] = UNLIMITED
        per_zone = np.array([each.per_zone for each in spacings], dtype=np.int64)
        per_zone = np.maximum(per_zone, _least_per_zone(offers, workload, outside)[workload])
        return cls(workload, per_machine, per_zone, outside)


def _least_per_zone(offers: Offers, workload: Indices, outside: Indices) -> Indices:
    """By workload. Where the zones are too few, or volumes tie pods to one, a lower limit could not be kept."""
    in_zone = offers.zone[:, None] == np.arange(outside.shape[1])
    reach = (offers.admits @ in_zone)[offers.group]
    usable, tied = np.zeros_like(outside), np.zeros_like(outside)
    np.add.at(usable, workload, reach)
    np.add.at(tied, workload, reach & (reach.sum(axis=1) == 1)[:, None])
    pods = np.bincount(workload) + (outside * (usable > 0)).sum(axis=1)
    even = -(-pods // np.maximum(np.count_nonzero(usable, axis=1), 1))
    return np.asarray(np.maximum(even, np.where(tied > 0, tied + outside, 0).max(axis=1)))


class Occupancy:
    """Where each pod is, counted by workload. `zones` is by machine, and is its owner's to extend."""

    def __init__(self, limits: Limits, zones: list[int]) -> None:
        self._workload: list[int] = limits.workload.tolist()
        self._per_machine: list[int] = limits.per_machine.tolist()
        self._per_zone: list[int] = limits.per_zone.tolist()
        self._zones, self._where = zones, [-1] * len(self._workload)
        self._on_machine = defaultdict[int, Counter[int]](Counter)
        self._in_zone: list[list[int]] = limits.elsewhere.tolist()

    def allows(self, pod: int, machine: int) -> bool:
        workload, source = self._workload[pod], self._where[pod]
        if machine != source and self._on_machine[workload][machine] >= self._per_machine[pod]:
            return False
        return self.allows_zone(pod, self._zones[machine])

    def allows_zone(self, pod: int, zone: int) -> bool:
        source = self._where[pod]
        if not zone or (source >= 0 and self._zones[source] == zone):
            return True
        return self._in_zone[self._workload[pod]][zone] < self._per_zone[pod]

    def allowed(self, pod: int) -> Mask:
        workload = self._workload[pod]
        is_open = np.array([self.allows_zone(pod, zone) for zone in range(len(self._in_zone[workload]))])
        allowed: Mask = is_open[self._zones]
        for machine, number in self._on_machine[workload].items():
            if number >= self._per_machine[pod] and machine != self._where[pod]:
                allowed[machine] = False
        return allowed

    def move(self, pod: int, machine: int) -> None:
        workload = self._workload[pod]
        for place, change in ((self._where[pod], -1), (machine, 1)):
            if place >= 0:
                self._on_machine[workload][place] += change
                self._in_zone[workload][self._zones[place]] += change
        self._where[pod] = machine


class BothRules:
    def __init__(self, first: Rules, second: Rules) -> None:
        self._first, self._second = first, second

    def allows(self, pod: int, node: int) -> bool:
        return self._first.allows(pod, node) and self._second.allows(pod, node)

    def allowed(self, pod: int) -> Mask:
        return self._first.allowed(pod) & self._second.allowed(pod)

    def move(self, pod: int, node: int) -> None:
        self._first.move(pod, node)
        self._second.move(pod, node)
