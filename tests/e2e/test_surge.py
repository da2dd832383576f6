"""A Deployment's new pod is available before its old one goes, and no stand-in is left for good."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from hack.admin import eventually
from hack.fault_proxy import Fault
from hack.installation import Operator
from pattern_vne.kube.kinds import NODES, POLICIES, WORKLOADS
from tests.e2e.admission import deny_pods
from tests.e2e.pod_log import is_stand_in, owner_kind, pod_log
from tests.e2e.test_repacking import ON, SECONDS, layout, placed_by_hand, policy, repacked, uids
from tests.e2e.test_safe_moves import KEPT, pods_of
from tests.e2e.workloads import bound, budget, delete_workloads, deploy, events, pod_spec
from tests.e2e.world import condition, stays
from tests.placement.constraints.objects import ZONE
from tests.repacking.clusters import apart
from tests.terminal import ROOT

SURGE = ON | {"surge": True}
SCRATCH = [{"name": "cache", "emptyDir": {}}]


@pytest.fixture
def world(packed_world):
    yield packed_world
    packed_world.admin.patch(POLICIES.path(None, packed_world.name), {"spec": {"repack": None}})
    delete_workloads(packed_world)


@pytest.fixture
def ungated(bare_world):
    """With no admission policy, as before Kubernetes 1.36, and no operator yet."""
    bare_world.opt_in()
    yield bare_world
    bare_world.admin.patch(POLICIES.path(None, bare_world.name), {"spec": {"repack": None}})
    delete_workloads(bare_world)


@contextmanager
def only_on(world, node):
    """The scheduler has no other choice, since all other nodes are cordoned meanwhile."""
    others = [NODES.path(None, each) for each in world.scheme_labels() if each != node]
    for path in others:
        world.admin.patch(path, {"spec": {"unschedulable": True}})
    yield
    for path in others:
        world.admin.patch(path, {"spec": {"unschedulable": False}})
    eventually(lambda: not any(world.admin.get(path)["spec"].get("taints") for path in others), "the cordons to end")


def put_on(world, name, node, **options):
    with only_on(world, node):
        deploy(world, name, 1, **options)
        settled(world, **{name: 1})


def lone_pod(world, **options):
    """An only replica, and a node that is held and has room for it."""
    source, target = world.pool(2, policy={"bindTimeout": options.pop("bind_timeout", "30s")})
    put_on(world, "anchor", target, metadata=KEPT)
    put_on(world, "web", source, **options)
    return source, target


def stand_in(world, is_ready=True):
    def found():
        pods = filter(is_stand_in, world.pods())
        return next((pod for pod in pods if not is_ready or condition(pod, "Ready").get("status") == "True"), None)

    return eventually(found, lambda: f"a stand-in: {policy(world)['status']}", SECONDS)


def settled(world, **apps):
    def is_whole():
        pods = {app: pods_of(world, app) for app in apps}
        are_running = all(pod["status"]["phase"] == "Running" for each in pods.values() for pod in each)
        owners = {app: [owner_kind(pod) for pod in each] for app, each in pods.items()}
        return are_running and owners == {app: ["ReplicaSet"] * replicas for app, replicas in apps.items()}

    eventually(is_whole, lambda: f"{apps}, not\n{world.kubectl('get', 'pods', '-o', 'wide').stdout}", SECONDS)


@contextmanager
def without(world, program):
    world.installation.cluster.stop(program)
    try:
        yield
    finally:
        world.installation.cluster.start(program)


def test_the_status_names_the_fields_and_with_those_every_pod_moves_with_none_down(world, operator):
    home, *others = world.pool(6, cpu="32")
    with placed_by_hand(world) as put:
        put("anchor", [home], metadata=KEPT)
        put("single", others[:1], volumes=SCRATCH)
        put("strict", others[1:2])
        put("guarded", [home, others[2]])
        put("recreated", others[3:4], workload={"strategy": {"type": "Recreate"}})
        put("on-host", others[4:], volumes=[{"name": "logs", "hostPath": {"path": "/var/log"}}])
    budget(world, "strict", minAvailable=1)
    budget(world, "guarded", maxUnavailable=0)

    world.edit_policy(repack=ON)
    held = {each["example"].split("/")[1].split("-")[0]: each for each in repacked(world, "Packed")["blockedBy"]}
    assert held["single"]["releasedBy"] == ["allow: [EmptyDir]", "surge: true"]
    assert held["recreated"]["releasedBy"] == ["singleReplicas: true"]
    assert "releasedBy" not in held["on"]
    assert "allow: [EmptyDir], surge: true" in world.vne("nodes", world.name).stdout
    assert operator.metric("patternvne_nodes_releasable", policy=world.name, field="surge") == 3

    with pod_log(world) as log:
        world.edit_policy(repack=SURGE | {"allow": ["EmptyDir"], "maxParallelMoves": 2})
        status = repacked(world, "Packed", moves=3, nodesFreed=3)

    settled(world, single=1, strict=1, guarded=2)
    assert log.fewest_ready == {"anchor": 1, "single": 1, "strict": 1, "guarded": 2, "recreated": 1, "on-host": 1}
    assert log.most_stand_ins == 2
    assert len(log.evicted) == len(events(world, "Moved")) == 3
    assert not status.keys() & {"leftAlone", "underWay", "refills"}
    assert operator.metric("patternvne_freed_nodes_total", policy=world.name) == status["nodesFreed"]
    (new,) = pods_of(world, "single")
    assert "patternvne.io/stand-in" not in new["metadata"]["annotations"]
    assert (
        "in a move, to replace single-"
        in world.vne("explain", f"pod/{new['metadata']['name']}", "-n", world.name).stdout
    )
    # The ReplicaSets' own new pods were deleted at the gate.
    assert {pod["metadata"]["uid"] for pod in log.versions if "nodeName" in pod["spec"]} - uids(world) == {
        pod["metadata"]["uid"] for pod in log.versions if pod["metadata"]["name"] in log.evicted
    }


def test_with_no_admission_policy_a_deployment_moves_and_a_stateful_set_stays(ungated, operator):
    world = ungated
    _, target = lone_pod(world)
    other = world.node("other")
    with only_on(world, other):
        deploy(world, "db", 2, kind="statefulsets")
        bound(world, 4)

    with pod_log(world) as log:
        world.edit_policy(repack=SURGE)
        status = repacked(world, "Packed", moves=1, nodesInUse=2)

    settled(world, web=1)
    assert set(layout(world)) == {target, other}
    assert log.fewest_ready == {"anchor": 1, "web": 1, "db": 2}
    assert not status.keys() & {"leftAlone", "refills"}
    assert any("gate is not installed" in each["reason"] for each in status["blockedBy"])


def test_the_old_pod_is_untouched_if_its_stand_in_never_turns_ready(world, operator):
    lone_pod(world, bind_timeout="1s")
    (old,) = pods_of(world, "web")
    with without(world, "kwok"):
        world.edit_policy(repack=SURGE)
        name = stand_in(world, is_ready=False)["metadata"]["name"]
        eventually(lambda: name in world.vne("nodes", world.name).stdout, "the move to be shown")
        assert operator.metric("patternvne_moves_under_way", policy=world.name) == 1
        status = repacked(world, "Packed", moves=0)
        eventually(lambda: not any(map(is_stand_in, world.pods())), "the stand-in to be deleted")

    settled(world, web=1)
    assert pods_of(world, "web") == [old]
    assert [each["workload"] for each in status["leftAlone"]] == [f"{world.name}/Deployment/web"]
    assert operator.metric("patternvne_moves_total", policy=world.name, outcome="withdrawn") == 1


def test_a_pod_whose_stand_in_is_barred_or_refused_is_evicted_or_stays(world):
    world.policy()
    source, target, far = (world.node(name, labels={ZONE: zone}) for name, zone in ("aa", "ba", "cc"))
    with placed_by_hand(world) as put:
        put("anchor", [target, far], metadata=KEPT)
        put("web", [source, far], affinity=apart("web", ZONE))
    budget(world, "web", maxUnavailable=0)

    world.edit_policy(repack=SURGE)
    assert "cannot start there first" in json.dumps(repacked(world, "Packed", moves=0)["blockedBy"])

    world.kubectl("delete", "pdb", "web")
    with pod_log(world) as log:
        repacked(world, "Packed", moves=1, nodesInUse=2)
    assert log.most_stand_ins == 0


def test_an_only_replica_stays_while_admission_would_refuse_its_stand_in(world):
    lone_pod(world)
    before = uids(world)
    lift = deny_pods(world, "Forbidden", unless="object.metadata.?ownerReferences[?0].kind.orValue('') == 'ReplicaSet'")

    world.edit_policy(repack=SURGE)
    assert "refuse its stand-in" in json.dumps(repacked(world, "Packed", moves=0)["blockedBy"])
    assert uids(world) == before

    lift()
    world.edit_policy(repack={"every": "2s"})
    eventually(lambda: events(world, "Moved"), "the move", SECONDS)


def test_no_stand_in_is_started_that_the_old_pods_budget_would_not_count(world):
    lone_pod(world)
    world.kubectl("label", "pods", "--selector=app=web", "role=leader")
    budget(world, "leader", {"role": "leader"}, minAvailable=1)

    with pod_log(world) as log:
        world.edit_policy(repack=SURGE)
        assert "would not count" in json.dumps(repacked(world, "Packed", moves=0)["blockedBy"])

    assert log.most_stand_ins == 0


def test_a_quota_with_room_for_one_pod_more_lets_all_move_in_turn(world):
    home, *others = world.pool(4, cpu="32")
    with placed_by_hand(world) as put:
        put("anchor", [home], metadata=KEPT)
        for index, node in enumerate(others):
            put(f"app{index}", [node])
    world.quota(pods="5")

    with pod_log(world) as log:
        world.edit_policy(repack=SURGE | {"maxParallelMoves": 3, "every": "1h"})
        repacked(world, "Packed", moves=3, nodesInUse=1)

    assert set(log.fewest_ready.values()) == {1}


@pytest.mark.parametrize("change", ["rollout", "scale to zero", "deletion", "its old pod is deleted", "release"])
def test_a_change_while_the_stand_in_warms_up_leaves_no_stand_in(world, change):
    lone_pod(world)
    world.kubectl("patch", "deployment/web", "--patch", '{"spec": {"minReadySeconds": 12}}')
    (old,) = pods_of(world, "web")
    world.admin.patch(
        world.pod_path(old, "status"),
        {"status": {"conditions": [{"type": "Ready", "status": "True", "lastTransitionTime": "2020-01-01T00:00:00Z"}]}},
    )
    with pod_log(world) as log:
        world.edit_policy(repack=SURGE | {"maxMovesPerHour": 1})
        new = stand_in(world)
        match change:
            case "rollout":
                spec = {"minReadySeconds": 0, "template": {"metadata": {"annotations": {"example.com/run": "2"}}}}
                world.admin.patch(WORKLOADS["Deployment"].path(world.name, "web"), {"spec": spec})
            case "scale to zero":
                world.kubectl("scale", "deployment/web", "--replicas=0")
            case "deletion":
                world.kubectl("delete", "deployment/web")
            case "its old pod is deleted":
                world.admin.delete(world.pod_path(old))
            case "release":
                assert "Settled 1 stand-in" in world.vne("release", "-n", world.name).stdout
        is_wanted = change not in ("scale to zero", "deletion")
        settled(world, web=int(is_wanted))

    assert not log.evicted
    assert log.fewest_ready["web"] == is_wanted
    if change == "release":
        assert uids(world) & {old["metadata"]["uid"], new["metadata"]["uid"]} == {old["metadata"]["uid"]}


def test_system_pods_move_only_if_allowed_and_one_at_a_time(world):
    home, *others = world.pool(3)
    put_on(world, "anchor", home, metadata=KEPT)
    path = WORKLOADS["Deployment"].path("kube-system")
    for index, node in enumerate(others):
        labels = {"app": f"dns{index}"}
        template = {"metadata": {"labels": labels}, "spec": pod_spec(world)}
        spec = {"selector": {"matchLabels": labels}, "template": template}
        with only_on(world, node):
            world.create(path, {"metadata": {"name": f"dns{index}"}, "spec": spec})
            world.kubectl("rollout", "status", "--namespace=kube-system", f"deployment/dns{index}")

    world.edit_policy(repack=SURGE | {"maxParallelMoves": 4})
    assert repacked(world, "Packed", moves=0)["blockedBy"][0]["releasedBy"] == ["allow: [SystemPods]"]

    with pod_log(world, "kube-system") as log:
        world.edit_policy(repack={"allow": ["SystemPods"]})
        repacked(world, "Packed", moves=2, nodesInUse=1)

    assert (log.fewest_ready, log.most_stand_ins) == ({"dns0": 1, "dns1": 1}, 1)
    assert "patternvne.io/pack" not in json.dumps([pod["spec"] for pod in log.versions])


def test_a_listed_controllers_pod_moves_only_under_a_budget(world):
    home, *others = world.pool(4)
    with placed_by_hand(world) as put:
        put("anchor", [home], metadata=KEPT)
        put("queue", others, kind="replicationcontrollers", workload={"selector": {"app": "queue"}})
    world.edit_policy(repack=ON)
    assert repacked(world, "Packed", moves=0)["blockedBy"][0]["reason"].startswith("has a controller, such as")

    world.edit_policy(repack={"owners": ["ReplicationController"]})
    assert "no disruption budget" in repacked(world, "Packed", moves=0)["blockedBy"][0]["reason"]

    budget(world, "queue", maxUnavailable=1)
    repacked(world, "Packed", moves=1, nodesInUse=3)  # no node may hold a majority


def test_nothing_moves_outside_a_window_or_under_a_bad_one_and_pods_are_still_placed(world):
    lone_pod(world)
    before = uids(world)

    def set_window(schedule, duration, **more):
        world.edit_policy(repack=SURGE | {"windows": [{"schedule": schedule, "duration": duration, **more}]})

    patch = '{"spec": {"repack": {"windows": [{"schedule": "nightly", "duration": "8h"}]}}}'
    refused = world.kubectl("patch", "ppol", world.name, "--type=merge", "--patch", patch, check=False)
    assert "windows[0].schedule" in refused.stderr
    set_window("0 25 * * *", "8h")
    assert "'0 25 * * *' has a bad hour" in repacked(world, "InvalidWindow")["message"]
    assert condition(policy(world), "Ready")["status"] == "True"
    set_window("0 0 29 2 *", "1s", timeZone="Asia/Tokyo")
    assert "-02-28T15:00:00Z" in repacked(world, "OutsideWindow")["message"]
    stays(lambda: uids(world) == before, 1)

    set_window("* * * * *", "2m")
    repacked(world, "Packed", moves=1)


def test_pods_still_move_under_the_crd_of_the_last_release(world):
    """Helm upgrades the operator, and leaves the CRD as it was."""
    earlier = subprocess.check_output(["git", "show", "b446971:crds/patternpolicies.yaml"], cwd=ROOT, text=True)
    lone_pod(world)
    patch = '{"spec": {"repack": {"surge": true}}}'
    asking = ("patch", "ppol", world.name, "--type=merge", "--patch", patch, "--dry-run=server")
    world.kubectl("apply", "-f", "-", stdin=earlier)
    try:
        eventually(lambda: "unknown field" in world.kubectl(*asking).stderr, "the earlier CRD to be served")

        world.edit_policy(repack=ON | {"singleReplicas": True})

        assert "nodesFreed" not in repacked(world, "Packed", moves=1, nodesInUse=1)
    finally:
        world.kubectl("apply", "-f", str(ROOT / "crds"))
        eventually(lambda: not world.kubectl(*asking).stderr, "this release's CRD to be served")


@pytest.mark.parametrize(
    ("dies_before", "settler"),
    [("nomination", "vne release"), ("eviction", "the next leader"), ("hand-over", "the next leader")],
)
def test_a_stand_in_is_settled_wherever_the_leader_died(ungated, proxied, proxy, dies_before, settler):
    world, struck = ungated, []
    lone_pod(world, bind_timeout="1s")
    (old,) = pods_of(world, "web")

    def fault(call):
        is_ours = f"/namespaces/{world.name}/pods/" in call.path and call.is_write and not call.is_dry_run
        has_evicted = any(each.path.endswith("/eviction") and not each.is_dry_run for each in proxy.calls[:-1])
        is_due = {"nomination": True, "eviction": call.path.endswith("/eviction"), "hand-over": has_evicted}
        if struck or (is_ours and is_due[dies_before]):
            struck.append(call)
            return Fault.FAIL
        return None

    proxy.fault = fault
    with pod_log(world) as log:
        world.edit_policy(repack=SURGE)
        eventually(lambda: struck, "the call", SECONDS)
        proxied.kill()
        world.admin.patch(POLICIES.path(None, world.name), {"spec": {"repack": None}})
        assert any(map(is_stand_in, world.pods()))
        successor = Operator(world.installation, "successor")
        try:
            if settler == "vne release":
                assert world.vne("release").stdout == "Released 0 pods.\nSettled 1 stand-in.\n"
            else:
                successor.start()
            settled(world, web=1)
        finally:
            successor.kill()

    assert log.fewest_ready["web"] == 1
    assert (old["metadata"]["uid"] in uids(world)) == (dies_before != "hand-over")


def test_a_left_stand_in_that_alone_serves_is_handed_over(ungated, proxied, proxy):
    world = ungated
    _, target = lone_pod(world)
    proxy.fault = lambda call: Fault.FAIL if call.path.endswith("/eviction") and not call.is_dry_run else None
    world.edit_policy(repack=SURGE)
    new = stand_in(world)
    proxied.kill()

    with without(world, "kube-scheduler"), pod_log(world) as log:
        (old,) = [pod for pod in pods_of(world, "web") if not is_stand_in(pod)]
        world.admin.delete(world.pod_path(old))
        assert world.vne("release", "-n", world.name).returncode == 0
        settled(world, web=1)

    assert [(pod["metadata"]["uid"], pod["spec"]["nodeName"]) for pod in pods_of(world, "web")] == [
        (new["metadata"]["uid"], target)
    ]
    assert log.fewest_ready["web"] == 1


def test_answers_that_are_lost_make_one_stand_in_and_one_move(ungated, proxied, proxy):
    world, lost = ungated, set()
    _, target = lone_pod(world)

    def fault(call):
        is_first = f"/namespaces/{world.name}/pods" in call.path and (call.method, call.path) not in lost
        if call.is_write and not call.is_dry_run and is_first:
            lost.add((call.method, call.path))
            return Fault.LOSE_REPLY
        return None

    proxy.fault = fault
    with pod_log(world) as log:
        world.edit_policy(repack=SURGE)
        eventually(lambda: log.evicted, "the eviction", SECONDS)
        settled(world, web=1)

    assert (log.most_stand_ins, log.fewest_ready["web"], len(lost)) == (1, 1, 4)
    assert {pod["spec"].get("nodeName") for pod in log.versions if is_stand_in(pod)} == {None, target}
