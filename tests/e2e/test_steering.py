"""Ordinary pods in a namespace that has opted in: we can cost one some packing, but never its start."""

import json
from collections import Counter

import pytest

from hack.admin import eventually
from pattern_vne.kube.client import STRATEGIC
from pattern_vne.kube.kinds import PODS
from tests.e2e.workloads import bound, delete_workloads, deploy, pod_spec, priority_class
from tests.e2e.world import HOLD, POOL_LABEL, condition, stays, vm

ZONE, HOST = "topology.kubernetes.io/zone", "kubernetes.io/hostname"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


@pytest.fixture
def world(packed_world):
    yield packed_world
    delete_workloads(packed_world)


def bare(world, name, metadata=None, **spec):
    manifest = {"metadata": {"name": name, **(metadata or {})}, "spec": pod_spec(world, **spec)}
    return world.admin.create(PODS.path(world.name), manifest)


def released(world, pod):
    return eventually(
        lambda: (now := world.admin.get(world.pod_path(pod))) and "schedulingGates" not in now["spec"] and now,
        "the release",
    )


def noted(pod):
    return json.loads(pod["metadata"]["annotations"]["patternvne.io/steering"])


def counted(operator, world, outcome, pods):
    def found():
        return operator.metric("patternvne_steered_pods_total", policy=world.name, outcome=outcome)

    eventually(lambda: found() == pods, lambda: f"{pods} {outcome}, not {found()}")


def cores_charged(operator, world, cores):
    def found():
        share = operator.metric("patternvne_utilization_ratio", policy=world.name, resource="cpu")
        return round(share * operator.metric("patternvne_allocatable", policy=world.name, resource="cpu"), 3)

    eventually(lambda: found() == cores, lambda: f"{cores} cores in the ledger, not {found()}")


def test_deployments_are_packed_with_their_replicas_apart_and_nothing_left_in_their_specs(world, operator):
    world.pool(150)
    for index in range(20):
        deploy(world, f"app-{index}", 2)

    pods = bound(world, 40)
    assert len({pod["spec"]["nodeName"] for pod in pods}) in (10, 11)
    assert len({(pod["metadata"]["labels"]["app"], pod["spec"]["nodeName"]) for pod in pods}) == 40
    assert all(pod["spec"].keys().isdisjoint({"schedulingGates", "affinity"}) for pod in pods)
    counted(operator, world, "followed", 40)
    eventually(lambda: (operator.metric("patternvne_history_vms", policy=world.name) or 0) > 39.9, "the history")
    assert operator.metric("patternvne_history_vms", policy=world.name) <= 40


def test_stateful_sets_jobs_bare_pods_and_requests_share_one_ledger_across_a_restart(world, operator):
    world.pool(4)
    deploy(world, "db", 2, "statefulsets")
    job = {"template": {"spec": pod_spec(world, restartPolicy="Never")}}
    world.admin.create(f"/apis/batch/v1/namespaces/{world.name}/jobs", {"metadata": {"name": "job"}, "spec": job})
    bare(world, "bare")
    counted(operator, world, "followed", 4)
    world.kubectl("delete", "job/job", "--cascade=foreground", "--timeout=60s")
    operator.stop()
    operator.start()

    world.run("r", vm(replicas=2, cpu="5"))
    assert len({pod["spec"]["nodeName"] for pod in bound(world, 5)}) <= 3
    assert operator.metric("patternvne_nodes_in_use", policy=world.name) == len(
        {p["spec"]["nodeName"] for p in world.pods()}
    )
    cores_charged(operator, world, 16)


