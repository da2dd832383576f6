"""A plan outlives the release that wrote it, and anyone who may edit a status can spoil it."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pattern_vne.model.errors import InputError
from pattern_vne.model.plan import Plan, class_id, pattern_id, scheme_id
from pattern_vne.model.policy import Admission, Policy
from tests.placement.builders import nodes, placed, pool_of
from tests.planning.workloads import vms

FIXTURE = Path(__file__).parents[1] / "fixtures/plan-v1.json"


def stored(path=(), value=None):
    plan = parent = json.loads(FIXTURE.read_text())
    for key in path[:-1]:
        parent = parent[key]
    if path:
        parent[path[-1]] = value
    return plan


def paths(value, prefix=()):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    return [path for key in keys for path in ((*prefix, key), *paths(value[key], (*prefix, key)))]


def test_a_version_1_plan_is_read_used_and_written_back_unchanged():
    plan = Plan.from_dict(stored())
    assert plan.to_dict() == stored()
    assert placed(pool_of(nodes(4), plan=plan), vms((6, 8))).placements["vm-0"].pattern in FIXTURE.read_text()
    assert "null" not in FIXTURE.read_text(), "a CRD's status drops nulls"


def test_a_small_pools_width_is_read_and_written_back():
    plan = Plan.from_dict(stored(("replay", "width"), 9))

    assert (plan.width, plan.to_dict()) == (9, stored(("replay", "width"), 9))


def test_ids_are_hashed_as_they_were_in_version_1():
    plan = Plan.from_dict(stored())
    assert all(each.id == pattern_id(each.shape) for each in plan.patterns)
    assert all(each.id == class_id(each.capacity) for each in plan.node_classes)
    assert all(each.id == scheme_id(each.node_class, each.slots) for each in plan.schemes)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("version",), 2, "version 2 is not one that this release reads"),
        (("version",), True, "version must be a whole number"),
        (("time",), "2026-01-31 08:00", "time must look like"),
        (("gap",), float("nan"), "gap must be a number"),
        (("patterns",), [], "patterns must have from 1"),
        (("patterns", 0, "resources", "memory"), "4GB", r"patterns\[0\]: memory '4GB' has an unknown unit"),
        (("patterns", 0, "allowance", "price"), -1, "allowance: price must be a number"),
        (("schemes", 0, "id"), "not a label", "is not a valid label value"),
        (("schemes", 0, "quota"), -1, "quota must be from 0"),
        (("schemes", 0, "slots"), {"p-none": 1}, "'p-none', which is not in patterns"),
        (("schemes", 0, "nodeClass"), "c-none", "'c-none' is not in nodeClasses"),
    ],
)
def test_a_corrupt_plan_is_refused_with_the_field_at_fault(path, value, message):
    with pytest.raises(InputError, match=message):
        Plan.from_dict(stored(path, value))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(paths(stored())),
    st.sampled_from([None, True, -1, 0, 1, 10**30, 0.5, "", "x", "1Pi", [], [1], {}, {"x": 1}]),
    st.sampled_from(Admission),
)
def test_whatever_a_field_is_set_to_the_plan_is_refused_or_safe_to_place_by(path, value, admission):
    with suppress(InputError):
        plan = Plan.from_dict(stored(path, value))
        pool = pool_of(nodes(3), Policy(admission=admission), plan=plan)
        for size in [(6, 8), (2, 24), (1, 4)] * 4:
            pool.place(vms(size))
        assert not any(pool.is_overcommitted(each.name) for each in nodes(3))
