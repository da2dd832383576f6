"""The one table of who may be evicted, asked about `web`, which has a Ready sibling on another node."""

import pytest

from pattern_vne.kube.conditions import timestamp
from pattern_vne.model.budget import parse_budget
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Purpose, Stay
from pattern_vne.model.inventory import Inventory
from pattern_vne.model.node import parse_node
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.pod_info import read_pod_info
from pattern_vne.model.workload import parse_workload
from tests.repacking.clusters import budget, node, pod

NOW = 1_800_000_000
ADVICE, REPACK, PREEMPTION = Purpose.ADVICE, Purpose.REPACK, Purpose.PREEMPTION
SCRATCH = [{"name": "cache", "emptyDir": {}}, {"name": "tmp", "emptyDir": {}}]
CA, DO_NOT_DISRUPT = "cluster-autoscaler.kubernetes.io", "karpenter.sh/do-not-disrupt"


def replica(name="web", on="n0", ready_for=86400, age=86400, marks=None, labels=None, **traits):
    manifest = pod(name, on, **{"app": "web", **traits})
    manifest["metadata"] |= {"creationTimestamp": timestamp(NOW - 86400), "annotations": marks or {}}
    manifest["metadata"]["labels"] |= labels or {}
    ready = {"type": "Ready", "status": str(ready_for is not None)}
    ready["lastTransitionTime"] = timestamp(NOW - (ready_for or 0))
    return manifest | {"status": {"startTime": timestamp(NOW - age), "conditions": [ready]}}


def sibling(**traits):
    return replica("sibling", traits.pop("on", "n1"), **traits)


def workload(kind="ReplicaSet", uid="web", owner=None, status=None, metadata=None, **spec):
    owners = [{"kind": owner, "uid": "top", "controller": True}] if owner else []
    metadata = {"name": uid, "uid": uid, "generation": 2, "ownerReferences": owners, **(metadata or {})}
    status = {"observedGeneration": 2, "replicas": 2, "updatedReplicas": 2, **(status or {})}
    return {"kind": kind, "metadata": metadata, "spec": {"replicas": 2, **spec}, "status": status}


def pdb(allows, **spec):
    return budget("web", **{"maxUnavailable": 2, **spec}) | {"status": {"disruptionsAllowed": allows}}


def why(manifests, purpose, **around):
    candidates = candidates_of(manifests, **around)
    return candidates.why_stay(candidates.inventory.pods["shop/web"], purpose)


def candidates_of(manifests, namespace=None, own_namespace="ops", has_gate=True, **learned):
    inventory = Inventory(own_namespaces={own_namespace}, has_gate=has_gate)
    inventory.set_namespace({"metadata": {"name": "shop", **(namespace or {"labels": {"patternvne.io/pack": "true"}})}})
    for each in (node("n0"), node("n1"), replica(), sibling(), *manifests):
        kind, key = each["kind"], f"shop/{each['metadata']['name']}"
        if kind == "Pod":
            inventory.set_pod(key, read_pod_info(key, each, parse_pod(each)))
        elif kind == "Node":
            inventory.nodes[each["metadata"]["name"]] = parse_node(each)
        elif kind == "PodDisruptionBudget":
            inventory.set_budget(key, parse_budget(each))
        else:
            inventory.set_workload(kind, key, parse_workload(kind, each))
    return Candidates(inventory, NOW, **learned)


