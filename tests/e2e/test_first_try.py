"""We choose the node that Kubernetes would accept and prefer, with no pod made in vain."""

import pytest

from hack.admin import eventually
from pattern_vne.kube.kinds import CLAIMS, POLICIES, Kind
from pattern_vne.model.node import Taint
from pattern_vne.placement.constraints.cluster import PLURALS
from tests.e2e.world import stays, templated, vm
from tests.placement.constraints import objects as o


def create(world, *manifests):
    for each in manifests:
        kind = Kind(each["apiVersion"], PLURALS[each["kind"]])
        world.create(kind.path(each["metadata"].get("namespace")), each)


@pytest.fixture
def pods_made(world, operator):
    return lambda: operator.metric("patternvne_placements_total", policy=world.name)


def local_volume(world, node):
    return o.volume(node, world.name, o.within(o.HOST, node))


def test_a_vm_goes_to_the_one_free_local_volume_and_the_next_waits_for_another(world, pods_made):
    nodes = world.pool(5)
    create(world, o.storage_class(world.name), local_volume(world, nodes[-1]))
    create(world, *(o.claim(name, world.name, world.name) for name in ("first", "second")))
    world.request("first", templated(volumes=o.mounts("first")))
    world.wait("first", "Running")
    world.request("second", templated(volumes=o.mounts("second")))

    assert world.running("first") == {"vm-0": nodes[-1]}
    assert "the lack of a volume" in world.message("second", "Pending", "NoEligibleNode")
    create(world, local_volume(world, nodes[2]))
    assert world.running("second") == {"vm-0": nodes[2]}
    assert pods_made() == 2


def test_requests_that_come_together_are_each_promised_a_volume_of_their_own(world, pods_made):
    nodes = world.pool(5)
    create(world, o.storage_class(world.name), *(local_volume(world, node) for node in nodes[1:]))
    for name in "ab":
        world.request(name, templated(replicas=2, volumes=o.scratch(world.name)))

    assert sorted(node for name in "ab" for node in world.running(name).values()) == nodes[1:]
    assert pods_made() == 4


def test_vms_that_share_an_unbound_claim_go_to_the_node_that_holds_both(world, pods_made):
    small, large = world.node("small", cpu="4"), world.node("large")
    world.policy()
    create(world, o.storage_class(world.name), local_volume(world, small), local_volume(world, large))
    create(world, o.claim("data", world.name, world.name))

    assert world.run("r", templated(replicas=2, cpu="3", volumes=o.mounts("data"))) == {"vm-0": large, "vm-1": large}
    assert world.admin.get(CLAIMS.path(world.name, "data"))["spec"]["volumeName"] == large
    assert pods_made() == 2


def test_nodes_that_ask_to_be_spared_are_used_only_when_the_other_is_full(world):
    spared = [world.node(name, taints=(Taint("example.com/busy", effect="PreferNoSchedule"),)) for name in "ab"]
    third = world.node("c")
    world.policy()

    assert set(world.run("first", vm(replicas=2, cpu="4")).values()) == {third}
    assert world.run("second", vm())["vm-0"] in spared


def test_a_vm_keeps_off_a_node_that_would_evict_it_in_a_minute(world):
    _, lasting = world.node("a", cpu="2", taints=(Taint("example.com/old", effect="NoExecute"),)), world.node("b")
    world.policy()
    toleration = {"key": "example.com/old", "operator": "Exists", "effect": "NoExecute", "tolerationSeconds": 60}

    assert world.run("r", templated(tolerations=[toleration])) == {"vm-0": lasting}


def test_a_vm_keeps_away_from_a_pod_that_repels_it_until_that_has_gone(world, pods_made):
    near, far = world.node("a", cpu="4"), world.node("b")
    world.policy()
    jealous = world.foreign_pod("jealous", near, affinity=o.apart(o.term(o.HOST, {})))

    assert world.run("first", vm(cpu="3")) == {"vm-0": far}
    world.run("filler", vm(cpu="5"))
    world.request("second", vm(cpu="3"))
    assert "anti-affinity" in world.message("second", "Pending", None)
    world.admin.delete(world.pod_path(jealous))
    assert world.running("second") == {"vm-0": near}
    assert pods_made() == 3


def test_gpus_that_come_through_dra_are_counted_and_shared_out(world, pods_made):
    nodes, gpu, driver = world.pool(3), f"example.com/{world.name}", f"{world.name}.example.com"
    two = [o.device("d0"), o.device("d1")]
    world.request("training", vm(**{gpu: "2"}))
    assert "which no node offers" in world.message("training", "Pending", "InsufficientResources")

    create(world, o.device_class(world.name, f"device.driver == '{driver}'", resource=gpu))
    create(world, o.resource_slice(nodes[2], two, driver=driver))
    assert world.running("training") == {"vm-0": nodes[2]}

    world.request("next", vm(**{gpu: "1"}))
    world.wait("next", "Pending", "InsufficientResources")
    stays(lambda: world.pods("next") == [])
    create(world, o.resource_slice(nodes[1], two[:1], driver=driver))
    assert world.running("next") == {"vm-0": nodes[1]}
    assert pods_made() == 2

    def planned_gpus():
        done = world.installation.replan(world.name)
        assert done.returncode == 0, done.stderr
        plan = world.admin.get(POLICIES.path(None, world.name))["status"].get("plan")
        return plan and {str(each["capacity"].get(gpu, 0)) for each in plan["nodeClasses"]}

    assert eventually(planned_gpus, "a plan from the history") >= {"1", "2"}
