"""From a snapshot to the numbers that the search works on."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pattern_vne.model.eviction import Stay
from pattern_vne.model.names import HOSTNAME_LABEL, ZONE_LABEL
from pattern_vne.model.node import CORDONED, NOT_READY, UNREACHABLE, Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.pods import DEFAULT_WEIGHTS, weight_of
from pattern_vne.model.relations import NO_RELATIONS, AffinityTerm
from pattern_vne.model.resources import PODS, UNLIMITED_IF_UNSTATED, Shape
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.placement.constraints.half_rule import may_have_a_quorum, most_together
from pattern_vne.prices.labels import TYPE_LABEL
from pattern_vne.repacking.search.headroom import with_headroom
from pattern_vne.repacking.search.problem import UNLIMITED, Floats, Indices, Mask, Problem, distinct_rows
from pattern_vne.repacking.search.rules import ClusterRules, domains_of, is_waiting
from pattern_vne.repacking.snapshot import Resident, Snapshot

TOLL = 1 / 12
"""What a move costs, as a part of what the mean pod's room costs."""

_OUT_OF_SERVICE = {CORDONED.key, NOT_READY.key, UNREACHABLE.key}
_READ_LAST = ("csinodes", "volumeattachments")
"""How many volumes a node can attach depends on the other pods, so it is no part of what a node admits."""


@dataclass(frozen=True)
class Encoded:
    """The nodes are the snapshot's. Those outside the pool cost nothing, and no pod moves from or to them."""

    problem: Problem
    """For the search. Its first resources are those of `by_hard_rules`, and any others are weights and headroom."""
    by_hard_rules: Problem
    """By requests and the scheduler's filters alone, so that a bound on it holds for any arrangement."""
    rules: ClusterRules
    movers: list[Resident]
    staying: list[Resident]
    """In the pool, each with its reason, and without those that belong to their node."""
    in_pool: Mask
    capacity: Floats
    shares: Floats
    is_priced: bool


def encode(snapshot: Snapshot, prices: Mapping[str, float] | None = None) -> Encoded:
    nodes, cluster = snapshot.nodes, Cluster(weighs=False)
    for node in nodes:
        cluster.set_node(node)
    cluster.load(snapshot.objects, (plural for plural in snapshot.objects if plural not in _READ_LAST))
    in_pool = np.array([node.name in snapshot.pool for node in nodes], dtype=np.bool_)
    is_open = [node.name not in snapshot.closed_nodes and not is_out_of_service(node) for node in nodes]
    admission = _Admission(cluster, in_pool & np.array(is_open, dtype=np.bool_))

    movers, staying, others = [], [], []
    for each in (each for each in snapshot.pods if each.node in cluster.rows):
        if each.belongs_to_node or each.node not in snapshot.pool:
            others.append(each)
        elif stays := each.stays or admission.stay(each):
            staying.append(replace(each, stays=stays))
        else:
            movers.append(each)
    group = np.array([admission.group(each.pod) for each in movers], dtype=np.int64)
    cluster.load(snapshot.objects, _READ_LAST)

    def rows(pods: Sequence[Resident]) -> Indices:
        return np.array([cluster.rows[each.node] for each in pods], dtype=np.int64)

    resources = resources_of((each.pod for each in (*movers, *staying)), nodes)
    capacity, demand = capacities(nodes, resources), demands([each.pod for each in movers], resources)
    room = capacity.copy()
    np.subtract.at(room, rows(staying + others), demands([each.pod for each in staying + others], resources))
    shares, priced = shares_of(nodes, in_pool), _prices_of(nodes, in_pool, prices or {})
    cost = shares if priced is None else priced
    by_hard_rules = Problem(
        resources=resources,
        demand=demand,
        home=rows(movers),
        group=group,
        family=families(movers, group),
        per_node=limits_per_node(movers, [node for node in nodes if node.name in snapshot.pool]),
        room=room,
        cost=cost,
        held=np.bincount(rows(staying), minlength=len(nodes)) > 0,
        zone=domains_of(nodes, ZONE_LABEL),
        admits=np.array(admission.masks, dtype=np.bool_).reshape(len(admission.masks), len(nodes)),
        toll=TOLL * _mean_rent(demand, capacity[in_pool], float(cost.sum())),
    )
    problem = _keeping_what_pods_have(by_hard_rules, cluster, movers, snapshot)
    is_moved = np.array([not is_waiting(each) for each in movers], dtype=np.bool_)
    problem = _with_weights(problem, nodes, movers, is_moved, staying + others, rows(staying + others))
    problem, large = with_headroom(problem, by_hard_rules, nodes, snapshot.headroom, is_moved)
    rules = ClusterRules(cluster, nodes, [*movers, *staying, *others], snapshot, are_moves=True, large=large)
    return Encoded(problem, by_hard_rules, rules, movers, staying, in_pool, capacity, shares, priced is not None)


