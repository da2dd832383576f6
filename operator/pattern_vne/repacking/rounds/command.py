"""What a round has decided to do, as data: moves, what each waits for, and what they are for."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from pattern_vne.model.inventory import Inventory
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.relations import PodSelector


class PlannedMove(NamedTuple):
    pod: str
    uid: str
    """Of the pod that was planned for. If it moves twice, its replacement makes the second move."""
    controller: str
    source: str
    target: str
    step: int
    """The moves of one step gain nothing until all are made."""
    after: tuple[int, ...] = ()
    """The moves that must have ended first."""
    previous: int | None = None
    """The move that brings the pod to `source`, where it waits for room elsewhere."""


class RoomFor(NamedTuple):
    """A request or a pod that waits."""

    uid: str
    name: str
    nodes: frozenset[str]


class Command(NamedTuple):
    moves: Sequence[PlannedMove] = ()
    empties: Sequence[str] = ()
    """The node that each step empties. There is none if the command makes room."""
    room_for: RoomFor | None = None

    def purpose_of(self, move: PlannedMove) -> str:
        return f"to make room for {self.room_for.name}" if self.room_for else f"to empty {self.empties[move.step]}"


def link_moves(inventory: Inventory, steps: Iterable[Iterable[tuple[str, str, str]]]) -> list[PlannedMove]:
    """From each step's pods, sources and targets, in an order that is valid if they are made one by one.

    A move waits for those that leave its target, and for the last that has a tie in common with it. Any order that
    keeps to this is valid too.
    """
    hops = [(step, *hop) for step, each in enumerate(steps) for hop in each]
    selectors = _selectors_by_namespace(inventory.pods[pod] for _, pod, _, _ in hops)
    moves: list[PlannedMove] = []
    last_of_pod, last_with_tie = dict[str, int](), dict[Hashable, int]()
    leaving = defaultdict[str, list[int]](list)
    for index, (step, pod, source, target) in enumerate(hops):
        info = inventory.pods[pod]
        ties = set(_ties(inventory, info, selectors))
        after = sorted({*leaving[target], *(last_with_tie[tie] for tie in ties if tie in last_with_tie)})
        previous = last_of_pod.get(pod)
        moves.append(PlannedMove(pod, info.uid, info.pod.controller_uid, source, target, step, tuple(after), previous))
        last_of_pod[pod] = index
        last_with_tie.update(dict.fromkeys(ties, index))
        leaving[source].append(index)
    return moves


def _ties(inventory: Inventory, info: PodInfo, selectors: dict[str | None, set[PodSelector]]) -> Iterator[Hashable]:
    pod, request = info.pod, inventory.request_of(info)
    yield "controller", pod.controller_uid
    yield from (("budget", pod.namespace, each.name) for each in inventory.budgets_of(pod))
    yield from _selectors_of(info)
    labels = pod.labels
    yield from (each for each in (*selectors[pod.namespace], *selectors[None]) if each.matches(labels))
    if info.traits.is_system_pod:
        yield "system"
    if request and request.has_links:
        yield "fabric"


def _selectors_of(info: PodInfo) -> list[PodSelector]:
    relations = info.pod.relations
    terms = (*relations.affinity, *relations.anti_affinity, *relations.preferred)
    return [each.selector for each in terms] + [each.selector for each in relations.spreads]


def _selectors_by_namespace(pods: Iterable[PodInfo]) -> dict[str | None, set[PodSelector]]:
    """Under None, those that choose namespaces by their labels."""
    found = defaultdict[str | None, set[PodSelector]](set)
    for selector in (selector for info in pods for selector in _selectors_of(info)):
        for namespace in selector.namespaces if selector.namespace_labels is None else [None]:
            found[namespace].add(selector)
    return found
