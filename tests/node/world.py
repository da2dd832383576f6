"""Builders and probes for containers that really run."""

import time

from hack import admin
from hack.node.images import BUSYBOX_IMAGE, VNE_IMAGE
from pattern_vne.kube.kinds import PODS, POLICIES, REQUESTS
from pattern_vne.model.names import NAMESPACE
from tests.e2e.world import World

PATIENCE = 360
"""Seconds. The guest is emulated."""


def eventually(probe, what):
    """Polls slowly, which leaves the guest the machine."""
    return admin.eventually(lambda: probe() or time.sleep(0.5), what, PATIENCE)


def install(installation):
    kubectl = installation.cluster.kubectl
    kubectl("apply", "-f", "-", stdin=installation.vne("manifests", "--crds").stdout)
    kubectl("wait", "--for=condition=Established", "crd/patternpolicies.patternvne.io")
    kubectl("apply", "-f", "-", stdin=installation.vne("manifests", "--image", VNE_IMAGE).stdout)
    wait_for_rollout(installation)
    kubectl("wait", "--for=condition=Ready", "ppol/default", f"--timeout={PATIENCE}s")


def wait_for_rollout(installation):
    kubectl, namespace = installation.cluster.kubectl, f"--namespace={NAMESPACE}"
    done = kubectl("rollout", "status", namespace, "deployment/pattern-vne", f"--timeout={PATIENCE}s", check=False)
    assert done.returncode == 0, (
        kubectl("get", "pods,events", namespace).stdout
        + kubectl("logs", namespace, "deployment/pattern-vne", check=False).stdout
    )


def operator_pods(installation):
    pods = installation.admin.items(PODS.path(NAMESPACE) + "?labelSelector=app.kubernetes.io/component%3Doperator")
    return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]


def shell_container(script="exec sleep infinity", limits=None, **more):
    resources = {"requests": {"cpu": "10m", "memory": "16Mi"}, "limits": limits or {}}
    return {"name": "main", "image": BUSYBOX_IMAGE, "command": ["sh", "-c", script], "resources": resources, **more}


def shell_vm(name, container=None, **spec):
    spec = {"containers": [container or shell_container()], "terminationGracePeriodSeconds": 1, **spec}
    return {"name": name, "template": {"spec": spec}}


def is_running(pod):
    return any("running" in each["state"] for each in pod["status"].get("containerStatuses", ()))


class NodeWorld(World):
    """Its requests are under the shipped policy, which has the only node."""

    def manifest(self, name, *vms, **spec):
        return super().manifest(name, *vms, policy="default", **spec)

    def wait(self, name, phase, reason=None, seconds=None):
        return super().wait(name, phase, reason, PATIENCE)

    def set_network(self, **network):
        self.admin.patch(POLICIES.path(None, "default"), {"spec": {"network": network or None}})
        self.settled_policy("default")

    def started(self, request, vm):
        """The VM's pod, once its container runs."""

        def found():
            pods = [pod for pod in self.pods(request) if pod["metadata"]["labels"]["patternvne.io/vm"] == vm]
            return next((pod for pod in pods if is_running(pod) and "deletionTimestamp" not in pod["metadata"]), None)

        return eventually(found, lambda: f"{vm} to start:\n{self.kubectl('get', 'vnr,pods,events').stdout}")

    def clear(self):
        """Waits for the kubelet, or its tearing down would slow the next test."""
        self.admin.delete(REQUESTS.path(self.name))
        self.admin.delete(f"/apis/apps/v1/namespaces/{self.name}/deployments")
        # One that takes long to end is left to the forced deletion that follows.
        eventually(lambda: all(pod["spec"]["terminationGracePeriodSeconds"] > 1 for pod in self.pods()), "pods to end")
        super().clear()

    def shell(self, pod, script, check=True):
        return self.kubectl("exec", pod["metadata"]["name"], "--", "sh", "-c", script, check=check)
