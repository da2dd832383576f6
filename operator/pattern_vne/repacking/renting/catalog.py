"""The machines that could be rented: each type, as a node of each pool in each of its zones."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from pattern_vne.model.constraints import Requirement
from pattern_vne.model.names import HOSTNAME_LABEL, ZONE_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import DISK
from pattern_vne.model.wording import listing
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.prices.machine_type import MachineType
from pattern_vne.repacking.renting.pools import NodePool, bare_pool, node_pools, pools_selected_by
from pattern_vne.repacking.snapshot import Resident, Snapshot

_MADE_UP_ZONES = ("zone-1", "zone-2", "zone-3")
_ANY_DISK = 1 << 50

TypesFor = Callable[[Sequence[Node]], Sequence[MachineType]]
"""The types that could take the place of a pool's nodes."""


@dataclass(frozen=True, slots=True)
class Offer:
    node: Node
    """Named for its type."""
    price: float
    pool: str
    daemons: tuple[Pod, ...]


def catalog_for(
    snapshot: Snapshot, replaced: Sequence[Node], residents: Sequence[Resident], types_for: TypesFor, notes: list[str]
) -> list[Offer]:
    """`replaced` are today's nodes that the machines stand for."""
    pods = {each.pod for each in residents}
    named = list(_requirements(pods))
    keys = {each.key for each in named} | topology_keys(pods)
    pools = node_pools(snapshot, replaced, keys)
    if not any(not pool.taints and not is_spot(pool.nodes[0]) for pool in pools):
        pools.append(bare_pool(snapshot, replaced))
    if not snapshot.nodes:
        listed = {key for each in types_for(()) for key in each.node.labels}
        pools += pools_selected_by(pools[0], residents, listed)
        if len(pools) > 1:
            keys_shown = listing(sorted({key for pool in pools for key in pool.labels}))
            notes.append(f"No node is in sight, so the rent gives machines the labels that pods select: {keys_shown}.")
    machines = [(pool, pool.machine(each.node), each.price) for pool in pools for each in types_for(pool.nodes)]

    unknown_zones: Sequence[str] = ("",)
    is_zoned = any(pool.zones for pool in pools) or all(ZONE_LABEL in node.labels for _, node, _ in machines)
    if not is_zoned and _care_about_zones(pods):
        wanted = {zone for each in named if each.key == ZONE_LABEL and each.operator == "In" for zone in each.values}
        unknown_zones = sorted(wanted) or _MADE_UP_ZONES
        if not wanted:
            notes.append("Some pods must spread over zones and no file names any, so the rent assumes three.")
    if any(DISK in dict(pod.demand) for pod in pods) and any(DISK not in node.capacity for _, node, _ in machines):
        notes.append(f"Neither a node nor the price list states {DISK}, so the rent takes a machine to have enough.")

    # A new machine's kubelet is taken to have every feature that the pods need.
    features = frozenset().union(*(pod.constraints.features for pod in pods))
    offers: dict[Hashable, Offer] = {}
    for pool, machine, price in machines:
        machine = replace(machine, capacity={DISK: _ANY_DISK, **machine.capacity}, features=features)
        for zone in [machine.zone] if machine.zone else pool.zones or unknown_zones:
            offer = _offer(pool, pool.in_zone(machine, zone), price, len(offers))
            offers.setdefault(_traits(offer, keys), offer)
    return list(offers.values())


def _offer(pool: NodePool, node: Node, price: float, number: int) -> Offer:
    node = replace(node, labels={**node.labels, HOSTNAME_LABEL: f"offer {number}"})
    return Offer(node, price, pool.name, tuple(pod for pod in pool.daemons if pod.constraints.selects(node)))


def _traits(offer: Offer, keys: set[str]) -> Hashable:
    """Pools that no pod tells apart offer the same."""
    node = offer.node
    labels = tuple(node.labels.get(key) for key in sorted(keys - {HOSTNAME_LABEL}))
    size = (node.name, offer.price, tuple(sorted(node.capacity.items())), offer.daemons)
    return size, node.zone, labels, node.taints, node.soft_taints, is_spot(node)


def topology_keys(pods: set[Pod]) -> set[str]:
    relations = {pod.relations for pod in pods}
    return {term.topology_key for each in relations for term in (*each.hard, *each.preferred, *each.spreads)}


def _requirements(pods: set[Pod]) -> Iterator[Requirement]:
    for constraints in {pod.constraints for pod in pods}:
        required = (term for terms in constraints.selectors for term in terms)
        for term in (*required, *(term for _, term in constraints.preferences)):
            yield from term.labels


def _care_about_zones(pods: set[Pod]) -> bool:
    spread = any(term.topology_key == ZONE_LABEL for pod in pods for term in pod.relations.hard)
    terms = {term for pod in pods for terms in pod.constraints.selectors for term in terms}
    return spread or any(each.key == ZONE_LABEL for term in terms for each in term.labels)
