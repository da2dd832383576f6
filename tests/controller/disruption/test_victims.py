import itertools
import random
from collections import Counter

import pytest

from pattern_vne.controller.disruption.victims import Need, Room, Victim, choose_victims
from pattern_vne.model.resources import shape_of


def size(cpu, memory=0):
    return shape_of({"cpu": cpu, "memory": memory})


def choose(free, pods, asked, vms=1, allowances=None, closed=()):
    """`closed` nodes pass the count of sizes, and only the judge knows better."""

    def nodes_used_without(victims):
        room = {node: Counter(amounts) for node, amounts in free.items() if node not in closed}
        for victim in victims:
            room.get(victim.node, Counter()).update(dict(victim.demand))
        places = {node: min(left[name] // amount for name, amount in asked) for node, left in room.items()}
        return {node for node, fitting in places.items() if fitting} if sum(places.values()) >= vms else None

    room = Room(
        {node: Counter(each) for node, each in free.items()}, Counter(dict.fromkeys(free, vms)), allowances or {}
    )
    chosen = choose_victims([Need(asked, vms, list(free))], room, pods, nodes_used_without)
    return chosen and sorted(each.key for each in chosen), nodes_used_without


def pods(*rows):
    return [Victim(key, key[0], size(cpu), *more) for key, cpu, *more in rows]


FULL = {"a": {"cpu": 0}, "b": {"cpu": 0}}
CASES = {
    "one large before two small": (pods(("a1", 2, 0), ("a2", 2, 0), ("b1", 4, 5)), {}, ["b1"]),
    "then the lower priority": (pods(("a1", 4, 5), ("b1", 4, 0)), {}, ["b1"]),
    "then the smaller": (pods(("a1", 8, 0), ("b1", 4, 0)), {}, ["b1"]),
    "nothing if it is not enough": (pods(("a1", 3, 0), ("b1", 3, 0)), {}, None),
    "one that lets two VMs in": (pods(("a1", 4, 0), ("a2", 4, 0), ("b1", 8, 0)), {"vms": 2}, ["b1"]),
    "a budget is not overdrawn": (pods(("a1", 2, 0, "x"), ("a2", 2, 0, "x")), {"allowances": {"x": 1}}, None),
    "nor across nodes": (
        pods(("a1", 4, 0, "x"), ("b1", 4, 0, "x"), ("b2", 2, 0), ("b3", 2, 0)),
        {"vms": 2, "allowances": {"x": 1}},
        ["a1", "b2", "b3"],
    ),
    "a rule closes the cheapest node": (
        pods(("a1", 4, 0), ("b1", 2, 0), ("b2", 2, 0), ("b3", 1, 9)),
        {"closed": "a"},
        ["b1", "b2"],
    ),
}


@pytest.mark.parametrize(("running", "more", "expected"), CASES.values(), ids=CASES)
def test_who_makes_way_for_vms_of_four_cores(running, more, expected):
    assert choose(FULL, running, size(4), **more)[0] == expected


@pytest.mark.parametrize("seed", range(60))
def test_for_one_vm_no_fewer_victims_would_do(seed):
    chance = random.Random(seed)
    free = {node: {"cpu": chance.randrange(3), "memory": chance.randrange(3)} for node in "abc"}
    running = [
        Victim(f"{node}{index}", node, size(chance.randint(1, 4), chance.randint(1, 4)), chance.randrange(3))
        for node in free
        for index in range(chance.randint(0, 4))
    ]
    chosen, fits = choose(free, running, size(chance.randint(3, 8), chance.randint(3, 8)))

    subsets = (each for count in range(5) for each in itertools.combinations(running, count))
    least = next((len(each) for each in subsets if fits(each) is not None), None)
    assert (chosen and len(chosen)) == least
    assert chosen is None or fits([each for each in running if each.key in chosen])
