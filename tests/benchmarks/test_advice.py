from dataclasses import replace

import pytest

from benchmarks.advice import peers, referee
from benchmarks.advice.__main__ import advice_on
from benchmarks.advice.large import large_state
from benchmarks.advice.optimum import least_nodes
from benchmarks.advice.safety import safety_states
from benchmarks.advice.states import Offer, Replica, State, varied

NODE = {"cpu": 8, "memory": 8, "pods": 10}
PODS = [
    Replica("a", "a", {"cpu": 5, "memory": 1}, node="n0"),
    Replica("b", "b", {"cpu": 5, "memory": 1}, node="n1"),
    Replica("c-0", "c", {"cpu": 1, "memory": 1}, node="n1"),
    Replica("c-1", "c", {"cpu": 1, "memory": 1}, node="n2"),
]
STATE = State({f"n{index}": NODE for index in range(3)}, PODS)


def advice(pod, source, target):
    figures = {"nodes": {"today": 3, "needed": 2, "bound": 2}, "capacity": {"needed": 2 / 3, "bound": 0.5}}
    return figures | {"moves": [{"pod": f"default/{pod}", "from": source, "to": target}]}


def test_the_referee_passes_sound_advice():
    assert referee.replay(STATE, advice("c-1", "n2", "n0")) == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("move", "foul"),
    [
        (("a", "n0", "n1"), "has room"),
        (("c-1", "n2", "n1"), "half rule"),
        (("a", "n1", "n2"), "from where it is"),
        (("b", "n1", "n2"), "node counts"),
    ],
)
def test_the_referee_catches_a_foul(move, foul):
    with pytest.raises(referee.Foul, match=foul):
        referee.replay(STATE, advice(*move))


@pytest.mark.parametrize(
    ("mover", "spot", "foul"),
    [
        ({"demand": {}}, (), "request nothing"),
        ({}, ("n0",), "spot"),
        ({"limits": {"memory": 12}}, (), "its limit"),
        ({"prefers_apart": True}, (), "its preferences"),
        ({"owner": "StatefulSet"}, (), "no majority"),
    ],
)
def test_the_referee_catches_a_move_that_costs_a_pod_what_it_had(mover, spot, foul):
    pods = [Replica(f"c-{index}", "c", {"cpu": 1, "memory": 1}, node=f"n{index}") for index in range(3)]
    state = State({"n0": NODE, "n1": NODE, "n2": NODE | {"memory": 16}}, pods)
    state = replace(state, pods=[*pods[:2], replace(pods[2], **mover)], spot=frozenset(spot))
    with pytest.raises(referee.Foul, match=foul):
        referee.replay(state, advice("c-2", "n2", "n0"))


def test_the_advice_is_no_worse_than_one_by_one_and_no_better_than_the_exact_bound():
    state = varied(0, pods=24)
    told, _ = advice_on(state)
    referee.replay(state, told)
    theirs = len(set(peers.one_by_one(state).values()))
    assert told["nodes"]["bound"] <= least_nodes(state) <= told["nodes"]["needed"] <= theirs


def test_a_made_up_cluster_replays():
    state = large_state(12, 200)
    assert referee.replay(state, advice_on(state)[0]) < 0.75
    with_all_to_keep = dict(safety_states(12, 200, 0))["all five"]
    assert referee.replay(with_all_to_keep, advice_on(with_all_to_keep)[0]) < 1


@pytest.mark.parametrize(
    ("contents", "zones", "headroom", "foul"),
    [
        ((["a", "b"], ["c-0"], ["c-1"]), "xyz", 0, "holds its pods"),
        ((["a", "c-0"], ["b", "c-1"]), "xy", 0.3, "headroom"),
        ((["a", "c-0", "c-1"], ["b"]), "xy", 0, "machine 1 keeps the half rule"),
        ((["a", "c-0"], ["b", "c-1"]), "xx", 0, "in each zone"),
    ],
)
def test_the_referee_catches_a_foul_in_the_rent(contents, zones, headroom, foul):
    machines = [
        {"type": "small", "zone": zone, "pods": [f"default/{name}" for name in names]}
        for names, zone in zip(contents, zones, strict=True)
    ]
    rent = {"machines": machines, "perHour": len(machines), "bound": 0}
    with pytest.raises(referee.Foul, match=foul):
        referee.audit(PODS, [Offer("small", NODE, 1.0)], rent, headroom)


def test_the_rent_is_audited_beside_its_peers():
    offers = [Offer("small", NODE, 1.0), Offer("large", {"cpu": 16, "memory": 16, "pods": 10}, 1.5)]
    pods = [replace(pod, node="", is_apart=True) for pod in PODS]
    rent = advice_on(State({}, pods), offers)[0]["rent"]
    assert referee.audit(pods, offers, rent) == peers.best_single_type(pods, offers) == 2
    assert peers.grow_then_choose(pods, offers) == 2.5
    with pytest.raises(referee.Foul, match="each pod"):
        referee.audit(pods, offers, rent | {"machines": rent["machines"][1:]})
