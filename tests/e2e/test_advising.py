"""`vne advise` on a live cluster, under the shipped role."""

import json
from pathlib import Path

from hack.admin import eventually
from pattern_vne.kube.kinds import PODS
from tests.e2e.accounts import account
from tests.e2e.world import POOL_LABEL, container

ROLE = Path(__file__).parents[2] / "manifests/advise-rbac.yaml"


def deployment(world, name, replicas, cpu):
    spec = {"containers": [container(cpu=cpu)], "nodeSelector": {POOL_LABEL: world.name}}
    template = {"metadata": {"labels": {"app": name}}, "spec": spec}
    spec = {"replicas": replicas, "selector": {"matchLabels": {"app": name}}, "template": template}
    world.create(f"/apis/apps/v1/namespaces/{world.name}/deployments", {"metadata": {"name": name}, "spec": spec})


def nodes_of(world, app):
    pods = world.admin.get(PODS.path(world.name))["items"]
    return [each["spec"].get("nodeName") for each in pods if each["metadata"]["labels"]["app"] == app]


def test_it_reads_the_cluster_with_the_shipped_role_alone(bare_world, tmp_path):
    world, role = bare_world, "pattern-vne-advise"
    world.nodes(4)
    deployment(world, "web", 4, "2")
    eventually(lambda: len(set(nodes_of(world, "web")) - {None}) == 4, "the scheduler to spread the pods")
    policy = tmp_path / "policy.yaml"
    spec = {"nodeSelector": {"matchLabels": {POOL_LABEL: world.name}}, "repack": {"minAge": "0s"}}
    header = {"apiVersion": "patternvne.io/v1alpha1", "kind": "PatternPolicy", "metadata": {"name": "ours"}}
    policy.write_text(json.dumps(header | {"spec": spec}))
    kubeconfig = account(world, "reader")

    def run():
        return world.vne("advise", f"--policy={policy}", "-o", "json", kubeconfig=kubeconfig)

    refused = run()
    assert (refused.returncode, "advise-rbac.yaml" in refused.stderr, "Traceback" in refused.stderr) == (1, True, False)

    world.kubectl("apply", "-f", str(ROLE))
    subject = {"kind": "ServiceAccount", "name": "reader", "namespace": world.name}
    binding = {
        "metadata": {"name": world.name},
        "subjects": [subject],
        "roleRef": {"kind": "ClusterRole", "name": role},
    }
    world.create("/apis/rbac.authorization.k8s.io/v1/clusterrolebindings", binding)

    def may(*action):
        return world.kubectl(f"--kubeconfig={kubeconfig}", "auth", "can-i", *action, check=False).returncode == 0

    eventually(lambda: may("list", "pods"), "the role to be in force")
    assert not any(may(*action.split()) for action in ("delete pods", "patch nodes", "list secrets"))
    advice = json.loads(run().stdout)
    assert advice["summary"].startswith("Your 4 pods are on 4 nodes. They fit on 2 after 2 moves")
    assert not any("may not list" in note for note in advice["notes"])

    budget = {"maxUnavailable": 0, "selector": {"matchLabels": {"app": "web"}}}
    path = f"/apis/policy/v1/namespaces/{world.name}/poddisruptionbudgets"
    world.create(path, {"metadata": {"name": "web"}, "spec": budget})
    advice = json.loads(run().stdout)
    assert (advice["moves"], advice["nodes"]["bound"]) == ([], 4)
    assert "disruption budget" in advice["held"][0]["reason"]
