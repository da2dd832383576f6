"""The soak's checker must be able to fail."""

import copy
import gzip
import json

import pytest

from benchmarks.soak.checker import GRACE, LAUNCH, RACE, Checker, Limits
from benchmarks.soak.logs import JOURNAL, Journal, keep_logs
from benchmarks.soak.pods import REQUEST_GATE
from tests.controller.objects import foreign_pod, request, spec, vm_pod

THEN = "2026-01-01T00:00:00Z"

MESH = spec(links=[{"from": "vm", "to": "vm", "bandwidth": "600M"}])


def running(vm, node):
    return vm_pod(vm, node, conditions=[])


def checker_with(nodes=("n0", "n1"), given=None, **status):
    checker, given = Checker(Limits(cores=2, nic=10**9, uplink=10**9)), given or spec()
    status = {
        "observedGeneration": 1,
        "appliedGeneration": 1,
        "startedGeneration": 1,
        "conditions": [{"type": "Ready", "status": "True", "reason": "Running", "message": "ready"}],
        "placements": [{"vm": f"vm-{index}", "node": node} for index, node in enumerate(nodes)],
        **status,
    }
    checker.edits["web"].append(given)
    checker.see_request(request(given, status={key: value for key, value in status.items() if value}))
    for index, node in enumerate(nodes):
        checker.see_pod(running(f"vm-{index}", node))
    return checker


ROUTE = {"path": ["a", "spine", "b"], "bandwidth": "2G"}
LASTING = {
    None: {"given": MESH},
    "half-started": {"nodes": ["n0"], "startedGeneration": None},
    "without a reason": {"observedGeneration": None},
    "misreported": {"placements": [{"vm": "vm-0", "node": "n9"}]},
    "crowded": {"nodes": ["n0", "n0"], "given": spec(maxPerNode=1)},
    "n0 stayed oversubscribed": {"nodes": ["n0", "n1", "n2"], "given": MESH | spec(replicas=3)},
    "a-spine stayed oversubscribed": {"network": {"routes": [ROUTE]}},
}


@pytest.mark.parametrize("fault", LASTING)
def test_a_fault_is_a_violation_once_it_has_outlasted_the_grace(fault):
    checker = checker_with(**LASTING[fault])
    checker.tick(GRACE)
    assert checker.violations == []
    checker.tick(1)
    assert any(fault in each for each in checker.violations) if fault else checker.violations == []


def test_an_overcommitted_node_and_a_second_pod_for_a_vm_are_violations_at_once():
    checker = checker_with(["n0", "n0"])
    checker.see_pod(vm_pod("vm-0", "n0", attempt=1))
    assert ["overcommits n0" in checker.violations[0], "a VM that runs" in checker.violations[1]] == [True, True]


@pytest.mark.parametrize(("edit", "violations"), [(None, 1), (spec(replicas=3), 1), (spec(image="app:2"), 0)])
def test_a_running_pod_may_go_only_with_a_cause(edit, violations):
    checker = checker_with()
    checker.edits["web"] += [edit] if edit else []
    checker.forget_pod(f"shop/{next(iter(checker.pods))}")
    assert len(checker.violations) == violations


def pinned(name, cores=2, priority=0, is_gated=False, is_terminating=False):
    pod = vm_pod(f"{name}-0", "n0", spec(cpu=str(cores)), phase="Pending", conditions=[])
    pod["spec"] |= {"priority": priority, "schedulingGates": [{"name": REQUEST_GATE}] if is_gated else []}
    pod["metadata"] |= {"deletionTimestamp": THEN} if is_terminating else {}
    return pod


def released(pod):
    return pod | {"spec": pod["spec"] | {"schedulingGates": []}}


