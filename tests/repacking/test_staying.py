import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.model.eviction import Stay
from pattern_vne.model.policy import Policy, parse_policy
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.search.encoding import encode
from pattern_vne.repacking.search.planner import plan_moves
from tests.repacking.clusters import HOST, ZONE, budget, node, pod

SAFE = {"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": "true"}}
CLAIM = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
NODES = [node(f"n{index}", labels={ZONE: f"z{index // 2}"}) for index in range(3)]


def why(*manifests, policy=None, now=0.0, nodes=NODES):
    encoded = encode(snapshot_of([*nodes, *manifests], policy, now))
    return next((each.stays for each in encoded.staying if each.key.endswith("/web")), None)


def claim(label, value, mode="ReadWriteOnce"):
    terms = [{"matchExpressions": [{"key": label, "operator": "In", "values": [value]}]}]
    volume = {"capacity": {"storage": "1Gi"}, "nodeAffinity": {"required": {"nodeSelectorTerms": terms}}}
    metadata = {"name": "data", "namespace": "shop", "annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    return [
        {"kind": "PersistentVolume", "metadata": {"name": "pv"}, "spec": volume},
        {"kind": "PersistentVolumeClaim", "metadata": metadata, "spec": {"volumeName": "pv", "accessModes": [mode]}},
    ]


def request(**spec):
    return {"kind": "VirtualNetworkRequest", "metadata": {"name": "web", "namespace": "shop", "uid": "1"}, "spec": spec}


@pytest.mark.parametrize(
    ("traits", "reason"),
    [
        ({}, None),
        ({"owner": "StatefulSet"}, None),
        ({"owner": None}, Stay.BARE),
        ({"owner": None, "metadata": SAFE}, Stay.BARE),
        ({"owner": "Job"}, Stay.WORK),
        ({"owner": "Job", "metadata": SAFE}, None),
        ({"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}}, Stay.TERMINATING),
        ({"metadata": {"namespace": "kube-system"}}, Stay.NOT_STEERED),
        ({"schedulerName": "volcano"}, Stay.NOT_STEERED),
        ({"metadata": {"labels": {"patternvne.io/pack": "false"}}}, Stay.OPTED_OUT),
        ({"metadata": {"annotations": {"karpenter.sh/do-not-disrupt": "true"}}}, Stay.MARKED),
        ({"metadata": {"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": False}}}, Stay.MARKED),
        ({"metadata": {"annotations": {"descheduler.alpha.kubernetes.io/prefer-no-eviction": ""}}}, Stay.MARKED),
        ({"volumes": [{"name": "v", "hostPath": {"path": "/data"}}]}, Stay.SCRATCH),
        ({"volumes": [{"name": "v", "emptyDir": {}}]}, Stay.SCRATCH),
        ({"volumes": [{"name": "v", "emptyDir": {}}], "metadata": SAFE}, None),
        ({"volumes": [{"name": "v", "emptyDir": {"medium": "Memory"}}]}, None),
        ({"volumes": CLAIM}, Stay.LOCAL_VOLUME),
        ({"resourceClaims": [{"name": "gpu"}]}, Stay.UNJUDGEABLE),
        ({"nodeSelector": {HOST: "n0"}}, Stay.NOWHERE),
    ],
)
def test_what_a_pod_says_of_itself(traits, reason):
    assert why(pod("web", "n0", **traits)) == reason


@pytest.mark.parametrize("key", ["karpenter.sh/do-not-disrupt", "cluster-autoscaler.kubernetes.io/scale-down-disabled"])
def test_a_marked_node_keeps_its_pods(key):
    assert why(pod("web", "n0"), nodes=[node("n0", annotations={key: "true"}), node("n1")]) == Stay.NODE_MARKED


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ({"node-role.kubernetes.io/control-plane": ""}, Stay.CONTROL_PLANE),
        ({"node-role.kubernetes.io/master": "true"}, Stay.CONTROL_PLANE),
        ({"node-role.kubernetes.io/master": "false", "node-role.kubernetes.io/worker": ""}, None),
    ],
)
def test_a_control_plane_node_is_not_emptied(labels, reason):
    assert why(pod("web", "n0"), nodes=[node("n0", labels=labels), node("n1")]) == reason


def test_volumes():
    web, other = pod("web", "n0", volumes=CLAIM), pod("other", "n0", volumes=CLAIM)
    assert why(web, *claim(HOST, "n0")) == Stay.LOCAL_VOLUME
    assert why(web, other, *claim(ZONE, "z0")) == Stay.SHARED_CLAIM
    assert why(web, other, *claim(ZONE, "z0", "ReadWriteMany")) is None
    jobs = [pod("near", "n1", owner="Job"), pod("fuller", "n2", 6, owner="Job")]
    (step,) = plan_moves(snapshot_of([*NODES, web, *jobs, *claim(ZONE, "z0")]))
    assert [move.target for move in step.moves] == ["n1"]


@pytest.mark.parametrize(
    ("budgets", "stays"),
    [
        ([budget("web", maxUnavailable=0)], True),
        ([budget("web", maxUnavailable="1%")], False),
        ([budget("web", minAvailable=3)], True),
        ([budget("web", minAvailable=2)], False),
        ([budget("web", minAvailable="67%")], True),
        ([budget("web", minAvailable="66%")], False),
        ([budget("web", minAvailable=3) | {"status": {"expectedPods": 4}}], False),
        ([budget("other", maxUnavailable=0)], False),
        ([budget("other", maxUnavailable=0, selector={})], True),
        ([budget("web", maxUnavailable=0, selector=None)], False),
        ([budget("web", maxUnavailable=1), budget("web", minAvailable=1)], True),
    ],
)
def test_a_budget_that_can_never_allow_an_eviction(budgets, stays):
    replicas = [pod(name, "n0", app="web") for name in ("web", "web-1", "web-2")]
    assert why(*replicas, *budgets) == (Stay.BUDGET if stays else None)


def test_a_budget_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="maxUnavailable must be a whole number or a percentage"):
        why(budget("web", maxUnavailable="one"))


@pytest.mark.parametrize(
    ("requests", "reason"),
    [
        ([], Stay.REQUEST),
        ([request()], Stay.REQUEST),
        ([request(disruptionBudget={"maxUnavailable": 0})], Stay.REQUEST),
        ([request(disruptionBudget={"maxUnavailable": 1})], None),
        ([request(disruptionBudget={"maxUnavailable": 1}, links=[{}])], Stay.LINKS),
    ],
)
def test_a_vm_moves_only_under_its_requests_budget(requests, reason):
    assert why(pod("web", "n0", owner="VirtualNetworkRequest"), *requests) == reason


def test_vms_keep_to_max_per_node():
    vms = [pod(f"web-{index}", f"n{index}", app="web", owner="VirtualNetworkRequest") for index in range(3)]
    assert (
        len(plan_moves(snapshot_of([*NODES, *vms, request(disruptionBudget={"maxUnavailable": 1}, maxPerNode=2)]))) == 1
    )


def test_a_policy_holds_single_replicas_and_young_pods():
    web = pod("web", "n0", metadata={"creationTimestamp": "1970-01-01T01:00:00Z"})
    lenient = parse_policy({"spec": {"repack": {"singleReplicas": True}}})
    assert why(web, policy=Policy(), now=9000) == Stay.SINGLE
    assert why(web, policy=lenient, now=3600 + 599) == Stay.YOUNG
    assert why(web, policy=lenient, now=3600 + 600) is None