def _keeping_what_pods_have(problem: Problem, cluster: Cluster, movers: list[Resident], snapshot: Snapshot) -> Problem:
    """A pod is admitted only where it stands as well as at home. If that is nowhere else, it holds its node."""
    masks: list[Mask] = []
    by_mask: dict[bytes, int] = {}
    by_standing: dict[Hashable, int] = {}
    groups, keeps = [], snapshot.keeps_preferences
    is_lasting = np.array([node.name not in snapshot.briefly_held for node in snapshot.nodes], dtype=np.bool_)
    for each, hard in zip(movers, problem.group.tolist(), strict=True):
        standing = None if is_waiting(each) else cluster.standing(each.pod, each.node, keeps_preferences=keeps)
        if (hard, standing) not in by_standing:
            mask = problem.admits[hard] & is_lasting & (standing is None or cluster.keeping(standing))
            by_standing[hard, standing] = by_mask.setdefault(mask.tobytes(), len(masks))
            if len(by_mask) > len(masks):
                masks.append(mask)
        groups.append(by_standing[hard, standing])
    group = np.array(groups, dtype=np.int64)
    admits = np.array(masks, dtype=np.bool_).reshape(len(masks), len(problem.room))
    held = problem.held.copy()
    held[problem.home[admits.sum(axis=1)[group] == admits[group, problem.home]]] = True
    per_node = np.minimum(problem.per_node, _likely_limits_per_node(movers, snapshot))
    return replace(problem, group=group, admits=admits, family=families(movers, group), per_node=per_node, held=held)


def _likely_limits_per_node(movers: list[Resident], snapshot: Snapshot) -> Indices:
    """What the majority rule and a preferred anti-affinity will allow. It only guides the search."""
    sharing = Counter((each.pod.controller_uid, each.node) for each in snapshot.pods if not each.pod.is_terminating)
    replicas, most_today = Counter[str](), Counter[str]()
    for (workload, _), number in sharing.items():
        replicas[workload] += number
        most_today[workload] = max(most_today[workload], number)

    def limit(pod: Pod) -> int:
        shunned = (term for term in pod.relations.preferred if term.weight < 0 and term.topology_key == HOSTNAME_LABEL)
        if snapshot.keeps_preferences and any(_selects_its_like(term, pod) for term in shunned):
            return max(most_today[pod.controller_uid], 1)
        return most_together(pod, replicas[pod.controller_uid]) if may_have_a_quorum(pod) else UNLIMITED

    return np.array([limit(each.pod) for each in movers], dtype=np.int64)


def _with_weights(
    problem: Problem,
    nodes: Sequence[Node],
    movers: list[Resident],
    is_moved: Mask,
    fixed: list[Resident],
    fixed_on: Indices,
) -> Problem:
    """With one more resource for cpu, and for memory, if some pod does not request it. A pod that waits needs none."""
    weights = [weight_of(each.pod.demand) for each in (*movers, *fixed)]
    distinct = set(weights)
    for resource, name in enumerate(DEFAULT_WEIGHTS):
        room = capacities(nodes, [name])[:, 0]
        if room.any() and any(is_default for _, is_default in (each[resource] for each in distinct)):
            amounts = np.array([amount for amount, _ in (each[resource] for each in weights)], dtype=np.float64)
            np.subtract.at(room, fixed_on, amounts[len(movers) :])
            problem = replace(
                problem,
                resources=(*problem.resources, f"{name} by weight"),
                demand=np.column_stack([problem.demand, amounts[: len(movers)] * is_moved]),
                room=np.column_stack([problem.room, room]),
            )
    return problem


def is_out_of_service(node: Node) -> bool:
    """Such a node takes nothing, even from a pod that tolerates everything."""
    return any(taint.key in _OUT_OF_SERVICE for taint in node.taints)


class _Admission:
    """Which nodes a pod could use, were the cluster empty. It is asked before any pod is added."""

    def __init__(self, cluster: Cluster, is_open: Mask) -> None:
        self._cluster, self._is_open = cluster, is_open
        self.masks: list[Mask] = []
        self._sizes: list[int] = []
        self._by_mask: dict[bytes, int] = {}
        self._by_rules: dict[Hashable, int] = {}

    def group(self, pod: Pod) -> int:
        key = (pod.constraints, pod.pinned_to, pod.volumes)
        if (group := self._by_rules.get(key)) is None:
            mask = self._cluster.allowed(replace(pod, relations=NO_RELATIONS)) & self._is_open
            group = self._by_rules[key] = self._by_mask.setdefault(mask.tobytes(), len(self.masks))
            if group == len(self.masks):
                self.masks.append(mask)
                self._sizes.append(int(np.count_nonzero(mask)))
        return group

    def stay(self, resident: Resident) -> Stay | None:
        if resident.pod.volumes and self._cluster.is_local(resident.pod):
            return Stay.LOCAL_VOLUME
        group = self.group(resident.pod)
        return None if self._sizes[group] > self.masks[group][self._cluster.rows[resident.node]] else Stay.NOWHERE


