"""Whatever becomes of the operator, an ordinary pod starts."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hack.admin import eventually
from hack.fault_proxy import Fault
from hack.installation import Operator
from pattern_vne.kube import gate
from pattern_vne.kube.kinds import PODS
from tests.e2e.world import HOLD, container, stays

ROLE = "/apis/rbac.authorization.k8s.io/v1/clusterroles/pattern-vne-operator"
# Five seconds, and a loaded machine's time to write. A standby would take the Lease only after fifteen.
RELEASED_WITHIN = 9
# The Deployment's probe takes another fifteen to give up.
UNREADY_WITHIN = 15


@pytest.fixture
def world(bare_world, proxied):
    bare_world.pool(2)
    bare_world.opt_in()
    with bare_world.installation.pack_pods():
        yield bare_world


@pytest.fixture
def standby(world):
    replica = Operator(world.installation, f"standby-{world.name}").start()
    yield replica
    replica.stop()
    assert "Traceback" not in replica.log.read_text()


def create(world, name, **spec):
    pod = {"metadata": {"name": name}, "spec": {"containers": [container(cpu="50m")], **spec}}
    return world.admin.create(PODS.path(world.name), pod)


def bound(world, name):
    def found():
        pod = world.admin.get(PODS.path(world.name, name))
        return pod["spec"].get("nodeName") and pod

    return eventually(found, f"{name} to be bound")


def wait_for_release(world):
    started = time.monotonic()
    eventually(lambda: not any(map(gate.is_gated, world.pods())), "the release", RELEASED_WITHIN)
    print(f"released after {time.monotonic() - started:.1f} s")


def stall(leader, proxy):
    proxy.fault = lambda call: Fault.THROTTLE if call.is_write else None


def freeze(leader, proxy):
    leader.process.send_signal(signal.SIGSTOP)


def kill(leader, proxy):
    leader.kill(expire_lease=False)


@pytest.mark.parametrize("disable", [stall, freeze, kill])
def test_the_standby_releases_what_the_leader_does_not(world, proxied, proxy, standby, disable):
    disable(proxied, proxy)

    assert all(gate.is_gated(create(world, f"p{index}")) for index in range(20))
    eventually(lambda: standby.metric("patternvne_gated_pods"), "the gauge", 4)
    wait_for_release(world)

    assert {gate.steering_of(bound(world, f"p{index}"))["by"] for index in range(20)} == {"backstop"}
    assert standby.metric("patternvne_steered_pods_total", policy=world.name, outcome="passed") == 20
    assert standby.metric("patternvne_gated_pods") == standby.metric("patternvne_longest_gated_seconds") == 0


def test_a_burst_that_the_leader_is_working_through_is_left_to_it(world, proxy, standby):
    proxy.write_latency = 0.8
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda index: create(world, f"p{index}"), range(210)))

    eventually(lambda: standby.metric("patternvne_longest_gated_seconds") > 4.5, "a wait that would be overdue", 20)
    eventually(lambda: standby.metric("patternvne_gated_pods") == 0, "the burst to end")
    assert [note for pod in world.pods() if "node" not in (note := gate.steering_of(pod))] == []


def test_a_leader_that_is_still_reading_releases_pods_once_their_other_gates_are_gone(world, proxied, proxy):
    create(world, "queued", schedulingGates=[{"name": HOLD}])
    proxied.kill()
    proxy.fault = lambda call: Fault.FAIL if call.path.endswith("/nodes") else None
    proxied.start(wait=False)
    eventually(lambda: proxied.fetch("/readyz") == (503, "reading the cluster"), "the new leader")
    path = PODS.path(world.name, "queued")
    stays(lambda: gate.gates_of(world.admin.get(path)) == [HOLD, gate.GATE], 5)

    world.admin.patch(path, {"spec": {"schedulingGates": [{"name": gate.GATE}]}})

    wait_for_release(world)
    assert gate.steering_of(bound(world, "queued"))["by"] == "backstop"


def expect_gating_to_stop_and_resume(world, replica, cause, mend):
    create(world, "caught")
    eventually(lambda: not replica.is_ready, "the replica to turn unready", UNREADY_WITHIN)
    assert cause in replica.fetch("/readyz")[1]
    eventually(lambda: not world.installation.is_gating(), "gating to stop")
    create(world, "free")
    bound(world, "free")
    assert replica.fetch("/healthz")[0] == 200

    mend()

    bound(world, "caught")
    eventually(world.installation.is_gating, "gating to resume")


def test_a_replica_that_is_cut_off_stops_the_gating(world, proxied, proxy):
    proxy.fault = lambda call: Fault.FAIL
    proxy.end_watches()

    expect_gating_to_stop_and_resume(world, proxied, "cannot", lambda: setattr(proxy, "fault", lambda call: None))


def test_a_replica_that_may_not_patch_pods_stops_the_gating_and_names_the_permission(world, proxied):
    rules = world.admin.get(ROLE)["rules"]
    fewer = [rule | {"verbs": [verb for verb in rule["verbs"] if verb != "patch"] or ["get"]} for rule in rules]
    world.admin.patch(ROLE, {"rules": fewer})

    def mend():
        world.admin.patch(ROLE, {"rules": rules})

    try:
        expect_gating_to_stop_and_resume(world, proxied, 'cannot patch resource "pods"', mend)
    finally:
        mend()


def test_without_packing_a_replica_that_is_cut_off_stays_ready(bare_world, proxied, proxy):
    with bare_world.installation.pack_pods():
        eventually(lambda: "Packing is installed" in proxied.log.read_text(), "the installation to be noticed", 5)
    eventually(lambda: "Packing was removed" in proxied.log.read_text(), "the removal to be noticed", 5)

    proxy.fault = lambda call: Fault.FAIL
    proxy.end_watches()

    stays(lambda: proxied.is_ready, 10)