LOW, HIGH, FOREIGN = pinned("low"), pinned("high", priority=100), foreign_pod("foreign", "n0", 1)
LEAVING, PREEMPTOR = pinned("low", is_terminating=True), pinned("high", priority=100, is_gated=True)
SMALL, BOOKED = pinned("small", 1), pinned("booked", 1, is_gated=True)
# What is seen on a node of two cores: pods, the names of those that go, and calm seconds. Only the last may be wrong.
ROOM = {
    "a high priority is made beside a low one": ([LOW, HIGH], "made"),
    "a low priority is made beside a high one": ([HIGH, LOW], "made"),
    "a gated pod is made beside its peer": ([LOW, BOOKED], "made"),
    "a pod is made beside a gated peer": ([BOOKED, LOW], "made"),
    "a pod is made beside a terminating one": ([LEAVING, SMALL], "made"),
    "a preemptor is made on its victim": ([LOW, PREEMPTOR], None),
    "or on a peer that is terminating": ([pinned("peer", priority=100, is_terminating=True), PREEMPTOR], None),
    "but not on a peer that stays": ([pinned("peer", priority=100), PREEMPTOR], "made"),
    "nor on another preemptor": ([pinned("peer", priority=100, is_gated=True), PREEMPTOR], "made"),
    "it is released while its victim runs": ([LOW, PREEMPTOR, released(PREEMPTOR)], "released"),
    "or terminates": ([LOW, PREEMPTOR, LEAVING, released(PREEMPTOR)], "released"),
    "it is released once its victim has gone": ([LOW, PREEMPTOR, LOW["metadata"]["name"], released(PREEMPTOR)], None),
    "what was booked before a preemption starts during it": ([SMALL, BOOKED, PREEMPTOR, released(BOOKED)], None),
    "but a preemption excuses no other pod": ([LOW, PREEMPTOR, SMALL], "made"),
    "a foreign pod wins the race for the room": ([FOREIGN, LAUNCH, LOW], None),
    "a foreign pod was there long before": ([FOREIGN, LAUNCH + 1, LOW], "made"),
    "but the operator may have been retrying since": ([FOREIGN, LAUNCH + 1, 0.0, LOW], None),
    "a gate is lifted though a foreign pod took the room": ([PREEMPTOR, FOREIGN, 6.0, released(PREEMPTOR)], "released"),
    "a foreign pod that has not opted in is no victim": ([FOREIGN, LAUNCH + 1, PREEMPTOR], "made"),
}


@pytest.mark.parametrize(("history", "wrongly"), ROOM.values(), ids=ROOM)
def test_a_nodes_whole_sum_is_checked_when_a_pod_is_made_and_when_its_gate_is_lifted(history, wrongly):
    checker = Checker(Limits(cores=2, nic=0, uplink=0))
    for event in history:
        assert checker.violations == []
        if isinstance(event, float):
            checker.tick(event)
        elif isinstance(event, str):
            checker.forget_pod(f"shop/{event}")
        else:
            checker.see_pod(event)
    assert [f"was {wrongly}, and overcommits n0" in each for each in checker.violations] == [True] * bool(wrongly)


def pod_of(checker, vm):
    (pod,) = [each for each in checker.running_vms() if each["metadata"]["labels"]["patternvne.io/vm"] == vm]
    return copy.deepcopy(pod)


def orphan(checker, vm):
    pod = pod_of(checker, vm)
    del pod["metadata"]["ownerReferences"]
    checker.see_pod(pod)


def evict(checker, vm):
    pod = pod_of(checker, vm)
    pod["metadata"]["deletionTimestamp"] = THEN
    pod["status"]["conditions"] = [{"reason": "EvictionByEvictionAPI", "status": "True", "lastTransitionTime": THEN}]
    checker.see_pod(pod)


def drain(checker, vm):
    checker.excused.add(pod_of(checker, vm)["metadata"]["uid"])
    evict(checker, vm)


def want_room(checker):
    checker.edits["r-urgent"].append(spec())
    checker.see_request(request(status={}) | {"metadata": {"name": "r-urgent", "generation": 1}})


def scale_up(checker):
    checker.edits["web"].append(checker.edits["web"][-1] | spec(replicas=4))


def wait(checker):
    checker.tick(0.1)
    checker.tick(RACE + 0.1)