def resources_of(pods: Iterable[Pod], nodes: Sequence[Node]) -> tuple[str, ...]:
    """Those that the pods ask for, unless no node has a limit on them."""
    asked = {name for shape in {pod.demand for pod in pods} for name, _ in shape}
    unlimited = {name for name in UNLIMITED_IF_UNSTATED if not any(name in node.capacity for node in nodes)}
    return tuple(sorted(asked - unlimited)) or (PODS,)


def demands(pods: Sequence[Pod], resources: Sequence[str]) -> Floats:
    shapes: dict[Shape, int] = {}
    index = np.array([shapes.setdefault(pod.demand, len(shapes)) for pod in pods], dtype=np.int64)
    table = [[amounts.get(name, 0) for name in resources] for amounts in map(dict, shapes)]
    return np.array(table, dtype=np.float64).reshape(len(shapes), len(resources))[index]


def capacities(nodes: Sequence[Node], resources: Sequence[str]) -> Floats:
    unstated = {name: UNLIMITED if name == PODS else 1 << 50 for name in UNLIMITED_IF_UNSTATED}
    table = [[node.capacity.get(name, unstated.get(name, 0)) for name in resources] for node in nodes]
    return np.array(table, dtype=np.float64).reshape(len(nodes), len(resources))


def shares_of(nodes: Sequence[Node], in_pool: Mask) -> Floats:
    """Each node's share of the pool, as a mean over resources."""
    names = sorted({name for node in nodes for name in node.capacity} - {PODS})
    amounts = np.array([[node.capacity.get(name, 0) for name in names] for node in nodes], dtype=np.float64)
    amounts = amounts.reshape(len(nodes), len(names)) * in_pool[:, None]
    amounts = amounts[:, amounts.any(axis=0)] if amounts.any() else in_pool[:, None].astype(np.float64)
    return np.asarray((amounts / np.maximum(amounts.sum(axis=0), 1)).mean(axis=1))


def _prices_of(nodes: Sequence[Node], in_pool: Mask, prices: Mapping[str, float]) -> Floats | None:
    listed = np.array([prices.get(node.labels.get(TYPE_LABEL, ""), np.nan) for node in nodes], dtype=np.float64)
    return None if not in_pool.any() or np.isnan(listed[in_pool]).any() else np.where(in_pool, listed, 0)


def _mean_rent(demand: Floats, capacity: Floats, cost: float) -> float:
    """What the mean pod's room costs, in the resource of which it takes the largest share."""
    total = capacity.sum(axis=0)
    return cost * float((demand.mean(axis=0)[total > 0] / total[total > 0]).max(initial=0)) if len(demand) else 0.0


def families(pods: Sequence[Resident], group: Indices) -> Indices:
    keys: dict[Hashable, int] = {}
    traits = (
        (pod.controller_uid, pod.namespace, pod.common_labels, pod.demand, pod.host_ports, pod.relations)
        for pod in (each.pod for each in pods)
    )
    alike = np.array([keys.setdefault(each, len(keys)) for each in traits], dtype=np.int64)
    return distinct_rows((alike * (group.max(initial=0) + 1) + group)[:, None])[1]


def limits_per_node(pods: Sequence[Resident], nodes: Sequence[Node]) -> Indices:
    """Only what is certain, since the bound rests on it: anti-affinity binds only on nodes that have its key."""
    keys = set.intersection(*(set(node.labels) for node in nodes)) if nodes else set()

    def limit(resident: Resident) -> int:
        pod = resident.pod
        repels_its_like = any(
            term.topology_key in keys and _selects_its_like(term, pod) for term in pod.relations.anti_affinity
        )
        return 1 if pod.host_ports or repels_its_like else min(resident.max_per_node or UNLIMITED, UNLIMITED)

    return np.array([limit(each) for each in pods], dtype=np.int64)


def _selects_its_like(term: AffinityTerm, pod: Pod) -> bool:
    selector, labels = term.selector, dict(pod.common_labels)
    return pod.namespace in selector.namespaces and selector.keys <= labels.keys() and selector.matches(labels)
