"""No move fills a node beyond the headroom, and the operator's own check agrees with the search."""

import random
from collections import Counter

import pytest

from pattern_vne.model.policy import parse_policy
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.search.planner import plan_moves
from tests.controller.disruption.model_cluster import ModelCluster
from tests.controller.disruption.test_steps import arrive, run
from tests.repacking.clusters import node, pod
from tests.repacking.test_answering import ask
from tests.repacking.test_answering import pod as aged


def under(headroom):
    repack = {"enabled": True, "singleReplicas": True, "minAge": "0s", "headroom": headroom}
    return parse_policy({"spec": {"repack": repack}})


def moves(manifests, headroom):
    steps = plan_moves(snapshot_of(manifests, under(headroom)))
    return [(move.pod.removeprefix("shop/"), move.target) for step in steps for move in step.moves]


@pytest.mark.parametrize(
    ("cpu", "memory", "headroom", "count"),
    [
        (5, 1, "0%", 1),
        (5, 1, "0.1%", 0),
        (4.5, 1, "10%", 1),
        (4.501, 1, "10%", 0),
        (1, 15, "10%", 0),
        (1, 14, "10%", 1),
    ],
)
def test_two_pods_share_a_node_only_within_it(cpu, memory, headroom, count):
    manifests = [node("a", 10), node("b", 10), pod("p", "a", cpu, memory), pod("q", "b", cpu, memory)]
    assert len(moves(manifests, headroom)) == count


def test_no_pod_is_moved_just_to_restore_it():
    assert moves([node("a"), node("b"), pod("p", "a", 4), pod("q", "a", 4)], "25%") == []


def test_a_pod_that_is_too_large_for_it_may_have_a_node_to_itself():
    nodes, daemon = [node("large", 64), node("small", 10)], pod("agent", "small", 0.1, owner="DaemonSet")
    assert moves([*nodes, daemon, pod("big", "large", 9.5)], "10%") == [("big", "small")]
    assert moves([*nodes, pod("big", "large", 9.5), pod("tiny", "large", 0.1)], "10%") == []
    assert moves([*nodes, pod("big", "large", 9.5), pod("tiny", "small", 0)], "10%") == [("tiny", "large")]


def test_the_status_names_it_where_it_alone_holds_a_node():
    (blocker,) = ask([aged("p", "n0", 4), aged("q", "n1", 4)], policy=under("10%")).blockers
    assert (blocker.nodes, blocker.released_by) == (2, ("headroom: 0%",))


def test_a_pod_that_waits_may_use_it_and_those_that_make_way_may_not():
    unschedulable = {"conditions": [{"type": "PodScheduled", "reason": "Unschedulable"}]}
    nodes = [node("n0"), node("n1")]
    for other, count in ((5, 1), (6, 0)):
        pods = [aged("p", "n0", 2), aged("q", "n1", other), aged("big", None, 8, status=unschedulable)]
        command = ask(pods, nodes, policy=under("10%")).command
        assert (len(command.moves), command.room_for is not None) == (count, bool(count))


def test_a_move_is_given_up_if_a_new_pod_has_taken_what_it_left():
    cluster = ModelCluster([node("n0"), node("n1")], headroom="25%", singleReplicas=True)
    cluster.add("web", ["n0"])
    assert "the headroom" in run(cluster, cluster.command_for([("web-0", "n0", "n1")]), change=arrive("n1", 5))


@pytest.mark.parametrize("seed", range(10))
def test_a_random_pool_is_packed_within_it_and_comes_to_rest(seed):
    chance = random.Random(seed)
    sizes = {f"n{index}": chance.choice([10, 10, 20, 40]) for index in range(9)}
    options = {"headroom": "20%", "singleReplicas": True, "maxParallelMoves": chance.choice([1, 6]), "surge": True}
    cluster = ModelCluster([node(name, cpu, 999) for name, cpu in sizes.items()], maxMovesPerHour=1000, **options)
    for index in range(18):
        cpu, name = chance.choice([1, 1, 2, 3, 9]), chance.choice([*sizes][:7])
        if cluster.used(name) + cpu <= sizes[name]:
            cluster.deploy(f"app{index}", [name], cpu=cpu)
    before = set(cluster.pods)

    while (command := cluster.plan().command).moves:
        assert run(cluster, command) == ""
        assert len(cluster.evictions) < 40
    for _ in range(10):
        cluster.tick()

    count = Counter(each.node for each in cluster.pods.values())
    filled = {each.node for each in cluster.pods.values() if each.name not in before}
    assert filled
    assert all(cluster.used(name) <= 0.8 * sizes[name] or count[name] == 1 for name in filled)
