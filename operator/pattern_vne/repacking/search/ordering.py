"""From where the pods should end up to moves that can be made in turn, grouped by the node that they empty."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.problem import Indices, Problem

_DEEPEST = 40
_MOST_IN_VAIN = 50_000
"""Moves that are taken back since their step would pass the limit. In a large pool, every node's may."""
_SAY_EVERY = 200


def order_moves(
    layout: Layout, goal: Indices, most_moves: float = np.inf, say: Callable[[str], None] = lambda step: None
) -> list[int]:
    """Take the layout from today toward the goal, each move checked. Returns the trail's length at each node emptied.

    A pod moves only to empty its node, or to make room for one that does. A node that cannot be emptied is not begun.
    """
    problem, ends = layout.problem, list[int]()
    mover = _Mover(layout, _without_needless_moves(problem, goal), most_moves)
    leaving = np.flatnonzero(layout.in_use & ~mover.kept)
    # The easy nodes come first, so that the moves pay early on.
    is_busy = np.bincount(problem.home[mover.goal != problem.home], minlength=len(mover.kept)) > 0
    effort = np.bincount(problem.home, 1 + 3 * is_busy[mover.goal], minlength=len(mover.kept))
    waiting = leaving[np.argsort(-problem.cost[leaving] / effort[leaving], kind="stable")].tolist()
    in_vain = 0
    for _ in range(3):
        failed = []
        for node in waiting:
            if in_vain > _MOST_IN_VAIN:
                return ends
            length = len(layout.trail)
            if length + layout.count[node] <= most_moves and mover.empty(node) and len(layout.trail) <= most_moves:
                ends.append(len(layout.trail))
                if len(ends) % _SAY_EVERY == 0:
                    say(f"putting the moves in order: {len(ends):,} of {len(leaving):,} nodes")
            else:
                if mover.is_spent:
                    in_vain += len(layout.trail) - length
                layout.undo(length)
                failed.append(node)
        if len(failed) == len(waiting):
            break
        waiting = failed
    return ends


def _without_needless_moves(problem: Problem, goal: Indices) -> Indices:
    """The same contents, with no pod leaving a node, or if it can be helped a zone, for its twin to take its place."""
    families = defaultdict(list)
    for pod in np.flatnonzero(goal != problem.home).tolist():
        families[problem.family[pod]].append(pod)
    goal, home, zone = goal.copy(), problem.home.tolist(), problem.zone.tolist()
    for pods in families.values():
        places = goal[pods].tolist()
        for domain in (range(len(zone)), zone, [0] * len(zone)):
            by_domain, unplaced = defaultdict(list), []
            for node in places:
                by_domain[domain[node]].append(node)
            for pod in pods:
                if near := by_domain[domain[home[pod]]]:
                    goal[pod] = near.pop()
                else:
                    unplaced.append(pod)
            pods, places = unplaced, [node for nodes in by_domain.values() for node in nodes]
    return goal


class _Mover:
    def __init__(self, layout: Layout, goal: Indices, most_moves: float) -> None:
        self.layout, self.goal, self._problem = layout, goal, layout.problem
        self._most_moves = most_moves
        self.kept = self._problem.held | (np.bincount(goal, minlength=len(layout.count)) > 0)
        self._ever_on: dict[int, list[int]] = defaultdict(list)
        """The pods that have to move, by each node that they may be on."""
        self._from_kept: dict[int, list[int]] = defaultdict(list)
        """The pods that go from one kept node to another, by their goal."""
        for pod in self._problem.largest_first(np.flatnonzero(goal != layout.where)).tolist():
            self._ever_on[int(layout.where[pod])].append(pod)
            if self.kept[layout.where[pod]]:
                self._from_kept[int(goal[pod])].append(pod)
        self._tries: Counter[int] = Counter()

    def empty(self, node: int) -> bool:
        self._tries.clear()
        for _ in range(4):  # the rules may let a pod go only after another, and some may come here to wait
            for pod in self._leavers(node):
                if self.is_spent:
                    return False
                if self.layout.where[pod] == node and not self._send(pod, frozenset({node})) and self._tries[pod] > 1:
                    self._put_aside(pod, node)
            if not self.layout.count[node]:
                return True
        return False

    @property
    def is_spent(self) -> bool:
        """Making room can take thousands of moves, which would all be taken back."""
        return len(self.layout.trail) >= self._most_moves

    def _leavers(self, node: int) -> list[int]:
        where = self.layout.where
        return [pod for pod in dict.fromkeys(self._ever_on[node]) if where[pod] == node != self.goal[pod]]

    def _send(self, pod: int, path: frozenset[int]) -> bool:
        """To its goal, once those that are in its way there have gone. `path` has the nodes that wait for this."""
        layout, target, source = self.layout, int(self.goal[pod]), self.layout.where[pod]
        self._tries[pod] += 1
        if target not in path and len(path) < _DEEPEST and self._tries[pod] < 8:
            for other in self._leavers(target):
                if self.is_spent:
                    return False
                if self._may(pod, target) and not self._would_block(pod, target):
                    break
                if layout.where[other] == target:
                    self._send(other, path | {target})
            for other in self._leavers(target):
                if layout.where[pod] != source or self._may(pod, target):
                    break
                self._put_aside(other, target)
        if layout.where[pod] == source and self._may(pod, target):
            layout.move(pod, target)
        return bool(layout.where[pod] != source)

    def _may(self, pod: int, node: int) -> bool:
        is_admitted = self._problem.admits[self._problem.group[pod], node]
        return bool(is_admitted) and self.layout.has_room(pod, node) and self.layout.rules.allows(pod, node)

    def _would_block(self, pod: int, node: int) -> bool:
        """Whether the pod would take the room that a swap between two kept nodes needs."""
        layout, problem = self.layout, self._problem
        coming = [other for other in self._from_kept[node] if other != pod and layout.where[other] != node]
        return bool(coming) and bool(
            (layout.load[node] + problem.demand[[pod, *coming]].sum(axis=0) > problem.room[node]).any()
        )

    def _put_aside(self, pod: int, node: int) -> None:
        """Let it wait elsewhere: best on a node that is yet to be emptied, where it is in nobody's way."""
        layout, others = self.layout, self.layout.in_use
        others[node] = False
        for among in (others & ~self.kept, others, self.kept & ~layout.in_use):
            if (target := layout.best_fit(pod, among)) is not None:
                layout.move(pod, target)
                self._ever_on[target].append(pod)
                return
