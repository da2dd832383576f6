"""What each field of `repack` lets move, and which fields are named for a pod that stays."""

import pytest

from pattern_vne.model.eviction import Stay
from pattern_vne.model.policy import parse_policy
from pattern_vne.model.releases import Releases
from pattern_vne.model.stand_in import StandIn
from tests.model.test_eviction import CA, PREEMPTION, REPACK, SCRATCH, candidates_of, replica, sibling, why, workload
from tests.repacking.clusters import budget

SURGE, EMPTY_DIR, SYSTEM = {"surge": True}, {"allow": ["EmptyDir"]}, {"allow": ["SystemPods"]}
OWNERS = {"owners": ["StrimziPodSet.core.strimzi.io"]}
HOST_PATH = [{"name": "logs", "hostPath": {"path": "/var/log"}}]
CLAIM = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
OWN_CLAIM = [{"name": "data", "ephemeral": {"volumeClaimTemplate": {"spec": {}}}}]


def deployed(replicas=2, **spec):
    status = {"replicas": replicas, "updatedReplicas": replicas}
    alone = [] if replicas > 1 else [sibling(app="other")]
    sized = {"replicas": replicas, "status": status}
    return [workload(owner="Deployment", **sized), workload("Deployment", "top", **sized, **spec), *alone]


def guarded(healthy=2, desired=2, conditions=(), **spec):
    status = {"currentHealthy": healthy, "desiredHealthy": desired, "expectedPods": 2, "conditions": [*conditions]}
    return budget("web", **spec) | {"status": status | {"disruptionsAllowed": max(healthy - desired, 0)}}


def in_system(**traits):
    manifest = replica(**traits)
    manifest["metadata"]["namespace"] = "kube-system"
    return manifest


def brokers(group="core.strimzi.io", **traits):
    pods = [replica(owner="StrimziPodSet"), sibling(owner="StrimziPodSet", **traits)]
    for each in pods:
        each["metadata"]["ownerReferences"][0]["apiVersion"] = f"{group}/v1beta2"
    return pods


def standing_in(name):
    return replica(name, "n1", marks=StandIn("web", "web", "web", "shop/web", 0).annotation, owner="Deployment")


