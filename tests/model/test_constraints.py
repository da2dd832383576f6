import pytest

from pattern_vne.model.constraints import REQUIRED, parse_constraints
from pattern_vne.model.errors import InputError
from pattern_vne.model.node import CORDONED, NOT_READY, UNREACHABLE, Node, Taint, parse_node

NODE = Node("n0", {}, {"zone": "a", "cores": "16"})


def requiring(*terms):
    return {"affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}}


def term(key, operator, *values, on="matchExpressions"):
    return {on: [{"key": key, "operator": operator, "values": list(values)}]}


@pytest.mark.parametrize(
    ("spec", "admitted"),
    [
        ({}, True),
        ({"nodeSelector": {"zone": "a"}}, True),
        ({"nodeSelector": {"zone": "a", "disk": "ssd"}}, False),
        (requiring(term("zone", "In", "b", "a")), True),
        (requiring(term("zone", "NotIn", "a")), False),
        (requiring(term("disk", "NotIn", "ssd")), True),
        (requiring(term("zone", "Exists")), True),
        (requiring(term("zone", "DoesNotExist")), False),
        (requiring(term("cores", "Gt", "8")), True),
        (requiring(term("cores", "Lt", "16")), False),
        (requiring(term("zone", "Gt", "8")), False),
        (requiring(term("metadata.name", "In", "n0", on="matchFields")), True),
        (requiring(term("zone", "In", "b"), term("zone", "In", "a")), True),
        (requiring({}), False),
        (requiring(term("zone", "In", "a")) | {"nodeSelector": {"zone": "b"}}, False),
    ],
)
def test_selectors_and_affinity_match_as_in_the_scheduler(spec, admitted):
    assert parse_constraints(spec).admits(NODE) is admitted


@pytest.mark.parametrize(
    ("toleration", "tolerated"),
    [
        ({"key": "gpu", "value": "5"}, True),
        ({"key": "gpu", "value": "6"}, False),
        ({"key": "gpu"}, False),
        ({"key": "gpu", "operator": "Exists"}, True),
        ({"operator": "Exists"}, True),
        ({"operator": "Exists", "effect": "NoExecute"}, False),
        ({"key": "other", "operator": "Exists"}, False),
        ({"key": "gpu", "operator": "Gt", "value": "4"}, True),
    ],
)
def test_a_taint_keeps_off_all_who_do_not_tolerate_it(toleration, tolerated):
    assert parse_constraints({"tolerations": [toleration]}).admits(Node("n", {}, {}, (Taint("gpu", "5"),))) is tolerated


@pytest.mark.parametrize(
    ("spec", "message"),
    [(requiring(term("zone", "in", "a")), "operator must be one of"), ({"nodeSelector": {"ssd": True}}, "in quotes")],
)
def test_a_rule_that_could_only_be_misread_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        parse_constraints(spec)


@pytest.mark.parametrize(
    ("fields", "taints"),
    [
        ({"spec": {"unschedulable": True}}, (CORDONED,)),
        ({"spec": {"taints": [{"key": "busy", "effect": "PreferNoSchedule"}]}}, ()),
        ({"status": {"conditions": [{"type": "Ready", "status": "False"}]}}, (NOT_READY,)),
        ({"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}}, (UNREACHABLE,)),
    ],
)
def test_a_cordon_or_unreadiness_is_a_taint_and_a_preference_is_not(fields, taints):
    assert parse_node({"metadata": {"name": "n0"}, **fields}).taints == taints
