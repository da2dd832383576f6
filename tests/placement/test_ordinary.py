"""Placing ordinary pods, and the soft wishes that requests share with them."""

from collections import Counter

import pytest

from pattern_vne.model.embedding import Reason
from pattern_vne.model.node import parse_node
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.policy import Admission, Policy, Repack
from pattern_vne.model.request import Link
from pattern_vne.placement.pool import Pool
from tests.placement.constraints.objects import HOST, ZONE, apart, node, pod, rather, spread, term, within
from tests.placement.constraints.scene import Scene, vms
from tests.planning.workloads import plan_of

WEB = {"app": "web"}
BUSY = [("busy", "PreferNoSchedule")]
PLAIN = [node(name) for name in "abc"]
ZONED = [node("a1", "a"), node("a2", "a"), node("b1", "b"), node("b2", "b")]


def one_by_one(scene, manifest, count):
    return [scene.place_pod(manifest) for _ in range(count)]


def as_one_request(scene, manifest, count):
    return scene.place(vms(manifest, count))


def as_a_linked_request(scene, manifest, count):
    return scene.place(vms(manifest, count), links=(Link("vm", "vm", 10**9),))


def test_twenty_deployments_of_two_pods_take_ten_or_eleven_nodes_and_two_each():
    scene, used = Scene(*(node(f"n{at}") for at in range(150))), set()
    for at in range(20):
        owner = {"ownerReferences": [{"kind": "ReplicaSet", "uid": str(at), "controller": True}]}
        pair = set(one_by_one(scene, pod(cpu="2", metadata=owner), 2))
        assert len(pair) == 2
        used |= pair
    assert len(used) in (10, 11)


def test_no_node_and_no_zone_takes_more_than_half_while_another_has_room():
    scene = Scene(*ZONED)
    for count in range(1, 9):
        zones = Counter(name[0] for name in one_by_one(Scene(*ZONED), pod(owner="ReplicaSet"), count))
        assert max(zones.values()) == (count + 1) // 2
    scene.see(pod(cpu="8", nodeName="b1"), pod(cpu="8", nodeName="b2"))
    assert Counter(one_by_one(scene, pod(owner="ReplicaSet"), 4)) == {"a1": 2, "a2": 2}


@pytest.mark.parametrize("owner", ["StatefulSet", "StrimziPodSet"])
@pytest.mark.parametrize(
    ("zones", "count", "expected"),
    [("abc", 3, [1, 1, 1]), ("abc", 4, [1, 1, 2]), ("abc", 6, [2, 2, 2]), ("ab", 5, [2, 3]), ("a", 3, [3])],
)
def test_pods_that_may_have_a_quorum_leave_no_majority_that_can_be_helped(owner, zones, count, expected):
    scene = Scene(*(node(f"{zone}{at}", zone) for zone in zones for at in range(3)))
    names = one_by_one(scene, pod(owner=owner), count)
    assert sorted(Counter(name[0] for name in names).values()) == expected
    assert max(Counter(names).values()) == 1 or 2 * max(Counter(names).values()) < count


def test_with_too_few_nodes_they_are_as_even_as_can_be():
    assert sorted(one_by_one(Scene(*PLAIN[:2]), pod(owner="StatefulSet"), 6)) == list("aaabbb")


def test_pods_that_request_nothing_fill_a_node_by_their_weight_and_then_go_on_evenly():
    scene, light = Scene(*(node(name, cpu=2) for name in "abc")), pod(container={"resources": {}})
    assert Counter(one_by_one(scene, light, 30)) == {"a": 20, "b": 10}
    assert scene.place_pod(pod(cpu="1500m")) == "c"
    one_by_one(scene, light, 15)
    assert Counter(one_by_one(scene, light, 30)) == {"a": 10, "b": 10, "c": 10}
    assert scene.place_pod(pod(cpu="2")) == "a"