STEPS = {
    "drain": lambda checker: drain(checker, "vm-1"),
    "evict": lambda checker: evict(checker, "vm-1"),
    "orphan": lambda checker: orphan(checker, "vm-0"),
    "want": want_room,
    "leave": lambda checker: checker.forget_request("shop/r-urgent"),
    "scale": scale_up,
    "wait": wait,
}
# The budget, what comes before the operator evicts vm-0, and what is wrong with that.
EVICTIONS = [
    (1, "", None),
    (None, "", "without cause"),
    (None, "want", None),
    (None, "want leave", None),
    (None, "want leave wait", "without cause"),
    (1, "evict", "budget of web was broken"),
    (2, "evict", None),
    (1, "want drain", None),
    (1, "want drain wait", "budget of web was broken"),
    (2, "want drain wait", None),
    (2, "drain wait", "not at rest"),
    (1, "scale", None),
    (1, "scale wait", "not at rest"),
    (1, "orphan", None),
    (1, "orphan wait", "had no owner"),
]


@pytest.mark.parametrize(("budget", "steps", "wrong"), EVICTIONS)
def test_a_vm_is_evicted_only_for_a_higher_priority_or_from_a_request_at_rest_and_within_its_budget(
    budget, steps, wrong
):
    limits = {"disruptionBudget": {"maxUnavailable": budget}} if budget else {}
    checker = checker_with(["n0", "n1", "n2"], spec(replicas=3, **limits))
    for step in steps.split():
        STEPS[step](checker)
    assert checker.violations == []
    evict(checker, "vm-0")
    assert [wrong in each for each in checker.violations] == [True] * bool(wrong)


@pytest.mark.parametrize(
    ("is_named", "has_request", "violations"), [(False, True, 1), (True, True, 0), (False, False, 0)]
)
def test_a_request_takes_back_or_names_each_pod_that_has_no_owner(is_named, has_request, violations):
    message = running("vm-0", "n0")["metadata"]["name"] if is_named else "full"
    ready = {"type": "Ready", "status": "False", "reason": "InsufficientResources", "message": message}
    checker = checker_with(["n0"], conditions=[ready], placements=[])
    orphan(checker, "vm-0")
    if not has_request:
        checker.forget_request("shop/web")
    checker.tick(GRACE + 1)
    assert ["neither taken back nor named" in each for each in checker.violations] == [True] * violations


@pytest.mark.parametrize(
    ("started", "phase", "violations"), [(1, "Pending", 1), (None, "Embedded", 1), (None, "Pending", 0)]
)
def test_a_rolling_update_keeps_to_max_unavailable_and_a_rollback_is_no_step_of_it(started, phase, violations):
    checker, edit = checker_with(startedGeneration=started, phase=phase), spec(image="app:2")
    for each in (checker.edits["web"][0], edit):
        each["vms"][0]["rollingUpdate"] = {"maxUnavailable": 1}
    checker.edits["web"].append(edit)

    for pod in copy.deepcopy(list(checker.pods.values())):
        pod["metadata"]["deletionTimestamp"] = THEN
        checker.see_pod(pod)

    assert sum("beyond maxUnavailable" in each for each in checker.violations) == len(checker.violations) == violations


def test_a_pod_that_outlives_its_owner_is_a_violation():
    checker = checker_with()
    checker.forget_request("shop/web")
    checker.tick(GRACE + 1)
    assert checker.violations == ["web stayed orphaned: None"]


def test_the_logs_that_are_kept_have_what_the_checker_saw_and_no_keys(tmp_path):
    for name in ("replica-0.log", "etcd.log", "tokens.csv", "service-accounts.key"):
        (tmp_path / name).write_text(name)
    with Journal(tmp_path) as journal:
        journal.write("seen", LOW)

    folder = keep_logs(tmp_path, tmp_path / "kept", ["n0 is overcommitted"])

    assert {each.name for each in folder.iterdir()} == {"replica-0.log", "etcd.log", JOURNAL, "failures.txt"}
    assert json.loads(gzip.decompress((folder / JOURNAL).read_bytes()))["seen"] == LOW
    assert (folder / "failures.txt").read_text() == "n0 is overcommitted\n"
