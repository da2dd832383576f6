"""Affinity and anti-affinity between pods: the pod's own terms, and those of the pods that are already there."""

from collections.abc import Iterable, Iterator

import numpy as np

from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import AffinityTerm, PodSelector
from pattern_vne.placement.constraints import wishes
from pattern_vne.placement.constraints.census import Census, HeldTerms
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict, flattened
from pattern_vne.placement.constraints.tally import tally
from pattern_vne.placement.ledger import Floats, Mask


class PodAffinity:
    def __init__(self, table: NodeTable, census: Census) -> None:
        self._table, self._census = table, census
        self._attracting: HeldTerms[AffinityTerm] = HeldTerms(census)
        self._repelling: HeldTerms[AffinityTerm] = HeldTerms(census)
        self._preferring: HeldTerms[AffinityTerm] = HeldTerms(census)
        self._shunning: dict[tuple[str, AffinityTerm], dict[int, int]] = {}
        """By controller and preferred anti-affinity, how many live pods hold it on each row."""

    def count(self, row: int, pod: Pod, change: int) -> None:
        for term in pod.relations.affinity:
            self._attracting.count(row, term, change)
        for term in pod.relations.anti_affinity:
            self._repelling.count(row, term, change)
        for term in () if pod.is_terminating else pod.relations.preferred:
            self._preferring.count(row, term, change)
            if term.weight < 0:
                tally(self._shunning, (pod.controller_uid, term), row, change)

    def is_repelled(self, pod: Pod) -> bool:
        return bool(self._repelling.selecting(pod))

    def verdicts(self, pod: Pod) -> Iterator[Verdict]:
        if pod.relations.affinity:
            yield Verdict("its pod affinity", self._beside_its_like(pod))
        for term in pod.relations.anti_affinity:
            yield Verdict("its pod anti-affinity", self._in_domain(term, self._census.matching([term.selector])) == 0)
        yield from self._repulsions(self._repelling.selecting(pod))

    def verdicts_of_strangers(self, pod: Pod) -> Iterator[Verdict]:
        """By the terms that select the pod, and that it does not have itself, as its replicas do."""
        own = pod.relations.anti_affinity
        return self._repulsions(each for each in self._repelling.selecting(pod) if each[0] not in own)

    def _repulsions(self, held: Iterable[tuple[AffinityTerm, dict[int, int]]]) -> Iterator[Verdict]:
        return (Verdict("another pod's anti-affinity", self._in_domain(term, [rows]) == 0) for term, rows in held)

    def _beside_its_like(self, pod: Pod) -> Mask:
        """Only a pod that meets all the terms counts. If there is none yet, a pod that meets them itself may start."""
        selectors = [term.selector for term in pod.relations.affinity]
        counts = self._table.spread_out(self._census.matching(selectors))
        columns = [self._table.label(term.topology_key) for term in pod.relations.affinity]
        beside = np.array([column.totals(counts) > 0 for column in columns])
        if not beside.any() and all(self._census.selects(each, pod) for each in selectors):
            beside = np.array([column.has_value for column in columns])
        allowed: Mask = np.logical_and.reduce(beside)
        return allowed

    def wishes(self, pod: Pod) -> Iterator[wishes.Wish]:
        own = [(term, self._census.matching([term.selector])) for term in pod.relations.preferred]
        theirs = [(term, iter([rows])) for term, rows in self._preferring.selecting(pod)]
        if own or theirs:
            merits = [term.weight * self._in_domain(term, counts) for term, counts in own + theirs]
            yield wishes.Wish(wishes.POD_AFFINITY, np.add.reduce(merits))

    def is_in_a_preference(self, pod: Pod) -> bool:
        """Whether another pod prefers to be near it, or away from it."""
        return bool(self._preferring.selecting(pod))

    def preferences_on_move(self, pod: Pod, source: int) -> Iterator[Verdict]:
        """Each term on its own. Terminating pods do not count, or a move could trade one for a pod that remains."""
        for term in pod.relations.preferred:
            near = self._in_domain(term, self._census.matching([term.selector], live_only=True))
            if term.weight > 0:
                yield Verdict("its preferred pod affinity", near >= near[source])
            else:
                yield Verdict("its preferred pod anti-affinity", near <= near[source])
        for term, rows in self._preferring.selecting(pod):
            # What one holder gains is no comfort to another, unless both are the pod's own replicas.
            holders, domains = self._in_domain(term, [rows]), self._table.label(term.topology_key).codes
            if term.weight < 0:
                replicas = self._in_domain(term, [self._shunning.get((pod.controller_uid, term), {})])
                allowed = (holders == replicas) & (replicas <= replicas[source])
                yield Verdict("another pod's preferred anti-affinity", allowed | (domains == domains[source]))
            elif holders[source]:
                yield Verdict("another pod's preferred affinity for it", domains == domains[source])

    def ties(self, pod: Pod) -> Iterator[PodSelector]:
        """Anti-affinity ties nothing: placements that keep it do so in any order."""
        yield from (term.selector for term in pod.relations.affinity)
        yield from (term.selector for term, _ in self._attracting.selecting(pod))

    def _in_domain(self, term: AffinityTerm, counts: Iterable[dict[int, int]]) -> Floats:
        return self._table.label(term.topology_key).totals_of(*flattened(counts))
