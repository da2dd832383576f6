"""What the pods need of any set of machines. That proves a bound on the rent, and shows which types to try."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from pattern_vne.repacking.renting.offers import Offers, unbeaten
from pattern_vne.repacking.search.bounds import shape_needs
from pattern_vne.repacking.search.mixing import mixing_needs
from pattern_vne.repacking.search.needs import Cause, Need, Reach, cover, needs_of
from pattern_vne.repacking.search.problem import UNLIMITED, Indices, copies, distinct_rows

SHORTLIST = 32
_MOST_TIERS = 8
_SUMS = (Cause.AMOUNT, Cause.MIX)


class Wants:
    def __init__(self, offers: Offers, workload: Indices, per_machine: Indices) -> None:
        self._offers, self._per_machine = offers, per_machine
        self._first, self.kind = distinct_rows(np.column_stack([offers.demand, offers.group]))
        self.family = distinct_rows(np.column_stack([self.kind, workload]))[1]
        merits = np.column_stack([offers.room, offers.admits.T])
        self._worthwhile = np.array(unbeaten(np.arange(len(offers.price)), offers.price, merits))
        self._price, self._held = offers.price[self._worthwhile], np.zeros(len(self._worthwhile), dtype=np.bool_)
        sets, room = offers.admits[:, self._worthwhile], offers.room[self._worthwhile]
        self._reach = Reach(offers.demand, self.family, per_machine, room, sets, offers.group)
        mixing = mixing_needs(self._reach, self._price, self._held, most=len(self.kind))
        self._needs = [*needs_of(self._reach), *self._needs_of_replicas(), *mixing]

    def bound(self, machines: int) -> float:
        """`machines` is about how many it takes."""
        most = len(self.kind)
        needs = [*self._needs, *shape_needs(self._reach, self._price, self._held, machines, most=most)]
        return cover(needs, self._price, self._held, most=most).bound

    def _needs_of_replicas(self) -> list[Need]:
        """However large a machine is, it holds only so much of the workloads that take many machines each."""
        first = np.unique(self.family, return_index=True)[1]
        count, limit = np.bincount(self.family), self._per_machine[first]
        machines = np.where(limit < UNLIMITED, -(-count // limit), 0)
        needs = []
        for tier in np.unique(machines[machines > 1])[::-1][:_MOST_TIERS].tolist():
            families = np.flatnonzero(machines >= tier)
            demand = self._offers.demand[first[families]]
            for resource in np.flatnonzero(demand.any(axis=0)).tolist():
                most, total = limit[families] @ demand[:, resource], count[families] @ demand[:, resource]
                supply = np.minimum(self._reach.room[:, resource], most) / total
                needs.append(Need(supply, Cause.APART, np.flatnonzero(machines[self.family] >= tier), resource))
        return needs

    def least_machines(self, spare: float = 0.0) -> Indices:
        """By offer: the cheapest that meet the needs, with that much to spare. Zones are not told apart."""
        needs = [
            replace(each, supply=each.supply / (1 + spare)) if each.cause in _SUMS else each for each in self._needs
        ]
        chosen = np.zeros(len(self._offers.price), dtype=np.int64)
        taken = cover(needs, self._price, self._held, most=len(self.kind)).taken
        if taken is not None:
            chosen[self._worthwhile] = taken
        return chosen

    @cached_property
    def shortlist(self) -> Indices:
        """The types worth pricing, in every zone: the best for each kind of pod, and for ever smaller parts of all."""
        offers, names = self._offers, np.array([offer.node.name for offer in self._offers.catalog])
        if len(set(names)) <= SHORTLIST:
            return np.arange(len(names))
        chosen = np.flatnonzero(self.least_machines()).tolist()
        room, total = np.maximum(offers.room, 1e-9), offers.demand.sum(axis=0)
        for part in 0.5 ** np.arange(len(self.kind).bit_length() + 1):
            chosen.append(int((offers.price * np.ceil((part * total / room).max(axis=1))).argmin()))
        fitting = copies(offers.demand[self._first], offers.room).T * offers.admits[offers.group[self._first]]
        votes: Counter[int] = Counter()
        for held, number in zip(fitting, np.bincount(self.kind).tolist(), strict=True):
            for each in (number, 1):
                cost = np.where(held > 0, offers.price / np.clip(held, 1, each), np.inf)
                votes[int(cost.argmin())] += number * cost.min()
        types = list(dict.fromkeys(names[[*chosen, *(offer for offer, _ in votes.most_common())]].tolist()))
        listed = np.isin(names, types[:SHORTLIST])
        for admitting in offers.admits:
            for setting in np.unique(offers.setting[admitting]).tolist():
                among = admitting & (offers.setting == setting)
                if not among[listed].any():
                    listed[offers.cheapest(among)] = True
        return np.flatnonzero(listed)
