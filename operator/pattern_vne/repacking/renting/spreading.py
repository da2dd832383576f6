"""How far apart, or near, the pods must be on new machines: the half rule, and what they only prefer.

A preference that is met today becomes a rule. One among a workload's own pods becomes a limit on how many share a
machine or a zone, which is quick to check, and which column generation can price.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from pattern_vne.model.constraints import Constraints
from pattern_vne.model.names import HOSTNAME_LABEL, ZONE_LABEL
from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import NO_RELATIONS, AffinityTerm, PodSelector, Relations, Spread
from pattern_vne.placement.constraints.census import Census
from pattern_vne.placement.constraints.half_rule import most_together
from pattern_vne.repacking.search.problem import UNLIMITED
from pattern_vne.repacking.snapshot import Resident, Snapshot


@dataclass(frozen=True, slots=True)
class Spacing:
    """What one pod needs of the others."""

    relations: Relations
    """All of them hard."""
    constraints: Constraints
    """Its own, without what ties it down. They say which nodes a spread counts."""
    per_machine: int
    """Of its workload's pods."""
    per_zone: int = UNLIMITED


def workload_of(resident: Resident) -> str:
    return resident.pod.controller_uid or resident.key


class Spreading:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._nodes = snapshot, {node.name: node for node in snapshot.nodes}
        self._members = defaultdict[str, list[Resident]](list)
        for each in snapshot.pods:
            if not each.pod.is_terminating:
                self._members[workload_of(each)].append(each)
        self._pods = [each for members in self._members.values() for each in members]
        self._constraints = {each.key: each.pod.constraints for each in self._pods}
        self._census = Census()
        self._census.namespace_labels.update(snapshot.objects.get("namespaces", {}))
        for row, each in enumerate(self._pods):
            self._census.count(row, each.pod, 1)
        self._spacings: dict[Hashable, Spacing] = {}
        self._selected, self._by_domain = cache(self._find_selected), cache(self._count_by_domain)
        self._domains, self.workloads_under = cache(self._find_domains), cache(self._find_workloads)

    def required(self, resident: Resident) -> Spacing:
        """Without the half rule and preferences."""
        relations, per_machine = resident.pod.relations, min(resident.max_per_node or UNLIMITED, UNLIMITED)
        limits = [each for each in relations.anti_affinity if self._is_limit(each, resident, HOSTNAME_LABEL)]
        others = tuple(each for each in relations.anti_affinity if each not in limits)
        hard = Relations(relations.affinity, others, (), tuple(each for each in relations.spreads if each.is_hard))
        for spread in hard.spreads:  # there could always be one more machine, with none of them
            if self._is_limit(spread, resident, HOSTNAME_LABEL):
                per_machine = min(per_machine, spread.max_skew)
        per_machine = 1 if limits or resident.pod.host_ports else per_machine
        return Spacing(hard or NO_RELATIONS, self._constraints[resident.key], per_machine)

    def wanted(self, resident: Resident) -> Spacing:
        pod = resident.pod
        key = (workload_of(resident), pod, resident.node if pod.relations.preferred else "")
        if key not in self._spacings:
            required, most = self.required(resident), UNLIMITED
            if pod.is_spread:
                most = most_together(pod, len(self._members[workload_of(resident)]))
            spacing = replace(required, per_machine=min(required.per_machine, most), per_zone=most)
            if self._snapshot.keeps_preferences:
                for term in pod.relations.preferred:
                    spacing = self._with_term(spacing, term, resident)
                for spread in pod.relations.spreads:
                    spacing = spacing if spread.is_hard else self._with_spread(spacing, spread, resident)
            self._spacings[key] = spacing
        return self._spacings[key]

    def _with_term(self, spacing: Spacing, term: AffinityTerm, resident: Resident) -> Spacing:
        if term.weight < 0 and self._is_limit(term, resident, HOSTNAME_LABEL):
            return replace(spacing, per_machine=min(spacing.per_machine, self._most_today(term, 1)))
        if term.weight < 0 and self._is_limit(term, resident, ZONE_LABEL):
            return replace(spacing, per_zone=min(spacing.per_zone, self._most_today(term, 1)))
        domain = self._domain(resident.node, term.topology_key)
        if domain is None:
            return spacing
        near = self._by_domain(term.selector, term.topology_key)[domain]
        near -= self._census.selects(term.selector, resident.pod)
        relations, rule = spacing.relations, replace(term, weight=0)
        if term.weight < 0 and not near:
            relations = replace(relations, anti_affinity=(*relations.anti_affinity, rule))
        elif term.weight > 0 and near and not relations.affinity:  # several would all have to be met by one pod
            relations = replace(relations, affinity=(rule,))
        return replace(spacing, relations=relations)

    def _with_spread(self, spacing: Spacing, spread: Spread, resident: Resident) -> Spacing:
        if spread.topology_key == HOSTNAME_LABEL:
            if not self._census.selects(spread.selector, resident.pod):
                return spacing
            return replace(spacing, per_machine=min(spacing.per_machine, self._most_today(spread, spread.max_skew)))
        counts = self._by_domain(spread.selector, spread.topology_key)
        today = [counts[each] for each in self._domains(spacing.constraints, spread.topology_key)]
        if not today:
            return spacing
        rule = replace(spread, is_hard=True, max_skew=max(spread.max_skew, max(today) - min(today)))
        return replace(spacing, relations=replace(spacing.relations, spreads=(*spacing.relations.spreads, rule)))

    def _is_limit(self, term: AffinityTerm | Spread, resident: Resident, key: str) -> bool:
        """Whether it is over that key, and selects the pod's own workload: all of it, and nothing else."""
        workload = workload_of(resident)
        if term.topology_key != key or self.workloads_under(term.selector) != {workload}:
            return False
        return len(self._selected(term.selector)) == len(self._members[workload])

    def _most_today(self, term: AffinityTerm | Spread, at_least: int) -> int:
        return max([at_least, *self._by_domain(term.selector, term.topology_key).values()])

    def _domain(self, node: str, key: str) -> str | None:
        return self._nodes[node].labels.get(key) if node in self._nodes else None

    def _find_selected(self, selector: PodSelector) -> list[Resident]:
        return [self._pods[row] for found in self._census.matching([selector]) for row in found]

    def _find_workloads(self, selector: PodSelector) -> frozenset[str]:
        return frozenset(map(workload_of, self._selected(selector)))

    def _count_by_domain(self, selector: PodSelector, key: str) -> Counter[str]:
        domains = (self._domain(each.node, key) for each in self._selected(selector))
        return Counter(each for each in domains if each is not None)

    def _find_domains(self, constraints: Constraints, key: str) -> set[str]:
        return {node.labels[key] for node in self._snapshot.nodes if key in node.labels and constraints.selects(node)}


def spaced(residents: Sequence[Resident], spacings: Sequence[Spacing]) -> list[Resident]:
    """With those relations in place of their own. The limits are checked apart from them."""
    known: dict[tuple[Pod, Spacing], Pod] = {}
    pods = []
    for each, spacing in zip(residents, spacings, strict=True):
        key = (each.pod, spacing)
        if key not in known:
            known[key] = replace(each.pod, relations=spacing.relations, constraints=spacing.constraints)
        pods.append(Resident(each.key, each.node, known[key]))
    return pods
