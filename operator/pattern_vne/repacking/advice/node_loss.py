"""Whether the pods of any one lost node would find a place on the rest, with no other pod moved."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import Shape
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.repacking.renting.housing import is_tied_to_its_node, ordinary_pods, tie_down
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.repacking.search.encoding import capacities, demands, is_out_of_service, resources_of
from pattern_vne.repacking.search.planner import Move
from pattern_vne.repacking.search.problem import Floats
from pattern_vne.repacking.snapshot import Resident, Snapshot


class _Tenant(NamedTuple):
    key: str
    node: str
    pod: Pod
    """With its hard rules alone."""
    ties: Pod
    """It has nothing but the nodes that its architecture and volumes allow. A spread does not go by those."""
    comes_back: bool


class NodeLoss:
    """By requests and hard rules. It tries one order, so it can miss a way to fit them, but never makes one up."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        names = {node.name for node in snapshot.nodes}
        self._own = [each for each in snapshot.pods if each.belongs_to_node and not each.pod.is_terminating]
        running = [each for each in ordinary_pods(snapshot) if each.node in names]
        with_hard_rules, ties_of = cache(_with_hard_rules), cache(lambda constraints: Pod(constraints=constraints))
        self._tenants = [
            _Tenant(
                each.key,
                each.node,
                with_hard_rules(each.pod),
                ties_of(tied.pod.constraints),
                comes_back=bool(each.pod.controller_kind) and not is_tied_to_its_node(each, snapshot),
            )
            for each, tied in zip(running, tie_down(running, snapshot), strict=True)
        ]

    def weak_node(self, moves: Sequence[Move], remaining: Collection[str]) -> str:
        """One of the pool's `remaining` nodes whose pods would not fit after the moves, or else empty."""
        return self._weak(self._with(remaining), {move.pod: move.target for move in moves}, self._own, remaining)

    def _with(self, remaining: Collection[str]) -> list[Node]:
        return [node for node in self._snapshot.nodes if node.name in remaining or node.name not in self._snapshot.pool]

    def weak_machine(self, rent: Rent) -> str:
        nodes = self._with(rent.kept)
        losable, targets, own = set(rent.kept), dict[str, str](), list(self._own)
        for number, machine in enumerate(rent.machines):
            name, node = f"machine {number}", machine.offer.node
            nodes.append(replace(node, name=name, labels={**node.labels, HOSTNAME_LABEL: name}))
            losable.add(name)
            targets |= dict.fromkeys(machine.pods, name)
            own += [Resident(name, name, pod, belongs_to_node=True) for pod in machine.offer.daemons]
        return self._weak(nodes, targets, own, losable)

    def _weak(
        self, nodes: Sequence[Node], targets: Mapping[str, str], own: Sequence[Resident], losable: Collection[str]
    ) -> str:
        refuge = _Refuge(nodes, self._snapshot, [each.pod for each in self._tenants])
        for resident in own:
            if resident.node in refuge.rows:
                refuge.count(resident.node, resident.pod, 1)
        needing = defaultdict[str, list[_Tenant]](list)
        for each in self._tenants:
            node = targets.get(each.key, each.node)
            if node in refuge.rows:
                refuge.count(node, each.pod, 1)
                if each.comes_back and node in losable:
                    needing[node].append(each)
        fullest_first = sorted(needing, key=lambda name: (-len(needing[name]), name))
        return next((name for name in fullest_first if not refuge.survives(name, needing[name])), "")


def _with_hard_rules(pod: Pod) -> Pod:
    """A spread over hostnames would count the lost node only until that is deleted."""
    spreads = tuple(each for each in pod.relations.spreads if each.is_hard and each.topology_key != HOSTNAME_LABEL)
    return replace(pod, relations=replace(pod.relations, preferred=(), spreads=spreads), volumes=(), pinned_to="")


class _Refuge:
    def __init__(self, nodes: Sequence[Node], snapshot: Snapshot, pods: Sequence[Pod]) -> None:
        self._names, self._cluster = [node.name for node in nodes], Cluster(weighs=False)
        for node in nodes:
            self._cluster.set_node(node)
        self._cluster.load(snapshot.objects, ["namespaces"])
        self.rows = self._cluster.rows
        self._resources = resources_of(pods, nodes)
        self._demands: dict[Shape, Floats] = {}
        self._free = np.ascontiguousarray(capacities(nodes, self._resources).T)
        self._scale = 1 / np.maximum(np.median(self._free, axis=1), 1) if nodes else np.ones(len(self._resources))
        self._is_open = np.array(
            [not (is_out_of_service(node) or node.is_next_to_go) for node in nodes], dtype=np.bool_
        )

    def _demand(self, pod: Pod) -> Floats:
        if pod.demand not in self._demands:
            self._demands[pod.demand] = demands([pod], self._resources)[0]
        return self._demands[pod.demand]

    def _rank(self, tenant: _Tenant) -> tuple[bool, float]:
        """The largest first, but after those that it must be near."""
        return bool(tenant.pod.relations.affinity), -float(self._demand(tenant.pod) @ self._scale)

    def count(self, node: str, pod: Pod, change: int) -> None:
        (self._cluster.add if change > 0 else self._cluster.remove)(node, pod)
        self._free[:, self.rows[node]] -= change * self._demand(pod)

    def survives(self, lost: str, tenants: list[_Tenant]) -> bool:
        """If it does, all is left as it was."""
        others = self._is_open.copy()
        others[self.rows[lost]] = False
        for each in tenants:
            self.count(lost, each.pod, -1)
        placed = []
        for each in sorted(tenants, key=self._rank):
            pod, demand = each.pod, self._demand(each.pod)
            fits = others & self._cluster.allowed(each.ties)
            if pod.host_ports or self._cluster.has_a_say(pod):
                fits &= self._cluster.allowed(pod)
            for resource in np.flatnonzero(demand).tolist():
                fits &= self._free[resource] >= demand[resource]
            if not fits.any():
                return False
            target = self._names[int(np.where(fits, self._scale @ self._free, np.inf).argmin())]
            self.count(target, pod, 1)
            placed.append((target, pod))
        for target, pod in placed:
            self.count(target, pod, -1)
            self.count(lost, pod, 1)
        return True
