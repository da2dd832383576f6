"""The network benchmark's code, run on made-up sources."""

from itertools import islice

import pytest

from benchmarks.network.__main__ import accepted, compare, table
from benchmarks.network.rack_first import RackFirst
from benchmarks.network.workload import FAMILIES, NODE, Sources, Workload, node_share
from pattern_vne.model.embedding import Reason
from pattern_vne.model.request import Arrival, Link, Request
from pattern_vne.placement.pool import Pool
from tests.placement.builders import foreign, group, nodes, pool_of, request

SERVICES = {name: group(name, 2, cpu=8, memory=16) for name in "abc"}
SOURCES = Sources([group("vm", cpu=16, memory=32).demand], SERVICES, [Link("a", "b", 10**9), Link("b", "c", 10**8)])


@pytest.mark.parametrize("family", FAMILIES)
def test_links_ask_for_no_more_than_the_intensity_allows_and_no_vm_exceeds_a_nic(family):
    for asked in islice(Workload(family, intensity=0.5).requests(SOURCES, "seed"), 50):
        nics = sum(asked.link_bandwidth[each.name] * each.replicas for each in asked.groups) / NODE["bandwidth"]
        assert 0 < nics <= 0.75 * node_share(asked)
        assert max(asked.link_bandwidth.values()) <= NODE["bandwidth"]


def test_uplinks_are_a_quarter_of_the_nics_below_them():
    links = Workload("mesh").policy(4).network.fabric
    assert sum(link.bandwidth for link in links) == 103 * NODE["bandwidth"] / 4


def test_departures_free_room_and_the_first_lifetime_is_not_counted():
    whole_node = request(group("a", 2, cpu=4))
    arrivals = [Arrival(whole_node, start, end) for start, end in ((0, 1.5), (1, 9), (2, 9), (3, 9))]
    assert accepted(pool_of(nodes(1)), arrivals)[:2] == (1, 2)


def test_the_table_has_a_row_for_each_stream_and_fabric_and_one_for_their_sum():
    results = list(compare(Workload("bytedance", node_count=15), None, SOURCES, streams=1))
    assert all(0 < run.requests <= each.offered[0] for each in results for run in (*each.strongest, *each.pattern))
    rows = [row.split(" | ") for row in table([results, results]).splitlines()[2:]]
    assert [row[2] for row in rows] == ["bytedance", "bytedance", "all"] * 4
    assert int(rows[2][6]) == 2 * results[0].pattern[0].requests


def test_the_rack_baseline_keeps_to_a_rack_where_best_fit_would_fill_the_uplinks():
    workload = Workload("mesh", node_count=26)
    policy = workload.policy(oversubscription=100)
    pair = Request("pair", (group("vm", 2, cpu=8, memory=8),), (Link("vm", "vm", 5 * 10**9),), 1)
    blind, aware = Pool(policy, workload.nodes, strategy="best-fit"), RackFirst(policy, workload.nodes)
    for pool in (blind, aware):
        for name in ("n0", "n13"):
            pool.add(name, foreign(50, 200))
    assert blind.place(pair).reason is Reason.LINK_FULL
    assert not aware.place_near(pair).reservation.routes
