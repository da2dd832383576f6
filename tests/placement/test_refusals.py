"""What a refused request is told."""

from dataclasses import replace

import pytest

from pattern_vne.model.embedding import Reason
from pattern_vne.model.node import CORDONED, Taint
from pattern_vne.model.policy import Admission, Policy
from tests.placement.builders import foreign, group, node, nodes, placed, pool_of, refused, request
from tests.placement.instances import plan_for

NEVER = "; it can never fit the pool as it is."


def busy_pool():
    pool = pool_of([*nodes(2, nic=10), node("off", labels={"disk": "ssd"}, taints=[CORDONED])])
    pool.add("n0", foreign(cpu=6, memory=2, nic=9, ports=["TCP/80"]))
    pool.add("n1", foreign(cpu=3, memory=28, nic=7, ports=["TCP/80"]))
    return pool


@pytest.mark.parametrize(
    ("asked", "reason", "words"),
    [
        (
            request(group("web", cpu=6)),
            Reason.INSUFFICIENT_RESOURCES,
            "VM group web needs cpu 6, and the most that any eligible node has free is 5; "
            "the taint node.kubernetes.io/unschedulable keeps it off 1 node.",
        ),
        (
            request(group("web", cpu=4, memory=8)),
            Reason.INSUFFICIENT_RESOURCES,
            "needs memory 8Gi, and the most that any eligible node with enough cpu has free is 4Gi",
        ),
        (request(group("web", 2, cpu=3)), Reason.INSUFFICIENT_RESOURCES, "cpu 3 for each VM, but only 1 of 2 fit"),
        (
            request(group("web", 2, cpu=2.5), per_node=1),
            Reason.INSUFFICIENT_RESOURCES,
            "only 1 of 2 fit at 1 a node, and the most that any eligible node has free for the next is 2",
        ),
        (request(group("a", 2, 2), group("b", 2, 2)), Reason.INSUFFICIENT_RESOURCES, "a and b need cpu 8 in all"),
        (request(group("web", ports=["TCP/80"])), Reason.NO_ELIGIBLE_NODE, "host port TCP/80 is taken on 2 nodes"),
        (
            request(group("web", 2), links=[("web", "web", 2)], per_node=1),
            Reason.INSUFFICIENT_RESOURCES,
            "web needs bandwidth 2G for each VM's links",
        ),
    ],
)
def test_a_request_that_may_fit_later_is_told_what_is_short(asked, reason, words):
    refusal = refused(busy_pool(), asked)
    assert refusal.reason is reason
    assert words in refusal.message
    assert not refusal.message.endswith(NEVER)


@pytest.mark.parametrize(
    ("asked", "reason", "words"),
    [
        (
            request(group("web", cpu=9)),
            Reason.INSUFFICIENT_RESOURCES,
            "cpu 9, and the most that any eligible node has is 8",
        ),
        (request(group("web", gpus=1)), Reason.INSUFFICIENT_RESOURCES, "nvidia.com/gpu 1, which no node offers"),
        (request(group("a", cpu=6), group("b", cpu=9)), Reason.INSUFFICIENT_RESOURCES, "VM group b needs cpu 9"),
        (request(group("web", on={"disk": "tape"})), Reason.NO_ELIGIBLE_NODE, "(disk In tape) rules out 3 nodes"),
        (request(group("web", on={"disk": "ssd"})), Reason.NO_ELIGIBLE_NODE, "taint node.kubernetes.io/unschedulable"),
        (request(group("web", 3), per_node=1), Reason.TOO_FEW_NODES, "maxPerNode 1 allows only 2"),
        (request(group("a", 2), group("b"), per_node=1), Reason.TOO_FEW_NODES, "a and b need 3 VMs placed"),
        (request(group("web", 3, ports=["TCP/443"])), Reason.TOO_FEW_NODES, "host port TCP/443 allows only 2"),
        (
            request(group("a", 2, ports=["TCP/443"]), group("b", ports=["TCP/443"])),
            Reason.TOO_FEW_NODES,
            "need 3 nodes for host port TCP/443",
        ),
        (
            request(group("web", 2), links=[("web", "web", 11)], per_node=1),
            Reason.INSUFFICIENT_RESOURCES,
            "bandwidth 11G",
        ),
    ],
)
def test_a_request_that_can_never_fit_is_told_so(asked, reason, words):
    refusal = refused(busy_pool(), asked)
    assert refusal.reason is reason
    assert words in refusal.message
    assert refusal.message.endswith(NEVER)


@pytest.mark.parametrize("links", [[], [("a", "b", 1)]])
def test_a_pool_with_no_nodes_says_so(links):
    refusal = refused(pool_of([]), request(group("a"), group("b"), links=links))
    assert (refusal.reason, "no nodes" in refusal.message) == (Reason.NO_ELIGIBLE_NODE, True)


def test_a_message_stays_short_however_many_taints_there_are():
    pool = pool_of([node(f"n{index}", taints=[Taint(f"taint-{index}")]) for index in range(300)])
    assert len(refused(pool, request(group("web"))).message) < 250


@pytest.mark.parametrize("groups", [(), (group("small", cpu=1, memory=1),)], ids=["alone", "in a mixed request"])
def test_strict_admission_tells_a_missing_slot_from_missing_room(groups):
    policy = replace(Policy(), admission=Admission.STRICT)
    pool = pool_of(nodes(6, memory=8, nic=10), policy, plan=plan_for(Admission.STRICT))
    assert refused(pool, request(group("odd", cpu=7, memory=7), *groups)).reason is Reason.NO_SLOT
    assert refused(pool, request(group("odd", cpu=9), *groups)).reason is Reason.INSUFFICIENT_RESOURCES


def test_a_search_that_can_neither_place_nor_disprove_says_that_it_reached_its_limit():
    """Each node holds one VM of either group, which no sum of cores shows."""
    pool = pool_of([node(f"n{index}", cpu=10 + index / 1000) for index in range(40)])
    refusal = refused(pool, request(group("a", 21, cpu=6), group("b", 20, cpu=5.9)))
    assert refusal.reason is Reason.SEARCH_LIMIT
    assert "cpu" in refusal.message


def test_on_nodes_that_are_alike_the_same_request_is_proved_not_to_fit():
    pool = pool_of(nodes(40, cpu=10))
    assert (
        refused(pool, request(group("a", 21, cpu=6), group("b", 20, cpu=5.9))).reason is Reason.INSUFFICIENT_RESOURCES
    )
    assert len(placed(pool, request(group("a", 20, cpu=6), group("b", 20, cpu=5.9))).placements) == 40
