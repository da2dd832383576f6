"""A template's own demands on its node are honoured, or refused with a reason."""

import pytest

from hack.admin import eventually
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import CLAIMS, PODS, STORAGE_CLASSES, VOLUMES
from tests.e2e.world import container, stays, templated, vm

ZONE = "topology.kubernetes.io/zone"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def in_zones(*zones):
    return {
        "nodeSelectorTerms": [{"matchExpressions": [{"key": ZONE, "operator": "In", "values": [z]}]} for z in zones]
    }


@pytest.fixture
def zones(world):
    nodes = {zone: world.node(zone, labels={ZONE: zone}) for zone in "abc"}
    world.policy()
    return nodes


def test_a_node_selector_and_node_affinity_are_honoured(world, zones):
    nodes = world.run(
        "r",
        templated("selects", nodeSelector={ZONE: "c"}),
        templated("either", 2, "6", affinity={"nodeAffinity": {REQUIRED: in_zones("b", "c")}}),
    )

    assert nodes["selects-0"] == zones["c"]
    assert {nodes["either-0"], nodes["either-1"]} == {zones["b"], zones["c"]}
    world.request("nowhere", templated(nodeSelector={ZONE: "z"}))
    world.wait("nowhere", "Pending", "NoEligibleNode")


def test_a_host_port_is_used_once_on_each_node(world, zones):
    listens = [container(ports=[{"containerPort": 80, "hostPort": 8080}])]
    world.foreign_pod("other", zones["a"], containers=listens)

    assert set(world.run("r", templated(replicas=2, containers=listens)).values()) == {zones["b"], zones["c"]}
    world.request("third", templated(containers=listens))
    assert "8080" in world.message("third", "Pending", None)


def mounting(claim):
    return templated(volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": claim}}])


def claim(world, **spec):
    spec |= {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    world.create(CLAIMS.path(world.name), {"metadata": {"name": "data"}, "spec": spec})


def test_a_vm_waits_for_its_claim_and_then_goes_to_the_volumes_zone(world, zones):
    world.request("db", mounting("data"))
    assert "data" in world.message("db", "Pending", "VolumeNotReady")

    volume = {"accessModes": ["ReadWriteOnce"], "capacity": {"storage": "1Gi"}, "local": {"path": "/data"}}
    volume["nodeAffinity"] = {"required": in_zones("c")}
    world.create(VOLUMES.path(), {"metadata": {"name": world.name}, "spec": volume})
    claim(world, volumeName=world.name, storageClassName="")

    assert world.running("db") == {"vm-0": zones["c"]}


def test_a_volume_yet_to_be_made_keeps_the_vm_to_its_storage_classes_zones(world, zones):
    storage = {"provisioner": "example.com/disks", "volumeBindingMode": "WaitForFirstConsumer"}
    storage["allowedTopologies"] = [{"matchLabelExpressions": [{"key": ZONE, "values": ["b"]}]}]
    world.create(STORAGE_CLASSES.path(), {"metadata": {"name": world.name}, **storage})
    claim(world, storageClassName=world.name)
    world.request("db", mounting("data"))

    assert [each["node"] for each in world.wait("db", "Embedded")["status"]["placements"]] == [zones["b"]]


@pytest.mark.parametrize(
    ("spec", "named"),
    [
        ({"schedulingGates": [{"name": "mine"}]}, "schedulingGates"),
        ({"schedulerName": "other"}, "schedulerName"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_a_reason(world, spec, named):
    world.request("r", templated(**spec))

    assert named in world.message("r", "Failed", "InvalidSpec")
    assert world.pods() == []


def forbid_binding(world, nodes):
    """A refusal that no rule of ours can foresee."""
    path, metadata = "/apis/admissionregistration.k8s.io/v1/validatingadmissionpolic", {"name": world.name}
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods/binding"]}
    check = {"expression": f"!(object.target.name in {nodes})", "message": "this node is spoken for"}
    spec = {"matchConstraints": {"resourceRules": [rule]}, "validations": [check]}
    world.create(f"{path}ies", {"metadata": metadata, "spec": spec})
    spec = {"policyName": world.name, "validationActions": ["Deny"]}
    world.create(f"{path}ybindings", {"metadata": metadata, "spec": spec})

    def is_in_force():
        binding = {"metadata": {"name": "none"}, "target": {"name": nodes[0]}}
        with pytest.raises(ApiError) as refusal:
            world.admin.create(PODS.path(world.name, "none", "binding"), binding)
        return "spoken for" in str(refusal.value)

    eventually(is_in_force, "the admission policy")


def test_a_pod_that_the_scheduler_turns_down_is_placed_again_elsewhere(world):
    taken, free = world.node("a", cpu="4"), world.node("b")
    world.policy(bindTimeout="1s")
    forbid_binding(world, [taken])

    assert world.run("r", vm(cpu="3")) == {"vm-0": free}


def test_a_request_that_can_never_bind_is_rolled_back_and_stops_making_pods(world, operator):
    nodes = world.pool(6, policy={"bindTimeout": "1s"})
    forbid_binding(world, nodes[1:])
    world.request("r", vm(replicas=2), maxPerNode=1)

    assert "spoken for" in world.message("r", "Pending", "CannotBind")
    eventually(lambda: world.pods("r") == [], "the rollback")
    placed = operator.metric("patternvne_placements_total", policy=world.name)
    stays(lambda: operator.metric("patternvne_placements_total", policy=world.name) == placed, 3)
    assert placed <= 6
