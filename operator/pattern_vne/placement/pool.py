"""One policy's nodes, and the only door into placement for the operator, the simulator and the planner's replay."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from pattern_vne.model.embedding import Embedding, Load, Placement, Refusal, Route, nic_load
from pattern_vne.model.history import History
from pattern_vne.model.node import Node
from pattern_vne.model.plan import Plan
from pattern_vne.model.pod import Pod
from pattern_vne.model.policy import Policy
from pattern_vne.model.request import Request, VmGroup
from pattern_vne.model.resources import shape_of, total_of
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.embedder import Embedder
from pattern_vne.placement.ordinary import PodPlacer
from pattern_vne.placement.strategies.registry import make_strategy
from pattern_vne.placement.substrate import Substrate
from pattern_vne.placement.task import Task
from pattern_vne.placement.usage import LinkUsage, NodeUsage, PoolUsage, node_usage, pool_usage

__all__ = ["LinkUsage", "NodeUsage", "Pool", "PoolUsage"]


class Pool:
    def __init__(
        self,
        policy: Policy,
        nodes: Iterable[Node] = (),
        *,
        plan: Plan | None = None,
        strategy: str = "pattern",
        history: History | None = None,
        seed: int = 0,
        cluster: Cluster | None = None,
    ) -> None:
        """`history` is for baselines that learn from it (fgd), and `seed` for `random`.

        Volumes and the rules between pods are judged by `cluster`, and without one not at all. It is the caller who
        tells it of nodes and pods, those that this pool places included.
        """
        self.policy = policy
        self.plan = plan
        self._substrate = Substrate(policy, cluster)
        self.ledger = self._substrate.ledger
        for node in nodes:
            self._substrate.set_node(node)
        self._strategy_name = strategy
        self._strategy = make_strategy(strategy, self.ledger, policy=policy, plan=plan, history=history, seed=seed)
        self._embedder = Embedder(self._substrate, self._strategy, seeks_locality=strategy == "pattern")
        is_repacked = strategy == "pattern" and policy.repack.enabled and policy.repack.max_moves_per_hour > 0
        headroom = policy.repack.headroom if strategy == "pattern" and policy.repack.enabled else 0.0
        self._pod_placer = PodPlacer(self._substrate, self._strategy, is_repacked=is_repacked, headroom=headroom)
        self._vacated: Pool | None = None
        self._vacated_is_behind_on = set(self.ledger.rows)

    def __contains__(self, node: str) -> bool:
        return node in self.ledger.rows

    def set_node(self, node: Node) -> None:
        """Add or update; loads stay. Applies the policy's NIC. Its scheme label, if any, is kept where still valid."""
        self._substrate.set_node(node)
        self._vacated_is_behind_on.add(node.name)

    def remove_node(self, name: str) -> None:
        """Its loads go with it."""
        self._substrate.remove_node(name)
        self._vacated_is_behind_on.discard(name)
        if self._vacated is not None:
            self._vacated.remove_node(name)

    def set_plan(self, plan: Plan | None) -> None:
        """Relabel nodes around what they hold, keeping labels that are still valid. Nothing moves."""
        self.plan = plan
        self._strategy.set_plan(plan)

    def add(self, node: str, load: Load) -> None:
        """Charge what exists, whether or not it fits. A node that is not in the pool is ignored."""
        if (row := self.ledger.rows.get(node)) is not None:
            self.ledger.add(row, load)
            if load.foreign:
                self._vacated_is_behind_on.add(node)

    def remove(self, node: str, load: Load) -> None:
        if (row := self.ledger.rows.get(node)) is not None:
            self.ledger.remove(row, load)
            if load.foreign:
                self._vacated_is_behind_on.add(node)

    def add_routes(self, routes: Iterable[Route]) -> None:
        """Charge stored routes, whether or not they fit. Hops that the fabric lacks are ignored."""
        self._substrate.fabric.charge(routes, 1)

    def remove_routes(self, routes: Iterable[Route]) -> None:
        self._substrate.fabric.charge(routes, -1)

    def place(
        self,
        request: Request,
        *,
        kept: Mapping[str, str] | None = None,
        done: Collection[str] = (),
        avoid: Collection[str] = (),
        is_admitted: bool = False,
    ) -> Embedding | Refusal:
        """Place and charge every VM that is neither kept nor done, or change nothing.

        `kept` gives the node of each VM that stays; its load is already charged, and its node may have left the
        pool. `done` VMs have finished: they take nothing and their links carry nothing. No new VM goes to a node
        in `avoid`. The caller has taken the request's old reservation off; the new one, for the whole request, is
        charged as `nic_load`s and routes. Admission control applies unless something is kept or the request
        `is_admitted`: one that runs is not turned away when all its VMs are lost or replaced.
        """
        return self._embedder.place(request, kept or {}, done, avoid, is_admitted)

    def place_pod(self, pod: Pod, avoid: Collection[str] = ()) -> Placement | Refusal:
        """Place and charge one ordinary pod, which no admission control holds back. `remove` undoes it."""
        return self._pod_placer.place(pod, avoid)

    def admits(self, group: VmGroup, node: str) -> bool:
        """Whether a VM of the group that is pinned to the node could still bind there, room aside."""
        known, cluster = self._substrate.node(node), self._substrate.cluster
        if known is None or not group.constraints.admits(known):
            return False
        return cluster is None or group.pod is None or cluster.could_bind(group.pod, node)

    def release(self, embedding: Embedding) -> None:
        """Undo `place`."""
        self.remove_routes(embedding.reservation.routes)
        for node, bandwidth in embedding.reservation.nics.items():
            self.remove(node, nic_load(bandwidth))
        for placement in reversed(list(embedding.placements.values())):
            self.remove(placement.node, placement.load)

    def nodes_to_hold(self, request: Request) -> frozenset[str]:
        """The nodes it could use; none if it would be refused even once every VM of ours had left."""
        vacated = self._without_our_vms()
        outcome = vacated.place(request)
        if isinstance(outcome, Refusal):
            return frozenset()
        vacated.release(outcome)
        room = Task(vacated._substrate, request, {}, (), ()).now.room
        return frozenset(map(vacated._substrate.name_of, np.flatnonzero(room.any(axis=0)).tolist()))

    def _without_our_vms(self) -> "Pool":
        """A second pool with only the foreign loads, built when first needed and then brought up to date by node."""
        if self._vacated is None:
            cluster = self._substrate.cluster
            self._vacated = Pool(self.policy, plan=self.plan, strategy=self._strategy_name, cluster=cluster)
        vacated = self._vacated
        if vacated.plan is not self.plan:
            vacated.set_plan(self.plan)
        for name in sorted(self._vacated_is_behind_on):
            node = self._substrate.node(name)
            assert node is not None
            vacated.set_node(node)
            for load in list(vacated.ledger.loads[vacated.ledger.rows[name]]):
                vacated.remove(name, load)
            if foreign := [load for load in self.ledger.loads[self.ledger.rows[name]].elements() if load.foreign]:
                demand = shape_of(total_of(dict(load.demand) for load in foreign))
                ports = frozenset().union(*(load.host_ports for load in foreign))
                vacated.add(name, Load(demand, host_ports=ports, foreign=True))
        self._vacated_is_behind_on.clear()
        return vacated

    def scheme_of(self, node: str) -> str | None:
        return self._strategy.scheme_of(self.ledger.rows[node]) if node in self else None

    def pattern_of(self, load: Load) -> str | None:
        return self._strategy.pattern_of(load)

    def take_relabelled(self) -> set[str]:
        """Nodes whose scheme may have changed since the last call."""
        return {node.name for row in self._strategy.take_relabelled() if (node := self.ledger.nodes[row])}

    def has_room(self, node: str, load: Load) -> bool:
        """Cheap, for a waiting request to ask of a node that has just gained room."""
        row = self.ledger.rows.get(node)
        return (
            row is not None
            and self.ledger.has_room(row, load.demand)
            and self._substrate.eligibility.ports.are_free(row, load.host_ports)
        )

    def has_too_few_places(self, request: Request) -> bool:
        """A proof that some group cannot be placed whole, at a small part of the cost of a worded refusal."""
        ledger, admitted = self.ledger, self._substrate.eligibility.admitted
        for group in request.groups:
            rows = np.flatnonzero(ledger.fits(group.demand) & admitted(group.constraints))
            if len(rows) >= group.replicas:
                continue
            places = np.full(len(rows), min(request.max_per_node or group.replicas, group.replicas))
            for column, amount in ledger.terms[group.demand]:
                places = np.minimum(places, ledger.free[rows, column] // amount)
            if places.sum() < group.replicas:
                return True
        return False

    def is_overcommitted(self, node: str) -> bool:
        row = self.ledger.rows.get(node)
        return row is not None and any(free[row] < 0 for free in self.ledger.free_by_column)

    def network_problems(self) -> list[str]:
        """Sentences on nodes with no known leaf and on a disconnected fabric, bounded in number and length."""
        return self._substrate.fabric.problems()

    def usage(self) -> PoolUsage:
        return pool_usage(self.ledger, self._strategy, self.plan, self.policy.weights)

    def node_usage(self) -> list[NodeUsage]:
        return [node_usage(self.ledger, self._strategy, name) for name in self.ledger.rows]

    def link_usage(self) -> list[LinkUsage]:
        """Links that the policy lists more than once are one entry, with their bandwidths added."""
        return self._substrate.fabric.usage()