def test_the_half_rule_yields_to_room_and_to_wishes_and_leaves_jobs_alone():
    assert one_by_one(Scene(node("a")), pod(owner="ReplicaSet"), 3) == ["a"] * 3
    huddling = pod(WEB, owner="ReplicaSet", affinity=rather("podAffinity", term(HOST, WEB)))
    assert len(set(one_by_one(Scene(*PLAIN), huddling, 3))) == 1
    assert len(set(one_by_one(Scene(*PLAIN), pod(owner="Job"), 3))) == 1


def test_one_zone_does_not_push_pods_to_the_nodes_that_have_none():
    scene = Scene(*ZONED[:2], node("none"))
    assert one_by_one(scene, pod(owner="ReplicaSet"), 2) == ["a1", "a2"]


@pytest.mark.parametrize("place", [one_by_one, as_one_request, as_a_linked_request])
@pytest.mark.parametrize(
    ("nodes", "spec"),
    [
        ([node("a", taints=BUSY), node("b", taints=BUSY), node("c")], {}),
        (PLAIN, {"affinity": rather("nodeAffinity", within(HOST, "c"))}),
    ],
    ids=["PreferNoSchedule", "preferred node affinity"],
)
def test_a_wish_is_met_while_there_is_room(place, nodes, spec):
    scene = Scene(*nodes)
    assert place(scene, pod(cpu="3", **spec), 2) == ["c", "c"]
    assert place(scene, pod(cpu="3", **spec), 2) == ["a", "a"]


def test_a_tolerated_soft_taint_is_no_wish_and_a_lifted_one_is_forgotten():
    scene = Scene(node("a", taints=BUSY), node("b", cpu=16))
    assert scene.place_pod(pod(tolerations=[{"key": "busy", "operator": "Exists"}])) == "a"
    assert scene.place_pod(pod()) == "b"
    scene.see(node("a"), node("b", cpu=16, taints=BUSY))
    assert scene.place_pod(pod()) == "a"


def test_preferred_anti_affinity_is_met_both_ways():
    shy = pod(WEB, affinity=rather("podAntiAffinity", term(HOST, WEB)))
    assert sorted(one_by_one(Scene(*PLAIN), shy, 6)) == list("aabbcc")
    scene = Scene(*PLAIN)
    assert scene.place_pod(shy) != scene.place_pod(pod(WEB))


def test_a_soft_spread_packs_within_its_skew_and_never_refuses():
    spreading = pod(WEB, cpu="2", topologySpreadConstraints=[spread(ZONE, WEB, 2, "ScheduleAnyway")])
    assert one_by_one(Scene(node("none"), *ZONED), spreading, 3) == ["a1", "a1", "b1"]
    assert one_by_one(Scene(node("none")), spreading, 1) == ["none"]


def test_spread_counts_the_nodes_of_other_pools():
    scene = Scene(*ZONED[:2])
    scene.cluster.set_node(parse_node(node("elsewhere", "b")))
    first, second = one_by_one(scene, pod(WEB, topologySpreadConstraints=[spread(ZONE, WEB)]), 2)
    assert first == "a1"
    assert second.message == f"No node is eligible: its spread over {ZONE} rules out 2 nodes."


def test_the_anti_affinity_of_a_pod_that_is_there_binds_a_request():
    scene, group = Scene(*PLAIN), vms(pod(WEB))
    scene.see(*(pod(nodeName=name, affinity=apart(term(HOST, WEB))) for name in "ab"))
    assert scene.place(group) == ["c"]
    assert [scene.pool.admits(group, name) for name in ("a", "c", "unknown")] == [False, True, False]
    assert "another pod's anti-affinity rules out 2 nodes" in scene.place(vms(pod(WEB, cpu="8"))).message


