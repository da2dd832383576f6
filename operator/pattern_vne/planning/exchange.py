"""Fitting in the last few VMs by exchanges, where patterns are so rare that each needs its own slot or two.

Every VM is put on a node, even one that overflows. The exchange that most lessens the overflow is then made, again and
again; when none does, what overflows is weighed more heavily, which opens a way out.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pattern_vne.placement.ledger import Amounts, Floats
from pattern_vne.planning.problem import Column, Deadline, Problem

_STEPS = 6000
_PAIRS_WEIGHED = 6_000_000
_MOVERS = 24


def exchanged(problem: Problem, start: Counter[Column], wanted: Amounts, deadline: Deadline) -> list[Column]:
    """A column for each node, all of which fit. They hold `wanted` if a way was found, and else most of it."""
    classes = np.repeat(np.arange(len(problem.nodes)), problem.nodes)
    capacity, scale = problem.capacity[classes], 1 / np.maximum(problem.capacity.max(axis=0), 1)
    patterns, homes = np.array(list(_starting_places(problem, start, wanted, capacity))).T
    # Each node also holds a VM of no size, so that a plain move is an exchange too.
    demand = np.vstack([problem.demand[patterns], np.zeros_like(capacity)])
    homes, vms = np.concatenate([homes, np.arange(len(classes))]), len(patterns)
    excess = -capacity
    np.add.at(excess, homes, demand)

    generator, weights = np.random.default_rng(0), np.tile(scale, (len(classes), 1))
    best, least, work = homes.copy(), np.inf, 0
    for _ in range(_STEPS):
        if (overflow := float(np.maximum(excess, 0).sum(axis=0) @ scale)) < least:
            best, least = homes.copy(), overflow
        if not overflow or work > _PAIRS_WEIGHED or deadline.passed:
            break
        movers = generator.permutation(np.flatnonzero(excess.max(axis=1)[homes[:vms]] > 0))[:_MOVERS]
        gains = _gains(demand, homes, excess, weights, movers)
        work += gains.size
        mover, other = np.unravel_index(gains.argmax(), gains.shape)
        if gains[mover, other] <= 1e-12:
            weights = 0.99 * weights + scale * (0.01 + (excess > 0))
            continue
        source, target, change = homes[movers[mover]], homes[other], demand[movers[mover]] - demand[other]
        excess[source] -= change
        excess[target] += change
        homes[movers[mover]], homes[other] = target, source if other < vms else target
    return [
        _trimmed(problem, int(node_class), patterns[best[:vms] == node], scale)
        for node, node_class in enumerate(classes)
    ]


def _starting_places(
    problem: Problem, start: Counter[Column], wanted: Amounts, capacity: Amounts
) -> Iterator[tuple[int, int]]:
    """The pattern and node of each VM: where `start` has it, or else where it overflows least."""
    left, free = wanted.copy(), capacity.copy()
    next_node = np.cumsum(problem.nodes) - problem.nodes
    for column in start.elements():
        node = int(next_node[column.node_class])
        next_node[column.node_class] += 1
        taken = np.minimum(column.slots, left)
        left -= taken
        free[node] -= taken @ problem.demand
        yield from ((pattern, node) for pattern in np.repeat(np.arange(len(left)), taken).tolist())
    for pattern in np.repeat(np.arange(len(left)), left).tolist():
        node = int((np.maximum(problem.demand[pattern] - free, 0) / np.maximum(capacity, 1)).sum(axis=1).argmin())
        free[node] -= problem.demand[pattern]
        yield pattern, node


def _gains(demand: Amounts, homes: Amounts, excess: Amounts, weights: Floats, movers: Amounts) -> Floats:
    """By mover and VM: the fall in weighted overflow if the two changed places."""
    sources = homes[movers]
    cost = (np.maximum(excess, 0) * weights).sum(axis=1)
    gains: Floats = cost[sources, None] + cost[homes]
    for asked, over, weight in zip(demand.T, excess.T, weights.T, strict=True):
        change = asked[movers, None] - asked
        gains -= np.maximum(over[sources, None] - change, 0) * weight[sources, None]
        gains -= np.maximum(over[homes] + change, 0) * weight[homes]
    gains[sources[:, None] == homes] = 0
    return gains


def _trimmed(problem: Problem, node_class: int, patterns: Amounts, scale: Floats) -> Column:
    """Without the fewest VMs that it takes to make the rest fit."""
    while ((excess := problem.demand[patterns].sum(axis=0) - problem.capacity[node_class]) > 0).any():
        patterns = np.delete(patterns, (np.maximum(excess - problem.demand[patterns], 0) @ scale).argmin())
    return Column(node_class, tuple(np.bincount(patterns, minlength=len(problem.share)).tolist()))
