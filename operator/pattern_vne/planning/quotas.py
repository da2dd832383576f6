"""Algorithm 2's integer solve: a whole number of nodes for each scheme.

The relaxation spreads itself over about as many schemes as there are patterns, so plain rounding wastes tens of nodes.
We round down, write new schemes for the VMs that are left over, and call branch and cut if that leaves a gap.
If that is still wide, VMs are exchanged between nodes.
"""

from collections import Counter

import numpy as np

from pattern_vne.placement.ledger import Amounts
from pattern_vne.planning.column_generation import Relaxation
from pattern_vne.planning.exchange import exchanged
from pattern_vne.planning.master import AtMix, Goal, Master
from pattern_vne.planning.pricing import fill_greedily, integer_solver
from pattern_vne.planning.problem import Column, Deadline, Problem

_GOOD_ENOUGH = 0.995
_POOR = 0.9
_MOST_EXCHANGED = 1000
_TRIALS = 48
_SEARCH_STEPS = 6


def whole_quotas(problem: Problem, goal: Goal, relaxation: Relaxation, deadline: Deadline) -> Counter[Column]:
    def achieved(quotas: Counter[Column]) -> float:
        return goal.achieved(slots_in(problem, quotas))

    found = [_rounded(problem, relaxation)]
    if isinstance(goal, AtMix):
        low, high = achieved(found[0]), relaxation.duals.objective
        vms = high
        for _ in range(_SEARCH_STEPS):
            if deadline.passed or low >= _GOOD_ENOUGH * high:
                break
            wanted = np.round(vms * goal.share).astype(np.int64)
            found.append(_completed(problem, relaxation, wanted))
            low, high = (vms, high) if (slots_in(problem, found[-1]) >= wanted).all() else (low, vms)
            vms = max((low + high) / 2, 0.99 * high - 2 * (relaxation.duals.objective - high))
    elif not deadline.passed:
        admitted = goal.wanted(slots_in(problem, relaxation.quotas), relaxation.duals.objective)
        found.append(_completed(problem, relaxation, np.ceil(admitted - 1e-6).astype(np.int64)))
    best = max(reversed(found), key=achieved)
    if achieved(best) < _GOOD_ENOUGH * relaxation.duals.objective and not deadline.passed:
        columns = [*relaxation.quotas, *(column for each in found for column in each)]
        best = max(best, _branch_and_cut(problem, goal, columns, deadline), key=achieved)
    vms = relaxation.duals.objective
    if isinstance(goal, AtMix) and achieved(best) < _POOR * vms and max(vms, problem.nodes.sum()) <= _MOST_EXCHANGED:
        best = _by_exchanges(problem, goal, best, vms, deadline)
    return best


def _by_exchanges(
    problem: Problem, goal: AtMix, best: Counter[Column], most: float, deadline: Deadline
) -> Counter[Column]:
    """One rare pattern left without a slot can halve what a plan achieves, and a greedy fill often leaves one."""

    def merit(quotas: Counter[Column]) -> tuple[float, int]:
        slots = slots_in(problem, quotas)
        return goal.achieved(slots), int(np.minimum(slots, np.round(most * goal.share)).sum())

    generator, vms, tried = np.random.default_rng(0), most, set()
    high = most
    for _ in range(_SEARCH_STEPS):
        wanted = np.round(vms * goal.share).astype(np.int64)
        if wanted.any() and wanted.tobytes() not in tried and (wanted > slots_in(problem, best)).any():
            tried.add(wanted.tobytes())
            nodes = exchanged(problem, best, wanted, deadline)
            columns = [_topped_up(problem, each.node_class, np.array(each.slots), generator) for each in nodes]
            best = max(best, Counter(filter(problem.allows, columns)), key=merit)
        if (wanted > slots_in(problem, best)).any():
            high = vms
        vms = (merit(best)[0] + high) / 2
    return best


