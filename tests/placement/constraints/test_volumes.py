"""Where claims let a pod run, and how the VMs of requests share volumes out."""

import pytest

from pattern_vne.model.embedding import Reason
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.request import Link, Request
from tests.placement.constraints import objects as o
from tests.placement.constraints.objects import DRIVER, HOST, ZONE, bound, claim, mounts, node, pod, volume, within
from tests.placement.constraints.scene import Scene, vms

NODES = [node("a", "a", cpu=4), node("b", "b"), node("c", "c")]
LOCAL, MADE = o.storage_class("local"), o.storage_class("made", DRIVER)
MEASURED = o.manifest("CSIDriver", DRIVER, spec={"storageCapacity": True})
USES_DATA = pod(volumes=mounts("data"))


def local(name, on, **options):
    return volume(name, "local", within(HOST, on), **options)


CASES = {
    "a bound volume's reach": (bound("data", within(ZONE, "b", "c")), "b c"),
    "a bound volume's zone label": (bound("data", labels={ZONE: "a__c"}), "a c"),
    "a free volume that is large enough": (
        [LOCAL, claim("data", "local", size=2), local("small", "a"), local("large", "b", size=2)],
        "b",
    ),
    "a volume that is kept for the claim": (
        [
            LOCAL,
            claim("data", "local"),
            local("1", "a"),
            local("2", "b", claimRef={"namespace": "default", "name": "data"}),
        ],
        "b",
    ),
    "a class's topology, or a free volume beyond it": (
        [o.storage_class("local", DRIVER, zones="a"), claim("data", "local"), local("1", "c")],
        "a c",
    ),
    "the node selected for the claim": ([MADE, claim("data", "made", selected="b")], "b"),
    "the node of a pod that will have the claim bound": (
        [MADE, claim("data", "made"), pod(volumes=mounts("data"), nodeName="c")],
        "c",
    ),
    "capacity, if the driver reports it": (
        [
            MADE,
            MEASURED,
            claim("data", "made", size=2),
            *(o.capacity(zone, "made", {ZONE: zone}, capacity=size) for zone, size in (("a", "1Gi"), ("b", "2Gi"))),
        ],
        "b",
    ),
    "a ReadWriteOncePod claim in use": (
        [*bound("data", mode="ReadWriteOncePod"), pod(volumes=mounts("data"), nodeName="a")],
        "",
    ),
    "the limit, which a volume already there does not meet again": (
        [
            *bound("data"),
            *bound("other"),
            *(o.csi_node(name, {DRIVER: 1}) for name in "abc"),
            pod(volumes=mounts("data"), nodeName="a"),
            pod(volumes=mounts("other"), nodeName="b"),
        ],
        "a c",
    ),
    "the limit, with a volume that is still attached": (
        [*bound("data"), *bound("other"), o.csi_node("a", {DRIVER: 1}), o.attachment("other", "a")],
        "b c",
    ),
}


@pytest.mark.parametrize(("there", "allowed"), CASES.values(), ids=CASES)
def test_a_claim_keeps_a_pod_to(there, allowed):
    assert Scene(*NODES, *there).allowed(USES_DATA) == set(allowed.split())


def test_a_request_follows_its_claim_from_missing_to_bound_to_made_again():
    scene, group = Scene(*NODES), vms(USES_DATA)
    assert scene.place(group).message == "PersistentVolumeClaim data does not exist"
    scene.see(claim("data"))
    refusal = scene.place(group)
    assert (refusal.reason, refusal.message) == (Reason.VOLUME_NOT_READY, "PersistentVolumeClaim data is not bound yet")
    assert scene.place_pod(USES_DATA).reason is Reason.VOLUME_NOT_READY
    scene.see(*bound("data", within(HOST, "b")))
    assert scene.place(group) == ["b"]
    assert scene.pool.admits(group, "b")
    scene.see(*bound("data", within(HOST, "c")))
    assert not scene.pool.admits(group, "b")
    assert scene.place(group) == ["c"]


