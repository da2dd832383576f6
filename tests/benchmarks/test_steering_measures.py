"""What the benchmark of ordinary pods reads from a watch."""

from benchmarks.scenarios import Scenario, amounts, nodes_of, request_of
from benchmarks.steering.counts import headroom
from benchmarks.steering.feed import Journey
from benchmarks.steering.plain_pods import RDMA, one_by_one, pod_manifests, without_bandwidth

GATED = {"schedulingGates": [{"name": "patternvne.io/pack"}]}
UNSCHEDULABLE = {"conditions": [{"type": "PodScheduled", "reason": "Unschedulable"}]}


def journey(*sightings):
    followed = Journey(sent=0)
    for second, (spec, status) in enumerate(sightings, 1):
        followed.see({"spec": spec, "status": status}, second)
    return followed


def test_a_pod_that_is_bound_elsewhere_keeps_the_nomination_that_it_was_released_with():
    nominated = {"nominatedNodeName": "n1"}

    seen = journey((GATED, {}), (GATED, nominated), ({}, nominated), ({}, {}), ({"nodeName": "n2"}, {}))

    assert seen == Journey(sent=0, gated=1, released=3, settled=5, nominated="n1", node="n2")


def test_counting_ends_at_the_first_pod_that_had_to_wait_even_if_it_and_later_ones_were_bound():
    bound = journey(({"nodeName": "n1"}, {}))
    waited = journey(({}, UNSCHEDULABLE), ({"nodeName": "n1"}, {}))

    assert headroom([bound, bound, waited, bound]) == 2


def test_each_replica_is_a_pod_and_its_share_of_a_nic_an_extended_resource():
    requests = [request_of(amounts(2, 4, gbits=25), replicas=3, max_per_node=1)]
    scenario = without_bandwidth(Scenario("s", nodes_of([amounts(8, 32, gbits=100)]), requests, requests))

    pods = pod_manifests(one_by_one(scenario.future))

    assert scenario.nodes[0].capacity[RDMA] == 100_000
    assert [pod["spec"]["containers"][0]["resources"]["limits"] for pod in pods] == [{RDMA: "25000"}] * 3
