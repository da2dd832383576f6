"""The placement rules, asked by the numbers that the search has for pods and nodes."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pattern_vne.model import headroom
from pattern_vne.model.names import ZONE_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import AffinityTerm
from pattern_vne.placement.constraints.census import Census
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.constraints.half_rule import most_together
from pattern_vne.placement.constraints.node_table import Column
from pattern_vne.repacking.search.headroom import LargePods
from pattern_vne.repacking.search.problem import Indices, Mask
from pattern_vne.repacking.snapshot import Resident, Snapshot

_FOLLOWERS = "another pod's affinity for it"
_MAX_PER_NODE = "its maxPerNode"
_NO_TWO = "its own affinity or spread, under which its new pod cannot start there first"


Affinity: TypeAlias = tuple[tuple[AffinityTerm, ...], list[int], list[int]]


class _Attraction(NamedTuple):
    """Some pods must run in a domain where one of some others does."""

    followers: Indices
    anchors: Indices
    domains: Indices


class ClusterRules:
    """`cluster` has `nodes` as its rows, and is given `pods` here. A pod's number is its place among those."""

    def __init__(
        self,
        cluster: Cluster,
        nodes: Sequence[Node],
        pods: Sequence[Resident],
        snapshot: Snapshot,
        *,
        are_moves: bool,
        large: LargePods | None = None,
    ) -> None:
        """Without `are_moves` the pods do not run yet, and have nothing to keep."""
        self._cluster, self._names, self._pods = cluster, [each.name for each in nodes], pods
        self._large = large
        self._keeps_preferences = snapshot.keeps_preferences
        self._is_running = [are_moves and not is_waiting(each) for each in pods]
        self._where = np.array([cluster.rows[each.node] for each in pods], dtype=np.int64)
        self._home: list[int] = self._where.tolist()
        self._untold: dict[int, int] = {}
        """The pods whose move the cluster has yet to hear of, with where it takes them to be. Many are undone first."""
        self._unnoticed: dict[str, dict[int, int]] = defaultdict(dict)
        """The same, by workload, for pods that only the half rule counts. It hears of them when asked about theirs."""
        self._sharing = Counter((each.pod.controller_uid, cluster.rows[each.node]) for each in pods)
        self._attractions = _attractions(nodes, pods, snapshot)
        self._is_plain: dict[int, bool] = {}
        self._concerns: dict[tuple[Pod, bool], bool] = {}
        self._last_answer: tuple[int, int, bool] | None = None
        self._zone: list[int] = domains_of(nodes, ZONE_LABEL).tolist()
        live = [each for each in pods if not each.pod.is_terminating]
        self._replicas = Counter(each.pod.controller_uid for each in live)
        self._in_zone = Counter((each.pod.controller_uid, self._zone[cluster.rows[each.node]]) for each in live)
        for each in pods:
            cluster.add(each.node, each.pod)

    def move(self, pod: int, node: int) -> None:
        source, resident = int(self._where[pod]), self._pods[pod]
        untold = self._untold
        if self._is_running[pod] and self._is_plain.get(pod) and pod not in untold:
            untold = self._unnoticed[resident.pod.controller_uid]
        if untold.setdefault(pod, source) == node:
            del untold[pod]
        self._last_answer = None
        self._where[pod] = node
        if self._large:
            self._large.move(pod, node)
        for place, change in ((source, -1), (node, 1)):
            self._sharing[resident.pod.controller_uid, place] += change
            self._in_zone[resident.pod.controller_uid, self._zone[place]] += change

    def allows(self, pod: int, node: int) -> bool:
        if self._last_answer is None or self._last_answer[:2] != (pod, node):
            self._last_answer = pod, node, self.objection(pod, node) is None
        return self._last_answer[2]

    def objection(self, pod: int, node: int) -> str | None:
        """The rule that forbids the move, given that the node admits the pod."""
        if self._large and not self._large.allows(pod, node):
            return headroom.RULE
        if self._has_no_rules(pod) and self._is_uncrowded(pod, node) and self._keeps_its_gains(pod, node):
            return None
        return self.full_objection(pod, node, keeps_preferences=self._keeps_preferences)

    def full_objection(self, pod: int, node: int, *, keeps_preferences: bool) -> str | None:
        """For any node."""
        resident = self._pods[pod]
        if resident.max_per_node and self._sharing[resident.pod.controller_uid, node] >= resident.max_per_node:
            return _MAX_PER_NODE
        if pod in self._attractions and not self._with_followers(pod)[node]:
            return _FOLLOWERS
        name = self._names[node]
        rule = self._cluster.allows(resident.pod, name, self._lifted(pod), keeps_preferences=keeps_preferences)
        if rule is None and self._may_bar_its_stand_in(pod) and not self._open_to_stand_in(pod)[node]:
            return _NO_TWO
        return rule

    def allowed(self, pod: int) -> Mask:
        allowed = self._allowed_by_cluster(pod)
        if self._may_bar_its_stand_in(pod):
            allowed &= self._open_to_stand_in(pod)
        if self._large:
            allowed &= self._large.allowed(pod)
        return allowed

    def _may_bar_its_stand_in(self, pod: int) -> bool:
        resident = self._pods[pod]
        return resident.needs_surge and self._is_running[pod] and bool(resident.pod.relations.hard)

    def _open_to_stand_in(self, pod: int) -> Mask:
        """Where the scheduler would let a second such pod run. The search may also take a move back."""
        self._tell()
        allowed = self._cluster.allowed(self._pods[pod].pod)
        allowed[self._home[pod]] = True
        return allowed

    def _allowed_by_cluster(self, pod: int) -> Mask:
        resident = self._pods[pod]
        if self._has_no_rules(pod) and not self._is_running[pod]:
            return np.ones(len(self._names), dtype=np.bool_)
        if self._has_no_rules(pod) and resident.is_single:
            return self._as_good_as_its_node(pod).copy()
        allowed = self._cluster.allowed(resident.pod, self._lifted(pod), keeps_preferences=self._keeps_preferences)
        if pod in self._attractions:
            allowed &= self._with_followers(pod)
        if most := resident.max_per_node:
            allowed &= [self._sharing[resident.pod.controller_uid, node] < most for node in range(len(allowed))]
        return allowed

    def _has_no_rules(self, pod: int) -> bool:
        """The half rule and its standing aside."""
        if (is_plain := self._is_plain.get(pod)) is None:
            resident = self._pods[pod]
            is_plain = self._is_plain[pod] = not (
                resident.pod.host_ports
                or resident.max_per_node
                or pod in self._attractions
                or self._concerns_the_cluster(resident.pod, self._is_running[pod])
            )
        return is_plain

    def _concerns_the_cluster(self, pod: Pod, is_running: bool) -> bool:
        """Replicas are equal, so it is asked once for them all."""
        if (pod, is_running) not in self._concerns:
            self._tell()  # a pod that is lifted out may be the one that repels this
            concerns = self._cluster.has_a_say(pod) or (is_running and self._cluster.matters_to_others(pod))
            self._concerns[pod, is_running] = concerns
        return self._concerns[pod, is_running]

    def _is_uncrowded(self, pod: int, node: int) -> bool:
        """So plainly that the cluster need not be asked about the half rule, which would double a search's time."""
        workload, zone = self._pods[pod].pod.controller_uid, self._zone[node]
        if not self._is_running[pod]:
            return True
        few = most_together(self._pods[pod].pod, self._replicas[workload])
        is_same_zone = zone == self._zone[self._where[pod]]
        return self._sharing[workload, node] < few and (is_same_zone or self._in_zone[workload, zone] < few)

    def _keeps_its_gains(self, pod: int, node: int) -> bool:
        """The nodes that admit a pod are as good as its home. One that has moved may have more to lose by now."""
        if not self._is_running[pod] or self._where[pod] == self._home[pod]:
            return True
        return bool(self._as_good_as_its_node(pod)[node])

    def _as_good_as_its_node(self, pod: int) -> Mask:
        cluster, node = self._cluster, self._names[self._where[pod]]
        return cluster.keeping(cluster.standing(self._pods[pod].pod, node, keeps_preferences=self._keeps_preferences))

    def _lifted(self, pod: int) -> str | None:
        """Leaves the cluster with every pod but this one. Returns the node that it would move from."""
        self._untold |= self._unnoticed.pop(self._pods[pod].pod.controller_uid, {})
        believed = self._untold.pop(pod, int(self._where[pod]))
        self._tell()
        if believed >= 0:
            self._cluster.remove(self._names[believed], self._pods[pod].pod)
        self._untold[pod] = -1
        return self._names[self._where[pod]] if self._is_running[pod] else None

    def _tell(self) -> None:
        for pod, believed in self._untold.items():
            if believed >= 0:
                self._cluster.remove(self._names[believed], self._pods[pod].pod)
            self._cluster.add(self._names[self._where[pod]], self._pods[pod].pod)
        self._untold.clear()

    def _with_followers(self, pod: int) -> Mask:
        """The scheduler would let the last anchor leave its followers behind. We keep it in their domain."""
        allowed = np.ones(len(self._names), dtype=np.bool_)
        for followers, anchors, domains in self._attractions[pod]:
            here = domains[self._where[pod]]
            is_last = not (domains[self._where[anchors[anchors != pod]]] == here).any()
            if is_last and (domains[self._where[followers[followers != pod]]] == here).any():
                allowed &= domains == here
        return allowed


