"""Placing whole requests, and the pool's other duties."""

import pytest

from pattern_vne.model.constraints import Constraints, Requirement, Term, Toleration
from pattern_vne.model.embedding import Load, Reason
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.node import CORDONED, Taint
from pattern_vne.model.policy import Policy
from pattern_vne.placement.constraints.eligibility import MAX_CACHED_MASKS
from pattern_vne.placement.substrate import Substrate
from tests.placement.builders import (
    GI,
    foreign,
    group,
    node,
    nodes,
    placed,
    pool_of,
    refused,
    request,
    vms_by_node,
    where,
)


def test_max_per_node_counts_every_group_and_the_vms_that_are_kept():
    asked = request(group("a", 3), group("b", 3), per_node=2)
    embedding = placed(pool_of(nodes(3)), asked, kept={"a-0": "n0", "b-0": "n0", "b-1": "n1"})
    assert vms_by_node(embedding) == {"n1": 1, "n2": 2}


def test_one_request_at_its_limit_on_a_node_does_not_close_it_to_the_next():
    pool, asked = pool_of(nodes(2)), request(group("a", 2), per_node=1)
    refused(pool, request(group("a", 3), per_node=1))
    assert [vms_by_node(placed(pool, asked)) for _ in range(2)] == [{"n0": 1, "n1": 1}] * 2


def test_finished_vms_are_not_placed_and_avoided_nodes_are_not_used():
    embedding = placed(pool_of(nodes(3)), request(group("a", 2)), done=["a-0"], avoid=["n0", "n1", "unknown"])
    assert where(embedding) == {"a-1": "n2"}


def test_a_request_scaled_to_nothing_is_placed_even_on_no_nodes():
    assert placed(pool_of([]), request(group("a", 0))).placements == {}
    assert placed(pool_of([]), request(group("a", 0), group("b", 0), links=[("a", "b", 1)])).placements == {}


def test_a_host_port_is_used_once_on_a_node_and_is_free_again_when_its_pod_leaves():
    pool, listener = pool_of(nodes(3)), foreign(ports=["TCP/80"])
    pool.add("n0", listener)
    asked = request(group("a", ports=["TCP/80"]), group("b", ports=["TCP/80", "TCP/443"]))
    assert vms_by_node(placed(pool, asked)) == {"n1": 1, "n2": 1}
    assert not pool.has_room("n0", listener)
    pool.remove("n0", listener)
    assert where(placed(pool, request(group("c", ports=["TCP/80"])))) == {"c-0": "n0"}


@pytest.mark.parametrize("strategy", ["pattern", "best-fit", "first-fit"])
def test_a_mixed_request_is_placed_although_every_greedy_order_misses(strategy):
    """Only 3 + 2 + 2 on each node fits."""
    asked = request(group("a", 6, cpu=3), group("b", 12, cpu=2))
    assert set(vms_by_node(placed(pool_of(nodes(6, cpu=7), strategy=strategy), asked)).values()) == {3}


LABELLED = [
    node("bare"),
    node("two", labels={"gen": "2", "disk": "ssd"}),
    node("five", labels={"gen": "5"}, taints=[Taint("gpu", "yes")]),
    node("text", labels={"gen": "new"}),
]


def selecting(*requirements, fields=()):
    return Constraints(((Term(requirements, fields),),), (Toleration(operator="Exists"),))


@pytest.mark.parametrize(
    "constraints",
    [
        Constraints(),
        Constraints(tolerations=(Toleration("gpu", "Equal", "yes"),)),
        Constraints(((),)),
        selecting(fields=(Requirement("metadata.name", "In", frozenset({"two"})),)),
        selecting(Requirement("gen", "Exists"), Requirement("disk", "DoesNotExist")),
        *(
            selecting(Requirement(key, operator, frozenset({value})))
            for key in ("gen", "unknown")
            for operator in ("In", "NotIn", "Gt", "Lt")
            for value in ("2", "5", "new")
        ),
    ],
)
def test_a_mask_admits_the_nodes_that_the_constraints_admit(constraints):
    substrate = Substrate(Policy())
    for each in (*LABELLED, node("removed")):
        substrate.set_node(each)
    substrate.remove_node("removed")
    assert substrate.eligibility.admitted(constraints).tolist() == [*map(constraints.admits, LABELLED), False]


