from types import SimpleNamespace

import pytest

from pattern_vne.controller.requests.losses import bind_deadline
from pattern_vne.controller.requests.memory import Memory

CASES = {
    "the scheduler turned it down": ({"is_unschedulable": True}, "", 150, 110),
    "the scheduler is idle": ({}, "", 0, 140),
    "the scheduler works through a backlog": ({}, "", 150, 190),
    "but not for ever": ({}, "", 9000, 500),
    "its release waits among our writes": ({"is_gated": True}, "", 0, 500),
    "its release is refused": ({"is_gated": True}, "refused", 150, 140),
}


@pytest.mark.parametrize(("flags", "write_problem", "last_bound_at", "deadline"), CASES.values(), ids=CASES)
def test_a_pod_released_at_100_with_a_timeout_of_10_is_replaced_at(flags, write_problem, last_bound_at, deadline):
    memory = Memory(released_at={"pod": 100}, write_problem=write_problem)
    pod = SimpleNamespace(**{"uid": "pod", "ungated_at": 100, "is_unschedulable": False, "is_gated": False, **flags})
    assert bind_deadline(memory, pod, 10, last_bound_at) == deadline