def is_waiting(mover: Resident) -> bool:
    """A running pod with no controller never moves, so this is one that a round has put in to find room for."""
    return not mover.pod.controller_kind


def followers_and_anchors(pods: Sequence[Resident], snapshot: Snapshot) -> list[Affinity]:
    """Each required affinity, with the pods that have it and those that meet it."""
    followers = defaultdict(list)
    for index, each in enumerate(pods):
        if each.pod.relations.affinity:
            followers[each.pod.relations.affinity].append(index)
    if not followers:
        return []
    census = Census()
    census.namespace_labels.update(snapshot.objects.get("namespaces", {}))
    for index, each in enumerate(pods):
        census.count(index, each.pod, 1)
    return [
        (terms, holders, sorted(row for found in census.matching([term.selector for term in terms]) for row in found))
        for terms, holders in followers.items()
    ]


def _attractions(nodes: Sequence[Node], pods: Sequence[Resident], snapshot: Snapshot) -> dict[int, list[_Attraction]]:
    """By anchor."""
    found, domains = defaultdict(list), dict[str, Indices]()
    for terms, followers, anchors in followers_and_anchors(pods, snapshot):
        for key in (term.topology_key for term in terms):
            if key not in domains:
                domains[key] = domains_of(nodes, key)
            attraction = _Attraction(np.array(followers), np.array(anchors, dtype=np.int64), domains[key])
            for anchor in anchors:
                found[anchor].append(attraction)
    return dict(found)


def domains_of(nodes: Sequence[Node], key: str) -> Indices:
    return Column(node.labels.get(key) for node in nodes).codes.astype(np.int64)
