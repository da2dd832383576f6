"""The API server throttles, fails, drops watches and restarts."""

import random

import pytest

from hack.admin import eventually
from hack.fault_proxy import TRANSIENT_FAULTS, Fault
from tests.e2e.world import link, stays, vm


def is_create(call):
    return call.method == "POST" and call.path.endswith("/pods") and not call.is_dry_run


def test_requests_get_through_a_stream_of_errors_and_lost_replies_with_no_pod_made_twice(bare_world, proxied, proxy):
    world, chance = bare_world, random.Random(1)
    world.pool(4)
    proxy.fault = lambda call: chance.choice(TRANSIENT_FAULTS) if chance.random() < 0.3 and not call.is_lease else None

    for index in range(8):
        world.request(f"r{index}", vm(replicas=3), links=[link("vm", "vm", "1M")])

    for index in range(8):
        assert len(world.running(f"r{index}", 120)) == 3
    eventually(lambda: len(world.pods()) == 24, "no more than 24 pods")


def test_a_create_that_keeps_failing_rolls_the_request_back_and_says_why(bare_world, proxied, proxy):
    world, creates = bare_world, []

    def all_but_the_first_fail(call):
        if is_create(call):
            creates.append(call)
            return Fault.FAIL if len(creates) > 1 else None
        return None

    world.pool()
    proxy.fault = all_but_the_first_fail
    world.request("r", vm(replicas=3))

    assert "an injected fault" in world.message("r", "Pending", "ApiError")
    eventually(lambda: world.pods("r") == [], "the rollback")
    proxy.fault = lambda call: None
    world.running("r")


def test_a_create_whose_answer_was_lost_is_not_sent_again_once_its_room_is_given_back(bare_world, proxied, proxy):
    world, creates = bare_world, []

    def lose_the_first_answer(call):
        if is_create(call):
            creates.append(call)
            return Fault.FAIL if len(creates) > 1 else Fault.LOSE_REPLY
        return None

    world.pool()
    proxy.fault = lose_the_first_answer
    world.request("r", vm())
    eventually(world.pods, "the pod")
    world.delete("r")
    eventually(
        lambda: not world.pods() and proxied.metric("patternvne_requests", policy=world.name) in (0, None), "rest"
    )

    sent = len(creates)
    stays(lambda: len(creates) == sent, 4)


@pytest.mark.parametrize("replicas", [1, 2], ids=["not gated", "gated"])
def test_a_create_is_not_sent_again_once_another_pod_has_taken_its_room(bare_world, proxied, proxy, replicas):
    world, creates = bare_world, []
    (node,) = world.pool(cpu="8")

    proxy.fault = lambda call: Fault.FAIL if is_create(call) else None
    world.request("r", vm(replicas=replicas, cpu="2"))
    eventually(lambda: any(map(is_create, proxy.calls)), "the first try")
    world.foreign_pod("taker", node, cpu="7")
    proxy.fault = lambda call: creates.append(call) if is_create(call) else None

    world.wait("r", "Pending", "InsufficientResources")
    stays(lambda: not creates, 2)


@pytest.mark.parametrize("code", [None, 410, 500], ids=["cut", "expired", "failed"])
def test_what_is_deleted_while_the_watches_are_down_is_noticed(bare_world, proxied, proxy, code):
    world = bare_world
    (node,) = world.pool()
    other = world.foreign_pod("other", node, "4")
    world.run("gone", vm(cpu="4"))
    world.request("unwanted", vm(cpu="8"))
    world.request("waiter", vm(cpu="8"))
    world.wait("waiter", "Pending")
    proxy.fault = lambda call: None if call.is_lease else Fault.FAIL
    proxy.end_watches(code)

    world.admin.delete(world.pod_path(other))
    world.delete("gone")
    world.delete("unwanted")
    eventually(lambda: world.pods() == [], "the pods to go")
    proxy.fault = lambda call: None

    world.running("waiter")
    eventually(lambda: proxied.metric("patternvne_requests", policy=world.name) == 1, "the sweep")
    assert world.pods("gone") == []
    assert proxied.fetch("/healthz") == (200, "ok")


def test_health_fails_while_a_watch_is_dead_and_nothing_is_placed_blind(bare_world, proxied, proxy):
    world, dead = bare_world, ("/pods", "/patternpolicies")
    world.pool()
    proxy.fault = lambda call: Fault.FAIL if call.method == "GET" and call.path.endswith(dead) else None
    for ending in dead:
        proxy.end_watches(path_ending=ending)
    eventually(lambda: "watch on /api/v1/pods broke" in proxied.log.read_text(), "the break")
    world.request("r", vm())

    eventually(lambda: all(f"{ending} is down" in proxied.fetch("/healthz")[1] for ending in dead), "both", 120)
    assert proxied.fetch("/healthz")[0] == 500
    assert world.pods() == []

    proxy.fault = lambda call: None
    eventually(lambda: proxied.fetch("/healthz")[0] == 200, "health")
    world.running("r")


@pytest.mark.parametrize("refused", [("/patternpolicies",), ("/patternpolicies", "/virtualnetworkrequests")])
def test_a_restart_of_kopf_leaves_no_stray_watch_and_no_traceback(bare_world, proxied, proxy, refused):
    world = bare_world
    world.pool()
    world.run("before", vm())
    proxy.fault = lambda call: Fault.FORBID if call.is_watch and call.path.endswith(refused) else None
    for ending in refused:
        proxy.end_watches(path_ending=ending)
    eventually(lambda: "kopf stopped, and is started again" in proxied.log.read_text(), "kopf to give up")
    proxy.fault = lambda call: None

    world.run("after", vm())

    def has_one_watch_each():
        return proxy.open_watches("/patternpolicies") == proxy.open_watches("/virtualnetworkrequests") == 1

    eventually(has_one_watch_each, "one watch on each kind")
    stays(has_one_watch_each)
    proxied.stop()
    assert "Traceback" not in proxied.log.read_text()


def test_the_operator_rides_out_a_restart_of_the_api_server(world, operator):
    world.pool()
    world.run("before", vm(replicas=2))
    before, process, cluster = world.uids("before"), operator.process, world.installation.cluster

    cluster.stop("kube-apiserver")
    try:
        eventually(lambda: operator.metric("patternvne_leader") == 0, "the Lease to lapse")
    finally:
        cluster.start("kube-apiserver")
        cluster.wait_for_api()
        # Their own back-off would only make the test slow.
        for component in ("kube-scheduler", "kube-controller-manager", "kwok"):
            cluster.stop(component)
            cluster.start(component)

    world.run("after", vm(replicas=2))
    stays(lambda: world.uids("before") == before)
    assert process.is_running()
