"""Ordinary pods, with the gate driven by the operator's real readiness probe."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hack.installation import PACKING
from hack.node.guest import NODE
from hack.node.images import VNE_IMAGE
from pattern_vne.kube.gate import PACK_LABEL, steering_of
from tests.node.world import PATIENCE, eventually, operator_pods, shell_container


@pytest.fixture
def packing(installation):
    manifests = installation.vne("manifests", "--image", VNE_IMAGE, "--pack-pods").stdout
    installation.cluster.kubectl("apply", "-f", "-", stdin=manifests)
    eventually(installation.is_gating, "gating to begin")
    yield
    installation.cluster.kubectl("delete", *PACKING)


def count_followed(world, asker):
    """The host cannot reach a pod's address, so a pod fetches the metrics."""
    addresses = [pod["status"]["podIP"] for pod in operator_pods(world.installation)]
    pages = [world.shell(asker, f"wget -q -O - http://{address}:8080/metrics").stdout for address in addresses]
    samples = [each for page in pages for family in text_string_to_metric_families(page) for each in family.samples]
    steered = [each for each in samples if each.name == "patternvne_steered_pods_total"]
    return sum(each.value for each in steered if each.labels["outcome"] == "followed")


def test_a_deployment_in_a_labelled_namespace_is_steered_and_runs(world, packing):
    world.kubectl("label", "namespace", world.name, f"{PACK_LABEL}=true")
    labels = {"app": "web"}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [shell_container()]}}
    spec = {"replicas": 2, "selector": {"matchLabels": labels}, "template": template}

    world.create(f"/apis/apps/v1/namespaces/{world.name}/deployments", {"metadata": {"name": "web"}, "spec": spec})

    world.kubectl("rollout", "status", "deployment/web", f"--timeout={PATIENCE}s")
    pods = world.pods()
    assert [steering_of(pod).get("node") for pod in pods] == [NODE, NODE], [steering_of(pod) for pod in pods]
    assert not any(pod["spec"].keys() & {"schedulingGates", "affinity", "nodeSelector"} for pod in pods)
    assert count_followed(world, pods[0]) == 2