LOOSE, FAILED = guarded(desired=0, minAvailable=0), [{"reason": "SyncFailed"}]
CASES = {
    "an only replica": (deployed(1), {}, Stay.SINGLE),
    "an only replica, by surge": (deployed(1), SURGE, None),
    "under Recreate": (deployed(1, strategy={"type": "Recreate"}), SURGE, Stay.SINGLE),
    "under maxSurge 0": (deployed(1, strategy={"rollingUpdate": {"maxSurge": 0}}), SURGE, Stay.SINGLE),
    "under maxSurge 1%": (deployed(1, strategy={"rollingUpdate": {"maxSurge": "1%"}}), SURGE, None),
    "with no Deployment": (deployed(1)[::2], SURGE, Stay.SINGLE),
    "not Ready": ([*deployed(1), replica(ready_for=None)], SURGE, Stay.SINGLE),
    "with a claim that two nodes may not share": ([*deployed(1), replica(volumes=CLAIM)], SURGE, Stay.SINGLE),
    "with a claim of its own": ([*deployed(1), replica(volumes=OWN_CLAIM)], SURGE, None),
    "no loss allowed": ([*deployed(), guarded(maxUnavailable=0)], {}, Stay.BUDGET),
    "no loss allowed, by surge": ([*deployed(), guarded(maxUnavailable=0)], SURGE, None),
    "all must be available, by surge": ([*deployed(), guarded(minAvailable="100%")], SURGE, None),
    "more must be available than there are": ([*deployed(), guarded(desired=3, minAvailable=3)], SURGE, Stay.BUDGET),
    "its budget is not met": ([*deployed(), guarded(healthy=1, maxUnavailable=0)], SURGE, Stay.BUDGET_SPENT),
    "its budget is broken": ([*deployed(), guarded(0, 0, FAILED, maxUnavailable=1)], SURGE, Stay.BUDGET_SPENT),
    "a sibling has spent its budget": (
        [*deployed(), sibling(ready_for=None), guarded(1, 1, maxUnavailable=1)],
        SURGE,
        Stay.BUDGET_SPENT,
    ),
    "it has a stand-in": ([*deployed(), standing_in("new")], SURGE, Stay.HAS_STAND_IN),
    "it is a stand-in": ([*deployed(), standing_in("web")], SURGE, Stay.STANDS_IN),
    "an emptyDir": ([replica(volumes=SCRATCH)], SURGE, Stay.SCRATCH),
    "an emptyDir, allowed": ([replica(volumes=SCRATCH)], EMPTY_DIR, None),
    "a hostPath too": ([replica(volumes=SCRATCH + HOST_PATH)], EMPTY_DIR, Stay.SCRATCH),
    "a hostPath that is marked": (
        [replica(volumes=SCRATCH + HOST_PATH, marks={f"{CA}/safe-to-evict-local-volumes": "logs"})],
        EMPTY_DIR,
        None,
    ),
    "a system pod": ([*deployed(), in_system()], SURGE, Stay.NOT_STEERED),
    "a system pod, without surge": ([*deployed(), in_system()], SYSTEM, Stay.NOT_STEERED),
    "a system pod, allowed": ([*deployed(), in_system()], SURGE | SYSTEM, None),
    "a system pod that cannot surge": (
        [*deployed(strategy={"type": "Recreate"}), in_system()],
        SURGE | SYSTEM,
        Stay.NOT_STEERED,
    ),
    "another scheduler's system pod": ([*deployed(), in_system(schedulerName="x")], SURGE | SYSTEM, Stay.NOT_STEERED),
    "a system pod that opts out": (
        [*deployed(), in_system(labels={"patternvne.io/pack": "false"})],
        SURGE | SYSTEM,
        Stay.OPTED_OUT,
    ),
    "our own pod": (
        [*deployed(), replica(labels={"app.kubernetes.io/name": "pattern-vne"})],
        SURGE,
        Stay.OWN_NAMESPACE,
    ),
    "an unlisted owner": ([*brokers(), LOOSE], {}, Stay.WORK),
    "a listed owner": ([*brokers(), LOOSE], OWNERS, None),
    "its namesake in another group": ([*brokers("example.com"), LOOSE], OWNERS, Stay.WORK),
    "a listed owner, with no budget": (brokers(), OWNERS, Stay.NO_BUDGET),
    "a listed owner, with an unready pod": ([*brokers(ready_for=None), LOOSE], OWNERS, Stay.OUT_OF_ORDER),
}


def under(repack):
    return parse_policy({"spec": {"repack": repack}})


@pytest.mark.parametrize(("manifests", "repack", "stay"), CASES.values(), ids=CASES)
def test_a_permission_lets_go_what_it_names_and_no_more(manifests, repack, stay):
    assert why(manifests, REPACK, policy=under(repack)) is stay


def test_no_permission_bears_on_preemption():
    assert why([*deployed(), in_system()], PREEMPTION, policy=under(SURGE | SYSTEM)) is Stay.NOT_STEERED


@pytest.mark.parametrize(("strategy", "stay"), [({}, None), ({"type": "Recreate"}, Stay.NO_GATE)])
def test_with_no_gate_only_a_surge_moves(strategy, stay):
    assert why(deployed(strategy=strategy), REPACK, policy=under(SURGE), has_gate=False) is stay


@pytest.mark.parametrize(
    ("manifests", "fields"),
    [
        (deployed(), set()),
        ([*deployed(), sibling(ready_for=None)], set()),
        ([*deployed(1), replica(volumes=SCRATCH)], {"allow: [EmptyDir]", "surge: true"}),
        (deployed(1, strategy={"type": "Recreate"}), {"singleReplicas: true"}),
        ([*deployed(), guarded(maxUnavailable=0)], {"surge: true"}),
        ([*deployed(), in_system()], {"allow: [SystemPods]", "surge: true"}),
        ([*brokers(), LOOSE], {"owners: [StrimziPodSet.core.strimzi.io]"}),
        (brokers(), None),
        ([replica(owner="Job")], None),
        ([replica(volumes=SCRATCH + HOST_PATH)], None),
    ],
)
def test_the_fields_that_would_release_a_pod(manifests, fields):
    candidates = candidates_of(manifests)
    assert Releases(candidates).of(candidates.inventory.pods["shop/web"]) == fields
