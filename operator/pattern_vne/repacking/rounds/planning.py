"""One round of moves: those that make room for what waits, or else those that empty nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from pattern_vne.model.eviction import Stay
from pattern_vne.model.node import Node
from pattern_vne.repacking.rounds.messages import Waiter
from pattern_vne.repacking.search.blockers import Hold, holds_of
from pattern_vne.repacking.search.encoding import encode
from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.planner import Planner, Step, moves_of
from pattern_vne.repacking.search.problem import Indices, Mask
from pattern_vne.repacking.snapshot import Resident, Snapshot

_QUEUE = "(queue)"
"""A node of no size, on which the pods that wait begin."""
_MOST_WAITERS = 20
_EXACT_MOVES, _EXACT_AMONG = 3, 16
_TRIES = 400


@dataclass(frozen=True)
class Round:
    steps: list[Step]
    room_for: str | None
    """The waiter for which the one step makes room. That step empties no node: it names one of `room_on`."""
    nodes_in_use: int
    nodes_needed: int
    """With no limit on moves."""
    holds: list[Hold]
    """For each of those nodes."""
    room_on: frozenset[str] = frozenset()


def plan_round(snapshot: Snapshot, most_moves: int, waiting: Sequence[Waiter] = ()) -> Round:
    """`waiting` is in the order of the queue. The room that a waiter could use now is not filled."""
    in_use = len(snapshot.nodes_in_use)
    booked, made = _room_for(snapshot, waiting[:_MOST_WAITERS], most_moves) if waiting else ([], None)
    snapshot = replace(snapshot, pods=(*snapshot.pods, *booked))
    planner = Planner(snapshot, encoded := encode(snapshot))
    steps = planner.plan()
    needed, holds = int(planner.layout.in_use.sum()), holds_of(snapshot, encoded, planner.layout)
    if made:
        waiter, step, nodes = made
        return Round([step], waiter, in_use, needed, holds, nodes)
    housed = {each.key.rpartition("#")[0] for each in booked}
    if steps and (filler := _filler_of(snapshot, steps, [each for each in waiting if each.uid not in housed])):
        reason = f"would only make way for {filler.name}, which has a lower priority"
        vain = [Hold(step.node, step.moves[-1].pod, reason, stays=False) for step in steps]
        return Round([], None, in_use, in_use, [*holds, *vain])
    if sum(len(step.moves) for step in steps) > most_moves:
        steps = planner.plan(most_moves)
    return Round(steps, None, in_use, needed, holds)


def _filler_of(snapshot: Snapshot, steps: Sequence[Step], waiting: Sequence[Waiter]) -> Waiter | None:
    """One of the waiters that the moved pods outrank, if those would take every node that the steps empty."""
    targets = {move.pod: move.target for step in steps for move in step.moves}
    highest = max(each.pod.priority for each in snapshot.pods if each.key in targets)
    outranked = [each for each in waiting if min(pod.priority for pod in each.pods) < highest][:_MOST_WAITERS]
    if not outranked:
        return None
    moved = tuple(replace(each, node=targets[each.key]) if each.key in targets else each for each in snapshot.pods)
    booked, _ = _room_for(replace(snapshot, pods=moved), outranked, most_moves=0)
    if not {step.node for step in steps} <= {each.node for each in booked}:
        return None
    return next(each for each in outranked if booked[0].key.startswith(f"{each.uid}#"))


def _room_for(
    snapshot: Snapshot, waiting: Sequence[Waiter], most_moves: int
) -> tuple[list[Resident], tuple[str, Step, frozenset[str]] | None]:
    """Where the waiters that fit would go, up to the first for which moves can make room; and those moves.

    No pod moves for a waiter of a lower priority than its own.
    """
    # With no controller kind they are free of the half rule, which gives way where only one node has room.
    queued = [
        Resident(f"{each.uid}#{index}", _QUEUE, pod, max_per_node=each.max_per_node)
        for number, each in enumerate(waiting)
        for index, given in enumerate(each.pods)
        for pod in [replace(given, controller_kind="", controller_uid=f"{_QUEUE}{number}")]
    ]
    snapshot = replace(
        snapshot,
        nodes=(*snapshot.nodes, Node(_QUEUE, {})),
        pool=snapshot.pool | {_QUEUE},
        closed_nodes=snapshot.closed_nodes | {_QUEUE},
        briefly_held=frozenset(),
        pods=(*snapshot.pods, *queued),
    )
    encoded, booked = encode(snapshot), list[Resident]()
    layout, queue = Layout(encoded.problem, encoded.rules), len(snapshot.nodes) - 1
    in_queue = layout.pods_on(queue).tolist()
    priorities = np.array([each.pod.priority for each in encoded.movers], dtype=np.int64)
    is_running = layout.problem.home != queue
    for number, waiter in enumerate(waiting):
        pods = [pod for pod in in_queue if encoded.movers[pod].pod.controller_uid == f"{_QUEUE}{number}"]
        length = len(layout.trail)
        may_leave = is_running & (priorities <= min(each.priority for each in waiter.pods))
        if len(pods) < len(waiter.pods) or not _house(layout, np.array(pods, dtype=np.int64), may_leave, most_moves):
            layout.undo(length)
            continue
        nodes = [snapshot.nodes[node].name for node in layout.where[pods].tolist()]
        if hops := [hop for hop in layout.trail[length:] if hop.source != queue]:
            return booked, (waiter.uid, Step(nodes[0], moves_of(snapshot, encoded, hops)), frozenset(nodes))
        booked += [replace(encoded.movers[p], node=n, stays=Stay.UNBOUND) for p, n in zip(pods, nodes, strict=True)]
    return booked, None


def _house(layout: Layout, pods: Indices, may_leave: Mask, most_moves: int) -> bool:
    for pod in layout.problem.largest_first(pods).tolist():
        if not _put_elsewhere(layout, pod):
            if (moves := _make_room(layout, pod, may_leave, most_moves)) is None:
                return False
            most_moves -= moves
    return True


def _put_elsewhere(layout: Layout, pod: int) -> bool:
    """On a node in use if it can be, and else on an idle one."""
    in_use = layout.in_use
    for among in (in_use.copy(), ~in_use):
        among[layout.where[pod]] = False
        if (node := layout.best_fit(pod, among)) is not None:
            layout.move(pod, node)
            return True
    return False


def _make_room(layout: Layout, pod: int, may_leave: Mask, most_moves: int) -> int | None:
    """Put the pod in the place of as few others as can be found. Returns how many."""
    length = len(layout.trail)
    for node, leavers in islice(_clearings(layout, pod, may_leave, most_moves), _TRIES):
        if all(_put_elsewhere(layout, other) for other in leavers) and layout.rules.allows(pod, node):
            layout.move(pod, node)
            return len(leavers)
        layout.undo(length)
    return None


def _clearings(layout: Layout, pod: int, may_leave: Mask, most_moves: int) -> Iterator[tuple[int, list[int]]]:
    """Nodes, each with pods whose leaving would make room: the fewest first. Beyond a few, the largest are taken."""
    problem, demand = layout.problem, layout.problem.demand
    asks = demand[pod] > 0
    nodes = np.flatnonzero(problem.admits[problem.group[pod]] & (problem.room >= demand[pod])[:, asks].all(axis=1))
    lacking = np.maximum(layout.load + demand[pod] - problem.room, 0) * asks
    options = []
    for node in nodes[np.argsort(lacking[nodes] @ problem.scale, kind="stable")[:50]].tolist():
        here = np.flatnonzero((layout.where == node) & may_leave)
        relief = (np.minimum(demand[here], lacking[node]) / np.maximum(lacking[node], 1)).sum(axis=1)
        ranked = here[np.lexsort([problem.size[here], -relief])].tolist()
        options.append((node, [other for other in ranked if np.delete(layout.with_room(other), node).any()]))
    for number in range(1, min(most_moves, max((len(each) for _, each in options), default=0)) + 1):
        for node, movable in options:
            sets = combinations(movable[:_EXACT_AMONG], number) if number <= _EXACT_MOVES else [tuple(movable[:number])]
            for leavers in map(list, sets):
                if len(leavers) == number and (demand[leavers].sum(axis=0) >= lacking[node]).all():
                    yield node, problem.largest_first(np.array(leavers)).tolist()
