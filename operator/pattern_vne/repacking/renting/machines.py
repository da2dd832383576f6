"""The door for whoever wants machines: a snapshot and prices in, and the cheapest that were found out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pattern_vne.model.wording import count, listing
from pattern_vne.repacking.renting.catalog import Offer, TypesFor, catalog_for
from pattern_vne.repacking.renting.housing import Kept, nodes_to_keep, tie_down
from pattern_vne.repacking.renting.offers import Offers, offers_for
from pattern_vne.repacking.renting.parts import MOST_PODS, Share, shares_of
from pattern_vne.repacking.renting.pools import ARCH
from pattern_vne.repacking.renting.renter import Effort, Renter
from pattern_vne.repacking.renting.spreading import Spacing, Spreading, workload_of
from pattern_vne.repacking.renting.wants import Wants
from pattern_vne.repacking.search.problem import Indices, Mask
from pattern_vne.repacking.snapshot import Resident, Snapshot

_FEW_PODS = 400
_FOR_FEW = Effort(starts=3, trimming_steps=10_000, close_enough=1.01)
_FOR_MANY = Effort(starts=2, trimming_steps=10_000, close_enough=1.02)
_FOR_A_PART = Effort(starts=2, trimming_steps=2000, close_enough=1.05)


@dataclass(frozen=True)
class Terms:
    types_for: TypesFor
    prices: Mapping[str, float] = field(default_factory=dict)
    """Of today's nodes, by name."""
    headroom: float = 0.0
    houses_all: bool = True
    """Else the rent is for the running pods alone, and leaves the nodes that are hard to replace as they are."""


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


@dataclass(frozen=True)
class Rent:
    machines: list[Machine]
    bound: float
    """No machines on offer hold the same pods for less, under the same rules."""
    unhoused: list[str]
    others: int
    """How many more pods stay on the nodes that are kept."""
    kept: dict[str, Kept]
    """The pool's nodes that the machines do not replace."""
    today: float | None
    """The price of those that they do, if each has one."""
    headroom: float
    houses_all: bool
    notes: list[str]

    @property
    def per_hour(self) -> float:
        return sum(machine.price for machine in self.machines)


def choose_machines(snapshot: Snapshot, terms: Terms, say: Callable[[str], None]) -> Rent:
    say("choosing machines to rent")
    notes: list[str] = []
    kept = nodes_to_keep(snapshot, terms.prices, houses_all=terms.houses_all)
    offers = _offers(snapshot, terms, kept, notes)
    is_offered: Mask = np.asarray(offers.admits.any(axis=1))[offers.group]
    if not terms.houses_all:  # a node that must be kept for one pod may as well keep the others
        kept |= {offers.pods[pod].node: Kept.UNHOUSED for pod in np.flatnonzero(~is_offered).tolist()}
    is_housed = is_offered & np.array([each.node not in kept for each in offers.pods], dtype=np.bool_)

    chooser = _Chooser(offers, snapshot)
    machines = chooser.machines_for(np.flatnonzero(is_housed), say)
    housed = {key for machine in machines for key in machine.pods}
    is_left_out = ~is_offered | (is_housed & np.array([each.key not in housed for each in offers.pods], dtype=np.bool_))
    left_out = [offers.pods[pod] for pod in np.flatnonzero(is_left_out).tolist()]
    kept |= {each.node: Kept.UNHOUSED for each in left_out if each.node in snapshot.pool}
    say("proving a bound on the rent")
    counted = housed | {each.key for each in left_out}
    replaced = sorted(snapshot.pool - kept.keys())
    is_priced = bool(replaced) and all(name in terms.prices for name in replaced)
    return Rent(
        machines=sorted(machines, key=lambda machine: (-machine.price, machine.type, machine.pods)),
        bound=chooser.bound(np.flatnonzero(is_housed & ~is_left_out), len(machines)),
        unhoused=[each.key for each in left_out],
        others=sum(each.node in kept and each.key not in counted for each in _ordinary(snapshot)),
        kept=dict(sorted(kept.items())),
        today=sum(terms.prices[name] for name in replaced) if is_priced else None,
        headroom=terms.headroom,
        houses_all=terms.houses_all,
        notes=[*notes, *_notes_on_left_out(offers, is_left_out.nonzero()[0]), *chooser.notes(machines)],
    )


def _ordinary(snapshot: Snapshot) -> Iterator[Resident]:
    return (each for each in snapshot.pods if not (each.belongs_to_node or each.pod.is_terminating))


