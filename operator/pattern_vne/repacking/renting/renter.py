"""The cheapest machines for one part's pods: a few starts, each trimmed by the repacking search."""

from collections import defaultdict
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from pattern_vne.model.names import HOSTNAME_LABEL
from pattern_vne.repacking.renting.fleet import Fleet
from pattern_vne.repacking.renting.offers import Offers
from pattern_vne.repacking.renting.parts import Part
from pattern_vne.repacking.renting.wants import SHORTLIST, Wants
from pattern_vne.repacking.search.columns import MOST_KINDS, Column, Kinds, Market, Master
from pattern_vne.repacking.search.goal import search_in_parts
from pattern_vne.repacking.search.problem import UNLIMITED, Indices, Mask, Problem, distinct_rows
from pattern_vne.repacking.search.rules import Affinity, followers_and_anchors

_DIVES = 3
_SMALL_PODS = 25
"""To a machine. From here on, how pods combine matters less than what they add up to."""
_PRICING_ROUNDS = 300
"""For all the batches of one dive together."""
_MOST_SPARES = 40


class Effort(NamedTuple):
    starts: int
    trimming_steps: int
    close_enough: float
    """No more starts are made once the rent is within this factor of what the sums call for."""


class Content(NamedTuple):
    offer: int
    pods: list[int]


