"""Machines for any number of pods: part by part, and with less asked of them where a pod would be left out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pattern_vne.repacking.renting.catalog import Offer
from pattern_vne.repacking.renting.housing import ordinary_pods
from pattern_vne.repacking.renting.offers import Offers
from pattern_vne.repacking.renting.parts import MOST_PODS, Share, shares_of
from pattern_vne.repacking.renting.renter import Effort, Renter
from pattern_vne.repacking.renting.spreading import Spacing, Spreading, workload_of
from pattern_vne.repacking.renting.wants import Wants
from pattern_vne.repacking.search.problem import Indices
from pattern_vne.repacking.snapshot import Resident, Snapshot

_FEW_PODS = 400
_FOR_FEW = Effort(starts=3, trimming_steps=10_000, close_enough=1.01)
_FOR_MANY = Effort(starts=2, trimming_steps=10_000, close_enough=1.02)
_FOR_A_PART = Effort(starts=2, trimming_steps=2000, close_enough=1.05)


@dataclass(frozen=True, slots=True)
class Machine:
    offer: Offer
    pods: tuple[str, ...]

    @property
    def type(self) -> str:
        return self.offer.node.name

    @property
    def zone(self) -> str:
        return self.offer.node.zone

    @property
    def price(self) -> float:
        return self.offer.price


class Chooser:
    def __init__(self, offers: Offers, snapshot: Snapshot) -> None:
        self._offers, self._snapshot, self._spreading = offers, snapshot, Spreading(snapshot)
        self.relaxed: set[str] = set()
        """The workloads that could be housed only without the half rule and their preferences."""

    def machines_for(self, pods: Indices, say: Callable[[str], None]) -> list[Machine]:
        self.relaxed.clear()
        if not len(pods):
            return []
        moving, known = {self._offers.pods[pod].key for pod in pods.tolist()}, {n.name for n in self._snapshot.nodes}
        staying = [each for each in ordinary_pods(self._snapshot) if each.key not in moving and each.node in known]
        shares = shares_of(self._offers, pods, staying, self._spreading)
        effort = _FOR_FEW if len(pods) <= _FEW_PODS else _FOR_MANY if len(pods) <= 2 * MOST_PODS else _FOR_A_PART
        machines = []
        for number, share in enumerate(shares, 1):
            if len(shares) > 1:
                say(f"choosing machines to rent, part {number} of {len(shares)}")
            machines += self._for_share(share, effort)
        return machines

    def _for_share(self, share: Share, effort: Effort) -> list[Machine]:
        """What is only wanted gives way for a pod that it leaves out: first its own, and then all."""
        residents = [self._offers.pods[pod] for pod in share.pods.tolist()]
        machines, left_out = self._attempt(share, effort)
        for workloads in ({workload_of(each) for each in left_out}, {workload_of(each) for each in residents}):
            if not left_out:
                break
            strict = (each for each in residents if self._spacing(each) != self._spreading.required(each))
            relaxing = workloads & set(map(workload_of, strict))
            if relaxing:
                self.relaxed |= relaxing
                looser, still_out = self._attempt(share, effort)
                if len(still_out) < len(left_out):
                    machines, left_out = looser, still_out
                else:
                    self.relaxed -= relaxing
        return machines

    def _attempt(self, share: Share, effort: Effort) -> tuple[list[Machine], list[Resident]]:
        spacings = [self._spacing(self._offers.pods[pod]) for pod in share.pods.tolist()]
        part = share.part(self._offers, spacings, self._snapshot)
        loads, pods = Renter(part, effort).run(), part.offers.pods
        machines = [Machine(part.offers.catalog[offer], tuple(pods[pod].key for pod in held)) for offer, held in loads]
        housed = {pod for each in loads for pod in each.pods}
        return machines, [each for pod, each in enumerate(pods) if pod not in housed]

    def _spacing(self, resident: Resident) -> Spacing:
        is_relaxed = workload_of(resident) in self.relaxed
        return self._spreading.required(resident) if is_relaxed else self._spreading.wanted(resident)

    def bound(self, pods: Indices, machines: int) -> float:
        if not len(pods):
            return 0.0
        offers = self._offers.for_pods(pods)
        workload = np.unique([workload_of(each) for each in offers.pods], return_inverse=True)[1]
        per_machine = np.array([self._spacing(each).per_machine for each in offers.pods], dtype=np.int64)
        return Wants(offers, workload, per_machine).bound(machines)