def _offers(snapshot: Snapshot, terms: Terms, kept: Mapping[str, Kept], notes: list[str]) -> Offers:
    known = {node.name for node in snapshot.nodes}
    replaced = [node for node in snapshot.nodes if node.name in snapshot.pool and node.name not in kept]
    names = {node.name for node in replaced}
    wanted = [
        each for each in _ordinary(snapshot) if each.node in names or (terms.houses_all and each.node not in known)
    ]
    pods = list(tie_down(wanted, snapshot))
    catalog = catalog_for(snapshot, replaced, {each.pod for each in pods}, terms.types_for, notes)
    return offers_for(pods, catalog, snapshot, terms.headroom)


class _Chooser:
    def __init__(self, offers: Offers, snapshot: Snapshot) -> None:
        self._offers, self._snapshot, self._spreading = offers, snapshot, Spreading(snapshot)
        self._relaxed: set[str] = set()
        """The workloads that could be housed only without the half rule and their preferences."""

    def machines_for(self, pods: Indices, say: Callable[[str], None]) -> list[Machine]:
        if not len(pods):
            return []
        moving, known = {self._offers.pods[pod].key for pod in pods.tolist()}, {n.name for n in self._snapshot.nodes}
        staying = [each for each in _ordinary(self._snapshot) if each.key not in moving and each.node in known]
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
            strict = (each for each in residents if self._spacing(each) != self._spreading.required(each))
            relaxing = workloads & set(map(workload_of, strict)) if left_out else set()
            if relaxing:
                self._relaxed |= relaxing
                looser, still_out = self._attempt(share, effort)
                if len(still_out) < len(left_out):
                    machines, left_out = looser, still_out
                else:
                    self._relaxed -= relaxing
        return machines

    def _attempt(self, share: Share, effort: Effort) -> tuple[list[Machine], list[Resident]]:
        spacings = [self._spacing(self._offers.pods[pod]) for pod in share.pods.tolist()]
        part = share.part(self._offers, spacings, self._snapshot)
        loads, pods = Renter(part, effort).run(), part.offers.pods
        machines = [Machine(part.offers.catalog[offer], tuple(pods[pod].key for pod in held)) for offer, held in loads]
        housed = {pod for each in loads for pod in each.pods}
        return machines, [each for pod, each in enumerate(pods) if pod not in housed]

    def _spacing(self, resident: Resident) -> Spacing:
        is_relaxed = workload_of(resident) in self._relaxed
        return self._spreading.required(resident) if is_relaxed else self._spreading.wanted(resident)

    def bound(self, pods: Indices, machines: int) -> float:
        if not len(pods):
            return 0.0
        offers = self._offers.for_pods(pods)
        workload = np.unique([workload_of(each) for each in offers.pods], return_inverse=True)[1]
        per_machine = np.array([self._spacing(each).per_machine for each in offers.pods], dtype=np.int64)
        return Wants(offers, workload, per_machine).bound(machines)

    def notes(self, machines: Sequence[Machine]) -> Iterator[str]:
        if self._relaxed:
            names = sorted(self._spreading.members(workload)[0].key for workload in self._relaxed)
            whose = f"{count(len(names), 'workload')}, with {listing(names)}"
            yield f"To house every pod, the rent gives up the spreading and preferences of {whose}."
        foreign = {key for machine in machines if machine.offer.node.labels[ARCH] != "amd64" for key in machine.pods}
        free = sum(each.key in foreign and not _names_arch(each) for each in self._offers.pods)
        if free:
            yield f"The rent puts {count(free, 'pod')} with no known architecture on machines that are not amd64."


def _names_arch(resident: Resident) -> bool:
    selectors = resident.pod.constraints.selectors
    return any(each.key.endswith(ARCH) for terms in selectors for term in terms for each in term.labels)


def _notes_on_left_out(offers: Offers, pods: Indices) -> Iterator[str]:
    causes = defaultdict(list)
    for pod in pods.tolist():
        resident = offers.pods[pod]
        if offers.admits[offers.group[pod]].any():
            cause = "no machine was found that meets the affinity or spread"
        elif any(resident.pod.constraints.admits(offer.node) for offer in offers.catalog):
            cause = "no type on the list is large enough"
        else:
            cause = "no type on the list has the labels, architecture or system needed"
        causes[cause].append(resident.key)
    for cause, keys in causes.items():
        yield f"The rent leaves out {count(len(keys), 'pod')}, since {cause}: {listing(keys)}."
