import pickle
import random
from dataclasses import replace
from itertools import product

import pytest

from pattern_vne.model.eviction import Stay
from pattern_vne.repacking.advice.figures import repack
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.search import goal
from pattern_vne.repacking.search.planner import plan_moves
from tests.repacking.clusters import ZONE, Judge, apart, beside, node, pod, random_cluster


def replayed(manifests, steps):
    judge = Judge(manifests)
    for step in steps:
        for move in step.moves:
            judge.move(move.pod, move.source, move.target)
        assert step.node not in judge.in_use()
    return judge


def advised(manifests):
    repacking = repack(snapshot_of(manifests))
    assert len(replayed(manifests, repacking.steps).in_use()) == repacking.nodes.needed
    return repacking


def nodes(number, **options):
    return [node(f"n{index}", **options) for index in range(number)]


def thinly_spread():
    return [*nodes(12), *(pod(f"p{index}", f"n{index % 12}", 2, app=f"w{index // 4}") for index in range(24))]


def test_pods_that_lie_thinly_spread_gather_on_half_the_nodes():
    repacking = advised(thinly_spread())
    assert (repacking.nodes.today, repacking.nodes.needed, repacking.nodes.bound) == (12, 6, 6)
    assert [len(step.moves) for step in repacking.steps] == [2] * 6


def test_a_pod_makes_way_where_no_node_could_be_emptied_alone():
    pods = [pod("a", "n0", 6), pod("b", "n0", 1), pod("c", "n1", 6), pod("d", "n1", 2), pod("e", "n2", 4)]
    repacking = advised([*nodes(3, cpu=10), *pods])
    assert (repacking.nodes.needed, len(repacking.moves)) == (2, 2)


def test_two_full_nodes_swap_by_way_of_the_one_that_is_emptied():
    pods = [pod("a", "n0", 5), pod("b", "n0", 4), pod("c", "n1", 5), pod("d", "n1", 3), pod("e", "n2", 3)]
    repacking = advised([*nodes(2, cpu=10), node("n2", 7, memory=1000), *pods])
    assert repacking.nodes.needed == 2
    assert {move.pod for move in repacking.moves} > {"shop/e"}
    with_no_room_to_wait = advised([*nodes(2, cpu=10), node("n2", 5, memory=1000), *pods])
    assert (with_no_room_to_wait.moves, with_no_room_to_wait.nodes.bound) == ([], 2)


def test_an_idle_node_is_used_if_it_is_smaller():
    repacking = advised([node("large", 64, 256), node("small"), pod("web", "large")])
    assert [(move.source, move.target) for move in repacking.moves] == [("large", "small")]


NOT_READY = node("n1") | {"status": node("n1")["status"] | {"conditions": [{"type": "Ready", "status": "False"}]}}


@pytest.mark.parametrize(
    ("other", "mover", "is_moved"),
    [
        (node("n1"), {}, True),
        (node("n1", unschedulable=True), {"tolerations": [{"operator": "Exists"}]}, False),
        (NOT_READY, {"tolerations": [{"operator": "Exists"}]}, False),
        (node("n1", taints=[{"key": "gpu", "effect": "NoSchedule"}]), {}, False),
        (node("n1", taints=[{"key": "gpu", "effect": "NoSchedule"}]), {"tolerations": [{"operator": "Exists"}]}, True),
        (node("n1", pods=2), {}, False),
        (node("n1", cpu=2), {}, False),
        (node("n1", cpu=2), {"cpu": 0}, False),
        (node("n1", cpu=3), {"cpu": 0}, True),
        (node("n1"), {"affinity": apart("job")}, False),
    ],
)
def test_what_the_other_node_takes(other, mover, is_moved):
    held = [pod("job", "n1", owner="Job"), pod("agent", "n1", owner="DaemonSet")]
    assert bool(advised([node("n0"), other, *held, pod("web", "n0", **mover)]).moves) == is_moved


@pytest.mark.parametrize(
    ("pods", "needed", "bound", "held_by", "grounds"),
    [
        ([pod(f"p{n}", f"n{n}", app="db", affinity=apart("db")) for n in range(4)], 4, 4, "anti-affinity", "apart"),
        ([pod(f"p{n}", f"n{n}", app="web") for n in range(4)], 2, 1, "the half rule", "1 node"),
        ([pod(f"p{n}", f"n{n % 4}", cpu=0) for n in range(15)], 3, 3, "pod limit", "pod limit"),
        ([pod(f"p{n}", f"n{n}", memory=17) for n in range(4)], 4, 4, "lack of memory", "memory"),
        ([pod(f"p{n}", f"n{n}", owner=None if n else "ReplicaSet") for n in range(4)], 3, 3, "no controller", "stay"),
    ],
)
def test_it_says_why_not_fewer(pods, needed, bound, held_by, grounds):
    repacking = advised([*nodes(4, pods=6), *pods])
    assert (repacking.nodes.needed, repacking.nodes.bound) == (needed, bound)
    assert [held_by in hold.reason for hold in repacking.holds] == [True] * needed
    assert grounds in repacking.grounds


