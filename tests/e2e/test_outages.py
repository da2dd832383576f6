"""The control plane goes down, starts again, and comes back from a backup."""

import shutil
import time

import pytest

from hack.admin import eventually
from hack.fault_proxy import Fault
from hack.installation import Operator
from pattern_vne.model.names import API_VERSION
from tests.e2e.own_cluster import own_cluster
from tests.e2e.world import World, link, stays, vm

# Longer than any time that /healthz measures, the longest of which is a minute.
OUTAGE = 65
CLIENTS = ("kube-scheduler", "kube-controller-manager", "kwok")


@pytest.fixture
def own(tmp_path):
    with own_cluster(tmp_path, []) as installation:
        installation.install()
        installation.cluster.kubectl("delete", "ppol", "default")
        yield installation


def back_up(cluster, name):
    cluster.stop("etcd")
    shutil.copytree(cluster.state / "etcd", cluster.state / name)
    cluster.start("etcd")
    cluster.wait_for_api()


def restore(cluster, name, meanwhile=lambda: None):
    for component in (*CLIENTS, "kube-apiserver", "etcd"):
        cluster.stop(component)
    shutil.rmtree(cluster.state / "etcd")
    shutil.copytree(cluster.state / name, cluster.state / "etcd")
    meanwhile()
    cluster.start("etcd")
    cluster.start("kube-apiserver")
    eventually(lambda: cluster.kubectl("get", "--raw=/readyz", check=False).returncode == 0, "the API server", 120)
    for component in CLIENTS:
        cluster.start(component)


@pytest.mark.timeout(600)
def test_replicas_stay_alive_through_a_long_outage_and_read_a_restored_cluster_again(own):
    world, cluster = World(own, "w"), own.cluster
    former = Operator(own, "former").start()
    world.pool()
    world.run("old", vm(cpu="2"))
    back_up(cluster, "under-another-leader")
    former.stop()
    replicas = [Operator(own, name).start() for name in ("leader", "standby")]
    world.run("undeleted", vm(cpu="2"))
    before = world.uids("old"), world.uids("undeleted")
    back_up(cluster, "under-this-leader")
    world.delete("undeleted")
    world.edit("old", vm(cpu="3"))
    world.running("old")
    world.run("lost", vm(cpu="5"))

    def count(name, **labels):
        return sum(replica.metric(f"patternvne_{name}", **labels) or 0 for replica in replicas)

    def are_healthy():
        return [replica.fetch("/healthz") for replica in replicas] == [(200, "ok")] * 2

    restore(cluster, "under-this-leader", lambda: stays(are_healthy, OUTAGE))

    stays(are_healthy, 5)
    world.run("new", vm(cpu="4"))
    assert (world.uids("old"), world.uids("undeleted")) == before
    world.edit("undeleted", vm(cpu="1"))
    world.running("undeleted")
    eventually(lambda: count("requests", policy="w") == 3, "three requests")

    restore(cluster, "under-another-leader")

    world.request("newer", vm(cpu="6"))
    world.running("newer", 120)
    assert world.uids("old") == before[0]
    assert count("leader") == count("requests", policy="w") - 1 == 1
    assert are_healthy()
    assert not any("Traceback" in replica.log.read_text() for replica in replicas)


def refusing_each_path(seconds):
    """From the first call to it, so that each step of a start meets its own 403s."""
    first = {}

    def fault(call):
        since = first.setdefault((call.method, call.path, call.is_watch), time.monotonic())
        return Fault.FORBID if time.monotonic() - since < seconds else None

    return fault


def test_every_call_of_a_start_and_of_a_placement_outlasts_a_403(bare_world, proxied, proxy):
    world = bare_world
    world.pool(2)
    proxied.kill()
    proxy.fault = refusing_each_path(0.3)

    proxied.start()
    world.request("r", vm(replicas=2, cpu="5"), links=[link("vm", "vm", "1M")])

    world.running("r")
    assert "PodRefused" not in [reason for _, reason in world.events("r")]


def test_a_leader_and_a_standby_outlast_a_spell_of_403s(bare_world, proxied, proxy, installation):
    world = bare_world
    world.pool()
    standby = Operator(installation, "refused-standby", proxy.url).start()
    try:
        proxy.fault = lambda call: Fault.FORBID
        proxy.end_watches()
        world.request("r", vm())
        stays(lambda: proxied.is_running and standby.is_running, 5)
        proxy.fault = lambda call: None

        world.running("r")
        assert proxied.is_ready and standby.is_ready
    finally:
        standby.stop()


def test_our_kinds_are_watched_although_discovery_did_not_have_them_at_first(bare_world, proxied, proxy):
    proxied.kill()
    proxy.calls.clear()
    proxy.fault = lambda call: Fault.NOT_FOUND if call.path == f"/apis/{API_VERSION}" else None
    proxied.start()
    eventually(lambda: f"/apis/{API_VERSION}" in [call.path for call in list(proxy.calls)], "discovery")
    proxy.fault = lambda call: None

    bare_world.pool()

    bare_world.run("r", vm())


def test_a_lasting_403_on_a_pod_reaches_the_requests_status(bare_world, proxied, proxy):
    bare_world.pool()
    proxy.fault = lambda call: Fault.FORBID if call.method == "POST" and call.path.endswith("/pods") else None
    bare_world.request("r", vm())

    assert 'User "us" cannot post' in bare_world.message("r", "Pending", "ApiError")
    proxy.fault = lambda call: None
    bare_world.running("r")
