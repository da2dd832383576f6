"""The operator moves an only replica onto the real node, while a client keeps asking it for a page.

There is one kubelet, so the pod starts on a simulated node, and its container runs in a twin on the real one. The pod
has the twin's address and owns it, so the server gets its SIGTERM as soon as the pod has gone.
"""

import itertools
from pathlib import Path

import pytest

from hack.installation import DEPLOYMENT, Operator
from hack.node.guest import NODE
from hack.node.images import VNE_IMAGE
from pattern_vne.kube.gate import PACK_LABEL, steering_of
from pattern_vne.kube.kinds import NODES, PODS, POLICIES, SERVICES, WORKLOADS
from pattern_vne.model.pods import controller_of
from pattern_vne.model.stand_in import STAND_IN_ANNOTATION, STANDS_IN_FOR
from tests.e2e.world import condition
from tests.node.world import eventually, operator_pods, shell_container

# It is slow to start, and after SIGTERM it serves on while the news of its end spreads.
SERVER = "trap 'sleep 2; exit' TERM; sleep 2; hostname > /index.html; httpd -f -p 80 -h / & wait"
PROBE = {"httpGet": {"port": 80}, "periodSeconds": 1, "timeoutSeconds": 10}
POD = {"containers": [shell_container(SERVER, readinessProbe=PROBE)], "terminationGracePeriodSeconds": 10}
LABELS = {"app": "web"}
POLICY = POLICIES.path(None, "default")


@pytest.fixture(scope="module")
def operator(installation):
    """On the host. Emulated, its search would take the processor from the client and the servers for minutes."""
    admin = installation.admin
    replicas = admin.get(DEPLOYMENT)["spec"]["replicas"]
    admin.patch(DEPLOYMENT, {"spec": {"replicas": 0}})
    eventually(lambda: not operator_pods(installation), "the guest's replicas to be told to end")
    started = Operator(installation).start()
    with installation.pack_pods():
        yield started
    started.stop()
    admin.patch(DEPLOYMENT, {"spec": {"replicas": replicas}})
    assert "Traceback" not in started.log.read_text()


def web_pods(world):
    return world.admin.items(f"{PODS.path(world.name)}?labelSelector=app%3Dweb")


def when_ready(world, pod):
    def ready():
        found = world.admin.get(world.pod_path(pod))
        return condition(found, "Ready").get("status") == "True" and found

    return eventually(ready, lambda: f"a pod to be Ready:\n{world.kubectl('get', 'pods,events').stdout}")


def start_elsewhere(world):
    """The only replica, on a simulated node."""
    world.node("simulated", cpu="1", memory="1Gi", labels={"kubernetes.io/arch": "amd64"})  # a move keeps the platform
    spec = {"selector": {"matchLabels": LABELS}, "template": {"metadata": {"labels": LABELS}, "spec": POD}}
    world.admin.patch(NODES.path(None, NODE), {"spec": {"unschedulable": True}})
    try:
        world.create(WORKLOADS["Deployment"].path(world.name), {"metadata": {"name": "web"}, "spec": spec})
        return when_ready(world, eventually(lambda: web_pods(world), "the replica")[0])
    finally:
        world.admin.patch(NODES.path(None, NODE), {"spec": {"unschedulable": False}})


def run_in_a_twin(world, pod):
    name = pod["metadata"]["name"]
    owner = {"apiVersion": "v1", "kind": "Pod", "name": name, "uid": pod["metadata"]["uid"]}
    metadata, spec = {"name": "twin", "ownerReferences": [owner]}, POD | {"nodeName": NODE, "hostname": name}
    twin = when_ready(world, world.create(PODS.path(world.name), {"metadata": metadata, "spec": spec}))
    addresses = {key: twin["status"][key] for key in ("podIP", "podIPs")}
    world.admin.patch(world.pod_path(pod, "status"), {"status": addresses})


@pytest.fixture
def old(world, operator):
    eventually(lambda: operator.fetch("/readyz")[1] == "leading", "the operator to lead")
    world.kubectl("label", "namespace", world.name, f"{PACK_LABEL}=true")
    pod = start_elsewhere(world)
    run_in_a_twin(world, pod)
    service = {"clusterIP": "None", "selector": LABELS, "ports": [{"port": 80}]}
    world.create(SERVICES.path(world.name), {"metadata": {"name": "web"}, "spec": service})
    yield pod["metadata"]["name"]
    world.admin.patch(POLICY, {"spec": {"repack": None}})


@pytest.fixture
def answers(world, old):
    """Gives the time of each request so far, and the name of the pod that answered it or else why it failed."""
    command = [
        "python",
        "-c",
        Path(__file__).with_name("client.py").read_text(),
        f"web.{world.name}.svc.cluster.local.",
    ]
    container = shell_container(image=VNE_IMAGE, command=command)
    spec = {"containers": [container], "nodeName": NODE, "terminationGracePeriodSeconds": 1}
    when_ready(world, world.create(PODS.path(world.name), {"metadata": {"name": "client"}, "spec": spec}))

    def so_far():
        lines = (line.split(maxsplit=1) for line in world.kubectl("logs", "client").stdout.splitlines())
        return sorted((float(sent), answer) for sent, answer in lines)

    yield so_far
    world.admin.delete(PODS.path(world.name, "client"))


@pytest.mark.usefixtures("operator")  # before the world, so that the guest's replicas start again only after that
def test_no_request_fails_while_a_stand_in_replaces_an_only_replica_as_some_do_after_an_eviction(world, old, answers):
    eventually(answers, "the first answer")

    world.admin.patch(POLICY, {"spec": {"repack": {"enabled": True, "surge": True, "minAge": "0s"}}})

    eventually(
        lambda: world.admin.get(PODS.path(world.name, "twin")) is None,
        lambda: f"the old server to end: {world.admin.get(POLICY)['status']}",
    )
    so_far = len(answers())
    eventually(lambda: len(answers()) > so_far + 10, "a second without the old server")
    (new,), (replica_set,) = web_pods(world), world.admin.items(WORKLOADS["ReplicaSet"].path(world.name))
    name, seen = new["metadata"]["name"], answers()
    assert {answer for _, answer in seen} == {old, name}
    assert (seen[0][1], seen[-1][1]) == (old, name)
    assert len(seen) > 9 * (seen[-1][0] - seen[0][0])
    assert max(later - sooner for (sooner, _), (later, _) in itertools.pairwise(seen)) < 2
    assert (new["spec"]["nodeName"], steering_of(new)[STANDS_IN_FOR]) == (NODE, old)
    assert new["metadata"]["ownerReferences"] == [controller_of(new)]
    assert controller_of(new)["uid"] == replica_set["metadata"]["uid"]
    assert STAND_IN_ANNOTATION not in new["metadata"]["annotations"]

    # The control: this client does notice a replica that is down.
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    world.admin.create(world.pod_path(new, "eviction"), eviction)
    assert eventually(lambda: [each for _, each in answers() if each.startswith("FAILED")], "a request to fail")
