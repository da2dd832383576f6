"""The search of a small pool, or of one part of a large one: close nodes, and repair what then overflows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from pattern_vne.repacking.search.columns import FEW_TO_A_NODE, MOST_KINDS, Column, Kinds, Market, Master
from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.mixing import mixing_needs
from pattern_vne.repacking.search.needs import Cause, Need, Reach, cover, needs_of
from pattern_vne.repacking.search.one_by_one import empty_one_by_one
from pattern_vne.repacking.search.problem import Floats, Indices, Mask, distinct_rows
from pattern_vne.repacking.search.repair import Repair

STEPS = 20_000
"""Of local search, for a pool that is searched whole."""

_MANY_PODS = 1000
"""From here on a step costs more."""
_PATIENCE = 400
_SHORT_HOMING, _LONG_HOMING = 12, 60
_SPARE = 0.015
_FAILED_EXCHANGES = 8
_CHOICES = 16
_CORRECTIONS = 4
_MOST_ZONES, _SAMPLE = 6, 100
_POURED = (Cause.AMOUNT, Cause.MIX)


class Closing:
    def __init__(self, layout: Layout, steps: int, generator: np.random.Generator) -> None:
        self.layout, self.problem, self._generator = layout, layout.problem, generator
        self._is_hurried = steps < STEPS // 4
        """It is one of many parts, and makes do with one choice of nodes."""
        self._patience = max(_PATIENCE * steps // STEPS, 100)
        self._steps = steps if len(layout.where) < _MANY_PODS else steps * 3 // 4
        self._repair = Repair(layout, steps, generator)
        self._reach = Reach.of(self.problem)
        self._needs = [*needs_of(self._reach), *self._zone_needs()]
        self._supply = np.array([need.supply for need in self._needs])

    def _zone_needs(self) -> Iterator[Need]:
        """A guess from a sample, and no part of any bound: the pods that cannot leave their zone need room in it."""
        problem, zone = self.problem, self.problem.zone
        if not 1 < len(zones := np.unique(zone[problem.home])) <= _MOST_ZONES:
            return
        sample = self._generator.integers(len(problem.demand), size=min(len(problem.demand), _SAMPLE)).tolist()
        is_tied = [not self.layout.rules.allowed(pod)[zone != zone[problem.home[pod]]].any() for pod in sample]
        if (tied := float(np.mean(is_tied))) > 0.3:
            for each in zones:
                pods = np.flatnonzero(zone[problem.home] == each)
                for resource, total in enumerate(problem.demand[pods].sum(axis=0).tolist()):
                    if total:
                        yield Need((zone == each) * problem.limit[:, resource] / (tied * total), Cause.AMOUNT, pods)

    def run(self) -> None:
        """Each start is polished, and the best is kept. A start is skipped where it has nothing left to gain."""
        layout, problem = self.layout, self.problem
        tight = self._cheapest_nodes(spare=_SPARE if self._is_hurried else 0.0)
        has_large_pods = len(problem.demand) <= FEW_TO_A_NODE * tight.sum() and problem.toll > 0
        best, least = layout.where.copy(), layout.objective

        def polish() -> None:
            nonlocal best, least
            empty_one_by_one(layout)
            self._repair.steps_left = self._steps // 4
            self._exchange()
            self._repair.steps_left = self._steps // 20
            self._send_home(_SHORT_HOMING)
            if layout.objective < least:
                best, least = layout.where.copy(), layout.objective
            layout.become(best)

        def may_gain(margin: float) -> bool:
            return layout.cost > (1 + margin) * float(problem.cost @ tight)

        # With some room to spare, few pods are in the way, and the exchanges then go only as far as pays.
        self._close_down_to(tight if self._is_hurried else self._cheapest_nodes(spare=_SPARE))
        polish()
        # Far from what pouring allows, the outcome hangs on the dive, and each one goes another way.
        for margin in (0.005,) if self._is_hurried else (0.005, 0.08, 0.08):
            if has_large_pods and may_gain(margin):
                self._dive()
                self._repair.steps_left = self._steps // 20
                self._send_home(_SHORT_HOMING)
                polish()
        if may_gain(1e-9) and not may_gain(0.03) and not self._is_hurried:
            self._close_down_to(tight)
            polish()
        self._repair.steps_left = self._steps // (10 if self._is_hurried else 5)
        self._send_home(_SHORT_HOMING)
        self._send_home(_LONG_HOMING)

    def _cheapest_nodes(self, spare: float) -> Mask:
        """That would hold the pods, were they fluid. Of nodes that are alike, those with the most pods today."""
        problem = self.problem
        rebate, chosen = problem.toll * problem.pods_today.astype(np.float64), self.layout.in_use
        for _ in range(2 if self._is_hurried else _CORRECTIONS):
            needs = [
                replace(need, supply=need.supply / min(1 + spare, need.supply.sum())) if need.cause in _POURED else need
                for need in self._needs
            ]
            if (taken := cover(needs, problem.cost, problem.held, rebate=rebate).taken) is None:
                break
            chosen = taken > 0
            unmet = [need for need in mixing_needs(self._reach, problem.cost, chosen) if need.supply @ chosen < 0.998]
            if not unmet:
                break
            self._needs += unmet
            self._supply = np.vstack([self._supply, unmet[0].supply])
        return chosen

    def _attempt(self, open_nodes: Mask) -> bool:
        """Put every pod on those nodes, or else change nothing."""
        layout, length = self.layout, len(self.layout.trail)
        if (self._supply @ open_nodes < 1 - 1e-9).any() or self._repair.steps_left <= 0:
            return False
        homeless = np.flatnonzero(~open_nodes[layout.where])
        if self._repair.insert(homeless, open_nodes) and self._repair.run(open_nodes, self._patience, toll=8):
            return True
        layout.undo(length)
        return False

    def _close_down_to(self, wanted: Mask) -> None:
        """Close the others: all at once if that works, else in ever smaller batches, the cheapest ones last."""
        layout, problem = self.layout, self.problem
        layout.undo()
        self._repair.steps_left = self._steps // 4
        others = np.flatnonzero(layout.in_use & ~wanted)
        gain = problem.cost[others] - problem.toll * problem.pods_today[others]
        batches, failures = [others[np.argsort(-gain, kind="stable")]], 0
        while batches and failures < 3 and self._repair.steps_left > 0:
            batch, open_nodes = batches.pop(), layout.in_use | wanted
            open_nodes[batch] = False
            # Steps are held back for the smaller batches, which would otherwise never get their turn.
            held_back = self._repair.steps_left // 3 if len(batch) > 1 else 0
            steps_before = self._repair.steps_left = self._repair.steps_left - held_back
            is_done = not len(batch) or self._attempt(open_nodes)
            has_searched = self._repair.steps_left < steps_before
            self._repair.steps_left += held_back
            if is_done:
                continue
            if len(batch) > 1:
                first = len(batch) - max(len(batch) // 4, 1)
                batches += [batch[first:], batch[:first]]
            else:
                failures += has_searched

    def _dive(self) -> None:
        """Take the contents that column generation settles on, as far as the rules allow, and repair the rest."""
        layout, problem = self.layout, self.problem
        kinds = Kinds.of(problem.demand, problem.group, problem.family, problem.per_node)
        if len(kinds.count) > MOST_KINDS:
            return
        residents = np.zeros((len(problem.room), len(kinds.count)), dtype=np.int64)
        np.add.at(residents, (problem.home, kinds.of_pod), 1)
        admits = problem.admits[problem.group[kinds.first]].T & ~problem.is_overfull[:, None]
        market = Market(
            demand=problem.demand[kinds.first],
            count=kinds.count,
            room=problem.limit,
            cost=problem.cost * ~problem.held,
            number=np.ones(len(problem.room), dtype=np.int64),
            allowed=np.maximum(admits * kinds.per_node, residents),
            residents=residents,
            toll=problem.toll,
        )
        master, slots = Master(market, self._generator), np.zeros_like(residents)
        known = layout.where.copy()
        layout.undo()
        self._repair.steps_left = self._steps // 10
        for node in np.unique(known).tolist():
            master.add(Column(node, np.bincount(kinds.of_pod[known == node], minlength=len(kinds.count))))
        for node, content in master.dive(rounds=40, steps=30):
            slots[node] = content
        open_nodes = problem.held | slots.any(axis=1)
        movers = []
        for pod, (node, kind) in enumerate(zip(problem.home.tolist(), kinds.of_pod.tolist(), strict=True)):
            if slots[node, kind]:
                slots[node, kind] -= 1
            else:
                movers.append(pod)
        for pod in movers:
            nodes = np.flatnonzero(slots[:, kinds.of_pod[pod]])
            target = layout.first_allowed(pod, nodes, 1.0 * (problem.zone[nodes] != problem.zone[problem.home[pod]]))
            if target is not None:
                slots[target, kinds.of_pod[pod]] -= 1
                layout.move(pod, target)
        if not self._attempt(open_nodes) and not self._attempt(layout.in_use):
            layout.undo()

    def _send_home(self, patience: int) -> None:
        """Take back each move that the pods which move anyway can make needless."""
        layout, home, open_nodes = self.layout, self.problem.home, self.layout.in_use
        if not self.problem.toll:
            return
        for pod in np.flatnonzero((layout.where != home) & open_nodes[home])[::-1].tolist():
            if self._repair.steps_left > 0 and layout.where[pod] != home[pod] and self._repair.may(pod, int(home[pod])):
                length, displaced = len(layout.trail), layout.displaced
                layout.move(pod, int(home[pod]))
                if not self._repair.run(open_nodes, patience, toll=30) or layout.displaced > displaced:
                    layout.undo(length)

    def _exchange(self) -> None:
        """Close a node or two, and perhaps open cheaper ones, for as long as that pays."""
        layout, failures = self.layout, 0.0
        failed: list[Floats] = []
        while failures < _FAILED_EXCHANGES and self._repair.steps_left > 0:
            if (open_nodes := self._most_promising(failed)) is None:
                return
            length, before, steps_before = len(layout.trail), layout.objective, self._repair.steps_left
            if self._attempt(open_nodes):
                if layout.objective >= before:
                    self._send_home(_SHORT_HOMING)
                if layout.objective < before - 1e-12:
                    continue
                layout.undo(length)
            failed.append(self._supply @ open_nodes)
            failures += 1 if self._repair.steps_left < steps_before else 0.1

    def _most_promising(self, failed: list[Floats]) -> Mask | None:
        """The exchange that best combines a gain with room to spare, and offers more of something than each failure."""
        layout, problem, in_use = self.layout, self.problem, self.layout.in_use
        at_home = np.bincount(problem.home[layout.where == problem.home], minlength=len(in_use))
        worth = problem.cost - problem.toll * np.where(in_use, at_home, problem.pods_today)
        closed = np.array(list(self._choices(in_use & ~problem.held, -worth)))[1:]
        opened = np.array(list(self._choices(~in_use, worth)))
        if not len(closed):
            return None
        gain = (closed @ worth)[:, None] - opened @ worth
        closing, opening = np.nonzero(gain > 1e-9 * problem.cost.mean())
        supply = self._supply @ in_use - (closed @ self._supply.T)[closing] + (opened @ self._supply.T)[opening]
        spare = supply.min(axis=1) - 1 + 1e-9
        is_new = spare > 0
        for other in failed:
            scarce = other < other.min() + 0.1
            is_new &= (supply[:, scarce] > other[scarce] + 1e-9).any(axis=1)
        if not is_new.any():
            return None
        best = np.where(is_new, gain[closing, opening] * (spare + 1e-3), -1).argmax()
        return np.asarray(in_use & ~closed[closing[best]] | opened[opening[best]])

    def _choices(self, among: Mask, rank: Floats) -> Iterator[Mask]:
        """No node, then one or two. Of nodes that are alike, only those that rank first."""
        nodes = np.flatnonzero(among)
        nodes = nodes[np.argsort(rank[nodes], kind="stable")]
        first, kind = distinct_rows(self._supply.T[nodes])
        if len(first) > _CHOICES:
            first = np.sort(self._generator.choice(first, _CHOICES, replace=False))
        picks: list[Indices] = [nodes[:0], *(nodes[[each]] for each in first)]
        picks += [nodes[list(pair)] for pair in combinations(first, 2)]
        picks += [alike[:2] for each in first if len(alike := nodes[kind == kind[each]]) > 1]
        for pick in picks:
            chosen = np.zeros(len(among), dtype=np.bool_)
            chosen[pick] = True
            yield chosen