THIRD = replica("third", "n1")
STATEFUL = [replica(owner="StatefulSet"), sibling(owner="StatefulSet", ready_for=None), pdb(1)]
UNHEALTHY = {"unhealthyPodEvictionPolicy": "AlwaysAllow"}
MOVES = {
    "it is at rest": ([workload()], None),
    "it is marked for four hours": ([replica(age=14399, marks={DO_NOT_DISRUPT: "4h"})], Stay.MARKED_FOR_NOW),
    "the four hours are over": ([replica(age=14400, marks={DO_NOT_DISRUPT: "4h"})], None),
    "its mark is no duration": ([replica(marks={DO_NOT_DISRUPT: "false"})], None),
    "it is to complete": ([replica(marks={f"{CA}/safe-to-evict": "on-completion"})], Stay.MARKED),
    "Spot's label keeps it": ([replica(labels={"spotinst.io/restrict-scale-down": "true"})], Stay.MARKED),
    "its volumes are named": (
        [replica(volumes=SCRATCH, marks={f"{CA}/safe-to-evict-local-volumes": "cache,tmp"})],
        None,
    ),
    "one of two is named": (
        [replica(volumes=SCRATCH, marks={f"{CA}/safe-to-evict-local-volumes": "cache"})],
        Stay.SCRATCH,
    ),
    "the descheduler may evict it": (
        [replica(volumes=SCRATCH, marks={"descheduler.alpha.kubernetes.io/evict": ""})],
        None,
    ),
    "its group restarts with it": ([replica(labels={"leaderworkerset.sigs.k8s.io/name": "llm"})], Stay.GROUP),
    "it is unready, and its budget lets such go": ([replica(ready_for=None), pdb(0, **UNHEALTHY)], None),
    "the same, under a budget of none": ([replica(ready_for=None), pdb(0, maxUnavailable=0, **UNHEALTHY)], None),
    "it is Ready under that budget": ([pdb(0, **UNHEALTHY)], Stay.BUDGET_SPENT),
    "it is unready under another": ([replica(ready_for=None), pdb(0)], Stay.BUDGET_SPENT),
    "its budget was just edited": (
        [pdb(1) | {"metadata": {"name": "b", "namespace": "shop", "generation": 2}}],
        Stay.BUDGET_SPENT,
    ),
    "its sibling is unready": ([sibling(ready_for=None)], Stay.SIBLING_UNREADY),
    "the same, under a budget": ([sibling(ready_for=None), THIRD, pdb(1)], None),
    "a sibling is missing": ([workload(replicas=3, status={"replicas": 3})], Stay.SIBLING_UNREADY),
    "a sibling waits for a node": ([replica("third", None, None), pdb(1)], Stay.SIBLING_UNBOUND),
    "its sibling is not yet available": (
        [workload(minReadySeconds=40), sibling(ready_for=39), pdb(2)],
        Stay.SIBLING_WARMING_UP,
    ),
    "its sibling has just turned available": ([workload(minReadySeconds=40), sibling(ready_for=40)], None),
    "its StatefulSet is ordered": ([*STATEFUL, workload("StatefulSet")], Stay.OUT_OF_ORDER),
    "its StatefulSet is not in sight": (STATEFUL, Stay.OUT_OF_ORDER),
    "its StatefulSet is parallel": (
        [
            *STATEFUL,
            replica("third", "n1", owner="StatefulSet"),
            workload(
                "StatefulSet", podManagementPolicy="Parallel", replicas=3, status={"replicas": 3, "updatedReplicas": 3}
            ),
        ],
        None,
    ),
    "its StatefulSet is partly updated": ([workload("StatefulSet", status={"updatedReplicas": 1})], Stay.CHANGING),
    "its ReplicaSet scales": ([workload(status={"replicas": 1})], Stay.CHANGING),
    "its ReplicaSet was just edited": ([workload(status={"observedGeneration": 1})], Stay.CHANGING),
    "its Deployment is paused in a rollout": (
        [workload(owner="Deployment"), workload("Deployment", "top", status={"updatedReplicas": 0})],
        Stay.CHANGING,
    ),
    "its Rollout is in a canary": ([workload(owner="Rollout"), workload(uid="canary", owner="Rollout")], Stay.CHANGING),
    "its Rollout has an old ReplicaSet": (
        [workload(owner="Rollout"), workload(uid="old", owner="Rollout", replicas=0, status={"replicas": 0})],
        None,
    ),
    "two ReplicaSets have no owner": ([workload(), workload(uid="other")], None),
    "its ReplicaSet is about to be scaled down": (
        [workload(metadata={"annotations": {"scale-down-deadline": timestamp(NOW)}})],
        Stay.CHANGING,
    ),
    "only the pods show a canary": (
        [
            replica(name, app=f"web-{revision}", labels={"rollouts-pod-template-hash": revision})
            for name, revision in (("web", "a1"), ("sibling", "a1"), ("canary", "b2"))
        ],
        Stay.CHANGING,
    ),
    "its ReplicaSet is new": ([workload() | {"status": {}}], Stay.CHANGING),
    "its ReplicaSet's status was left out of a dump": ([workload() | {"status": None}], None),
    "its budget was printed by a dry run": ([pdb(0) | {"status": {"disruptionsAllowed": 0, "expectedPods": 0}}], None),
    "its budget would let the last available pod go": ([sibling(ready_for=None), pdb(1)], Stay.LAST_AVAILABLE),
    "its node is cordoned": ([node("n0", unschedulable=True)], Stay.NODE_LEAVING),
}


@pytest.mark.parametrize(("manifests", "stay"), MOVES.values(), ids=MOVES)
def test_whether_a_pod_may_be_moved(manifests, stay):
    assert why(manifests, REPACK) == stay


PURPOSES = {
    "another scheduler's": ([replica(schedulerName="volcano")], {}, [Stay.NOT_STEERED] * 3),
    "in our namespace": ([], {"own_namespace": "shop"}, [Stay.OWN_NAMESPACE] * 3),
    "under two budgets": ([pdb(1), budget("web", minAvailable=1)], {}, [Stay.BUDGET] * 3),
    "refused by a webhook": ([], {"held": {"shop/web": Stay.REFUSED}}, [Stay.REFUSED] * 3),
    "not opted in": ([], {"namespace": {"labels": {}}}, [None, Stay.NOT_OPTED_IN, Stay.NOT_OPTED_IN]),
    "under a spent budget": ([pdb(0)], {}, [None, Stay.BUDGET_SPENT, Stay.BUDGET_SPENT]),
    "after an eviction that its budget does not show yet": (
        [pdb(1)],
        {"evicted": {"shop/sibling": parse_pod(sibling())}},
        [None, Stay.BUDGET_SPENT, Stay.BUDGET_SPENT],
    ),
    "under another policy": ([replica(marks={"patternvne.io/policy": "x"})], {}, [None, Stay.OTHER_POLICY, None]),
    "marked": ([replica(marks={DO_NOT_DISRUPT: "true"})], {}, [Stay.MARKED, Stay.MARKED, None]),
    "with no controller": ([replica(owner=None)], {}, [Stay.BARE, Stay.BARE, None]),
}


@pytest.mark.parametrize(("manifests", "around", "stays"), PURPOSES.values(), ids=PURPOSES)
def test_each_purpose_asks_its_own_rows(manifests, around, stays):
    assert [why(manifests, purpose, **around) for purpose in (ADVICE, REPACK, PREEMPTION)] == stays