def test_the_bound_sees_gaps_that_no_sum_shows():
    """Together they ask for six nodes' worth, but a node holds one of 6 or two of 4, and never a 6 with a 4."""
    pods = [pod(f"p{index}", f"n{index}", cpu) for index, cpu in enumerate([6] * 5 + [4] * 6)]
    repacking = advised([*nodes(11, cpu=9), *pods])
    assert (repacking.nodes.needed, repacking.nodes.bound) == (8, 8)


def test_a_pod_is_not_taken_from_one_that_must_be_beside_it():
    pods = [pod("cache", "n0"), pod("web", "n0", affinity=beside("cache")), pod("job", "n1", owner="Job")]
    assert advised([*nodes(2), *pods]).moves == []


def test_replicas_keep_to_their_zones():
    zones = [node(f"n{index}", labels={ZONE: f"z{index % 2}"}) for index in range(4)]
    repacking = advised([*zones, *(pod(f"p{index}", f"n{index}", app="web") for index in range(4))])
    assert sorted(int(hold.node[1]) % 2 for hold in repacking.holds) == [0, 1]


@pytest.mark.parametrize("seed", range(10))
def test_every_move_can_be_made_in_turn(seed):
    repacking = advised(random_cluster(seed))
    assert repacking.nodes.bound <= repacking.nodes.needed
    assert (repacking.capacity.needed < repacking.capacity.today) == bool(repacking.moves)


def test_a_large_pool_is_searched_in_parts(monkeypatch):
    monkeypatch.setattr(goal, "_PART_NODES", 8)
    assert advised(random_cluster(0, nodes=24, workloads=24)).moves


@pytest.mark.parametrize("seed", range(15))
def test_no_arrangement_beats_the_bound(seed):
    """Every arrangement is tried, whether or not moves could reach it."""
    manifests = random_cluster(seed, nodes=4, workloads=3, largest=2)
    repacking, judge = advised(manifests), Judge(manifests)
    home = dict(judge.where)
    movers = [key for key in home if judge.kind(key) == "ReplicaSet"]
    size = {
        name: [int(each["status"]["allocatable"][r].removesuffix("Gi")) for r in ("cpu", "memory")]
        for name, each in judge.nodes.items()
    }
    totals = [sum(column) for column in zip(*size.values(), strict=True)]
    for places in product(
        *([name for name in judge.nodes if name == home[key] or judge.admits(key, name)] for key in movers)
    ):
        judge.where.update(zip(movers, places, strict=True))
        share = sum(size[name][r] / totals[r] for name in judge.in_use() for r in (0, 1)) / 2
        if len(judge.in_use()) < repacking.nodes.bound or share < repacking.capacity.bound - 1e-9:
            assert any(not judge.has_room(key, at) or judge.is_repelled(key, at) for key, at in judge.where.items())


def test_the_same_objects_in_any_order_give_the_same_moves_after_pickling():
    manifests = random_cluster(3)
    shuffled = random.Random(0).sample(manifests, len(manifests))
    assert plan_moves(pickle.loads(pickle.dumps(snapshot_of(shuffled)))) == plan_moves(snapshot_of(manifests)) != []


@pytest.mark.parametrize(("most", "emptied"), [(0, 0), (1, 0), (5, 2), (100, 6)])
def test_a_cap_on_moves_leaves_no_node_half_emptied(most, emptied):
    steps = plan_moves(snapshot_of(thinly_spread()), most_moves=most)
    assert len(replayed(thinly_spread(), steps).in_use()) == 12 - emptied
    assert sum(len(step.moves) for step in steps) == 2 * emptied


def test_pods_that_stay_hold_their_nodes_and_closed_nodes_take_nothing():
    snapshot = snapshot_of(thinly_spread())
    pods = (
        replace(each, stays=Stay.MARKED) if each.node in ("n0", "n1", "n2", "n3") else each for each in snapshot.pods
    )
    snapshot = replace(snapshot, pods=tuple(pods), closed_nodes=frozenset(("n4", "n5")))
    moves = [move for step in plan_moves(snapshot) for move in step.moves]
    assert len(moves) == 12
    assert not {"n0", "n1", "n2", "n3"} & {move.source for move in moves}
    assert not {"n4", "n5"} & {move.target for move in moves}
