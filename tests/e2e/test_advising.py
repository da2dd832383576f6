"""`vne advise` on a live cluster: under the shipped role, and with the commands that it prints."""

import json
import os
from pathlib import Path

import pytest

from hack.admin import eventually
from hack.installation import DEPLOYMENT, VNE, Operator
from pattern_vne.kube.kinds import PODS, POLICIES
from pattern_vne.model.node import Node, Taint
from pattern_vne.model.quantities import parse_amounts
from tests.e2e.accounts import account
from tests.e2e.own_cluster import own_cluster
from tests.e2e.world import POOL_LABEL, container
from tests.terminal import Terminal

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
    assert advice["summary"].startswith("Your policy has 4 nodes. Under your policy, 2 nodes hold your pods.")
    assert len(advice["moves"]) == 2
    assert not any("may not list" in note for note in advice["notes"])

    budget = {"maxUnavailable": 0, "selector": {"matchLabels": {"app": "web"}}}
    path = f"/apis/policy/v1/namespaces/{world.name}/poddisruptionbudgets"
    world.create(path, {"metadata": {"name": "web"}, "spec": budget})
    advice = json.loads(run().stdout)
    assert (advice["moves"], advice["nodes"]["bound"]) == ([], 4)
    assert "disruption budget" in advice["held"][0]["reason"]


def test_each_options_commands_take_the_cluster_to_its_figure(tmp_path):
    """Each node has one pod: a replica of `web`, an only replica with an emptyDir, or one of kube-system."""
    labels = {"node.kubernetes.io/instance-type": "m7i.2xlarge", "topology.kubernetes.io/region": "us-east-1"}
    nodes = [Node(f"n{index}", parse_amounts({"cpu": "8", "memory": "30Gi"}), labels) for index in range(7)]
    role = {"node-role.kubernetes.io/control-plane": ""}
    nodes.append(Node("control", nodes[0].capacity, labels | role, (Taint(*role),)))
    with own_cluster(tmp_path / "cluster", nodes) as installation:
        cluster, admin = installation.cluster, installation.admin
        terminal = Terminal(tmp_path, cluster.kubeconfig)
        path = os.pathsep.join((str(VNE.parent), str(cluster.folder), os.environ["PATH"]))
        terminal.environment |= {"PATH": path, "IMAGE": "example.com/pattern-vne:1"}

        def in_use():
            pods = [*admin.items(PODS.path("shop")), *admin.items(PODS.path("kube-system"))]
            is_settled = len(pods) == 7 and all(pod["status"]["phase"] == "Running" for pod in pods)
            return len({"control", *(pod["spec"]["nodeName"] for pod in pods)}) if is_settled else 0

        cluster.kubectl("create", "namespace", "shop")
        scratch = {"volumes": [{"name": "tmp", "emptyDir": {}}]}
        workloads = [("shop", "web", 3, {}), ("shop", "a", 1, scratch), ("shop", "b", 1, scratch)]
        for namespace, name, replicas, more in [*workloads, ("kube-system", "c", 1, {}), ("kube-system", "d", 1, {})]:
            # Nodes that have a pod score lower, so the scheduler gives each pod its own.
            template = {"metadata": {"labels": {"app": name}}, "spec": {"containers": [container(cpu="1500m")], **more}}
            spec = {"replicas": replicas, "selector": {"matchLabels": {"app": name}}, "template": template}
            admin.create(
                f"/apis/apps/v1/namespaces/{namespace}/deployments", {"metadata": {"name": name}, "spec": spec}
            )
        eventually(lambda: in_use() == 8, "the scheduler to spread the pods", 120)

        def advised():
            advice = json.loads(terminal.output("advise", "-o", "json"))
            return {option["name"]: option for option in advice["options"]}

        eventually(lambda: advised()["recommended"]["nodes"] == 3, "the workloads' statuses to settle")
        options = advised()
        assert [each["nodes"] for each in options.values()] == [5, 5, 3, 3]
        assert options["recommended"]["perHour"] == pytest.approx(3 * 0.4032)
        operator = None
        for name in ("as-marked", "recommended"):
            terminal.run("bash", "-e", "-o", "pipefail", "-c", "\n".join(options[name]["commands"]))
            if operator is None:
                # Its own pods are never moved, so they are put where they hold no worker.
                aside = {"nodeSelector": role, "tolerations": [{"operator": "Exists"}]}
                admin.patch(DEPLOYMENT, {"spec": {"replicas": 1, "template": {"spec": aside}}})
                operator = Operator(installation).start()
                eventually(installation.is_gating, "pods to be gated", 120)
            admin.patch(POLICIES.path(None, "default"), {"spec": {"repack": {"minAge": "0s", "every": "1s"}}})
            eventually(lambda name=name: in_use() == options[name]["nodes"], f"the figure of {name}", 150)