@pytest.mark.parametrize("admission", Admission)
def test_no_admission_holds_a_pod_back_while_a_node_has_room(admission):
    scene = Scene(*PLAIN, policy=Policy(admission=admission), plan=plan_of(({(8, 32): 1}, 3)))
    *placed, last = one_by_one(scene, pod(cpu="2"), 13)
    assert sorted(placed) == sorted("abc" * 4)
    assert (last.reason, last.message) == (Reason.INSUFFICIENT_RESOURCES, "No room for cpu 2 on 3 eligible nodes.")


@pytest.mark.parametrize(
    ("repack", "in_use", "expected"),
    [
        (Repack(), "used", "first"),
        (Repack(enabled=True, max_moves_per_hour=0), "used", "first"),
        (Repack(enabled=True), "used", "used"),
        (Repack(enabled=True), "gpu", "small"),
    ],
)
def test_with_repack_a_pod_takes_a_node_in_use_or_else_the_smallest_but_strands_no_gpu(repack, in_use, expected):
    gpu = node("gpu", allocatable={"cpu": "8", "memory": "32Gi", "pods": "110", "nvidia.com/gpu": "1"})
    nodes = [node("first"), node("used"), gpu, node("small", cpu=4)]
    scene = Scene(*nodes, policy=Policy(repack=repack), plan=plan_of(({(8, 32): 1}, 2), rule="first-fit"))
    assert scene.place_pod(pod(nodeSelector={HOST: in_use})) == in_use
    assert scene.place_pod(pod()) == expected


@pytest.mark.parametrize(
    ("headroom", "used", "cpu", "expected"),
    [
        (0.0, {"a": "6", "b": "2"}, "2", "a"),
        (0.25, {"a": "6", "b": "2"}, "2", "b"),
        (0.25, {"a": "4", "b": "2"}, "2", "a"),
        (0.25, {"a": "6", "b": "5"}, "2", "a"),  # rather than an empty node
        (0.25, {"a": "1", "b": "1"}, "8", "c"),
    ],
)
def test_a_pod_keeps_the_headroom_while_a_node_in_use_has_room_within_it(headroom, used, cpu, expected):
    scene = Scene(*PLAIN, policy=Policy(repack=Repack(enabled=True, headroom=headroom)))
    for name, amount in used.items():
        assert scene.place_pod(pod(cpu=amount, nodeSelector={HOST: name})) == name
    assert scene.place_pod(pod(cpu=cpu)) == expected


def test_a_pod_keeps_off_the_nodes_to_avoid_and_one_that_we_cannot_judge_is_refused():
    scene = Scene(*PLAIN)
    assert scene.place_pod(pod(), avoid=["a", "b", "unknown"]) == "c"
    assert "resource claim" in scene.place_pod(pod(resourceClaims=[{"name": "gpu"}])).message


def test_a_pool_with_no_cluster_places_by_the_pod_and_the_node_alone():
    pool = Pool(Policy(), map(parse_node, PLAIN))
    assert pool.place_pod(parse_pod(pod(nodeSelector={HOST: "b"}, affinity=apart(term(HOST, {}))))).node == "b"


@pytest.mark.parametrize(
    ("seconds", "is_placed"), [([None], True), ([300], False), ([300, None], False), ([None, 300], True)]
)
def test_a_pod_does_not_go_where_it_would_be_evicted(seconds, is_placed):
    tolerations = [{"operator": "Exists", "effect": "NoExecute", "tolerationSeconds": each} for each in seconds]
    scene = Scene(node("a", taints=[("leaving", "NoExecute")]))
    assert (scene.place(vms(pod(tolerations=tolerations))) == ["a"]) is is_placed


def test_a_vm_needs_a_node_that_declares_the_features_that_it_uses():
    scene, group = Scene(node("old")), vms(pod(hostNetwork=True, hostUsers=False))
    assert "UserNamespacesHostNetworkSupport is not declared by 1 node" in scene.place(group).message
    scene.see(node("old", declaredFeatures=["UserNamespacesHostNetworkSupport"]))
    assert scene.place(group) == ["old"]
