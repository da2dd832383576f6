"""The soak's checker must be able to fail."""

import pytest

from benchmarks.soak.checker import GRACE, Checker, Limits
from tests.controller.objects import request, spec, vm_pod

MESH = spec(links=[{"from": "vm", "to": "vm", "bandwidth": "600M"}])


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
        checker.see_pod(vm_pod(f"vm-{index}", node))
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
