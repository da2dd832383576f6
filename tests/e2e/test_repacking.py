"""No move without a gain, and never more harm than the workload's budget allows."""

import json
from collections import Counter
from contextlib import contextmanager

import pytest

from hack.admin import eventually
from pattern_vne.kube.kinds import NAMESPACES, NODES, PODS, POLICIES
from tests.e2e.workloads import bound, budget, delete_workloads, deploy, events, pod_spec
from tests.e2e.world import condition, link, stays, vm

ON = {"enabled": True, "every": "1s", "minAge": "0s"}
SECONDS = 150


@pytest.fixture
def world(packed_world):
    yield packed_world
    packed_world.admin.patch(POLICIES.path(None, packed_world.name), {"spec": {"repack": None}})
    delete_workloads(packed_world)


def pack(world, is_on):
    labels = {"patternvne.io/pack": "true" if is_on else None}
    world.admin.patch(NAMESPACES.path(None, world.name), {"metadata": {"labels": labels}})
    probe = {"metadata": {"name": "probe"}, "spec": pod_spec(world)}
    world.wait_for_admission(probe, lambda spec: ("schedulingGates" in spec) == is_on)


@contextmanager
def placed_by_hand(world):
    """Yields what makes a workload with a pod on each of the given nodes, as a cluster is before it opts in."""
    cluster, wanted = world.installation.cluster, {}

    def put(name, nodes, **options):
        deploy(world, name, len(nodes), **options)
        wanted[name] = list(nodes)

    def bind():
        for pod in world.pods():
            if "nodeName" not in pod["spec"] and wanted[app := pod["metadata"]["labels"]["app"]]:
                binding = {"metadata": {"name": pod["metadata"]["name"]}, "target": {"name": wanted[app].pop(0)}}
                world.admin.create(world.pod_path(pod, "binding"), binding)
        return not any(wanted.values())

    pack(world, False)
    cluster.stop("kube-scheduler")
    try:
        yield put
        eventually(bind, "the pods to be bound")
    finally:
        cluster.start("kube-scheduler")
    bound(world, len(world.pods()))
    pack(world, True)


def policy(world):
    return world.admin.get(POLICIES.path(None, world.name))


def repacked(world, reason, **figures):
    def found():
        now = policy(world)
        repack, verdict = now["status"].get("repack", {}), condition(now, "Repacking")
        is_current = verdict.get("observedGeneration") == now["metadata"]["generation"]
        return is_current and verdict["reason"] == reason and figures.items() <= repack.items() and repack | verdict

    return eventually(found, lambda: f"{reason} with {figures}, not {policy(world)['status']}", SECONDS)


def layout(world):
    return Counter(pod["spec"].get("nodeName") for pod in world.pods())


def uids(world):
    return {pod["metadata"]["uid"] for pod in world.pods()}


def test_twelve_half_full_nodes_become_six_and_then_nothing_moves(world, operator):
    nodes = world.pool(12)
    with placed_by_hand(world) as put:
        for index in range(6):
            put(f"app-{index}", [nodes[(2 * index + step) % 12] for step in range(4)])
    for index in range(6):
        budget(world, f"app-{index}", maxUnavailable=1)

    world.edit_policy(repack=ON)

    status = repacked(world, "Packed", nodesInUse=6, nodesNeeded=6)
    assert 12 <= status["moves"] <= 13
    assert list(layout(world).values()) == [4] * 6
    assert (
        max(Counter((pod["metadata"]["labels"]["app"], pod["spec"]["nodeName"]) for pod in world.pods()).values()) <= 2
    )
    assert (
        len(told := events(world, "Moved"))
        == status["moves"]
        == operator.metric("patternvne_moves_total", policy=world.name)
    )
    assert all("to empty" in each for each in told)
    assert "leftAlone" not in status
    assert not any(
        world.admin.get(NODES.path(None, node))["spec"].keys() & {"taints", "unschedulable"} for node in nodes
    )
    assert "6 nodes in use, and 6 needed" in world.vne("nodes", world.name).stdout
    before = uids(world)
    stays(lambda: uids(world) == before, 3)


