"""What links cost a NIC, and where that puts VMs."""

import pytest

from pattern_vne.model.embedding import Reason, Reservation, nic_load
from pattern_vne.model.policy import Admission, Network, Policy
from tests.placement.builders import (
    G,
    foreign,
    group,
    node,
    nodes,
    placed,
    pool_of,
    refused,
    request,
    state_of,
    vms_by_node,
    where,
)
from tests.placement.instances import plan_for


def nic_by_vm(embedding):
    return {vm: embedding.reservation.nics.get(name, 0) / G for vm, name in where(embedding).items()}


@pytest.mark.parametrize(
    ("replicas", "links", "a", "b"),
    [
        pytest.param((3, 1), [("a", "b", 1)], 1, 3, id="a link joins every pair of replicas"),
        pytest.param((4, 1), [("a", "a", 1)], 3, 0, id="a mesh joins each VM to the others"),
        pytest.param((1, 1), [("a", "a", 1)], 0, 0, id="a mesh of one carries nothing"),
        pytest.param((2, 1), [("a", "b", 1), ("b", "a", 2)], 3, 6, id="repeated links add up either way round"),
        pytest.param((2, 0), [("a", "b", 1)], 0, None, id="a link to no replicas carries nothing"),
    ],
)
def test_a_vm_alone_on_its_node_is_charged_the_sum_of_its_links(replicas, links, a, b):
    asked = request(group("a", replicas[0]), group("b", replicas[1]), links=links, per_node=1)
    charged = nic_by_vm(placed(pool_of(nodes(5, nic=10)), asked))
    assert (charged["a-0"], charged.get("b-0")) == (a, b)


def test_the_worked_example_of_the_docs():
    asked = request(group("web", 3), group("db"), links=[("web", "db", 0.2), ("web", "web", 0.05), ("db", "web", 0.1)])
    kept = {"web-0": "n0", "db-0": "n0", "web-1": "n1", "web-2": "n1"}
    assert asked.link_bandwidth == {"web": 0.4 * G, "db": 0.9 * G}
    assert placed(pool_of(nodes(2, nic=10)), asked, kept=kept).reservation.nics == {"n0": 0.7 * G, "n1": 0.7 * G}


def test_a_load_leaves_links_out_of_its_demand_and_has_them_in_its_shape():
    asked = request(group("a", 2, nic=1), links=[("a", "a", 2)])
    load = placed(pool_of(nodes(2, nic=10)), asked).placements["a-0"].load
    assert (dict(load.demand)["bandwidth"], dict(load.shape)["bandwidth"]) == (1 * G, 3 * G)


def test_bandwidth_in_a_demand_is_charged_in_full_even_within_one_node():
    pool = pool_of(nodes(1, nic=10))
    placed(pool, request(group("a", 2, nic=4), links=[("a", "a", 5)]))
    assert pool.usage().used["bandwidth"] == 8 * G


@pytest.mark.parametrize("strategy", ["pattern", "best-fit", "load-balance"])
@pytest.mark.parametrize(
    "asked",
    [
        pytest.param(request(group("a", cpu=3), group("b", cpu=4), links=[("a", "b", 25)]), id="a pair"),
        pytest.param(request(group("a", 7), links=[("a", "a", 4)]), id="a mesh"),
    ],
)
def test_vms_whose_links_exceed_any_nic_run_on_one_node(asked, strategy):
    pool = pool_of(nodes(30, nic=10), strategy=strategy)
    for index in range(29):
        pool.add(f"n{index}", foreign(cpu=2 + index / 10))
    embedding = placed(pool, asked)
    assert (set(vms_by_node(embedding)), embedding.reservation) == ({"n29"}, Reservation())


def test_a_chain_too_large_for_one_node_is_cut_at_its_light_link():
    groups = (group(name, cpu=4) for name in "abcd")
    embedding = placed(
        pool_of(nodes(9, nic=10)), request(*groups, links=[("a", "b", 20), ("b", "c", 1), ("c", "d", 20)])
    )
    assert sorted(embedding.reservation.nics.values()) == [1 * G, 1 * G]


def test_a_replacement_joins_the_kept_vm_that_it_cannot_reach_over_a_nic():
    pool = pool_of(nodes(40, nic=10))
    asked = request(group("a"), group("b"), links=[("a", "b", 25)])
    assert where(placed(pool, asked, kept={"a-0": "n33"})) == {"b-0": "n33"}


def test_with_every_vm_kept_only_the_reservation_is_made_again():
    pool = pool_of(nodes(2, nic=10))
    first = placed(pool, request(group("a", 2), links=[("a", "a", 1)], per_node=1))
    for name, bandwidth in first.reservation.nics.items():
        pool.remove(name, nic_load(bandwidth))

    too_wide = refused(pool, request(group("a", 2), links=[("a", "a", 11)], per_node=1), kept=where(first))
    edited = placed(pool, request(group("a", 2), links=[("a", "a", 9)], per_node=1), kept=where(first))

    assert "bandwidth 11G" in too_wide.message
    assert (edited.placements, edited.reservation.nics) == ({}, {"n0": 9 * G, "n1": 9 * G})


def test_links_to_a_finished_vm_carry_nothing_and_those_to_one_outside_the_pool_still_count():
    asked = request(group("a", 3), links=[("a", "a", 1)], per_node=1)
    embedding = placed(pool_of(nodes(1, nic=10)), asked, kept={"a-0": "gone"}, done=["a-1"])
    assert nic_by_vm(embedding) == {"a-2": 1}


def test_the_policy_gives_a_nic_to_nodes_that_state_none():
    pool = pool_of([node("plain"), node("own", nic=40)], Policy(network=Network(node_bandwidth=10 * G)))
    assert [each.capacity["bandwidth"] for each in pool.node_usage()] == [10 * G, 40 * G]


def test_release_gives_back_nodes_and_nics():
    pool = pool_of(nodes(3, nic=10))
    before = state_of(pool)
    pool.release(placed(pool, request(group("a", 3), links=[("a", "a", 2)], per_node=1)))
    assert state_of(pool) == before


def test_the_widest_links_that_a_request_can_state_are_refused_without_overflow():
    pool = pool_of(nodes(200, memory=8), plan=plan_for(Admission.OPEN))
    widest = [("a", "a", 2**50 / G)] * 256
    assert refused(pool, request(group("a", 1000, cpu=0.001), links=widest)).reason is Reason.INSUFFICIENT_RESOURCES


def test_an_overcommitted_node_does_not_lead_linked_vms_onto_one_they_may_not_use():
    pool = pool_of([node("over", nic=10), node("other", nic=10), node("avoided", cpu=1, memory=1, nic=10)])
    pool.add("over", foreign(memory=33))
    pool.add("other", foreign(cpu=8))
    asked = request(group("a"), group("b", cpu=0, memory=1), links=[("a", "b", 9)])
    assert where(placed(pool, asked, avoid=["avoided"])) == {"a-0": "over", "b-0": "other"}
