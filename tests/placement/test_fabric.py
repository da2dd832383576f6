"""Routes over the fabric, and keeping VMs under one leaf."""

from collections import Counter
from pathlib import Path

import pytest
import yaml

from pattern_vne.files.nodes import read_nodes
from pattern_vne.model.embedding import Reason, Route
from pattern_vne.model.policy import parse_policy
from pattern_vne.model.request_spec import parse_request
from pattern_vne.placement.network.routing import MAX_ROUTES
from tests.placement.builders import (
    RACK,
    G,
    fabric,
    foreign,
    group,
    node,
    placed,
    pool_of,
    racks,
    refused,
    request,
    spine_leaf,
    where,
)
from tests.placement.checker import Checker

TESTBED = Path(__file__).parents[2] / "examples/testbed"


def across(gbits, pairs=1):
    return request(group("a", on={RACK: "r0"}), group("b", pairs, on={RACK: "r1"}), links=[("a", "b", gbits)])


def used(pool):
    return {(link.source, link.target): link.used / G for link in pool.link_usage() if link.used}


def vms_by_rack(embedding):
    return Counter(name.partition("-")[0] for name in where(embedding).values())


def scattered(policy, **options):
    """Four racks, in which the nodes that fit a VM of 2 cores best are one to a rack."""
    pool = pool_of(racks(4, 4, nic=10), policy, **options)
    for rack in range(4):
        pool.add(f"n{rack}-0", foreign(cpu=6, memory=30))
    return pool


def test_pairs_are_spread_over_spines_of_equal_cost():
    embedding = placed(pool_of(racks(2, 1), spine_leaf(2, 2, 10)), across(1, pairs=4))
    assert embedding.reservation.routes == (Route(("r0", "s0", "r1"), 2 * G), Route(("r0", "s1", "r1"), 2 * G))


def test_the_next_request_takes_the_emptier_spine():
    pool = pool_of(racks(2, 1), spine_leaf(2, 2, 10))
    assert {placed(pool, across(1)).reservation.routes[0].path[1] for _ in range(2)} == {"s0", "s1"}


def test_a_longer_path_is_taken_only_once_the_shortest_is_full():
    pool = pool_of(racks(2, 1), fabric([("r0", "r1", 2), ("r0", "s0", 10), ("s0", "r1", 10)]))
    assert [placed(pool, across(2)).reservation.routes[0].path for _ in range(2)] == [("r0", "r1"), ("r0", "s0", "r1")]


def test_one_pair_is_never_split_over_two_paths():
    refusal = refused(pool_of(racks(2, 1), spine_leaf(2, 2, 10)), across(15))
    assert refusal.reason is Reason.LINK_FULL
    assert "never" in refusal.message


def test_parallel_links_are_one_bundle():
    pool = pool_of(racks(2, 1), fabric([("r0", "r1", 10), ("r1", "r0", 10)]))
    placed(pool, across(15))
    assert [(link.capacity, link.used) for link in pool.link_usage()] == [(20 * G, 15 * G)]


@pytest.mark.parametrize("strategy", ["pattern", "best-fit"])
def test_a_request_waits_on_a_full_link_names_it_and_enters_when_it_frees(strategy):
    pool = pool_of(racks(2, 20), fabric([("r0", "s0", 100), ("r1", "s0", 10)]), strategy=strategy)
    first = placed(pool, across(8))

    refusal = refused(pool, across(3))
    pool.release(first)

    assert refusal.reason is Reason.LINK_FULL
    assert "r1 to s0 has 2G of 10G free" in refusal.message
    assert placed(pool, across(3)).reservation.routes == (Route(("r0", "s0", "r1"), 3 * G),)


def test_a_full_link_between_spines_is_named():
    pool = pool_of(racks(2, 20), fabric([("r0", "s0", 100), ("s0", "s1", 1), ("s1", "r1", 100)]))
    refusal = refused(pool, across(2))
    assert (refusal.reason, "s0 to s1" in refusal.message) == (Reason.LINK_FULL, True)


def test_heavily_linked_vms_stay_under_one_leaf_when_uplinks_are_scarce():
    mesh = request(group("a", 4, cpu=2, memory=2), links=[("a", "a", 1)], per_node=1)
    assert len(vms_by_rack(placed(scattered(spine_leaf(4, 1, 10)), mesh))) == 1


@pytest.mark.parametrize(
    ("uplink", "gbits"), [pytest.param(40, 1, id="an ample fabric"), pytest.param(10, 0.001, id="light links")]
)
def test_otherwise_the_fabric_changes_no_choice(uplink, gbits):
    mesh = request(group("a", 4, cpu=2, memory=2), links=[("a", "a", gbits)], per_node=1)
    with_fabric = placed(scattered(spine_leaf(4, 1, uplink)), mesh)
    assert where(with_fabric) == where(placed(scattered(None), mesh))
    assert with_fabric.reservation.routes