class Renter:
    def __init__(self, part: Part, effort: Effort) -> None:
        self._affinities = followers_and_anchors(part.offers.pods, part.snapshot)
        part = replace(part, offers=_reachable_by_followers(part.offers, self._affinities))
        self._part, self._offers, self._effort = part, part.offers, effort
        self._wants = Wants(part.offers, part.limits.workload, part.limits.per_machine)
        self._least = self._wants.least_machines()
        self._scale = 1 / np.maximum(self._least @ self._offers.room, 1)
        # Each resource counts by how scarce it is on the machines that are likely to be rented.
        self._scale *= (self._offers.demand.sum(axis=0) * self._scale) ** 2
        self._largest_first = np.argsort(-self._offers.demand @ self._scale, kind="stable")
        self._has_small_pods = len(part.offers.pods) >= _SMALL_PODS * self._least.sum()
        self._generator = np.random.default_rng(0)

    def run(self) -> list[Content]:
        """The best of its starts: that which houses most pods, and then the cheapest."""
        price = self._offers.price
        best, least = list[Content](), (len(self._offers.pods), 0.0)
        for attempt in range(self._effort.starts):
            fleet = self._with_neighbours()
            if attempt == 0 and self._has_small_pods:
                self._pour(fleet)
            else:
                self._dive(fleet)
            self._singly(fleet, self._largest_first.tolist())
            loads = self._trimmed(fleet)
            outcome = (int((fleet.where < 0).sum()), round(sum(float(price[each.offer]) for each in loads), 9))
            is_repeated = outcome == least
            if outcome < least:
                best, least = loads, outcome
            if is_repeated or least[1] <= self._effort.close_enough * float(price @ self._least):
                break
        return best

    def _with_neighbours(self) -> Fleet:
        """With the pods that must share a machine with another."""
        fleet, neighbours = Fleet(self._part, self._wants.shortlist), self._neighbours()
        self._singly(fleet, neighbours)
        if (fleet.where[neighbours] < 0).any():  # others took the room beside those that they need
            fleet = Fleet(self._part, self._wants.shortlist)
            for pod in neighbours:
                fleet.put_at_any_price(pod)
        return fleet

    def _neighbours(self) -> list[int]:
        """Each comes after the one that it needs."""
        found: list[int] = []
        for terms, followers, anchors in self._affinities:
            if any(term.topology_key == HOSTNAME_LABEL for term in terms):
                found += [*anchors, *followers]
        while needed := _anchors_for(set(found), self._affinities):
            found = needed + found
        return list(dict.fromkeys(found))

    def _singly(self, fleet: Fleet, pods: list[int]) -> None:
        while pods := [pod for pod in pods if fleet.where[pod] < 0]:
            if not [pod for pod in pods if fleet.put_tightly(pod) or fleet.put_at_any_price(pod)]:
                return

    def _waiting(self, fleet: Fleet) -> Indices:
        return self._largest_first[fleet.where[self._largest_first] < 0]

    def _pour(self, fleet: Fleet) -> None:
        """Rent what the sums call for, with the zones in turn, and fill all those machines evenly."""
        offers = self._offers
        chosen = np.repeat(np.arange(len(offers.price)), self._wants.least_machines(spare=0.005))
        if not len(chosen):
            return
        for offer in chosen[np.argsort(-offers.price[chosen], kind="stable")].tolist():
            is_alike = (offers.price == offers.price[offer]) & (offers.room == offers.room[offer]).all(axis=1)
            fleet.rent(self._least_rented(fleet, is_alike & (offers.admits >= offers.admits[:, [offer]]).all(axis=0)))
        pods = self._waiting(fleet)
        has_choice = offers.admits[:, fleet.offer_of[len(fleet.shortlist) :]].mean(axis=1) > 0.5
        for pod in pods[np.argsort(has_choice[offers.group[pods]], kind="stable")].tolist():
            fleet.put_evenly(pod, self._scale)

    def _least_rented(self, fleet: Fleet, among: Mask) -> int:
        """Of those offers, the one in the zone on which least is spent so far."""
        offers, rented = self._offers, fleet.offer_of[len(fleet.shortlist) :]
        spent = np.bincount(offers.setting[rented], offers.price[rented], offers.setting.max() + 1)
        return int(np.where(among, spent[offers.setting], np.inf).argmin())

    def _dive(self, fleet: Fleet) -> None:
        """By column generation, in batches that are each a sample of the kinds of pod."""
        for _ in range(_DIVES):
            pods = self._waiting(fleet)
            if not len(pods):
                return
            kind = np.unique(self._wants.kind[pods], return_inverse=True)[1]
            batches = -(-(int(kind.max()) + 1) // MOST_KINDS)
            rounds = int(np.clip(_PRICING_ROUNDS // batches, 6, 60))
            if self._has_small_pods:
                rounds = 6  # trimming does as well for them as pricing would, and sooner
            for batch in range(batches):
                self._dive_on(fleet, pods[kind % batches == batch], rounds)
            for pod in self._waiting(fleet).tolist():
                fleet.put_tightly(pod)

    def _kinds(self, pods: Indices) -> Kinds:
        """Each workload with a limit is a kind of its own, where that does not make too many."""
        offers, family, limit = self._offers, self._wants.family[pods], self._part.limits.per_machine[pods]
        apart = distinct_rows(np.column_stack([offers.group[pods], np.where(limit < UNLIMITED, family, -1)]))[1]
        kinds = Kinds.of(offers.demand[pods], apart, family, limit)
        if len(kinds.count) <= MOST_KINDS:
            return kinds
        return Kinds.of(offers.demand[pods], offers.group[pods], family, limit)

    def _dive_on(self, fleet: Fleet, pods: Indices, rounds: int) -> None:
        offers, shortlist, kinds = self._offers, fleet.shortlist, self._kinds(pods)
        admits = offers.admits[np.ix_(offers.group[pods[kinds.first]], shortlist)].T
        admits &= self._in_enough_zones(pods, kinds, shortlist, admits)
        distinct = distinct_rows(np.column_stack([offers.room[shortlist], offers.price[shortlist], admits]))[0]
        market = Market(
            demand=offers.demand[pods[kinds.first]],
            count=kinds.count,
            room=offers.room[shortlist[distinct]],
            cost=offers.price[shortlist[distinct]],
            number=np.full(len(distinct), len(pods)),
            allowed=admits[distinct] * kinds.per_node,
            residents=np.zeros((len(distinct), len(kinds.count)), dtype=np.int64),
        )
        columns = Master(market, self._generator).dive(rounds, steps=max(rounds // 3, 4))
        self._fill(fleet, pods, kinds, columns)

    def _in_enough_zones(self, pods: Indices, kinds: Kinds, shortlist: Indices, admits: Mask) -> Mask:
        """By offer and kind. Columns know no zones, so pods that need several get only the types that are in most."""
        offers, limits = self._offers, self._part.limits
        machine = distinct_rows(np.column_stack([offers.room[shortlist], offers.price[shortlist]]))[1]
        first = distinct_rows(np.column_stack([machine, offers.zone[shortlist]]))[0]
        zones = np.bincount(machine[first])[machine, None] * admits
        needs_several = limits.per_zone[pods] < np.bincount(limits.workload)[limits.workload[pods]]
        return np.asarray((zones == zones.max(axis=0)) | (np.bincount(kinds.of_pod, needs_several) == 0))

    def _fill(self, fleet: Fleet, pods: Indices, kinds: Kinds, columns: list[Column]) -> None:
        """Rent a machine for each column, with the zones in turn, and give it such pods as the rules allow."""
        offers, slots = self._offers, defaultdict(list)
        for _, content in columns:
            holding = offers.holding(np.repeat(pods[kinds.first], content))
            machine = fleet.rent(self._least_rented(fleet, holding & (offers.price <= offers.price[holding].min())))
            for kind in np.flatnonzero(content).tolist():
                slots[kind].append([machine] * int(content[kind]))
        for kind, by_machine in slots.items():
            # Machines take turns and families stay in line, so that replicas come apart by themselves.
            free = [each for turn in zip_longest(*by_machine) for each in turn if each is not None]
            members = pods[kinds.of_pod == kind]
            for pod in members[np.argsort(self._wants.family[members], kind="stable")].tolist():
                if not free:
                    break
                if fleet.put(pod, free[0]) or fleet.put_on_first(pod, np.array(free)[fleet.allowed(pod)[free]][:8]):
                    free.remove(fleet.where[pod])

    def _trimmed(self, fleet: Fleet) -> list[Content]:
        """Search as if the machines were a cluster, with spare ones to change to and no toll."""
        offers, pods = self._offers, np.flatnonzero(fleet.where >= 0)
        if not len(pods):
            return []
        in_use = np.bincount(np.array(fleet.offer_of)[np.unique(fleet.where[pods])], minlength=len(self._least))
        spares = np.clip(self._least - in_use, 0, _MOST_SPARES)
        spares[fleet.shortlist] += len(fleet.shortlist) <= SHORTLIST
        for offer in np.repeat(np.arange(len(spares)), spares).tolist():
            fleet.rent(offer)
        offer_of = np.array(fleet.offer_of)
        problem = Problem(
            resources=offers.resources,
            demand=offers.demand[pods],
            home=fleet.where[pods],
            group=offers.group[pods],
            family=self._wants.family[pods],
            per_node=self._part.limits.per_machine[pods],
            room=offers.room[offer_of],
            cost=offers.price[offer_of],
            held=np.zeros(len(offer_of), dtype=np.bool_),
            zone=offers.setting[offer_of],
            admits=offers.admits[:, offer_of],
        )
        goal = search_in_parts(problem, fleet.into_rules(pods), lambda step: None, self._effort.trimming_steps)
        contents = defaultdict(list)
        for pod, machine in zip(pods.tolist(), goal.tolist(), strict=True):
            contents[machine].append(pod)
        return [
            Content(offers.cheapest(offers.holding(held) & (offers.setting == problem.zone[machine])), held)
            for machine, held in contents.items()
        ]


def _reachable_by_followers(offers: Offers, affinities: list[Affinity]) -> Offers:
    """A pod that others must be near gets only the offers where they could join it, if there are any."""
    masks, group = list(offers.admits), offers.group.copy()
    for terms, followers, anchors in affinities:
        reach = offers.admits[np.unique(offers.group[followers])].all(axis=0)
        if all(term.topology_key != HOSTNAME_LABEL for term in terms):
            reach = np.isin(offers.zone, offers.zone[reach])
        for row in np.unique(group[anchors]).tolist():
            if (masks[row] & reach).any() and (masks[row] & ~reach).any():
                group[[pod for pod in anchors if group[pod] == row]] = len(masks)
                masks.append(masks[row] & reach)
    return replace(offers, group=group, admits=np.array(masks))


def _anchors_for(pods: set[int], affinities: list[Affinity]) -> list[int]:
    """The other pods that those must be near."""
    wanted = (anchors for _, followers, anchors in affinities if not pods.isdisjoint(followers))
    return [anchor for anchors in wanted for anchor in anchors if anchor not in pods]