def test_a_static_volume_is_promised_once_and_is_free_again_when_its_pod_goes():
    scene = Scene(*NODES, LOCAL, local("only", "c"), claim("data", "local"), claim("more", "local"))
    first, second = vms(USES_DATA), vms(pod(volumes=mounts("more")))
    assert scene.place(first) == ["c"]
    assert scene.pool.admits(first, "c")
    assert "the lack of a volume for its claim rules out 3 nodes" in scene.place(second).message
    scene.cluster.remove("c", first.pod)
    assert scene.place(second) == ["c"]


@pytest.mark.parametrize("links", [(), (Link("vm", "vm", 10**9),)], ids=["alone", "linked"])
def test_each_vm_takes_a_static_volume_of_its_own_for_an_ephemeral_one(links):
    scene = Scene(*NODES, LOCAL, local("1", "a"), local("2", "c"), local("3", "c"))
    scratching = pod(volumes=o.scratch("local"))
    refusal = scene.place(vms(scratching, 4), links=links)
    assert refusal.reason is Reason.TOO_FEW_NODES
    assert "the lack of a volume" in refusal.message
    assert scene.place(vms(scratching, 3), links=links) == ["a", "c", "c"]
    assert scene.place(vms(scratching)).reason is Reason.NO_ELIGIBLE_NODE


def test_a_decision_that_is_taken_back_promises_nothing():
    scene, asked = Scene(*NODES, LOCAL, local("1", "a")), Request("r", (vms(pod(volumes=o.scratch("local"))),))
    scene.pool.release(scene.pool.place(asked))
    assert scene.place(*asked.groups) == ["a"]


def test_an_ephemeral_volume_that_names_no_class_has_the_default_one():
    default = {"annotations": {"storageclass.kubernetes.io/is-default-class": "true"}}
    scene = Scene(*NODES, o.storage_class("usual", DRIVER, zones="c", metadata=default))
    assert scene.place(vms(pod(volumes=o.scratch(None)))) == ["c"]


def test_the_vms_of_a_request_keep_within_the_limit_on_attachments():
    scene = Scene(*NODES, MADE, *(o.csi_node(name, {DRIVER: 2}) for name in "abc"))
    assert scene.place(vms(pod(cpu="100m", volumes=o.scratch("made")), 6)) == list("aabbcc")


@pytest.mark.parametrize("sizes", [(2,), (1, 1)], ids=["one group", "two groups"])
def test_vms_that_share_an_unbound_claim_for_one_node_go_together(sizes):
    scene = Scene(*NODES[:2], MADE, claim("data", "made"))
    groups = [vms(pod(cpu="3", volumes=mounts("data")), size, f"g{at}") for at, size in enumerate(sizes)]
    assert "all 2 VMs that share the claim data on one node" in scene.place(*groups, per_node=1).message
    assert scene.place(*groups) == ["b", "b"]


def test_vms_that_share_an_unbound_claim_for_many_nodes_keep_to_the_reach_of_one_volume():
    shares = [volume(zone, "local", within(ZONE, zone, "c"), mode="ReadWriteMany") for zone in "ab"]
    scene = Scene(*NODES, LOCAL, claim("data", "local", mode="ReadWriteMany"), *shares)
    assert scene.place(vms(USES_DATA, 3), per_node=1).reason is Reason.TOO_FEW_NODES
    assert scene.place(vms(USES_DATA, 2), per_node=1) == ["a", "c"]


def test_a_read_write_once_pod_claim_serves_one_vm_which_is_not_in_its_own_way():
    scene = Scene(*NODES, *bound("data", mode="ReadWriteOncePod"))
    assert "ReadWriteOncePod claim data" in scene.place(vms(USES_DATA, 2)).message
    (name,) = scene.place(vms(USES_DATA))
    assert scene.pool.admits(vms(USES_DATA), name)


@pytest.mark.parametrize(
    ("there", "is_local"),
    [
        ([], True),
        (bound("data", within(HOST, "a")), True),
        (bound("data", within(ZONE, "a", "b")), False),
        (bound("data", hostPath={"path": "/data"}), True),
    ],
)
def test_a_volume_is_local_if_one_node_reaches_it_or_we_cannot_tell(there, is_local):
    assert Scene(*NODES, *there).cluster.is_local(parse_pod(USES_DATA)) is is_local
