"""Whether the pods of any one lost node would find a place on the rest, with no other pod moved."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import Shape
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.repacking.renting.housing import is_tied_to_its_node, tie_down
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.repacking.search.encoding import capacities, demands, is_out_of_service, resources_of
from pattern_vne.repacking.search.planner import Move
from pattern_vne.repacking.search.problem import Floats
from pattern_vne.repacking.snapshot import Resident, Snapshot


class NodeLoss:
    """By requests and hard rules. It tries one order, so it can miss a way to fit them, but never makes one up."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        names = {node.name for node in snapshot.nodes}
        live = [each for each in snapshot.pods if each.node in names and not each.pod.is_terminating]
        self._own = [each for each in live if each.belongs_to_node]
        ordinary = [each for each in live if not each.belongs_to_node]
        self._gone = {each.key for each in ordinary if not _would_come_back(each, snapshot)}
        self._pods = [_with_hard_rules(each) for each in tie_down(ordinary, snapshot)]

    def weak_node(self, moves: Sequence[Move], remaining: Collection[str]) -> str:
        """One of the pool's `remaining` nodes whose pods would not fit after the moves, or else empty."""
        nodes = [
            node for node in self._snapshot.nodes if node.name in remaining or node.name not in self._snapshot.pool
        ]
        return self._weak(nodes, {move.pod: move.target for move in moves}, self._own, remaining)

    def weak_machine(self, rent: Rent) -> str:
        nodes = [
            node for node in self._snapshot.nodes if node.name in rent.kept or node.name not in self._snapshot.pool
        ]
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
        trial = _Trial(nodes, self._snapshot, [each.pod for each in self._pods])
        needing = defaultdict[str, list[Pod]](list)
        for each in (*own, *self._pods):
            node = each.node if each.belongs_to_node else targets.get(each.key, each.node)
            if node in trial.rows:
                trial.count(node, each.pod, 1)
                if not each.belongs_to_node and each.key not in self._gone:
                    needing[node].append(each.pod)
        workers = [node.name for node in nodes if node.name in losable and not node.is_control_plane]
        fullest_first = sorted(workers, key=lambda name: -len(needing[name]))
        return next((name for name in fullest_first if not trial.survives(name, needing[name])), "")


def _would_come_back(resident: Resident, snapshot: Snapshot) -> bool:
    return bool(resident.pod.controller_kind) and not is_tied_to_its_node(resident, snapshot)


def _with_hard_rules(resident: Resident) -> Resident:
    """A spread over hostnames would count the lost node only until that is deleted."""
    relations = resident.pod.relations
    if not (relations.preferred or relations.spreads):
        return resident
    spreads = tuple(each for each in relations.spreads if each.is_hard and each.topology_key != HOSTNAME_LABEL)
    return replace(resident, pod=replace(resident.pod, relations=replace(relations, preferred=(), spreads=spreads)))


class _Trial:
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

    def count(self, node: str, pod: Pod, change: int) -> None:
        (self._cluster.add if change > 0 else self._cluster.remove)(node, pod)
        self._free[:, self.rows[node]] -= change * self._demand(pod)

    def survives(self, lost: str, pods: list[Pod]) -> bool:
        """If it does, all is left as it was."""
        others = self._is_open.copy()
        others[self.rows[lost]] = False
        for pod in pods:
            self.count(lost, pod, -1)
        placed = []
        for pod in sorted(pods, key=lambda pod: (bool(pod.relations.affinity), -self._demand(pod) @ self._scale)):
            demand, fits = self._demand(pod), others & self._cluster.allowed(pod)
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
