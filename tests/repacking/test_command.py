"""Which moves must wait for which. `a` moves from n0 to n2, and then `b` from n1 to n3."""

import pytest

from pattern_vne.controller.state.state import State
from pattern_vne.repacking.rounds.command import link_moves
from tests.repacking.clusters import apart, beside, budget, pod, spread

SYSTEM = {"metadata": {"namespace": "kube-system"}}
EVERY_POD = budget("a", maxUnavailable=1) | {"spec": {"selector": {}, "maxUnavailable": 1}}
CASES = {
    "nothing ties them": ({}, {}, [], "n3", False),
    "each keeps apart from its own siblings": ({"affinity": apart("a")}, {"affinity": apart("b")}, [], "n3", False),
    "they go to one node": ({}, {}, [], "n2", False),
    "the second takes the first one's room": ({}, {}, [], "n0", True),
    "they are siblings": ({}, {"app": "a"}, [], "n3", True),
    "one budget covers both": ({}, {}, [EVERY_POD], "n3", True),
    "the second shuns the first": ({}, {"affinity": apart("a")}, [], "n3", True),
    "the first follows the second": ({"affinity": beside("b")}, {}, [], "n3", True),
    "the first counts in the second's spread": ({}, {"topologySpreadConstraints": spread("a")}, [], "n3", True),
    "both are system pods": (SYSTEM, SYSTEM, [], "n3", True),
}


@pytest.mark.parametrize(("first", "second", "budgets", "target", "waits"), CASES.values(), ids=CASES)
def test_a_move_waits_only_for_one_that_bears_on_it(first, second, budgets, target, waits):
    state, keys = State(), []
    for each in (pod("a", "n0", **first), pod("b", "n1", **second)):
        each["metadata"]["uid"] = each["metadata"]["name"]
        state.see_pod(each)
        keys.append(f"{each['metadata']['namespace']}/{each['metadata']['name']}")
    for each in budgets:
        state.see_budget(each)

    moves = link_moves(state.inventory, [[(keys[0], "n0", "n2"), (keys[1], "n1", target)]])

    assert [each.after for each in moves] == [(), (0,) if waits else ()]
