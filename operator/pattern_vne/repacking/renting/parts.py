"""Many pods are housed in parts, each on machines of its own. Pods that bear on each other are in one part."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rustworkx

from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.relations import AffinityTerm, PodSelector, Relations, Spread
from pattern_vne.repacking.renting.limits import Limits
from pattern_vne.repacking.renting.offers import Offers
from pattern_vne.repacking.renting.spreading import Spacing, Spreading, spaced, workload_of
from pattern_vne.repacking.search.problem import Indices
from pattern_vne.repacking.snapshot import Resident, Snapshot

MOST_PODS = 5000


@dataclass(frozen=True)
class Part:
    offers: Offers
    limits: Limits
    bystanders: list[Resident]
    """The pods that bear on these, and stay on today's nodes."""
    their_nodes: list[Node]
    snapshot: Snapshot


@dataclass(frozen=True)
class Share:
    pods: Indices
    bystanders: list[Resident]

    def part(self, offers: Offers, spacings: Sequence[Spacing], snapshot: Snapshot) -> Part:
        """`spacings` are those of its own pods."""
        own = offers.for_pods(self.pods)
        own = replace(own, pods=spaced(own.pods, spacings))
        names = {each.node for each in self.bystanders}
        nodes = {node.name: node for node in snapshot.nodes if node.name in names}
        elsewhere = Counter((workload_of(each), nodes[each.node].zone) for each in self.bystanders)
        return Part(own, Limits.of(own, spacings, elsewhere), self.bystanders, list(nodes.values()), snapshot)


def shares_of(offers: Offers, pods: Indices, staying: Sequence[Resident], spreading: Spreading) -> list[Share]:
    """Pods that have no offer in common are housed apart, which costs nothing. Too many are cut up at random."""
    circle = _circles([*(offers.pods[pod] for pod in pods.tolist()), *staying], spreading)
    members, bystanders = defaultdict[int, list[int]](list), defaultdict[int, list[Resident]](list)
    for pod in pods.tolist():
        members[circle[workload_of(offers.pods[pod])]].append(pod)
    for each in staying:
        bystanders[circle[workload_of(each)]].append(each)
    shares = []
    for circles in _with_offers_in_common(offers, members):
        for some in _cut_up(offers, circles, members):
            own = np.array(sorted(pod for each in some for pod in members[each]), dtype=np.int64)
            shares.append(Share(own, [pod for each in some for pod in bystanders[each]]))
    return shares


def _with_offers_in_common(offers: Offers, members: Mapping[int, list[int]]) -> list[list[int]]:
    """Lists of circles."""
    groups = {circle: np.unique(offers.group[pods]).tolist() for circle, pods in members.items()}
    graph: rustworkx.PyGraph[int, None] = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(len(offers.admits)))
    in_use = sorted({group for own in groups.values() for group in own})
    for linked in (*groups.values(), *(np.compress(column, in_use).tolist() for column in offers.admits[in_use].T)):
        graph.add_edges_from_no_data([(linked[0], other) for other in linked[1:]])
    first, together = _first_of_component(graph), defaultdict[int, list[int]](list)
    for circle, own in groups.items():
        together[first[own[0]]].append(circle)
    return list(together.values())


def _cut_up(offers: Offers, circles: list[int], members: Mapping[int, list[int]]) -> list[list[int]]:
    """Into about equal parts. Pods that may use the same pools lie together."""
    pools = np.unique([offer.pool for offer in offers.catalog], return_inverse=True)[1]
    reach = offers.admits @ (pools[:, None] == np.arange(pools.max() + 1))
    shuffled = np.random.default_rng(0).permutation(circles).tolist()
    total = sum(len(members[each]) for each in circles)
    number, done, parts = -(-total // MOST_PODS), 0, defaultdict[int, list[int]](list)
    for each in sorted(shuffled, key=lambda each: reach[offers.group[members[each][0]]].tobytes()):
        parts[done * number // total].append(each)
        done += len(members[each])
    return list(parts.values())


def _first_of_component(graph: "rustworkx.PyGraph[Any, None]") -> dict[int, int]:
    components = [sorted(each) for each in rustworkx.connected_components(graph)]
    return {vertex: component[0] for component in components for vertex in component}


def _circles(residents: Sequence[Resident], spreading: Spreading) -> dict[str, int]:
    """By workload, a number that it shares with every workload that it is tied to."""
    graph: rustworkx.PyGraph[str | PodSelector, None] = rustworkx.PyGraph(multigraph=False)
    index: dict[str | PodSelector, int] = {}

    def vertex(name: str | PodSelector) -> int:
        if name not in index:
            index[name] = graph.add_node(name)
        return index[name]

    for workload, relations in dict.fromkeys((workload_of(each), each.pod.relations) for each in residents):
        own = vertex(workload)
        for selector in _ties(relations):
            if selector not in index:
                for other in sorted(spreading.workloads_under(selector)):
                    graph.add_edge(vertex(selector), vertex(other), None)
            graph.add_edge(own, vertex(selector), None)
    first = _first_of_component(graph)
    return {name: first[number] for name, number in index.items() if isinstance(name, str)}


def _ties(relations: Relations) -> Iterator[PodSelector]:
    """Pods in different parts never share a machine, so keeping them off one ties nothing."""
    attracting = (*relations.affinity, *(term for term in relations.preferred if term.weight > 0))
    yield from (term.selector for term in attracting)
    parting: tuple[AffinityTerm | Spread, ...] = (*relations.anti_affinity, *relations.preferred, *relations.spreads)
    yield from (term.selector for term in parting if term.topology_key != HOSTNAME_LABEL)
