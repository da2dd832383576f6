"""Renting in numbers: the room of each machine on offer, and which pods it admits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pattern_vne.model import headroom
from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.pods import DEFAULT_WEIGHTS, weight_of
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.constraints.node_table import NodeTable
from pattern_vne.placement.constraints.standing import Standing, Standings
from pattern_vne.prices.labels import type_of
from pattern_vne.prices.names import parse_name
from pattern_vne.repacking.renting.catalog import Offer, topology_keys
from pattern_vne.repacking.search.encoding import capacities, demands, resources_of
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, distinct_rows
from pattern_vne.repacking.snapshot import Resident, Snapshot


@dataclass(frozen=True)
class Offers:
    """By offer, unless said otherwise."""

    pods: list[Resident]
    resources: tuple[str, ...]
    demand: Floats
    """By pod."""
    group: Indices
    """By pod: its row of `admits`."""
    admits: Mask
    """Each offer that admits a pod also has room for it alone."""
    catalog: list[Offer]
    room: Floats
    price: Floats
    zone: Indices
    """From 1. It is 0 for none."""
    setting: Indices
    """Offers with the same are alike to every rule between pods, so that one can replace another."""

    def holding(self, pods: Sequence[int] | Indices) -> Mask:
        """The offers that hold those pods together, as far as room and admission go."""
        fits: Mask = (self.demand[pods].sum(axis=0) <= self.room).all(axis=1)
        return fits & self.admits[np.unique(self.group[pods])].all(axis=0)

    def cheapest(self, among: Mask) -> int:
        return int(np.where(among, self.price, np.inf).argmin())

    def for_pods(self, pods: Indices) -> "Offers":
        """With only those, and without the offers that are of no use to them."""
        groups, group = np.unique(self.group[pods], return_inverse=True)
        admits = self.admits[groups]
        useful = np.flatnonzero(admits.any(axis=0))
        merits = np.column_stack([self.room, admits.T])
        by_setting = (useful[self.setting[useful] == each] for each in np.unique(self.setting[useful]))
        kept = sorted(offer for among in by_setting for offer in unbeaten(among, self.price, merits))
        return Offers(
            pods=[self.pods[pod] for pod in pods.tolist()],
            resources=self.resources,
            demand=self.demand[pods],
            group=group,
            admits=admits[:, kept],
            catalog=[self.catalog[offer] for offer in kept],
            room=self.room[kept],
            price=self.price[kept],
            zone=self.zone[kept],
            setting=self.setting[kept],
        )


def unbeaten(among: Indices, price: Floats, merits: Floats) -> list[int]:
    """Those that no other matches in every merit at no higher price."""
    kept: list[int] = []
    for offer in among[np.argsort(price[among], kind="stable")].tolist():
        if not (merits[kept] >= merits[offer]).all(axis=1).any():
            kept.append(offer)
    return kept


def offers_for(
    pods: list[Resident], catalog: list[Offer], snapshot: Snapshot, spare: float, *, any_type: bool
) -> Offers:
    """`spare` is the headroom. Without `any_type`, a burstable type takes only pods that run on one today."""
    nodes = [offer.node for offer in catalog]
    resources = resources_of((each.pod for each in pods), nodes)
    demand, capacity = demands([each.pod for each in pods], resources), capacities(nodes, resources)
    taken = {own: demands(own, resources).sum(axis=0) for own in {offer.daemons for offer in catalog}}
    whole = capacity - np.array([taken[offer.daemons] for offer in catalog]).reshape(capacity.shape)
    room = whole.copy()
    for column, name in enumerate(resources):
        if name in headroom.RESOURCES:
            room[:, column] -= headroom.kept_free(capacity[:, column].astype(np.int64), spare)
    weighed, weights, weight_room = _weights(pods, catalog)
    room = np.maximum(np.column_stack([room, weight_room]), 0)

    price = np.array([offer.price for offer in catalog])
    admission = _OffersOpenTo(catalog, snapshot, whole, room, price)
    if not any_type:
        admission.keep_off_burstable_types(nodes, snapshot.nodes)
    demand = np.column_stack([demand, weights])
    group = np.array([admission.group(each, demand[pod]) for pod, each in enumerate(pods)], dtype=np.int64)
    admits = np.array(admission.masks, dtype=np.bool_).reshape(len(admission.masks), len(catalog))
    first, same = distinct_rows(admits)
    zones = ["", *sorted({node.zone for node in nodes} - {""})]
    return Offers(
        pods=pods,
        resources=(*resources, *weighed),
        demand=np.array(admission.demands).reshape(len(admits), room.shape[1])[group],
        group=same[group],
        admits=admits[first],
        catalog=catalog,
        room=room,
        price=price,
        zone=np.array([zones.index(node.zone) for node in nodes], dtype=np.int64),
        setting=_settings(catalog, topology_keys({each.pod for each in pods})),
    )


def _weights(pods: list[Resident], catalog: list[Offer]) -> tuple[list[str], Floats, Floats]:
    """As in a move, one more resource for cpu, and for memory, if some pod does not request it."""
    weights = np.array([weight_of(each.pod.demand) for each in pods], dtype=np.float64)
    weights = weights.reshape(len(pods), len(DEFAULT_WEIGHTS), 2)
    capacity = capacities([offer.node for offer in catalog], list(DEFAULT_WEIGHTS))
    room = capacity.copy()
    for row, offer in enumerate(catalog):
        for pod in offer.daemons:
            room[row] -= [amount for amount, _ in weight_of(pod.demand)]
    columns = np.flatnonzero(weights[:, :, 1].any(axis=0) & capacity.any(axis=0))
    names = [f"{list(DEFAULT_WEIGHTS)[column]} by weight" for column in columns.tolist()]
    return names, weights[:, columns, 0], room[:, columns]


def _settings(catalog: list[Offer], keys: set[str]) -> Indices:
    known: dict[Hashable, int] = {}
    settings = []
    for offer in catalog:
        domains = tuple(offer.node.labels.get(key) for key in sorted(keys - {HOSTNAME_LABEL}))
        settings.append(known.setdefault((offer.node.zone, domains, offer.daemons if keys else ()), len(known)))
    return np.array(settings, dtype=np.int64)


class _OffersOpenTo:
    """Which offers a pod may use. What it has on its node today narrows them, but never to none."""

    def __init__(self, catalog: list[Offer], snapshot: Snapshot, whole: Floats, room: Floats, price: Floats) -> None:
        self._whole, self._room, self._price = whole, room, price
        self._cluster = Cluster()
        for number, offer in enumerate(catalog):
            self._cluster.set_node(replace(offer.node, name=f"offer {number}"))
            for pod in offer.daemons:
                self._cluster.add(f"offer {number}", Pod(host_ports=pod.host_ports))
        self._on_offer = _standings_of([offer.node for offer in catalog])
        self._today = _standings_of(snapshot.nodes)
        self._rows = {node.name: row for row, node in enumerate(snapshot.nodes)}
        self._keeps_preferences = snapshot.keeps_preferences
        self._is_steady = np.ones(len(catalog), dtype=np.bool_)
        self._bursting: set[str] = set()
        self._groups: dict[Hashable, int] = {}
        self.masks: list[Mask] = []
        self.demands: list[Floats] = []
        """By group, as `masks` is."""

    def keep_off_burstable_types(self, on_offer: Sequence[Node], today: Sequence[Node]) -> None:
        self._is_steady = np.array([not _is_burstable(node) for node in on_offer], dtype=np.bool_)
        self._bursting = {node.name for node in today if _is_burstable(node)}

    def group(self, resident: Resident, demand: Floats) -> int:
        pod, standing = resident.pod, self._standing(resident)
        may_burst = resident.node in self._bursting
        key = (pod.constraints, pod.host_ports, pod.demand, standing, may_burst)
        if key not in self._groups:
            self._groups[key] = len(self.masks)
            self._add(pod, standing, demand, self._is_steady | may_burst)
        return self._groups[key]

    def _standing(self, resident: Resident) -> Standing:
        if resident.node in self._rows:
            return self._today.of(resident.pod, self._rows[resident.node], self._keeps_preferences)
        nothing = Standing(is_spot=False, platform=(None, None), needs_zone=False, least_size=())
        if not self._keeps_preferences:
            return nothing
        constraints = resident.pod.constraints
        preferred = tuple(term for _, term in sorted(constraints.preferences, key=lambda each: -each[0]))
        return nothing._replace(preferred=preferred, soft_taints=(), tolerations=constraints.tolerations)

    def _add(self, pod: Pod, standing: Standing, demand: Floats, suitable: Mask) -> None:
        allowed = self._cluster.allowed(Pod(constraints=pod.constraints, host_ports=pod.host_ports))
        allowed &= (demand[: self._whole.shape[1]] <= self._whole).all(axis=1)
        for wanted in (suitable, *(verdict.allowed for verdict in self._on_offer.verdicts(standing))):
            if (allowed & wanted).any():
                allowed &= wanted
        within = allowed & (demand <= self._room).all(axis=1)
        if allowed.any() and not within.any():  # too large for the headroom, so it gets a machine to itself
            offer = int(np.where(allowed, self._price, np.inf).argmin())
            within = allowed & (self._whole == self._whole[offer]).all(axis=1)
            within &= (self._room == self._room[offer]).all(axis=1)
            demand = np.minimum(demand, self._room[offer])
        self.masks.append(within)
        self.demands.append(demand)


def _is_burstable(node: Node) -> bool:
    name = parse_name(type_of(node))
    return name is not None and name.is_burstable


def _standings_of(nodes: Sequence[Node]) -> Standings:
    table = NodeTable(nodes)
    for node in nodes:
        table.node_changed(None, node)
    return Standings(table)
