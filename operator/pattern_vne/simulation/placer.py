"""A pool together with what the rules between pods must know, so that a replay places as the operator does."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from pattern_vne.files.workload import OrdinaryPods
from pattern_vne.model.embedding import Embedding, Load, Placement, Refusal
from pattern_vne.model.node import Node
from pattern_vne.model.plan import Plan
from pattern_vne.model.pod import Pod
from pattern_vne.model.request import Arrival, group_of
from pattern_vne.model.resources import Shape
from pattern_vne.placement.pool import Pool
from pattern_vne.simulation.inputs import Inputs


class Outcome(NamedTuple):
    embedding: Embedding | None
    refusal: Refusal | None = None
    """The first. Only ordinary pods can have both."""
    placed_before: int = 0
    """Of its VMs, before that refusal."""
    refused: Counter[Shape] | None = None


class Placer:
    def __init__(self, inputs: Inputs, nodes: Sequence[Node], strategy: str, plan: Plan | None) -> None:
        workload = inputs.workload
        self._cluster = workload.cluster if workload.needs_cluster else None
        self.pool = Pool(
            inputs.policy, nodes, plan=plan, strategy=strategy, history=inputs.history, cluster=self._cluster
        )
        self._counted: list[tuple[str, Pod]] = []
        for node in nodes:
            for pod in workload.overhead.get(node.name, ()):
                if pod.host_ports:  # its demand is off the node's capacity already
                    self.pool.add(node.name, Load((), host_ports=pod.host_ports, foreign=True))

    def place(self, arrival: Arrival) -> Outcome:
        if isinstance(arrival, OrdinaryPods):
            return self._place_pods(arrival)
        request = arrival.request
        if isinstance(embedding := self.pool.place(request), Refusal):
            refused: Counter[Shape] = Counter()
            for group in request.groups:
                refused[request.shape(group)] += group.replicas
            return Outcome(None, embedding, 0, refused)
        if self._cluster:
            pods = {group.name: group.pod for group in request.groups}
            for vm, placement in embedding.placements.items():
                self._count(placement.node, pods[group_of(vm)])
        return Outcome(embedding)

    def _place_pods(self, arrival: OrdinaryPods) -> Outcome:
        placements: dict[str, Placement] = {}
        first, placed_before, refused, last_refused = None, 0, Counter[Shape](), None
        for name, pod in arrival.pods:
            if pod == last_refused:  # nothing has changed, and explaining a refusal costs more than placing
                refused[pod.demand] += 1
            elif isinstance(placement := self.pool.place_pod(pod), Refusal):
                first, last_refused = first or placement, pod
                refused[pod.demand] += 1
            else:
                placements[name], last_refused = placement, None
                placed_before += first is None
                self._count(placement.node, pod)
        return Outcome(Embedding(placements) if placements else None, first, placed_before, refused)

    def refusal_of(self, arrival: Arrival) -> Refusal | None:
        """In a pool that is empty, and stays so."""
        if isinstance(arrival, OrdinaryPods) and arrival.follows_others:
            alone = ((name, replace(pod, relations=replace(pod.relations, affinity=()))) for name, pod in arrival.pods)
            arrival = replace(arrival, pods=tuple(alone))
        outcome = self.place(arrival)
        if outcome.embedding:
            self.pool.release(outcome.embedding)
        self.forget_pods()
        return outcome.refusal

    def forget_pods(self) -> None:
        while self._cluster and self._counted:
            self._cluster.remove(*self._counted.pop())

    def _count(self, node: str, pod: Pod | None) -> None:
        if self._cluster and pod:
            self._cluster.add(node, pod)
            self._counted.append((node, pod))


@contextmanager
def placing(inputs: Inputs, strategy: str, plan: Plan | None, nodes: Sequence[Node] | None = None) -> Iterator[Placer]:
    """On these nodes of the pool, as if it had no others. All replays share one Cluster, which is left as it was."""
    cluster, kept = inputs.workload.cluster, {node.name for node in nodes or inputs.nodes}
    absent = [node for node in inputs.nodes if node.name not in kept]
    for node in absent:
        cluster.remove_node(node.name)
    placer = Placer(inputs, nodes or inputs.nodes, strategy, plan)
    yield placer
    placer.forget_pods()
    for node in absent:
        cluster.set_node(node)
