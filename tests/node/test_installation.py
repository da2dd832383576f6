"""The image from the Dockerfile, under the manifests as shipped."""

import json

import pytest

from hack.installation import CRON_JOB, DEPLOYMENT
from pattern_vne.kube.kinds import CONFIG_MAPS, PODS, POLICIES
from pattern_vne.model.names import NAMESPACE
from tests.e2e.world import condition
from tests.node.world import eventually, operator_pods, shell_container, shell_vm, wait_for_rollout

OPENSHIFT_IDS = {"runAsUser": 1000680000, "runAsGroup": 0, "fsGroup": 1000680000}


def user_ids(pods):
    return [pod["status"]["containerStatuses"][0]["user"]["linux"]["uid"] for pod in pods]


def run_a_request(world, name):
    world.run(name, shell_vm("vm", shell_container("echo hello from $(hostname); exec sleep infinity")))
    pod = world.started(name, "vm-0")
    assert eventually(lambda: world.kubectl("logs", pod["metadata"]["name"]).stdout, "its log").startswith("hello from")
    assert world.get(name)["status"]["placements"][0]["node"] == pod["spec"]["nodeName"]


def run_the_cron_job(installation, name):
    """Returns its pod, and the plan that it has published."""
    admin = installation.admin
    eventually(lambda: admin.get(CONFIG_MAPS.path(NAMESPACE, "history-default")), "the history")
    admin.patch(POLICIES.path(None, "default", "status"), {"status": {"plan": None}})
    installation.cluster.kubectl("create", "job", "-n", NAMESPACE, name, "--from=cronjob/pattern-vne-replan")

    def ended():
        pods = admin.items(f"{PODS.path(NAMESPACE)}?labelSelector=job-name%3D{name}")
        return next((pod for pod in pods if pod["status"]["phase"] in ("Succeeded", "Failed")), None)

    pod = eventually(ended, "the planner to end")
    log = installation.cluster.kubectl("logs", "-n", NAMESPACE, pod["metadata"]["name"]).stdout
    installation.cluster.kubectl("delete", "job", "-n", NAMESPACE, name)
    assert pod["status"]["phase"] == "Succeeded", log
    assert "Warning" not in log
    policy = admin.get(POLICIES.path(None, "default"))
    assert condition(policy, "Planned")["status"] == "True"
    return pod, policy["status"]["plan"]


def test_both_replicas_turn_ready_as_the_images_user(installation):
    pods = operator_pods(installation)

    assert [condition(pod, "Ready")["status"] for pod in pods] == ["True", "True"]
    assert user_ids(pods) == [65532, 65532]


def test_a_requests_container_runs_and_the_cron_job_publishes_a_plan(world, installation):
    run_a_request(world, "first")

    pod, plan = run_the_cron_job(installation, "as-shipped")

    assert user_ids([pod]) == [65532]
    assert plan["patterns"]
    assert plan["schemes"]


@pytest.fixture
def openshift_ids(installation):
    """What OpenShift's admission adds to a pod that fixes no id. The operator keeps them for the tests that follow."""
    pod = {"template": {"spec": {"securityContext": OPENSHIFT_IDS}}}
    installation.admin.patch(CRON_JOB, {"spec": {"jobTemplate": {"spec": pod}}})
    installation.admin.patch(DEPLOYMENT, {"spec": pod})
    wait_for_rollout(installation)


def test_all_runs_under_a_user_id_that_the_image_has_never_heard_of(world, installation, openshift_ids):
    # With fewer patterns than shapes the planner clusters, which loads its remaining libraries.
    sizes = [{"requests": {"cpu": f"{millis}m"}} for millis in (5, 20, 80)]
    world.request("sizes", *(shell_vm(f"vm{at}", shell_container(resources=size)) for at, size in enumerate(sizes)))
    run_a_request(world, "second")
    installation.admin.patch(POLICIES.path(None, "default"), {"spec": {"patterns": {"max": 2}}})

    pod, plan = run_the_cron_job(installation, "any-user")

    assert user_ids([*operator_pods(installation), pod]) == [OPENSHIFT_IDS["runAsUser"]] * 3
    assert len(plan["patterns"]) == 2, json.dumps(plan)
