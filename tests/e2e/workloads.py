"""Deployments and budgets in one test's namespace."""

from collections import Counter

from hack.admin import eventually
from pattern_vne.kube.kinds import BUDGETS
from tests.e2e.world import POOL_LABEL, container


def pod_spec(world, cpu="2", **more):
    return {"containers": [container(cpu=cpu)], "nodeSelector": {POOL_LABEL: world.name}, **more}


def deploy(world, name, replicas, kind="deployments", metadata=None, workload=None, **spec):
    metadata = {**(metadata or {}), "labels": {"app": name, **(metadata or {}).get("labels", {})}}
    template = {"metadata": metadata, "spec": pod_spec(world, **spec)}
    workload = {
        "replicas": replicas,
        "selector": {"matchLabels": {"app": name}},
        "template": template,
        **(workload or {}),
    }
    group = "/api/v1" if kind == "replicationcontrollers" else "/apis/apps/v1"
    world.admin.create(f"{group}/namespaces/{world.name}/{kind}", {"metadata": {"name": name}, "spec": workload})


def delete_workloads(world):
    world.kubectl("delete", "deploy,rs,sts,rc,jobs,pdb", "--all", "--wait=false")


def bound(world, count):
    def pods():
        found = world.pods()
        return len(found) == count and all(pod["status"]["phase"] == "Running" for pod in found) and found

    return eventually(pods, lambda: f"{count} running pods: {Counter(p['status']['phase'] for p in world.pods())}", 120)


def budget(world, name, labels=None, **spec):
    """Returns once Kubernetes has looked at it."""
    selector = {"matchLabels": labels or {"app": name}}
    world.admin.create(BUDGETS.path(world.name), {"metadata": {"name": name}, "spec": {"selector": selector, **spec}})
    eventually(
        lambda: world.admin.get(BUDGETS.path(world.name, name))["status"].get("conditions"), "the budget's status"
    )


def priority_class(world, name, value, **more):
    name = f"{world.name}-{name}"
    world.create("/apis/scheduling.k8s.io/v1/priorityclasses", {"metadata": {"name": name}, "value": value, **more})
    world.wait_for_admission({"metadata": {"name": "probe"}, "spec": pod_spec(world, priorityClassName=name)}, bool)
    return name


def events(world, reason):
    found = world.admin.items(f"/api/v1/namespaces/{world.name}/events?fieldSelector=reason%3D{reason}")
    return [each["message"] for each in found]
