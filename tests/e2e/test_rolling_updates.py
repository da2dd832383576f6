"""Rolling updates and disruption budgets of a request."""

import threading
from contextlib import contextmanager
from functools import partial

import pytest

from hack.admin import eventually
from hack.fault_proxy import Fault
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import BUDGETS
from tests.e2e.test_argo_health import health
from tests.e2e.workloads import budget, priority_class
from tests.e2e.world import HOLD, condition, container, stays, templated, vm

OURS = {"patternvne.io/request": "r"}


def rolling(replicas=4, cpu="2", image="app:1", most=1, **spec):
    entry = templated(replicas=replicas, containers=[container(cpu=cpu, image=image)], **spec)
    return entry | {"rollingUpdate": {"maxUnavailable": most}}


def images(world):
    live = (pod for pod in world.pods("r") if "deletionTimestamp" not in pod["metadata"])
    return sorted(pod["spec"]["containers"][0]["image"] for pod in live)


def ready(world):
    return sum(
        condition(pod, "Ready").get("status") == "True" and "deletionTimestamp" not in pod["metadata"]
        for pod in world.pods("r")
    )


def stall_after_the_edits_own_check(dry_runs, call):
    dry_runs.extend([call] if call.is_dry_run else [])
    return Fault.FAIL if call.is_dry_run and len(dry_runs) > 1 else None


@contextmanager
def fewest_ready(world):
    seen, done = [ready(world)], threading.Event()

    def watch():
        while not done.is_set():
            seen.append(ready(world))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        done.set()
        watcher.join()


@contextmanager
def no_pod_starts(world):
    """Pods go as usual, but a new one is never bound, and so never Ready."""
    world.installation.cluster.stop("kube-scheduler")
    try:
        yield
    finally:
        world.installation.cluster.start("kube-scheduler")


def evict(world, pod):
    body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod["metadata"]["name"]}}
    world.admin.create(world.pod_path(pod, "eviction"), body)


@pytest.mark.parametrize(("most", "more", "least"), [(1, {}, 3), ("50%", {}, 2), (3, {"disruptionBudget": {}}, 3)])
def test_an_update_of_a_full_node_takes_down_no_more_than_it_may(world, most, more, least):
    (node,) = world.pool()
    world.run("r", rolling(most=most), **more)

    with fewest_ready(world) as seen:
        world.edit("r", rolling(image="app:2", most=most))
        assert set(world.running("r").values()) == {node}

    assert images(world) == ["app:2"] * 4
    assert min(seen) >= least
    assert world.get("r")["status"].keys().isdisjoint({"previousSpec", "updated"})


def test_pods_that_come_up_unseen_while_their_step_is_checked_wait_for_their_turn(bare_world, proxied, proxy):
    world, dry_runs = bare_world, []

    world.pool()
    world.run("r", rolling(replicas=3))
    slow = world.pods("r")[:2]
    for pod in slow:
        world.set_ready(pod, False)
    world.kubectl("wait", "vnr/r", "--for=condition=Ready=False")
    proxy.fault = partial(stall_after_the_edits_own_check, dry_runs)
    world.edit("r", rolling(replicas=3, image="app:2", most=2))
    eventually(lambda: len(dry_runs) > 1, "the step's check")
    proxy.fault = lambda call: Fault.FAIL if call.is_dry_run or call.is_watch else None
    proxy.end_watches(path_ending="/pods")
    before = world.uids("r")
    for pod in slow:
        world.set_ready(pod, True)
    proxy.fault = lambda call: Fault.FAIL if call.is_watch else None
    stays(lambda: world.uids("r") == before and ready(world) == 3, 3)

    with no_pod_starts(world):
        proxy.fault = lambda call: None
        eventually(lambda: images(world).count("app:2") == 2, "the first step")
        assert [pod["metadata"]["name"] for pod in world.pods("r") if pod["spec"].get("nodeName")] == [
            slow[0]["metadata"]["name"]
        ]


@pytest.mark.parametrize("spec", [{}, {"disruptionBudget": {}}], ids=["no budget", "a budget"])
def test_a_pod_that_comes_up_as_its_deletion_is_sent_waits_for_its_turn(bare_world, proxied, proxy, spec):
    world, raced = bare_world, []
    world.pool()
    world.run("r", rolling(replicas=2), **spec)
    down = world.pod("r", "vm-0")

    def come_up_first(call):
        if call.is_write and call.path.startswith(world.pod_path(down)) and not raced:
            raced.append(call)
            world.set_ready(down, True)

    world.set_ready(down, False)
    world.kubectl("wait", "vnr/r", "--for=condition=Ready=False")
    proxy.fault = come_up_first
    with no_pod_starts(world):
        world.edit("r", rolling(replicas=2, image="app:2"), **spec)
        eventually(lambda: images(world) == ["app:1", "app:2"], "the first step")
        assert raced
        assert world.pod("r", "vm-0")["metadata"]["uid"] == down["metadata"]["uid"]
    eventually(lambda: images(world) == ["app:2"] * 2, "the update")


