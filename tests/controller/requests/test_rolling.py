"""Whose turn it is in a rolling update. Each letter is a VM, from vm-0 on: old or new, in capitals if it is Ready."""

from unittest.mock import Mock

import pytest

from pattern_vne.controller.disruption.account import Account
from pattern_vne.controller.requests.life_cycle import next_actions
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.requests.placing import Placing
from pattern_vne.controller.requests.rolling import returning
from pattern_vne.controller.requests.turn import Surroundings
from pattern_vne.controller.state.requests import read_spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import read_vm_pod
from pattern_vne.model.budget import Cover
from pattern_vne.model.errors import InputError
from pattern_vne.model.node import Node
from pattern_vne.model.request_spec import parse_request
from tests.controller.objects import node, policy, request, spec, vm_pod

AROUND = Surroundings({"n0": Node("n0", {})})


def rolling(replicas, image, most, **more):
    given = spec(replicas, image=image, **more)
    given["vms"][0]["rollingUpdate"] = {"maxUnavailable": most}
    return given


def pod(number, letter):
    made = read_vm_pod(vm_pod(f"vm-{number}", "n0", spec(image="app:1" if letter in "oO" else "app:2")))
    return made._replace(is_ready=letter.isupper())


def look(letters, most=1, covers=(), had=4, around=AROUND, **more):
    pods = [pod(number, letter) for number, letter in enumerate(letters) if letter != "-"]
    old, new = read_spec(request(spec(had))), read_spec(request(rolling(len(letters), "app:2", most, **more), 2))
    memory = Memory(2, new.revision, previous=old.revision, started_generation=1, counted_generation=2)
    around = around._replace(budgets={each.uid: covers for each in pods})
    after = next_actions(new, pods, memory, around, 1000.0)[0].memory
    return sorted(int(each.vm[-1]) for each in pods if each.uid in after.updating), returning(
        after, after.compare(pods, new.revision)
    )


CASES = {
    "the highest goes first": ("OOOO", {}, [3]),
    "the next waits for it to be Ready": ("OOOn", {}, []),
    "and then goes": ("OOON", {}, [2]),
    "two at a time": ("OOOO", {"most": 2}, [2, 3]),
    "a percentage is rounded down": ("OOOO", {"most": "74%"}, [2, 3]),
    "a lost VM counts": ("-OOO", {"most": 2}, [3]),
    "one that the edit adds does not, until it has a pod": ("OOOO--", {}, [3]),
    "one that is down already goes first, and alone": ("oOOO", {}, [0]),
    "but not into a template that has yet to prove itself": ("oOOn", {}, []),
    "a revert mends all that are down, whatever else is": ("nNoo", {}, [2, 3]),
    "the request's own budget binds": ("OOOO", {"most": 3, "disruptionBudget": {"maxUnavailable": 2}}, [2, 3]),
    "so does its author's": ("OOOO", {"most": 3, "covers": [Cover("theirs", 1, False)]}, [3]),
    "unless that can never work": ("OOOO", {"covers": [Cover("theirs", 0, True)]}, [3]),
    "an eviction that no watch shows yet counts": (
        "OOOO",
        {"most": 2, "around": AROUND._replace(evicted={pod(0, "O").uid: ""})},
        [0, 3],
    ),
}


@pytest.mark.parametrize(("letters", "more", "expected"), CASES.values(), ids=CASES)
def test_whose_turn_it_is(letters, more, expected):
    assert look(letters, **more)[0] == expected


def test_a_pod_that_comes_up_between_its_choice_and_its_step_is_still_out_of_turn():
    state, pods = State(), [vm_pod(f"vm-{number}", "n0") for number in range(2)]
    state.see_node(node("n0"))
    state.see_policy(policy())
    for each in pods:
        state.pods.see(each)
    new, chosen = read_spec(request(rolling(2, "app:2", 1), 2)), read_vm_pod(pods[0])
    memory = Memory(2, new.revision, updating={chosen.uid: False}, started_generation=1)

    step = Placing(state, Account(None, state, None), Mock(), new, memory, new.revision).outcome(frozenset())

    assert chosen.is_ready
    assert [each.uid for each in step.out_of_turn] == [chosen.uid]


@pytest.mark.parametrize(
    ("letters", "departed", "expected"),
    [("-OOn", "", ["vm-0"]), ("-OON", "", []), ("-OON", "O", ["vm-0"]), ("-OOn", "n", []), ("OOOn-", "", [])],
)
def test_a_vm_that_is_lost_before_its_turn_comes_back_as_it_was(letters, departed, expected):
    assert look(letters, around=AROUND._replace(departed=[pod(0, each) for each in departed]))[1] == expected


@pytest.mark.parametrize("most", [0, "0%", -1, "half", 1.5, True])
def test_an_allowance_that_cannot_be_met_is_refused_by_name(most):
    with pytest.raises(InputError, match=r"spec.vms\[0\]: rollingUpdate: maxUnavailable"):
        parse_request(request(rolling(2, "app:1", most)))