def test_nodes_that_cannot_be_emptied_are_not_begun_and_the_status_says_why(world):
    home, guarded, marked, foreign, drained, free = world.pool(6, cpu="32")
    with placed_by_hand(world) as put:
        put("anchor", [home] * 2, metadata={"annotations": {"karpenter.sh/do-not-disrupt": "true"}})
        put("guarded", [guarded] * 2)
        put(
            "marked",
            [marked] * 2,
            metadata={"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": "false"}},
        )
        put("opted-out", [foreign] * 2, metadata={"labels": {"patternvne.io/pack": "false"}})
        put("web", [guarded, marked, foreign, drained])
        put("db", [free] * 2, kind="statefulsets")
    budget(world, "guarded", maxUnavailable=0)
    world.kubectl("taint", "node", drained, "ToBeDeletedByClusterAutoscaler=1:NoSchedule")
    before = layout(world)

    world.edit_policy(repack=ON)

    status = repacked(world, "Packed", moves=2)
    after = layout(world)
    assert free not in after
    assert after[drained] == 1
    assert all(after[node] >= before[node] for node in (guarded, marked, foreign))
    reasons = " ".join(each["reason"] for each in status["blockedBy"])
    assert all(word in reasons for word in ("budget", "marked", "opted out"))


def test_the_hours_limit_holds_across_a_restart_and_switches_stop_evictions(world, operator):
    nodes = world.pool(4)
    with placed_by_hand(world) as put:
        put("a", nodes[:2])
        put("b", nodes[2:])
    world.edit_policy(repack=ON | {"maxMovesPerHour": 1})
    repacked(world, "MoveLimit", moves=1, nodesInUse=3, nodesNeeded=2)
    before = uids(world)

    operator.kill()
    operator.start()
    eventually(lambda: operator.metric("patternvne_nodes_needed", policy=world.name), "a round", SECONDS)
    assert uids(world) == before

    world.edit_policy(repack={"enabled": False, "maxMovesPerHour": 60})
    repacked(world, "Disabled", moves=1)
    world.kubectl("delete", "mutatingadmissionpolicybindings", "--selector=app.kubernetes.io/component=pack")
    eventually(lambda: not world.installation.is_gating(), "gating to end")
    world.edit_policy(repack=ON)
    assert "--pack-pods" in repacked(world, "GateNotInstalled", moves=1)["message"]
    assert uids(world) == before


def test_a_workload_that_comes_to_harm_is_left_alone_and_one_that_rolls_out_or_is_over_its_quota_is_not_touched(
    world, operator
):
    nodes = world.pool(3, policy={"bindTimeout": "1s"})
    with placed_by_hand(world) as put:
        put("web", nodes)
    before = uids(world)
    world.kubectl("rollout", "pause", "deployment/web")
    world.kubectl("set", "image", "deployment/web", "main=app:2")
    world.edit_policy(repack=ON)
    assert "rolling out" in json.dumps(repacked(world, "Packed", moves=0)["blockedBy"])
    world.quota(pods="2")
    world.kubectl("set", "image", "deployment/web", "main=app:1")
    world.edit_policy(repack={"every": "3s"})
    assert "quota" in json.dumps(repacked(world, "Packed", moves=0)["blockedBy"])
    assert uids(world) == before

    world.installation.cluster.stop("kwok")
    try:
        world.kubectl("delete", "resourcequota", "--all")
        world.edit_policy(repack={"every": "2s"})
        eventually(
            lambda: operator.metric("patternvne_moves_total", policy=world.name, outcome="harmed"), "harm", SECONDS
        )
    finally:
        world.installation.cluster.start("kwok")

    bound(world, 3)
    status = repacked(world, "Packed", moves=1)
    assert [(each["workload"], each["times"]) for each in status["leftAlone"]] == [(f"{world.name}/Deployment/web", 1)]
    assert len(uids(world) - before) == 1