@pytest.mark.parametrize(
    ("given", "why", "is_pools"),
    [
        ({"cpu": "9"}, "No room", True),
        ({"resourceClaims": [{"name": "gpu", "resourceClaimName": "gpu"}]}, "resource claim", True),
        ({"nodeSelector": {POOL_LABEL: "another"}}, "No node is eligible", True),
        ({"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}, "data", True),
        ({"metadata": {"annotations": {"patternvne.io/policy": "secret"}}}, "does not exist", False),
    ],
    ids=["no room", "a resource claim", "outside the pool", "a missing volume", "a missing policy"],
)
def test_what_we_cannot_place_is_released_by_the_leader_with_no_nomination(world, operator, given, why, is_pools):
    world.pool()

    pod = released(world, bare(world, "p", **given))

    assert why in noted(pod)["why"]
    assert "nominatedNodeName" not in pod["status"]
    counted(operator, world, "passed", int(is_pools))
    assert "secret" not in operator.fetch("/metrics")[1]


def test_held_room_and_strict_admission_hold_back_no_ordinary_pod(world, operator, tmp_path):
    world.pool(policy={"holdRoomAfter": "1ms", "admission": "Strict"})
    seed = tmp_path / "history.csv"
    seed.write_text("request,cpu,memory\n" + "".join(f"r{n},4,4Gi\n" for n in range(50)))
    assert world.vne("replan", world.name, "--history", str(seed)).returncode == 0
    eventually(lambda: operator.metric("patternvne_plan_age_seconds", policy=world.name) is not None, "the plan")
    world.run("resident", vm(cpu="4", memory="4Gi"))
    world.request("large", vm(replicas=2, cpu="4", memory="4Gi"))
    eventually(
        lambda: world.wait("large", "Pending") and operator.metric("patternvne_nodes_held", policy=world.name), "a hold"
    )

    for index in range(4):
        bare(world, f"p{index}", cpu="1")

    counted(operator, world, "followed", 4)


def test_a_scale_up_a_rollout_and_pods_deleted_at_the_gate_leak_no_booking(world, operator):
    world.pool(8)
    deploy(world, "web", 200, cpu="200m")
    for index in range(10):
        world.admin.delete(world.pod_path(bare(world, f"brief-{index}", cpu="100m")) + "?gracePeriodSeconds=0")
    assert len({pod["spec"]["nodeName"] for pod in bound(world, 200)}) <= 6
    world.kubectl("scale", "deployment/web", "--replicas=40")
    world.kubectl("set", "image", "deployment/web", "main=app:2")

    world.kubectl("rollout", "status", "deployment/web", "--timeout=120s")
    bound(world, 40)
    cores_charged(operator, world, 8)


def test_we_choose_only_once_ours_is_the_last_gate(world, operator):
    world.pool()
    pod = bare(world, "queued", schedulingGates=[{"name": "example.com/queue"}])
    stays(lambda: world.admin.get(world.pod_path(pod))["metadata"] == pod["metadata"])

    admit = {"spec": {"schedulingGates": [{"name": "example.com/queue", "$patch": "delete"}]}}
    world.admin.patch(world.pod_path(pod), admit, STRATEGIC)

    counted(operator, world, "followed", 1)


@pytest.mark.parametrize("rule", ["spread", "affinity", "anti-affinity"])
def test_pods_that_a_hard_rule_ties_together_are_not_overruled(world, operator, rule):
    zones = {world.node(f"{zone}{n}", labels={ZONE: zone}): zone for zone in "abc" for n in range(2)}
    world.policy()
    world.settled_policy()
    ours = {"labelSelector": {"matchLabels": {"app": "web"}}}
    spread = {"maxSkew": 1, "topologyKey": ZONE, "whenUnsatisfiable": "DoNotSchedule", **ours}
    spec, per_zone = {
        "spread": ({"topologySpreadConstraints": [spread]}, [2, 2, 2]),
        "affinity": ({"affinity": {"podAffinity": {REQUIRED: [{"topologyKey": ZONE, **ours}]}}}, [6]),
        "anti-affinity": ({"affinity": {"podAntiAffinity": {REQUIRED: [{"topologyKey": HOST, **ours}]}}}, [2, 2, 2]),
    }[rule]  # fmt: skip
    deploy(world, "web", 6, **spec)

    assert list(Counter(zones[pod["spec"]["nodeName"]] for pod in bound(world, 6)).values()) == per_zone
    counted(operator, world, "followed", 6)


@pytest.fixture
def nominated(world):
    """Makes a pod that we have released to a node, while the scheduler is held back until `schedule` is called."""
    cluster = world.installation.cluster

    def nominate(**spec):
        cluster.stop("kube-scheduler")
        pod = released(world, bare(world, "nominee", cpu="6", **spec))
        return pod, pod["status"]["nominatedNodeName"]

    def schedule():
        cluster.stop("kube-scheduler")
        cluster.start("kube-scheduler")

    yield nominate, schedule
    schedule()


def test_the_ledger_follows_a_pod_that_the_scheduler_binds_elsewhere(world, operator, nominated):
    world.pool(2)
    nominate, schedule = nominated
    pod, named = nominate()
    world.foreign_pod("squatter", named, "6")

    schedule()

    counted(operator, world, "overruled", 1)
    assert world.admin.get(world.pod_path(pod))["spec"]["nodeName"] != named
    cores_charged(operator, world, 12)


def test_a_nomination_that_failed_is_taken_back_even_by_the_next_leader(world, operator, nominated):
    world.pool()
    priority = priority_class(world, "class", 0, preemptionPolicy="Never")
    nominate, schedule = nominated
    pod, named = nominate(priorityClassName=priority)
    world.foreign_pod("squatter", named, "6")
    operator.stop()
    schedule()
    eventually(
        lambda: condition(world.admin.get(world.pod_path(pod)), "PodScheduled")["reason"] == "Unschedulable",
        "a refusal",
    )
    assert world.admin.get(world.pod_path(pod))["status"]["nominatedNodeName"] == named

    operator.start()

    eventually(
        lambda: "nominatedNodeName" not in world.admin.get(world.pod_path(pod))["status"], "the nomination to go"
    )
    cores_charged(operator, world, 6)


def test_a_nomination_stays_while_the_scheduler_preempts_for_it(world, nominated):
    world.pool()
    priority = priority_class(world, "class", 100)
    nominate, schedule = nominated
    pod, named = nominate(priorityClassName=priority)
    victim = world.foreign_pod("victim", named, "6", {"finalizers": [HOLD]})
    schedule()
    eventually(lambda: "deletionTimestamp" in world.admin.get(world.pod_path(victim))["metadata"], "the preemption")

    stays(lambda: world.admin.get(world.pod_path(pod))["status"].get("nominatedNodeName") == named, 4)
    world.let_go(victim)
    assert bound(world, 1)[0]["spec"]["nodeName"] == named


def test_a_pod_that_a_later_admission_step_gives_to_another_scheduler_is_only_released(world):
    world.pool()
    pod = bare(world, "theirs", schedulerName="another", schedulingGates=[{"name": "patternvne.io/pack"}])

    assert "another" in noted(pod := released(world, pod))["why"]
    assert "nominatedNodeName" not in pod["status"]