def test_masks_follow_labels_taints_and_new_nodes():
    pool, asked = pool_of(nodes(2)), request(group("a", on={"disk": "ssd"}))
    refused(pool, asked)
    pool.set_node(node("n1", labels={"disk": "ssd"}))
    assert where(placed(pool, asked)) == {"a-0": "n1"}
    pool.set_node(node("n1", labels={"disk": "ssd"}, taints=[CORDONED]))
    assert refused(pool, asked).reason is Reason.NO_ELIGIBLE_NODE
    pool.set_node(node("n2", labels={"disk": "ssd"}))
    assert where(placed(pool, asked)) == {"a-0": "n2"}


def test_an_echo_of_our_label_keeps_the_masks_and_the_cache_is_bounded():
    substrate = Substrate(Policy())
    substrate.set_node(node("n0"))
    mask = substrate.eligibility.admitted(Constraints())
    substrate.set_node(node("n0", labels={SCHEME_LABEL: "s-1"}))
    assert substrate.eligibility.admitted(Constraints()) is mask
    for index in range(MAX_CACHED_MASKS):
        substrate.eligibility.admitted(selecting(Requirement(f"key-{index}", "Exists")))
    assert substrate.eligibility.admitted(Constraints()) is not mask


def test_room_is_held_on_the_nodes_a_request_could_use_once_our_vms_have_left():
    pool = pool_of([*nodes(2), node("small", cpu=2), node("off", taints=[CORDONED])])
    large = request(group("a", 2, cpu=8))
    placed(pool, large)
    assert pool.nodes_to_hold(large) == {"n0", "n1"}

    pool.add("n0", foreign(cpu=1))
    assert pool.nodes_to_hold(large) == frozenset()
    pool.remove("n0", foreign(cpu=1))
    pool.set_node(node("n2"))
    pool.remove_node("n1")
    assert pool.nodes_to_hold(large) == {"n0", "n2"}


def test_a_node_that_shrinks_keeps_its_loads_and_is_overcommitted():
    pool = pool_of(nodes(1))
    placed(pool, request(group("a", cpu=6)))
    assert not pool.is_overcommitted("n0")
    pool.set_node(node("n0", cpu=4))
    assert pool.is_overcommitted("n0")
    assert [pool.has_room("n0", load) for load in (foreign(cpu=1), foreign(memory=1))] == [False, True]


def test_a_node_outside_the_pool_is_passed_over():
    pool = pool_of(nodes(1))
    pool.add("other", foreign(cpu=1))
    pool.remove("other", foreign(cpu=1))
    pool.remove_node("other")
    answers = (
        "other" in pool,
        pool.has_room("other", Load(())),
        pool.is_overcommitted("other"),
        pool.scheme_of("other"),
    )
    assert not any(answers)


def test_usage_sums_limited_resources_and_weighs_only_nodes_in_use():
    pool = pool_of([node("n0", nic=10), node("n1"), node("n2")], Policy(weights={"cpu": 3, "memory": 1}))
    pool.add("n1", foreign(cpu=1))
    placed(pool, request(group("a", cpu=6, memory=8, nic=1)), avoid=["n1", "n2"])
    usage = pool.usage()
    assert (usage.nodes, usage.nodes_in_use) == (3, 1)
    assert usage.capacity == {"cpu": 24_000, "memory": 96 * GI, "bandwidth": 10**10}
    assert usage.used == {"cpu": 7000, "memory": 8 * GI, "bandwidth": 10**9}
    assert usage.stranded == {"cpu": 2000, "memory": 24 * GI, "bandwidth": 9 * 10**9}
    assert usage.weighted_utilization == pytest.approx((3 * 0.75 + 0.25) / 4)


def test_an_empty_pool_has_figures_too():
    usage = pool_of([]).usage()
    assert (usage.nodes, usage.capacity, usage.weighted_utilization) == (0, {}, 0)