def slots_in(problem: Problem, quotas: Counter[Column] | dict[Column, float]) -> Amounts:
    slots: Amounts = np.zeros(len(problem.share), dtype=np.int64)
    for column, quota in quotas.items():
        slots = slots + quota * np.array(column.slots)
    return slots


def _rounded_down(problem: Problem, relaxation: Relaxation) -> tuple[Counter[Column], Amounts]:
    """The quotas, and the nodes of each class that they leave."""
    quotas = +Counter({column: int(quota + 1e-6) for column, quota in relaxation.quotas.items()})
    spare = problem.nodes.copy()
    for column, quota in quotas.items():
        spare[column.node_class] -= quota
    return quotas, spare


def _rounded(problem: Problem, relaxation: Relaxation) -> Counter[Column]:
    """By largest remainder: poor, but there at once."""
    quotas, spare = _rounded_down(problem, relaxation)
    for column in sorted(relaxation.quotas, key=lambda column: quotas[column] - relaxation.quotas[column]):
        if spare[column.node_class] > 0:
            quotas[column] += 1
            spare[column.node_class] -= 1
    return quotas


def _completed(problem: Problem, relaxation: Relaxation, wanted: Amounts) -> Counter[Column]:
    """Fill the spare nodes one by one with what is still wanted, large patterns first."""
    quotas, spare = _rounded_down(problem, relaxation)
    generator, rents = np.random.default_rng(0), relaxation.proof.rents
    sizes = (problem.demand / problem.total).sum(axis=1)
    prices = relaxation.proof.prices
    prices = prices + 0.02 * sizes * (float(prices.sum()) or 1.0) / sizes.sum()
    eager = prices * (sizes / sizes.max()) ** 0.03
    missing = np.maximum(wanted - slots_in(problem, quotas), 0)
    while spare.any() and missing.any():
        # Begin with the largest pattern that is missing: left to the end, it would find no company.
        homes = (problem.copies > 0) & (spare > 0)[:, None] & (missing > 0)
        if not homes.any():
            break
        first = int((sizes * homes.any(axis=0)).argmax())
        classes = np.resize(np.flatnonzero(homes[:, first]), max(_TRIALS, 6 * homes[:, first].sum()))
        start = np.zeros((len(classes), len(prices)), dtype=np.int64)
        start[:, first] = 1
        slots = fill_greedily(problem, classes, eager, generator, most=missing, start=start)
        best = int((slots @ eager / np.maximum(rents[classes], 1e-9 * eager.max())).argmax())
        column = _topped_up(problem, int(classes[best]), slots[best], generator)
        if not problem.allows(column):
            usable = [each for each in relaxation.columns if spare[each.node_class]]
            if not usable:
                break
            column = max(usable, key=lambda each: float(np.minimum(each.slots, missing) @ eager))
        quotas[column] += 1
        spare[column.node_class] -= 1
        missing = np.maximum(missing - column.slots, 0)
    return quotas


def _topped_up(problem: Problem, node_class: int, slots: Amounts, generator: np.random.Generator) -> Column:
    """With common patterns in whatever room is left, which would otherwise be out of Strict's reach."""
    if (problem.demand > problem.capacity[node_class] - slots @ problem.demand).any(axis=1).all():
        return Column(node_class, tuple(slots.tolist()))
    classes, start = np.full(_TRIALS, node_class), np.tile(slots, (_TRIALS, 1))
    sizes = (problem.demand / problem.total).sum(axis=1)
    trials = fill_greedily(problem, classes, sizes * problem.share**0.2, generator, start=start)
    columns = [Column(node_class, tuple(each)) for each in trials[np.argsort(-trials @ sizes, kind="stable")].tolist()]
    return next(filter(problem.allows, columns), columns[0])


def _branch_and_cut(problem: Problem, goal: Goal, columns: list[Column], deadline: Deadline) -> Counter[Column]:
    master = Master(problem, goal, integer_solver(deadline, 20))
    for column in columns:
        master.add(column)
    return +Counter({column: round(quota) for column, quota in master.quotas().items()} if master.solve() else {})