def test_a_baseline_routes_once_where_we_try_other_nodes():
    mesh = request(group("a", 4, cpu=2, memory=2), links=[("a", "a", 1)], per_node=1)
    assert refused(scattered(spine_leaf(4, 1, 2), strategy="best-fit"), mesh).reason is Reason.LINK_FULL
    assert placed(scattered(spine_leaf(4, 1, 2)), mesh).reservation.routes == ()


def test_a_request_larger_than_a_leaf_avoids_the_leaves_whose_uplinks_are_full():
    pool = pool_of(racks(6, 10, nic=10), spine_leaf(6, 1, 10))
    pool.add_routes([Route(("r0", "s0", "r1"), 10 * G), Route(("r2", "s0", "r4"), 10 * G)])
    embedding = placed(pool, request(group("a", 15), links=[("a", "a", 0.2)], per_node=1))
    assert vms_by_rack(embedding).keys() == {"n3", "n5"}


def test_a_mesh_of_100_has_a_route_for_each_pair_of_leaves_and_spine():
    policy, members = spine_leaf(8, 2, 100), racks(8, 13, nic=10)
    pool, checker = pool_of(members, policy), Checker(policy, members)
    mesh = request(group("a", 100), links=[("a", "a", 0.01)], per_node=1)
    embedding = placed(pool, mesh)
    checker.running.append((mesh, where(embedding), embedding.reservation))
    checker.check(pool)
    assert len(embedding.reservation.routes) == 28 * 2


def test_a_mesh_of_1000_is_reserved_link_by_link():
    pool = pool_of(racks(100, 10, nic=10), spine_leaf(100, 2, 100))
    embedding = placed(pool, request(group("a", 1000), links=[("a", "a", 0.001)], per_node=1))
    leaving = Counter()
    for (leaf, _), bandwidth in embedding.reservation.routes:
        leaving[leaf] += bandwidth
    assert len(embedding.reservation.routes) <= MAX_ROUTES
    assert leaving == {f"r{leaf}": 10 * 990 * 10**6 for leaf in range(100)}
    pool.release(embedding)
    assert used(pool) == {}


def test_stored_routes_are_charged_whether_or_not_they_fit_and_unknown_hops_are_ignored():
    pool = pool_of(racks(2, 1), spine_leaf(2, 1, 10))
    routes = [Route(("r0", "s0", "gone", "r1"), 12 * G), Route(("r0", "r1"), G)]
    pool.add_routes(routes)
    assert used(pool) == {("r0", "s0"): 12}
    pool.remove_routes(routes)
    assert used(pool) == {}


def test_a_node_with_no_known_leaf_is_reported_and_takes_only_traffic_that_stays_on_it():
    pool = pool_of([node("known", cpu=1, rack="r0"), node("bare"), node("odd", rack="r9")], spine_leaf(2, 1, 10))
    pair = group("a", 2)
    assert ["bare and odd" in problem for problem in pool.network_problems()] == [True]
    assert refused(pool, request(pair, links=[("a", "a", 1)], per_node=1)).reason is Reason.NO_ROUTE
    assert len(set(where(placed(pool, request(pair, links=[("a", "a", 1)]))).values())) == 1

    pool.set_node(node("bare", rack="r1"))
    pool.remove_node("odd")
    assert pool.network_problems() == []
    assert placed(pool, request(pair, links=[("a", "a", 1)], per_node=1)).reservation.routes


def test_a_disconnected_fabric_is_reported_and_requests_stay_within_one_part():
    pool = pool_of(racks(2, 2), fabric([("r0", "s0", 10), ("r1", "s1", 10)]))
    assert pool.network_problems() == ["The fabric is in 2 disconnected parts: no path joins r0 to r1."]
    assert refused(pool, across(1)).reason is Reason.NO_ROUTE
    assert len(vms_by_rack(placed(pool, request(group("a", 2), links=[("a", "a", 1)], per_node=1)))) == 1


def test_problems_stay_short_on_a_large_pool():
    (problem,) = pool_of(racks(500, 1), spine_leaf(1, 1, 10)).network_problems()
    assert "495 more" in problem
    assert len(problem) < 250


def test_the_testbed_example_places_all_its_requests():
    policy = parse_policy(yaml.safe_load((TESTBED / "policy.yaml").read_text()))
    pool = pool_of(read_nodes(TESTBED / "nodes.csv"), policy)
    requests = [parse_request(each).request for each in yaml.safe_load_all((TESTBED / "requests.yaml").read_text())]
    reservations = {each.name: placed(pool, each).reservation for each in requests}
    assert (pool.usage().nodes, pool.network_problems()) == (103, [])
    assert reservations["training"].routes
    assert not reservations["transcoder"].nics