def test_a_step_whose_room_is_taken_while_it_is_checked_takes_no_pod_down(bare_world, proxied, proxy):
    world, dry_runs = bare_world, []
    world.pool(cpu="8")
    world.run("r", rolling(replicas=2))
    before, node = world.uids("r"), world.pods("r")[0]["spec"]["nodeName"]

    proxy.fault = partial(stall_after_the_edits_own_check, dry_runs)
    world.edit("r", rolling(replicas=2, cpu="4"))
    eventually(lambda: len(dry_runs) > 1, "the step's check")
    world.foreign_pod("taker", node, cpu="3")
    proxy.fault = lambda call: None

    stays(lambda: world.uids("r") == before and ready(world) == 2, 4)


def test_a_step_keeps_its_room_when_a_neighbour_begins_a_step_of_its_own(world):
    def slow(cpu, image):
        return rolling(replicas=1, cpu=cpu, image=image, metadata={"finalizers": [HOLD]})

    world.pool(cpu="8")
    sizes, old = {"r": "2", "neighbour": "4"}, {}
    for name, cpu in sizes.items():
        world.run(name, slow(cpu, "app:1"))
        old[name] = world.pod(name, "vm-0")
    for name, cpu in sizes.items():
        world.edit(name, slow(cpu, "app:2"))
        eventually(lambda name=name: "deletionTimestamp" in world.pods(name)[0]["metadata"], "its step")

    world.let_go(old["r"])

    eventually(lambda: images(world) == ["app:2"] and ready(world) == 1, "its new pod", 15)


def test_asking_for_rolling_updates_replaces_no_pod_and_one_whose_end_does_not_fit_is_not_begun(world):
    world.pool(cpu="9")
    world.run("r", {key: value for key, value in rolling().items() if key != "rollingUpdate"})
    before = world.uids("r")
    world.edit("r", rolling())
    world.running("r")

    world.edit("r", rolling(cpu="3"))

    assert "the edit is not applied" in world.message("r", "Running", "InsufficientResources")
    assert world.uids("r") == before


def test_vms_that_an_edit_adds_take_the_room_that_its_update_frees_and_no_one_elses(world):
    world.pool(cpu="10", policy={"preemption": "LowerPriority"})
    world.run("low", vm(cpu="2"))
    low, high = world.uids("low"), priority_class(world, "high", 100)
    world.run("r", rolling(2, "4", priorityClassName=high), disruptionBudget={})

    world.edit("r", rolling(4, "2", "app:2", priorityClassName=high))

    assert len(world.running("r")) == 4
    assert world.uids("low") == low


def test_a_bad_step_goes_no_further_across_a_restart_or_a_loss_and_a_revert_mends_it(world, operator):
    world.pool()
    world.run("r", rolling())
    before = world.uids("r")
    with no_pod_starts(world):
        world.edit("r", rolling(image="app:2"))
        eventually(lambda: "vm-3 is not ready" in world.message("r", "Embedded", "Updating"), "the first step")
        request = world.get("r")
        assert (request["status"]["updated"], health(request)) == ("1/4", "Progressing, Updating")
        operator.kill()
        operator.start()
        world.admin.delete(world.pod_path(world.pod("r", "vm-0")))
        eventually(lambda: world.uids("r").get("vm-0") not in (None, before["vm-0"]), "the lost VM")
        stays(lambda: images(world) == ["app:1", "app:1", "app:1", "app:2"])

        world.edit("r", rolling())
        eventually(lambda: images(world) == ["app:1"] * 4, "the revert")

    world.running("r")
    assert all(world.uids("r")[name] == before[name] for name in ("vm-1", "vm-2"))


def test_a_drain_takes_down_as_many_vms_as_the_budget_allows_and_no_more(world):
    (node,) = world.pool()
    world.run("r", vm(replicas=4), disruptionBudget={"maxUnavailable": "50%"})
    eventually(
        lambda: [each["status"]["disruptionsAllowed"] for each in world.admin.items(BUDGETS.path(world.name))] == [2],
        "it",
    )

    assert world.kubectl("drain", node, "--timeout=4s", check=False).returncode
    assert ready(world) == 2

    world.node("more")
    world.kubectl("drain", node, "--timeout=90s")
    assert node not in world.running("r").values()
    world.edit("r", disruptionBudget=None)
    eventually(lambda: world.admin.items(BUDGETS.path(world.name)) == [], "the budget to go")


@pytest.mark.parametrize(
    ("theirs", "more", "reason"),
    [
        ({"maxUnavailable": 1}, {}, "BudgetUnusable"),
        ({"minAvailable": "50%"}, {}, "BudgetUnusable"),
        ({"minAvailable": 1}, {"disruptionBudget": {}}, "BudgetsOverlap"),
    ],
)
def test_a_budget_that_would_block_every_drain_is_named(world, theirs, more, reason):
    world.pool()
    world.run("r", vm(replicas=3), **more)
    budget(world, "theirs", OURS, **theirs)

    eventually(lambda: condition(world.get("r"), "Evictable").get("reason") == reason, reason)
    message = condition(world.get("r"), "Evictable")["message"]
    assert "theirs" in message
    assert "spec.disruptionBudget" in message
    with pytest.raises(ApiError):
        evict(world, world.pod("r", "vm-0"))

    world.admin.delete(BUDGETS.path(world.name, "theirs"))
    eventually(lambda: not condition(world.get("r"), "Evictable"), "the condition to go")
