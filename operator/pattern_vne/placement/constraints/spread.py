"""Topology spread. An ordinary pod's domains are the whole cluster's, as the scheduler has them.

A request's VM can never leave its pool, and we alone judge its spread. Its `pool` counts as part of its node affinity.
"""

from collections.abc import Iterator

import numpy as np

from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import PodSelector, Spread
from pattern_vne.placement.constraints import taints, wishes
from pattern_vne.placement.constraints.census import Census, HeldTerms
from pattern_vne.placement.constraints.eligibility import Eligibility
from pattern_vne.placement.constraints.node_table import Verdict, flattened
from pattern_vne.placement.ledger import Floats, Mask


class TopologySpread:
    def __init__(self, eligibility: Eligibility, census: Census) -> None:
        self._eligibility, self._table, self._census = eligibility, eligibility.table, census
        self._held: HeldTerms[Spread] = HeldTerms(census)
        self._held_soft: HeldTerms[Spread] = HeldTerms(census)

    def count(self, pod: Pod, change: int) -> None:
        for spread in pod.relations.spreads:
            if spread.is_hard:
                self._held.count(0, spread, change)  # where its holders are is never asked
            elif not pod.is_terminating:
                self._held_soft.count(0, spread, change)

    def verdicts(self, pod: Pod, pool: Mask | None) -> Iterator[Verdict]:
        if hard := [each for each in pod.relations.spreads if each.is_hard]:
            labelled = self._labelled(hard)
            for spread in hard:
                allowed = self._table.label(spread.topology_key).has_value & (
                    self._excess(pod, spread, labelled, pool) == 0
                )
                yield Verdict(f"its spread over {spread.topology_key}", allowed)

    def wishes(self, pod: Pod, pool: Mask | None) -> Iterator[wishes.Wish]:
        """Any node within `maxSkew` meets the wish in full, which leaves the plan a choice."""
        if soft := [each for each in pod.relations.spreads if not each.is_hard]:
            labelled = self._labelled(soft)
            excess = np.add.reduce([self._excess(pod, spread, labelled, pool) for spread in soft])
            yield wishes.Wish(wishes.SPREAD, -np.where(labelled, excess, excess.max(initial=0) + 1))

    def counts_for_another(self, pod: Pod) -> bool:
        return bool(self._held.selecting(pod) or self._held_soft.selecting(pod))

    def verdicts_on_move(self, pod: Pod, source: int, *, are_hard: bool) -> Iterator[Verdict]:
        """A move leaves each spread within its `maxSkew`, or else no less even than it was.

        The scheduler's filter does not see to that even for a hard one: it looks only at the pod's own spreads, and at
        the domain that the pod comes to.
        """
        own = [each for each in pod.relations.spreads if each.is_hard == are_hard]
        word = "spread" if are_hard else "preferred spread"
        for spread in own:
            if not are_hard or spread.max_skew > 1:  # at 1, the filter allows only the emptiest domains
                labelled = self._labelled(own)
                allowed = self._no_less_even(pod, spread, source, self._counted(pod, spread, labelled, None))
                yield Verdict(f"its {word} over {spread.topology_key}", allowed & (labelled | ~labelled[source]))
        for spread, _ in (self._held if are_hard else self._held_soft).selecting(pod):
            if spread not in own:
                allowed = self._no_less_even(pod, spread, source, self._labelled([spread]))
                yield Verdict(f"another pod's {word} over {spread.topology_key}", allowed)

    def _no_less_even(self, pod: Pod, spread: Spread, source: int, counted: Mask) -> Mask:
        if not counted.any():
            return self._table.everywhere()
        totals = self._totals(spread, counted)
        least, most = totals[counted].min(), totals[counted].max()
        is_within_skew = (
            np.maximum(totals + self._census.selects(spread.selector, pod), most) - least <= spread.max_skew
        )
        if not counted[source]:
            allowed: Mask = ~counted | (totals == least) | is_within_skew
        else:  # to leave for a node that does not count is to leave the domain short
            allowed = np.where(counted, (totals <= totals[source]) | is_within_skew, most - least <= spread.max_skew)
        return allowed

    def ties(self, pod: Pod) -> Iterator[PodSelector]:
        yield from (spread.selector for spread in pod.relations.spreads if spread.is_hard)
        yield from (spread.selector for spread, _ in self._held.selecting(pod))

    def _labelled(self, spreads: list[Spread]) -> Mask:
        """A node counts for a constraint only if it has the keys of them all."""
        labelled: Mask = np.logical_and.reduce([self._table.label(each.topology_key).has_value for each in spreads])
        return labelled

    def _excess(self, pod: Pod, spread: Spread, labelled: Mask, pool: Mask | None) -> Floats:
        """By how much the skew would pass `maxSkew` with the pod on each node."""
        counted = self._counted(pod, spread, labelled, pool)
        totals = self._totals(spread, counted)
        least = totals[counted].min() if self._has_enough_domains(spread, counted) else 0
        excess: Floats = np.maximum(totals + self._census.selects(spread.selector, pod) - least - spread.max_skew, 0)
        return excess

    def _has_enough_domains(self, spread: Spread, counted: Mask) -> bool:
        if spread.min_domains <= 1:
            return bool(counted.any())
        domains = np.count_nonzero(np.bincount(self._table.label(spread.topology_key).codes[counted]))
        return bool(domains >= spread.min_domains)

    def _counted(self, pod: Pod, spread: Spread, labelled: Mask, pool: Mask | None) -> Mask:
        """The nodes whose pods count."""
        counted = labelled
        if spread.honours_affinity and (pod.constraints.selectors or pod.pinned_to):
            counted = counted & self._eligibility.selected(pod)
        if spread.honours_affinity and pool is not None:
            counted = counted & pool
        if spread.honours_taints:
            counted = counted & taints.tolerated(self._table, pod.constraints)
        return counted

    def _totals(self, spread: Spread, counted: Mask) -> Floats:
        """By row, the pods in its domain. To the scheduler an empty selector matches the pod itself, and no other."""
        counts = self._census.matching([spread.selector], live_only=True) if spread.selector.keys else ()
        rows, amounts = flattened(counts)
        return self._table.label(spread.topology_key).totals_of(rows, amounts * counted[rows])
