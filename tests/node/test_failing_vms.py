"""VMs that crash, run out of memory, are evicted or end, as a real kubelet reports them."""

from datetime import datetime

import pytest

from tests.e2e.test_argo_health import health
from tests.e2e.world import condition
from tests.node.world import eventually, shell_container, shell_vm

FAILING = {
    "crashes": shell_container("sleep 2; exit 7"),
    "outgrows": shell_container("exec tail /dev/zero", limits={"memory": "32Mi"}),
    "fills": shell_container("sleep 5; head -c 4m /dev/zero > /big; sleep 999", limits={"ephemeral-storage": "1Mi"}),
    "ends": shell_container("exit 3", restartPolicy="Never"),
}


@pytest.fixture(scope="module", autouse=True)
def _failing_requests(world):
    """All at once, since the kubelet takes up to a minute to evict."""
    for name, container in FAILING.items():
        world.request(name, shell_vm("vm", container))


def pods_made(world, request):
    """When each of its pods so far was bound, from the scheduler's Events: the pods themselves are deleted."""
    events = world.admin.items(f"/api/v1/namespaces/{world.name}/events?fieldSelector=reason%3DScheduled")
    times = [
        each["metadata"]["creationTimestamp"] for each in events if each["involvedObject"]["name"].startswith(request)
    ]
    return sorted(datetime.fromisoformat(each).timestamp() for each in times)


def test_a_crash_loop_shows_steadily_with_its_exit_code_or_its_lack_of_memory(world):
    causes = {"crashes": "exit code 7", "outgrows": "OOMKilled"}

    def restarts(name):
        return world.pod(name, "vm-0")["status"]["containerStatuses"][0]["restartCount"]

    for name, cause in causes.items():
        world.wait(name, "Degraded", "VmCrashing")
        assert all(each in world.kubectl("get", "vnr", name).stdout for each in ("Degraded", "VmCrashing", cause))
    # From one restart to the next, a container is running, terminated and waiting in turn.
    until = {name: max(restarts(name) + 1, 3) for name in causes}

    def have_restarted():
        for name, cause in causes.items():
            request = world.get(name)
            assert (request["status"]["phase"], health(request)) == ("Degraded", "Degraded, VmCrashing")
            assert cause in condition(request, "Ready")["message"]
        return all(restarts(name) >= until[name] for name in causes)

    eventually(have_restarted, "the containers to be restarted")
    assert [len(pods_made(world, name)) for name in causes] == [1, 1]


def test_a_container_that_is_never_restarted_gets_a_new_pod_after_longer_and_longer_waits(world):
    eventually(lambda: len(pods_made(world, "ends")) >= 4, "a fourth pod")

    assert health(world.wait("ends", "Degraded", "BackOff")) == "Degraded, BackOff"
    _, second, third, fourth, *_ = pods_made(world, "ends")
    assert third - second >= 9  # Events tell whole seconds
    assert fourth - third >= 19


def test_a_vm_evicted_for_its_own_storage_comes_back_with_a_back_off(world):
    request = world.wait("fills", "Degraded", "BackOff")
    assert "ephemeral" in condition(request, "Ready")["message"].lower()
    made = len(pods_made(world, "fills"))
    assert made >= 2

    eventually(lambda: len(pods_made(world, "fills")) > made, "the VM to come back")

    world.started("fills", "vm-0")
