import pytest

from pattern_vne.model.pods import belongs_to_node, host_ports, is_finished, pod_demand, pod_limits


def asks(cpu, name="main", **fields):
    return {"name": name, "resources": {"requests": {"cpu": cpu}}, **fields}


def sidecar(cpu):
    return asks(cpu, "sidecar", restartPolicy="Always")


def holds(cpu, name="main"):
    return [{"name": name, "allocatedResources": {"cpu": cpu}, "resources": {"requests": {"cpu": cpu}}}]


INFEASIBLE = [{"type": "PodResizePending", "status": "True", "reason": "Infeasible"}]
RULES = {
    "containers add up": ({"containers": [asks(1), asks(2, "b")]}, None, 3),
    "the largest init container counts if it is larger": (
        {"containers": [asks(1)], "initContainers": [asks(4, "a"), asks(3, "b")]},
        None,
        4,
    ),
    "a sidecar runs beside the containers": ({"containers": [asks(2)], "initContainers": [sidecar(1)]}, None, 3),
    "a sidecar runs beside later init containers": (
        {"containers": [asks(1)], "initContainers": [sidecar(1), asks(4, "a")]},
        None,
        5,
    ),
    "a sidecar does not run beside earlier ones": (
        {"containers": [asks(1)], "initContainers": [asks(4, "a"), sidecar(1)]},
        None,
        4,
    ),
    "overhead comes on top": ({"containers": [asks(1)], "overhead": {"cpu": 2}}, None, 3),
    "a limit stands in for a request": ({"containers": [{"resources": {"limits": {"cpu": 2}}}]}, None, 2),
    "a request of zero is kept": (
        {"containers": [{"resources": {"limits": {"cpu": 2}, "requests": {"cpu": 0}}}]},
        None,
        0,
    ),
    "a pod-level request replaces the sum": (
        {"containers": [asks(1)], "resources": {"requests": {"cpu": 5}}, "overhead": {"cpu": 1}},
        None,
        6,
    ),
    "a pod-level limit yields to containers' requests": (
        {"containers": [asks(1)], "resources": {"limits": {"cpu": 5}}},
        None,
        1,
    ),
    "a pod-level limit stands in when alone": ({"containers": [{}], "resources": {"limits": {"cpu": 5}}}, None, 5),
    "a shrinking pod holds its old size": ({"containers": [asks(1)]}, {"containerStatuses": holds(3)}, 3),
    "a growing pod claims its new size": ({"containers": [asks(4)]}, {"containerStatuses": holds(3)}, 4),
    "an infeasible resize claims nothing more": (
        {"containers": [asks(99)]},
        {"containerStatuses": holds(3), "conditions": INFEASIBLE},
        3,
    ),
    "a sidecar is resized too": (
        {"containers": [asks(1)], "initContainers": [sidecar(1)]},
        {"initContainerStatuses": holds(2, "sidecar")},
        3,
    ),
}


@pytest.mark.parametrize(("spec", "status", "cores"), RULES.values(), ids=RULES)
def test_a_pod_is_counted_as_the_scheduler_counts_it(spec, status, cores):
    assert dict(pod_demand(spec, status)).get("cpu", 0) == cores * 1000


def test_a_pod_that_asks_for_nothing_still_takes_a_pod_slot():
    assert pod_demand({"containers": [{"name": "main"}]}) == (("pods", 1),)


def test_each_resource_has_its_own_peak():
    init = {"resources": {"requests": {"cpu": "100m", "memory": "2Gi"}}}
    main = {"resources": {"requests": {"cpu": 1, "memory": "1Gi"}, "limits": {"nvidia.com/gpu": 1}}}
    spec = {"containers": [main], "initContainers": [init]}
    assert dict(pod_demand(spec)) == {"cpu": 1000, "memory": 2 << 30, "nvidia.com/gpu": 1, "pods": 1}
    assert pod_limits(spec) == {"nvidia.com/gpu": 1}


def test_on_the_host_network_every_port_is_a_host_port():
    ports = [{"containerPort": 80}, {"containerPort": 53, "hostPort": 53, "protocol": "UDP"}]
    spec = {"containers": [{"ports": ports}], "initContainers": [{"ports": [{"containerPort": 1, "hostPort": 1}]}]}
    assert host_ports(spec) == {"UDP/53"}
    assert host_ports(spec | {"hostNetwork": True}) == {"UDP/53", "TCP/80"}


@pytest.mark.parametrize(("phase", "finished"), [("Succeeded", True), ("Failed", True), ("Running", False)])
def test_a_terminating_pod_holds_room_until_it_has_finished(phase, finished):
    assert is_finished({"metadata": {"deletionTimestamp": "now"}, "status": {"phase": phase}}) is finished


@pytest.mark.parametrize(("kind", "belongs"), [("DaemonSet", True), ("Node", True), ("ReplicaSet", False)])
def test_daemonset_and_static_pods_belong_to_their_node(kind, belongs):
    assert belongs_to_node({"metadata": {"ownerReferences": [{"kind": kind, "controller": True}]}}) is belongs