@pytest.mark.parametrize("surprise", ["it lands where it was", "the target fails"])
def test_a_round_stops_at_a_surprise(world, operator, surprise):
    nodes = world.pool(4, cpu="4")
    with placed_by_hand(world) as put:
        put("web", nodes)
    world.installation.cluster.stop("kube-scheduler")
    try:
        world.edit_policy(repack=ON)
        (pod,) = eventually(
            lambda: [
                each
                for each in world.pods()
                if each["status"].get("nominatedNodeName") and "schedulingGates" not in each["spec"]
            ],
            "a move",
            SECONDS,
        )
        target = pod["status"]["nominatedNodeName"]
        if surprise == "the target fails":
            world.admin.delete(NODES.path(None, target))
        else:
            staying = [each for each in world.pods() if "deletionTimestamp" not in each["metadata"]]
            (source,) = set(nodes) - {each["spec"].get("nodeName") for each in staying}
            world.admin.create(
                world.pod_path(pod, "binding"),
                {"metadata": {"name": pod["metadata"]["name"]}, "target": {"name": source}},
            )

        status = repacked(world, "Packed", moves=1)
    finally:
        world.installation.cluster.start("kube-scheduler")
    assert (
        len(status["leftAlone"]) == operator.metric("patternvne_moves_total", policy=world.name, outcome="harmed") == 1
    )
    assert not operator.metric("patternvne_refilled_nodes_total", policy=world.name)


def test_we_back_off_from_pods_that_refill_an_emptied_node(world, operator):
    nodes = world.pool(3)
    with placed_by_hand(world) as put:
        put("web", nodes)
    world.edit_policy(repack=ON)
    repacked(world, "Packed", nodesInUse=2)
    (emptied,) = set(nodes) - set(layout(world))

    world.foreign_pod("other", emptied)

    status = repacked(world, "Refilled")
    assert status["refills"]["namespaces"] == [world.name]
    assert world.name in status["message"]
    assert operator.metric("patternvne_refilled_nodes_total", policy=world.name) == 1


@pytest.mark.parametrize("waiter", ["request", "pod"])
def test_the_fewest_moves_make_room_for_what_waits(world, waiter):
    nodes = world.pool(3)
    with placed_by_hand(world) as put:
        put("web", nodes)
        put("api", nodes)
    if waiter == "request":
        world.request("big", vm(cpu="6"))
        world.wait("big", "Pending")
    else:
        pod = world.admin.create(PODS.path(world.name), {"metadata": {"name": "big"}, "spec": pod_spec(world, "6")})
        eventually(
            lambda: condition(world.admin.get(world.pod_path(pod)), "PodScheduled").get("reason") == "Unschedulable",
            "it",
        )

    world.edit_policy(repack=ON)

    repacked(world, "Packed", moves=1)
    bound(world, 7)
    (told,) = events(world, "Moved")
    assert told.endswith(f"to make room for the {waiter} {world.name}/big")


def test_only_a_request_with_a_budget_is_moved_and_its_links_follow(world):
    first = world.node("a", cpu="2")
    world.policy(network={"nodeBandwidth": "1G"})
    world.run("fixed", vm(cpu="1"))
    small = [world.node(name, cpu="1") for name in "bc"]
    world.kubectl("cordon", first)
    world.run("movable", vm(replicas=2), links=[link("vm", "vm", "600M")], disruptionBudget={"maxUnavailable": 1})
    world.kubectl("uncordon", first)
    fixed = world.uids("fixed")

    world.edit_policy(repack=ON)

    repacked(world, "Packed", moves=1, nodesInUse=2)
    nodes = set(world.running("movable").values())
    assert first in nodes
    assert len(nodes & set(small)) == 1
    assert {each["node"] for each in world.get("movable")["status"]["network"]["nics"]} == nodes
    assert world.uids("fixed") == fixed
