"""Algorithm 1, and the classes of nodes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pattern_vne.model.node import Node
from pattern_vne.model.plan import MAX_CLASSES
from pattern_vne.planning.node_classes import group_nodes
from pattern_vne.planning.problem import Deadline
from pattern_vne.planning.quantization import quantize
from tests.placement.builders import GI, node
from tests.planning.workloads import history_of, shape


def patterns_of(counts, threshold=0.01, limit=64, members=None):
    classes = group_nodes(members or [node("n", cpu=64, memory=256, gpus=4)])
    return quantize(history_of(counts).by_shape(), classes, threshold, limit, Deadline(60))


def covers(pattern, demand):
    return all(dict(pattern).get(name, 0) >= amount for name, amount in demand)


def test_near_shapes_share_a_pattern_that_is_their_maximum():
    found = patterns_of({(7.95, 32): 3, (8, 32): 1, (16, 8): 2})
    assert found.counts == {shape(8, 32): 4, shape(16, 8): 2}
    assert found.waste == {"cpu": pytest.approx(0.15 / 63.85), "memory": 0}


def test_small_vms_stay_apart_though_they_are_near_as_a_node_sees_them():
    assert len(patterns_of({(0.1, 1): 1, (0.4, 1): 1}).counts) == 2


@pytest.mark.parametrize(("threshold", "expected"), [(0, 4), (0.1, 2), (10, 1)])
def test_a_wider_threshold_gives_fewer_patterns(threshold, expected):
    assert len(patterns_of({(8, 8): 1, (9, 8): 1, (30, 64): 1, (31, 64): 1}, threshold).counts) == expected


def test_when_patterns_are_too_few_the_common_shape_stays_exact():
    found = patterns_of({(1, 8): 1000, **{(cpu, 8): 1 for cpu in range(2, 20)}}, limit=4)
    assert found.counts[shape(1, 8)] == 1000
    assert found.diameter > 0.01


def test_a_vm_without_a_gpu_is_not_rounded_up_to_one_with():
    found = patterns_of({(4, 8): 1, (4, 8, 0, 1): 1, (30, 100): 1}, limit=2)
    assert set(found.counts) == {shape(30, 100), shape(4, 8, gpus=1)}


def test_a_pattern_is_never_larger_than_every_node():
    members = [node("compute", cpu=32, memory=8), node("store", cpu=4, memory=256)]
    assert list(patterns_of({(30, 4): 2, (2, 200): 1}, limit=1, members=members).counts) == [shape(30, 4)]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.tuples(st.integers(1, 64), st.integers(0, 256)), st.integers(1, 99), min_size=1, max_size=30),
    st.integers(1, 12),
)
def test_patterns_keep_to_the_limit_cover_every_shape_and_count_every_vm(counts, limit):
    found = patterns_of(counts, limit=limit)
    assert len(found.counts) <= limit
    assert sum(found.counts.values()) == sum(counts.values())
    assert all(any(covers(pattern, shape(*size)) for pattern in found.counts) for size in counts)


def test_nodes_that_differ_by_a_few_mib_form_one_class_with_the_least_of_each():
    members = [Node(f"n{at}", {"cpu": 8000 - 10 * at, "memory": 32 * GI + (at << 20)}) for at in range(5)]
    classes = group_nodes([*members, node("gpu", gpus=1), node("large", cpu=9)])
    assert [each.nodes for each in classes] == [5, 1, 1]
    assert dict(classes[0].capacity) == {"cpu": 7960, "memory": 32 * GI}


def test_a_pool_in_which_no_two_nodes_are_alike_gets_few_classes():
    classes = group_nodes([node(f"n{at}", cpu=4 + at % 97, memory=8 + at * 7 % 500) for at in range(1000)])
    assert len(classes) <= MAX_CLASSES
    assert sum(each.nodes for each in classes) == 1000
