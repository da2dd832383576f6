"""On random clusters, the nodes that we allow a pod are the nodes that kube-scheduler's filters allow it.

SEEDS=1,2,3 tries other clusters.
"""

import os
from collections import Counter

import pytest

from hack.admin import eventually
from pattern_vne.kube.kinds import CLAIMS, NODES, PODS, VOLUMES, Kind
from pattern_vne.model.embedding import Placement
from pattern_vne.model.pod import parse_pod
from pattern_vne.placement.constraints.cluster import KINDS, PLURALS
from tests.e2e import witness
from tests.e2e.own_cluster import own_cluster
from tests.e2e.random_cluster import RandomCluster
from tests.e2e.world import condition
from tests.placement.constraints.scene import Scene

RESIDENTS, CANDIDATES = 60, 600
PLURAL_OF = {**PLURALS, "Node": "nodes", "Pod": "pods"}
RULES = (
    *("node selector", "taint", "feature", "host port", "its pod affinity", "its pod anti-affinity", "spread"),
    *("another pod's anti-affinity", "reach of the volume", "zone of the volume", "lack of a volume", "not bound"),
    *("already chosen", "limit on volumes", "lack of the CSI driver", "ReadWriteOncePod", "use of the disk"),
)


@pytest.fixture
def installation(tmp_path):
    """Of its own: every node and pod of a cluster bears on spread and affinity."""
    with own_cluster(tmp_path, []) as made:
        yield made


def create(admin, manifest):
    kind, metadata = Kind(manifest["apiVersion"], PLURAL_OF[manifest["kind"]]), manifest["metadata"]
    admin.create(kind.path(metadata.get("namespace")), manifest)
    if manifest["kind"] == "ResourceClaim":
        admin.patch(kind.path(metadata["namespace"], metadata["name"], "status"), {"status": manifest["status"]})
    if manifest["kind"] == "Namespace":
        eventually(lambda: admin.get(f"{kind.path(None, metadata['name'])}/serviceaccounts/default"), "an account")


def listed(admin, api_version, plural):
    reply = admin.get(Kind(api_version, plural).path())
    return [{"kind": reply["kind"].removesuffix("List"), **each} for each in reply["items"]]


def has_settled(admin, pods):
    claims = admin.items(CLAIMS.path())
    ephemeral = {f"{pod['metadata']['name']}-scratch" for pod in pods if "ephemeral" in str(pod["spec"]["volumes"])}
    return (
        ephemeral <= {each["metadata"]["name"] for each in claims}
        and all(each["status"]["phase"] == "Bound" for each in claims if "volumeName" in each["spec"])
        and all(each["status"]["phase"] != "Pending" for each in admin.items(VOLUMES.path()))
        and not any("not-ready" in str(each["spec"]) for each in admin.items(NODES.path()))
    )


def nodes_that_we_would_name(scene, pod):
    named = []
    while isinstance(placement := scene.pool.place_pod(pod, avoid=named), Placement):
        scene.pool.remove(placement.node, placement.load)
        named.append(placement.node)
    return set(named)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", os.environ.get("SEEDS", "0").split(","))
def test_the_nodes_that_we_allow_are_those_that_the_scheduler_allows(installation, seed):
    admin, random = installation.admin, RandomCluster(seed, "r")
    objects, residents = list(random.objects()), [random.resident(f"resident-{at}") for at in range(RESIDENTS)]
    candidates = [random.candidate(f"candidate-{at}") for at in range(CANDIDATES)]
    for pod in candidates:
        pod["spec"]["schedulerName"] = witness.NAME
    for manifest in (*objects, *residents, *candidates):
        create(admin, manifest)
    for pod in residents[::8]:  # with no kubelet, they stay terminating
        admin.delete(PODS.path(pod["metadata"]["namespace"], pod["metadata"]["name"]))
    eventually(lambda: has_settled(admin, candidates), "the controllers", 120)

    with witness.witness(installation.cluster) as feasible:
        unseen = [PODS.path(pod["metadata"]["namespace"], pod["metadata"]["name"]) for pod in candidates]
        for path in unseen:
            eventually(lambda path=path: condition(admin.get(path), "PodScheduled"), f"a verdict on {path}")

    pods = listed(admin, "v1", "pods")
    others = [each for kind in (("v1", "nodes"), *KINDS) for each in listed(admin, *kind)]
    scene = Scene(*others, *(pod for pod in pods if "nodeName" in pod["spec"]))
    rules, partly_allowed, given_gpus = Counter(), 0, set()
    for manifest in (pod for pod in pods if "nodeName" not in pod["spec"]):
        pod, theirs = parse_pod(manifest), feasible.get(manifest["metadata"]["name"], set())
        why = {node: scene.cluster.allows(pod, node) for node in random.nodes}
        ours = nodes_that_we_would_name(scene, pod)
        assert ours == theirs, (manifest["spec"], condition(manifest, "PodScheduled"), why)
        assert theirs <= scene.allowed(manifest)
        rules.update(rule for rule in RULES for given in why.values() if rule in (given or ""))
        partly_allowed += 0 < len(theirs) < len(random.nodes)
        given_gpus |= theirs if random.gpu in dict(pod.demand) else set()
    print(partly_allowed, "pods are allowed on some nodes and not on others; refusals:", dict(rules))
    assert partly_allowed > CANDIDATES / 2
    if seed == "0":
        assert set(rules) == set(RULES)
        assert len(given_gpus) > len(random.nodes) / 2  # more than have a device plugin
