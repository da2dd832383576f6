"""The least to evict so that a request fits whole: the fewest pods, then the lowest priorities, then the smallest.

It is exact for one VM on nodes with a few dozen pods, and greedy, node by node, for several. It does no I/O.
"""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pattern_vne.model.resources import Shape

_MOST_SUBSETS = 1000
_MOST_NODES = 200
_MOST_VMS_AT_ONCE = 16
_MOST_REPRIEVES = 200


class Victim(NamedTuple):
    key: str
    node: str
    demand: Shape
    priority: int
    budget: str | None = None


class Need(NamedTuple):
    demand: Shape
    vms: int
    nodes: Sequence[str]
    """Where such a VM could run if there were room."""


class Room(NamedTuple):
    free: Mapping[str, Counter[str]]
    places: Counter[str]
    """How many more of the request's VMs each node may take."""
    allowances: Mapping[str, int]
    """By budget."""


def choose_victims(
    needs: Sequence[Need],
    room: Room,
    candidates: Sequence[Victim],
    nodes_used_without: Callable[[Sequence[Victim]], set[str] | None],
) -> list[Victim] | None:
    """`nodes_used_without` is the judge: it places the request, with all its rules, as if those pods had gone."""
    for chosen in (_by_size(needs, room, candidates), list(_within(room.allowances, sorted(candidates, key=_worth)))):
        if chosen is not None and (used := nodes_used_without(chosen)) is not None:
            near = [each for each in chosen if each.node in used]
            chosen = near if len(near) == len(chosen) or nodes_used_without(near) is not None else chosen
            for spared in sorted(chosen, key=_worth, reverse=True)[:_MOST_REPRIEVES]:
                if nodes_used_without(rest := [each for each in chosen if each is not spared]) is not None:
                    chosen = rest
            return chosen
    return None


def _worth(victim: Victim) -> tuple[int, Shape, str]:
    return victim.priority, victim.demand, victim.key


def _within(allowances: Mapping[str, int], victims: Iterable[Victim]) -> Iterator[Victim]:
    spent = Counter[str]()
    for victim in victims:
        if victim.budget is None or spent[victim.budget] < allowances[victim.budget]:
            spent[victim.budget or ""] += 1
            yield victim


def _by_size(needs: Sequence[Need], room: Room, candidates: Sequence[Victim]) -> list[Victim] | None:
    search = _Search(room, candidates)
    return search.chosen if all(map(search.meet, needs)) else None


class _Search:
    def __init__(self, room: Room, candidates: Sequence[Victim]) -> None:
        self.chosen: list[Victim] = []
        self._free = {node: Counter(free) for node, free in room.free.items()}
        self._places, self._allowances = Counter(room.places), dict(room.allowances)
        self._on_node: defaultdict[str, list[Victim]] = defaultdict(list)
        for victim in sorted(candidates, key=_worth):
            self._on_node[victim.node].append(victim)

    def meet(self, need: Need) -> bool:
        left = need.vms
        nearest = sorted(
            need.nodes,
            key=lambda node: sum(
                self._lack(node, need.demand, 1).get(name, 0) / amount for name, amount in need.demand
            ),
        )
        found = filter(None, (self._best_on(node, need.demand, left) for node in nearest))
        options = sorted(itertools.islice(found, _MOST_NODES + 2 * left))
        while left and options:
            # What was spent since it was worked out can only have made it dearer.
            known = heapq.heappop(options)
            if (option := self._best_on(known[1], need.demand, left)) == known:
                left -= self._take(known[1], need.demand, *known[2:])
                option = self._best_on(known[1], need.demand, left)
            if option:
                heapq.heappush(options, option)
        return not left

    def _take(self, node: str, demand: Shape, vms: int, victims: Sequence[Victim]) -> int:
        for victim in victims:
            self._on_node[node].remove(victim)
            self._free[node].update(dict(victim.demand))
            if victim.budget:
                self._allowances[victim.budget] -= 1
        self._free[node].subtract({name: vms * amount for name, amount in demand})
        self._places[node] -= vms
        self.chosen += victims
        return vms

    def _lack(self, node: str, demand: Shape, vms: int) -> dict[str, int]:
        free = self._free[node]
        return {name: vms * amount - free[name] for name, amount in demand if vms * amount > free[name]}

    def _best_on(
        self, node: str, demand: Shape, most: int
    ) -> tuple[tuple[float, ...], str, int, tuple[Victim, ...]] | None:
        """The cost for each VM that it lets in, the node, how many VMs, and the victims."""
        options = []
        for vms in range(1, min(most, self._places[node], _MOST_VMS_AT_ONCE) + 1):
            if (victims := self._cover(node, self._lack(node, demand, vms))) is None:
                break
            size = sum(dict(each.demand).get(name, 0) / amount for each in victims for name, amount in demand)
            highest = max((each.priority for each in victims), default=0)
            options.append(((len(victims) / vms, highest, size / vms, -vms), node, vms, victims))
        return min(options, default=None)

    def _cover(self, node: str, lack: dict[str, int]) -> tuple[Victim, ...] | None:
        """The fewest of the node's pods that free that much."""
        useful = [each for each in self._on_node[node] if any(name in lack for name, _ in each.demand)]
        amounts = {each.key: dict(each.demand) for each in useful}

        def covers(victims: Sequence[Victim]) -> bool:
            enough = all(
                sum(amounts[each.key].get(name, 0) for each in victims) >= short for name, short in lack.items()
            )
            return enough and len(list(_within(self._allowances, victims))) == len(victims)

        largest_first = sorted(
            useful,
            key=lambda each: -sum(min(amounts[each.key].get(name, 0) / short, 1) for name, short in lack.items()),
        )
        allowed = list(_within(self._allowances, largest_first))
        greedy = next((tuple(allowed[:size]) for size in range(len(allowed) + 1) if covers(allowed[:size])), None)
        subsets = (each for size in range(len(greedy) + 1) for each in _lowest_first(useful, size)) if greedy else ()
        return next(filter(covers, itertools.islice(subsets, _MOST_SUBSETS)), greedy)


def _lowest_first(victims: Sequence[Victim], size: int) -> Iterator[tuple[Victim, ...]]:
    """Subsets in the order of their worthiest member."""
    for last in range(len(victims) if size else 0):
        for others in itertools.combinations(victims[:last], size - 1):
            yield (*others, victims[last])
