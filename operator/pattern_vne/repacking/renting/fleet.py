"""Machines as they are taken on, and the pods put on them under the placement rules."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.repacking.renting.limits import BothRules, Occupancy
from pattern_vne.repacking.renting.parts import Part
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, PartRules, Rules
from pattern_vne.repacking.search.rules import ClusterRules


class Fleet:
    """The first machines, one for each offer in `shortlist`, stay empty and show what a new one would take."""

    def __init__(self, part: Part, shortlist: Indices) -> None:
        self._part, self.offers, self.shortlist = part, part.offers, shortlist
        self.offer_of: list[int] = []
        self.contents: list[list[int]] = []
        self.where = np.full(len(self.offers.pods), -1)
        self._nodes: list[Node] = []
        self._zones: list[int] = []
        self._free = np.zeros((0, len(self.offers.resources)))
        self._occupancy = Occupancy(part.limits, self._zones)
        self._cluster = Cluster(weighs=False)
        self._cluster.load(part.snapshot.objects, ["namespaces"])
        for node in part.their_nodes:
            self._cluster.set_node(node)
        for each in part.bystanders:
            self._cluster.add(each.node, replace(each.pod, volumes=()))
        for offer in shortlist.tolist():
            self.rent(offer)

    def rent(self, offer: int) -> int:
        machine = len(self._nodes)
        self._nodes.append(self._node(machine, offer))
        self.offer_of.append(offer)
        self.contents.append([])
        self._zones.append(int(self.offers.zone[offer]))
        self._free = np.vstack([self._free, self.offers.room[offer]])
        self._cluster.set_node(self._nodes[machine])
        for pod in self.offers.catalog[offer].daemons:
            self._cluster.add(self._nodes[machine].name, pod)
        return machine

    def _node(self, machine: int, offer: int) -> Node:
        node, name = self.offers.catalog[offer].node, f"machine {machine}"
        return replace(node, name=name, labels={**node.labels, HOSTNAME_LABEL: name})

    def put(self, pod: int, machine: int) -> bool:
        """If it fits, and the rules allow."""
        offers, subject, name = self.offers, self.offers.pods[pod].pod, self._nodes[machine].name
        if (offers.demand[pod] > self._free[machine]).any() or not self._occupancy.allows(pod, machine):
            return False
        if not offers.admits[offers.group[pod], self.offer_of[machine]]:
            return False
        if self._is_judged(pod) and self._cluster.allows(subject, name):
            return False
        self._cluster.add(name, subject)
        self._occupancy.move(pod, machine)
        self.contents[machine].append(pod)
        self.where[pod] = machine
        self._free[machine] -= offers.demand[pod]
        return True

    def _is_judged(self, pod: int) -> bool:
        subject = self.offers.pods[pod].pod
        return bool(subject.host_ports) or self._cluster.has_a_say(subject)

    def allowed(self, pod: int) -> Mask:
        """By machine, room aside."""
        allowed = self._occupancy.allowed(pod)
        if self._is_judged(pod):
            allowed &= self._cluster.allowed(self.offers.pods[pod].pod)[len(self._part.their_nodes) :]
        return allowed

    def put_on_first(self, pod: int, machines: Iterable[int]) -> bool:
        return any(self.put(pod, machine) for machine in machines)

    def with_room(self, pod: int) -> Indices:
        """The machines that have been taken on, and that would take the pod now."""
        offers = self.offers
        fits = (self._free >= offers.demand[pod]).all(axis=1) & offers.admits[offers.group[pod]][self.offer_of]
        fits[: len(self.shortlist)] = False
        return np.flatnonzero(fits & self.allowed(pod) if fits.any() else fits)

    def put_tightly(self, pod: int) -> bool:
        """On the fullest machine that takes it."""
        machines = self.with_room(pod)
        slack = self._free[machines] @ (1 / np.maximum(self.offers.room.max(axis=0), 1))
        return self.put_on_first(pod, machines[np.argsort(slack, kind="stable")].tolist())

    def put_evenly(self, pod: int, scale: Floats) -> bool:
        """On the machine whose free room is most like the pod, so that no resource runs out before the others."""
        machines = self.with_room(pod)
        likeness = (self._free[machines] * scale) @ (self.offers.demand[pod] * scale)
        return self.put_on_first(pod, machines[np.argsort(-likeness, kind="stable")].tolist())

    def put_at_any_price(self, pod: int) -> bool:
        """On a new machine; or, if it must be beside another pod, on that one's machine made larger."""
        offers, allowed = self.offers, self.allowed(pod)
        settings = offers.setting[self.shortlist[allowed[: len(self.shortlist)]]]
        new = offers.holding([pod]) & np.isin(offers.setting, settings)
        if new.any() and self.put(pod, self.rent(offers.cheapest(new))):
            return True
        for machine in np.flatnonzero(allowed).tolist():
            alike = offers.setting == offers.setting[self.offer_of[machine]]
            larger = alike & offers.holding([*self.contents[machine], pod])
            if self.contents[machine] and larger.any():
                self._change(machine, offers.cheapest(larger))
                return self.put(pod, machine)
        return False

    def _change(self, machine: int, offer: int) -> None:
        self._free[machine] += self.offers.room[offer] - self.offers.room[self.offer_of[machine]]
        self.offer_of[machine] = offer
        self._nodes[machine] = self._node(machine, offer)
        self._cluster.set_node(self._nodes[machine])

    def into_rules(self, pods: Indices) -> Rules:
        """For a search over the machines and the pods that are on them. The fleet is of no more use afterwards."""
        residents = [replace(self.offers.pods[pod], node=self._nodes[self.where[pod]].name) for pod in pods.tolist()]
        for each in residents:
            self._cluster.remove(each.node, each.pod)
        nodes, machines = [*self._part.their_nodes, *self._nodes], np.arange(len(self._nodes))
        between = ClusterRules(self._cluster, nodes, residents, self._part.snapshot, are_moves=False)
        return BothRules(
            PartRules(self._occupancy, pods, machines),
            PartRules(between, np.arange(len(pods)), machines + len(self._part.their_nodes)),
        )
