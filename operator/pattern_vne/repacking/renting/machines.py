"""The door for whoever wants machines: a snapshot and prices in, and the cheapest that were found out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pattern_vne.model.wording import count, listing
from pattern_vne.prices.labels import ARCH_LABEL
from pattern_vne.repacking.renting.catalog import TypesFor, catalog_for
from pattern_vne.repacking.renting.chooser import Chooser, Machine
from pattern_vne.repacking.renting.housing import Kept, nodes_to_keep, ordinary_pods, tie_down
from pattern_vne.repacking.renting.offers import Offers, offers_for
from pattern_vne.repacking.renting.parts import MOST_PODS
from pattern_vne.repacking.renting.spreading import workload_of
from pattern_vne.repacking.search.problem import Mask
from pattern_vne.repacking.snapshot import Resident, Snapshot

_MOST_PASSES = 3


@dataclass(frozen=True)
class Terms:
    types_for: TypesFor
    prices: Mapping[str, float] = field(default_factory=dict)
    """Of today's nodes, by name."""
    headroom: float = 0.0
    houses_all: bool = True
    """Else the rent is for the running pods alone, and leaves the nodes that are hard to replace as they are."""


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
    chooser = Chooser(offers, snapshot)
    machines, housed, left_out = _house(chooser, offers, terms, say)
    kept = {offers.pods[pod].node: Kept.UNHOUSED for pod in left_out if offers.pods[pod].node in snapshot.pool} | kept

    say("proving a bound on the rent")
    replaced = sorted(snapshot.pool - kept.keys())
    is_priced = any(name in terms.prices for name in replaced)
    if terms.houses_all:  # else only an idle node can be without a price
        is_priced = is_priced and all(name in terms.prices for name in replaced)
    counted = {offers.pods[pod].key for pod in (*housed, *left_out)}
    return Rent(
        machines=sorted(machines, key=lambda machine: (-machine.price, machine.type, machine.pods)),
        bound=chooser.bound(np.array(housed, dtype=np.int64), len(machines)),
        unhoused=[offers.pods[pod].key for pod in left_out],
        others=sum(each.node in kept and each.key not in counted for each in ordinary_pods(snapshot)),
        kept=dict(sorted(kept.items())),
        today=sum(terms.prices.get(name, 0.0) for name in replaced) if is_priced else None,
        headroom=terms.headroom,
        houses_all=terms.houses_all,
        notes=[*notes, *_notes_on_left_out(offers, left_out), *_notes_on_housed(offers, machines, chooser.relaxed)],
    )


def _offers(snapshot: Snapshot, terms: Terms, kept: Mapping[str, Kept], notes: list[str]) -> Offers:
    replaced = [node for node in snapshot.nodes if node.name in snapshot.pool and node.name not in kept]
    if terms.houses_all:
        outside = {node.name for node in snapshot.nodes} - snapshot.pool
        wanted = [each for each in ordinary_pods(snapshot) if each.node not in outside]
    else:
        wanted = [each for each in ordinary_pods(snapshot) if each.node in snapshot.pool and each.node not in kept]
    pods = list(tie_down(wanted, snapshot))
    catalog = catalog_for(snapshot, replaced, pods, terms.types_for, notes)
    return offers_for(pods, catalog, snapshot, terms.headroom, any_type=terms.houses_all)


def _house(
    chooser: Chooser, offers: Offers, terms: Terms, say: Callable[[str], None]
) -> tuple[list[Machine], list[int], list[int]]:
    """The machines, the pods on them, and those that none can take.

    A node that must be kept for one pod may as well keep its others, so the rest are then housed afresh.
    """
    is_offered: Mask = np.asarray(offers.admits.any(axis=1))[offers.group]
    housed, left_out = np.flatnonzero(is_offered).tolist(), np.flatnonzero(~is_offered).tolist()
    for _ in range(_MOST_PASSES):
        if not terms.houses_all:
            kept = {offers.pods[pod].node for pod in left_out}
            housed = [pod for pod in housed if offers.pods[pod].node not in kept]
        machines = chooser.machines_for(np.array(housed, dtype=np.int64), say)
        keys = {key for machine in machines for key in machine.pods}
        failed = [pod for pod in housed if offers.pods[pod].key not in keys]
        housed, left_out = [pod for pod in housed if offers.pods[pod].key in keys], sorted(left_out + failed)
        if terms.houses_all or not failed or len(offers.pods) > 2 * MOST_PODS:
            break
    return machines, housed, left_out


def _notes_on_housed(offers: Offers, machines: Sequence[Machine], relaxed: set[str]) -> Iterator[str]:
    if relaxed:
        names = sorted({workload_of(each): each.key for each in offers.pods if workload_of(each) in relaxed}.values())
        whose = f"{count(len(names), 'workload')}, with {listing(names)}"
        yield f"To house more pods, the rent gives up the spreading and preferences of {whose}."
    foreign = {key for machine in machines if machine.offer.node.labels[ARCH_LABEL] != "amd64" for key in machine.pods}
    if free := sum(each.key in foreign and not _names_arch(each) for each in offers.pods):
        yield f"The rent puts {count(free, 'pod')} with no known architecture on machines that are not amd64."


def _names_arch(resident: Resident) -> bool:
    selectors = resident.pod.constraints.selectors
    return any(each.key.endswith(ARCH_LABEL) for terms in selectors for term in terms for each in term.labels)


def _notes_on_left_out(offers: Offers, pods: list[int]) -> Iterator[str]:
    causes = defaultdict(list)
    for pod in pods:
        resident = offers.pods[pod]
        if offers.admits[offers.group[pod]].any():
            cause = "no machine was found that meets the affinity or spread"
        elif any(resident.pod.constraints.admits(offer.node) for offer in offers.catalog):
            cause = "no type on the list is large enough, or has the resources needed"
        else:
            cause = "no type on the list has the labels, architecture or system needed"
        causes[cause].append(resident.key)
    for cause, keys in causes.items():
        yield f"The rent leaves out {count(len(keys), 'pod')}, since {cause}: {listing(keys)}."
