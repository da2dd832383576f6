"""What we once learned goes stale, and pods suffer what others do. Neither may keep a request from running."""

import pytest

from hack.admin import eventually
from pattern_vne.kube.client import STRATEGIC
from pattern_vne.kube.kinds import CLAIMS, NODES, PODS, VOLUMES
from tests.e2e.admission import add_gate, deny_pods, patch_pods
from tests.e2e.world import container, stays, templated, vm

QUEUE = "example.com/queue"


def local_disk(world, node):
    name, size = f"disk-{node}", {"storage": "1Gi"}
    term = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [node]}]}
    volume = {"accessModes": ["ReadWriteOnce"], "capacity": size, "local": {"path": "/data"}}
    volume["nodeAffinity"] = {"required": {"nodeSelectorTerms": [term]}}
    world.create(VOLUMES.path(), {"metadata": {"name": name}, "spec": volume})
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": size}, "volumeName": name}
    world.create(CLAIMS.path(world.name), {"metadata": {"name": "data"}, "spec": claim | {"storageClassName": ""}})


def test_a_vm_follows_its_claim_to_another_node(world):
    first, second = world.pool(2)
    local_disk(world, first)
    mounts = templated(volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}])
    assert world.run("db", mounts) == {"vm-0": first}

    world.admin.delete(NODES.path(None, first))
    world.wait("db", "Degraded", "NoEligibleNode")
    world.kubectl("delete", "pods", "--all", "--force")  # as the garbage collector would, a minute later
    world.kubectl("delete", "pvc", "data", "--timeout=60s")
    local_disk(world, second)

    assert world.running("db") == {"vm-0": second}


@pytest.mark.parametrize("reason", ["Invalid", "RequestEntityTooLarge"])
def test_a_denial_shows_until_it_is_lifted(world, reason):
    world.pool()
    lift = deny_pods(world, reason)
    world.request("r", vm(replicas=2))

    assert "the freeze is on" in world.message("r", "Pending", "PodRefused")
    lift()
    world.running("r")


@pytest.mark.parametrize(("limits", "phase", "reason"), [
    ({"defaultRequest": {"memory": "64Gi"}}, "Pending", "InsufficientResources"),
    ({"default": {"cpu": "500m"}}, "Failed", "InvalidSpec"),
])  # fmt: skip
def test_what_a_limit_range_made_of_a_template_is_forgotten_with_it(world, limits, phase, reason):
    world.pool()
    path = f"/api/v1/namespaces/{world.name}/limitranges"
    world.create(path, {"metadata": {"name": "sizes"}, "spec": {"limits": [{"type": "Container", **limits}]}})
    probe = {"metadata": {"name": "probe"}, "spec": {"containers": [container(cpu=None)]}}
    world.wait_for_admission(probe, lambda spec: spec["containers"][0]["resources"])
    world.request("r", vm())
    world.wait("r", phase, reason)

    world.admin.delete(f"{path}/sizes")

    world.running("r")


def test_a_toleration_that_admission_begins_to_add_lets_a_waiting_request_in(world):
    (node,) = world.pool()
    world.kubectl("taint", "node", node, "example.com/team:NoSchedule")
    world.request("r", vm())
    world.wait("r", "Pending", "NoEligibleNode")

    patch_pods(world, 'JSONPatch{op: "add", path: "/spec/tolerations", value: [{"operator": "Exists"}]}')

    world.running("r")


def test_a_nominated_pod_holds_its_room(world, operator):
    first, second = world.pool(2)
    spec = {"containers": [container(cpu="6")], "schedulingGates": [{"name": QUEUE}]}
    pod = world.admin.create(PODS.path(world.name), {"metadata": {"name": "nominee"}, "spec": spec})
    world.admin.patch(world.pod_path(pod, "status"), {"status": {"nominatedNodeName": first}})
    eventually(lambda: operator.metric("patternvne_utilization_ratio", policy=world.name, resource="cpu"), "its charge")

    assert world.run("r", vm(cpu="6")) == {"vm-0": second}
    assert operator.metric("patternvne_placements_total", policy=world.name) == 1


def test_a_vm_is_back_as_soon_as_its_node_has_rebooted(world):
    (node,) = world.pool()
    world.run("r", vm())
    targeted = {"type": "DisruptionTarget", "status": "True", "reason": "TerminationByKubelet"}
    for _ in range(3):
        pod = world.pod("r", "vm-0")
        world.kubectl("cordon", node)  # kwok's nodes are always Ready
        world.set_phase(pod, "Failed", reason="Terminated", conditions=[targeted])
        world.wait("r", "Degraded", "NoEligibleNode")

        world.kubectl("uncordon", node)

        assert world.running("r") == {"vm-0": node}


@pytest.mark.parametrize("ending", [{"reason": "Evicted", "message": "Pod ephemeral local storage usage exceeds"}, {}])
def test_a_vm_that_ends_by_its_own_fault_comes_back_at_once_and_then_after_a_back_off(world, ending):
    world.pool()
    world.run("r", vm(replicas=2))
    before = world.uids("r")

    world.set_phase(world.pod("r", "vm-0"), "Failed", **ending)
    eventually(lambda: world.uids("r").get("vm-0") not in (None, before["vm-0"]), "a second pod")
    world.running("r")
    world.set_phase(world.pod("r", "vm-0"), "Failed", **ending)

    assert ending.get("message", "have ended") in world.message("r", "Degraded", "BackOff")
    world.wait("r", "Degraded", "VmCrashing")
    eventually(lambda: len(world.pods("r")) == 2, "a third pod")
    assert world.uids("r")["vm-1"] == before["vm-1"]


def test_pods_wait_untouched_behind_anothers_gate_and_then_start_together(world):
    world.pool(policy={"bindTimeout": "1s"})
    add_gate(world, QUEUE)
    world.request("r", vm(replicas=2))
    assert QUEUE in world.message("r", "Embedded", "SchedulingGated")
    before, admit = world.uids("r"), {"spec": {"schedulingGates": [{"name": QUEUE, "$patch": "delete"}]}}

    world.admin.patch(world.pod_path(world.pod("r", "vm-0")), admit, STRATEGIC)
    stays(lambda: world.uids("r") == before and not any(pod["spec"].get("nodeName") for pod in world.pods()), 5)
    world.admin.patch(world.pod_path(world.pod("r", "vm-1")), admit, STRATEGIC)

    world.running("r")
    assert world.uids("r") == before


def test_pods_wait_for_a_scheduler_that_is_down_and_no_node_is_blamed(world):
    world.pool(policy={"bindTimeout": "1s"})
    cluster = world.installation.cluster
    cluster.stop("kube-scheduler")
    try:
        world.request("r", vm(replicas=2))
        world.wait("r", "Embedded", "Binding")
        before = world.uids("r")
        stays(lambda: world.uids("r") == before, 5)
    finally:
        cluster.start("kube-scheduler")

    world.running("r")
    assert world.uids("r") == before


def test_admission_that_takes_our_marks_off_a_pod_starts_no_loop(world):
    world.pool()
    patch_pods(world, 'JSONPatch{op: "add", path: "/metadata/annotations", value: {"example.com/only": "this"}}')
    world.request("r", vm())

    assert "patternvne.io/placement" in world.message("r", "Pending", "PodRefused")
    eventually(lambda: world.pods() == [], "no pod to be left")
