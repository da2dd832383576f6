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
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.ledger import Floats, Mask


class TopologySpread:
    def __init__(self, eligibility: Eligibility, census: Census) -> None:
        self._eligibility, self._table, self._census = eligibility, eligibility.table, census
        self._held: HeldTerms[Spread] = HeldTerms(census)

    def count(self, pod: Pod, change: int) -> None:
        for spread in pod.relations.spreads:
            if spread.is_hard:
                self._held.count(0, spread, change)  # where its holders are is never asked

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

    def ties(self, pod: Pod) -> Iterator[PodSelector]:
        yield from (spread.selector for spread in pod.relations.spreads if spread.is_hard)
        yield from (spread.selector for spread, _ in self._held.selecting(pod))

    def _labelled(self, spreads: list[Spread]) -> Mask:
        """A node counts for a constraint only if it has the keys of them all."""
        labelled: Mask = np.logical_and.reduce([self._table.label(each.topology_key).has_value for each in spreads])
        return labelled

    def _excess(self, pod: Pod, spread: Spread, labelled: Mask, pool: Mask | None) -> Floats:
        """By how much the skew would pass `maxSkew` with the pod on each node."""
        counted, selector, column = labelled, spread.selector, self._table.label(spread.topology_key)
        if spread.honours_affinity and (pod.constraints.selectors or pod.pinned_to):
            counted = counted & self._eligibility.selected(pod)
        if spread.honours_affinity and pool is not None:
            counted = counted & pool
        if spread.honours_taints:
            counted = counted & taints.tolerated(self._table, pod.constraints)
        # To the scheduler an empty selector matches the pod itself, and no other.
        counts = self._census.matching([selector], live_only=True) if selector.keys else ()
        totals = column.totals(self._table.spread_out(counts) * counted)
        domains = np.count_nonzero(np.bincount(column.codes[counted]))
        least = totals[counted].min() if domains >= max(spread.min_domains, 1) else 0
        excess: Floats = np.maximum(totals + self._census.selects(selector, pod) - least - spread.max_skew, 0)
        return excess
