"""Plans of moves keep what pods have. The rules themselves are in tests/placement/constraints/test_moving.py."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from pattern_vne.model.pod import parse_pod
from pattern_vne.placement.constraints.cluster import Cluster
from pattern_vne.repacking.advice.figures import repack
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.rounds.planning import Waiter, plan_round
from pattern_vne.repacking.search.planner import plan_moves
from tests.repacking.clusters import ZONE, node, pod
from tests.repacking.keeping import (
    BUSY,
    CAPACITY_TYPE,
    SAFE,
    Keeper,
    choosy_cluster,
    limited,
    rather_apart,
    rather_beside,
    rather_on,
    rather_spread,
)

SPOT = {CAPACITY_TYPE: "spot"}


def live(snapshot):
    """The cluster as the operator has it, and its pods by key."""
    cluster = Cluster()
    for each in snapshot.nodes:
        cluster.set_node(each)
    for each in snapshot.pods:
        cluster.add(each.node, each.pod)
    return cluster, {each.key: each.pod for each in snapshot.pods}


def carry_out(steps, snapshot, keeper):
    """Each move must pass both the judge and the check that the operator makes before it evicts."""
    cluster, pods = live(snapshot)
    for move in (move for step in steps for move in step.moves):
        keeper.move(move.pod, move.source, move.target)
        cluster.remove(move.source, pods[move.pod])
        objection = cluster.allows(pods[move.pod], move.target, move.source, keeps_preferences=keeper.keeps_preferences)
        assert objection is None
        cluster.add(move.target, pods[move.pod])


def advised(manifests, keeps_preferences=True):
    snapshot = replace(snapshot_of(manifests), keeps_preferences=keeps_preferences)
    advice, keeper = repack(snapshot), Keeper(manifests, keeps_preferences)
    carry_out(advice.steps, snapshot, keeper)
    assert advice.nodes.bound <= advice.nodes.needed == len(keeper.in_use())
    return advice, keeper


def zoned(number, zones=3):
    return [node(f"n{index}", labels={ZONE: f"z{index % zones}"}) for index in range(number)]


def replicas(number, **traits):
    return [pod(f"web-{index}", f"n{index}", app="web", **traits) for index in range(number)]


def beside_a_job(here=None, there=None, **traits):
    """One pod, which could join a Job on the only other node."""
    job = pod("job", "n1", owner="Job")
    return [node("n0", **(here or {})), node("n1", **(there or {})), job, pod("web", "n0", **traits)]


@pytest.mark.parametrize(
    ("manifests", "respected", "ignored", "cause"),
    [
        ([*zoned(6), *replicas(6, affinity=rather_apart("web"))], 6, 2, "its preferred pod anti-affinity"),
        ([*zoned(6), *replicas(6, topologySpreadConstraints=rather_spread("web"))], 3, 2, "its preferred spread"),
        (beside_a_job({"labels": {"disk": "ssd"}}, affinity=rather_on(disk="ssd")), 2, 1, "preferred node affinity"),
        (beside_a_job(there={"taints": BUSY}), 2, 1, "PreferNoSchedule"),
        (beside_a_job(affinity=rather_apart("job")), 2, 1, "its preferred pod anti-affinity"),
        ([*beside_a_job(affinity=rather_beside("db")), pod("db", "n0")], 2, 1, "preferred"),
        (beside_a_job({"labels": SPOT}), 2, 2, "spot and on-demand"),
        (beside_a_job(there={"labels": SPOT}), 2, 2, "spot and on-demand"),
        ([*zoned(3), *replicas(3, owner="StatefulSet")], 3, 3, "majority"),
        ([*zoned(3, zones=1), *replicas(3, owner="Kafka", metadata=SAFE)], 3, 3, "majority"),
        ([*zoned(6, zones=2), *replicas(6, owner="StatefulSet")], 4, 4, "majority"),
        ([*beside_a_job(there={"memory": 8})[:-1], limited(pod("web", "n0"), 24)], 2, 2, "its memory limit"),
    ],
)
def test_what_holds_a_node_is_kept_and_named(manifests, respected, ignored, cause):
    advice, _ = advised(manifests)
    assert (advice.nodes.needed, advised(manifests, False)[0].nodes.needed) == (respected, ignored)
    assert any(cause in hold.reason for hold in advice.holds)
    assert any(hold.is_preference for hold in advice.holds) == (ignored < respected)


def test_pods_that_request_nothing_have_a_weight_which_the_bound_and_the_figures_leave_out():
    nodes = [node(f"n{index}", cpu=4) for index in range(8)]
    advice, keeper = advised([*nodes, *(pod(f"p{index}", f"n{index % 8}", cpu=0) for index in range(200))])
    assert list(Counter(keeper.where.values()).values()) == [40] * 5
    assert (advice.nodes.bound, advice.resources) == (2, ("pods",))
    assert all("request no cpu or memory" in hold.reason for hold in advice.holds)


def test_an_absurd_limit_lets_a_pod_move_between_nodes_of_one_size():
    assert advised([*beside_a_job()[:-1], limited(pod("web", "n0"), 10_000)])[0].nodes.needed == 1


def waiter(cpu):
    return Waiter("w", (parse_pod(pod("w", None, cpu)),))


@pytest.mark.parametrize(("labels", "room_for"), [({}, None), (SPOT, "w")])
def test_room_is_made_by_the_same_rules_but_the_pod_that_waits_has_nothing_to_keep(labels, room_for):
    nodes = [node("n0", labels=SPOT, taints=BUSY), node("n1", cpu=4, labels=labels)]
    manifests = [*nodes, pod("web", "n0", 4)]
    planned = plan_round(snapshot := snapshot_of(manifests), 60, [waiter(8)])
    assert planned.room_for == room_for
    carry_out(planned.steps, snapshot, Keeper(manifests))


def test_a_pod_that_waits_needs_room_for_its_requests_and_not_for_the_weight_of_others():
    manifests = [node("n0"), node("n1", cpu=4), pod("web", "n0", 4), pod("light", "n0", cpu=0)]
    planned = plan_round(snapshot_of(manifests), 60, [waiter(8)])
    assert (planned.room_for, [move.pod for move in planned.steps[0].moves]) == ("w", ["shop/web"])


@pytest.mark.parametrize("keeps_preferences", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_round_after_round_no_move_costs_a_pod_what_it_has(seed, keeps_preferences):
    manifests = choosy_cluster(seed)
    keeper = Keeper(manifests, keeps_preferences)
    in_use = keeper.in_use()
    for most_moves in (4, 8, None):
        snapshot = replace(snapshot_of(manifests), keeps_preferences=keeps_preferences)
        carry_out(plan_moves(snapshot, most_moves=most_moves), snapshot, keeper)
        for key, name in keeper.where.items():
            keeper.pods[key]["spec"]["nodeName"] = name
    assert keeps_preferences or keeper.in_use() != in_use


@pytest.mark.parametrize("seed", [*range(7), 46, 85])
def test_no_run_of_moves_that_the_operator_would_allow_wears_anything_down(seed):
    manifests, chance = choosy_cluster(seed), random.Random(seed)
    keeper, (cluster, pods) = Keeper(manifests), live(snapshot_of(manifests))
    at_first, moves = keeper.faults(), 0
    for key in chance.choices(sorted(pods), k=200):
        source = keeper.where[key]
        cluster.remove(source, pods[key])
        allowed = cluster.allowed(pods[key], source)
        targets = [name for name, row in cluster.rows.items() if allowed[row] and keeper.has_room(key, name)]
        if (target := chance.choice(targets)) != source:
            keeper.move(key, source, target)
            moves += 1
        cluster.add(target, pods[key])
    assert moves > 10
    assert not keeper.faults() - at_first
