"""What the benchmark of a company's cluster reads from a watch, and how it reports that."""

from dataclasses import replace

import pytest

from benchmarks.company import table
from benchmarks.company.ours import Run
from benchmarks.company.tally import Lack, Tally

NODES = [{"metadata": {"name": name}, "status": {"allocatable": {"cpu": "4", "memory": "8Gi"}}} for name in "abc"]
NONE = Lack(0, 0, 0)
WEB = {"matchLabels": {"app": "web"}}


def workload(replicas=1, kind="Deployment", selector=WEB):
    return {"kind": kind, "metadata": {"namespace": "shop"}, "spec": {"replicas": replicas, "selector": selector}}


def pod(uid, node="a", *, ready=True, owner="ReplicaSet", app="web", namespace="shop", ending=False, disrupted=None):
    metadata = {"uid": uid, "namespace": namespace, "labels": {"app": app}}
    metadata["ownerReferences"] = [{"kind": owner, "controller": True}]
    if ending:
        metadata["deletionTimestamp"] = "2030-01-01T00:00:00Z"
    conditions = [{"type": "Ready", "status": str(ready)}]
    if disrupted:
        conditions.append({"type": "DisruptionTarget", "status": "True", "reason": disrupted})
    spec = {"nodeName": node, "containers": [{"resources": {"requests": {"cpu": "500m", "memory": "512Mi"}}}] * 2}
    return {"metadata": metadata, "spec": spec, "status": {"conditions": conditions}}


def evicted(uid, **more):
    return pod(uid, ending=True, disrupted="EvictionByEvictionAPI", **more)


def tally_of(workloads, pods, *events):
    tally = Tally(NODES, workloads, pods, now=0)
    for now, event, seen in events:
        tally.see(event, seen, now)
    return tally


def test_an_only_replica_is_down_from_its_eviction_until_its_replacement_is_ready():
    reading = tally_of(
        [workload()],
        [pod("old")],
        (5, "MODIFIED", evicted("old")),
        (6, "ADDED", pod("new", "b", ready=False)),
        (7, "DELETED", evicted("old")),
        (16, "MODIFIED", pod("new", "b")),
    ).reading(100)
    assert reading.short == reading.down == Lack(workloads=1, moments=1, seconds=11)
    assert (reading.evictions, reading.pods_made, reading.nodes_in_use, reading.seconds) == (1, 1, 1, 16)


def test_a_stand_in_that_is_ready_first_leaves_nothing_short():
    tally = tally_of(
        [workload()],
        [pod("old")],
        (1, "ADDED", pod("new", "b", ready=False, owner="Deployment")),
        (11, "MODIFIED", pod("new", "b", owner="Deployment")),
        (12, "DELETED", evicted("old")),
    )
    assert tally.reading(12).stand_ins == 1
    tally.see("MODIFIED", pod("new", "b"), 13)
    reading = tally.reading(100)
    assert (reading.short, reading.down, reading.stand_ins, reading.seconds) == (NONE, NONE, 0, 13)


def test_a_shortfall_of_no_measurable_length_is_still_a_moment():
    tally = tally_of([workload()], [pod("old")], (5, "MODIFIED", evicted("old")), (5, "ADDED", pod("new")))
    assert tally.reading(9).short == Lack(1, 1, 0)


def test_one_replica_of_two_is_short_but_not_down_and_an_open_shortfall_counts_up_to_now():
    tally = tally_of(
        [workload(2)],
        [pod("x"), pod("y")],
        (1, "MODIFIED", pod("x", ready=False)),
        (3, "MODIFIED", pod("x")),
        (10, "DELETED", pod("y")),
    )
    assert (tally.reading(15).short, tally.reading(15).down) == (Lack(1, 2, 7), NONE)
    assert not tally.is_settled()


@pytest.mark.parametrize("other", [pod("other", app="db"), pod("other", namespace="lab"), pod("other", ending=True)])
def test_only_a_live_pod_that_the_deployment_selects_makes_up_for_a_loss(other):
    tally = tally_of([workload()], [pod("old")], (1, "ADDED", other), (2, "DELETED", pod("old")))
    assert tally.reading(5).down == Lack(1, 1, 3)


@pytest.mark.parametrize(
    ("operator", "is_short"), [("In", False), ("NotIn", True), ("Exists", False), ("DoesNotExist", True)]
)
def test_a_selector_may_have_expressions(operator, is_short):
    selector = {"matchExpressions": [{"key": "app", "operator": operator, "values": ["web"]}]}
    assert tally_of([workload(selector=selector)], [pod("x")]).reading(1).short.moments == is_short


def test_stateful_sets_are_counted_apart_and_a_deployment_that_wants_no_pod_is_not_down():
    workloads = [workload(kind="StatefulSet"), workload(0)]
    reading = tally_of(workloads, [pod("x")], (1, "DELETED", evicted("x"))).reading(4)
    assert (reading.stateful_short, reading.short, reading.down) == (Lack(1, 1, 3), NONE, NONE)


def test_a_deletion_or_a_preemption_is_no_eviction():
    events = (1, "DELETED", pod("x")), (2, "DELETED", pod("y", disrupted="PreemptionByScheduler"))
    assert tally_of([], [pod("x"), pod("y")], *events).reading(3).evictions == 0


def test_daemons_and_ending_pods_hold_no_node():
    pods = [pod("x", "a", ready=False), pod("y", "b", owner="DaemonSet"), pod("z", "c", ending=True), pod("w", None)]
    assert tally_of([], pods).reading(0).nodes_in_use == 1


def test_the_fullest_node_is_among_those_where_a_new_pod_started():
    pods = [pod("x"), pod("y"), pod("z"), pod("daemon", "b", owner="DaemonSet")]
    events = (1, "ADDED", pod("brief", "a", ready=False)), (2, "ADDED", pod("new", "b")), (3, "MODIFIED", pod("x"))
    reading = tally_of([], pods, *events).reading(4)
    assert (reading.fullest_cpu, reading.fullest_memory, reading.seconds) == (0.5, 0.25, 2)


def reading_of(**figures):
    return replace(tally_of([], []).reading(0), **figures)


def test_the_peer_is_credited_with_the_first_pass_that_reached_its_fewest_nodes():
    passes = [reading_of(nodes_in_use=nodes, evictions=count) for nodes, count in [(9, 10), (8, 20), (8, 30), (9, 40)]]
    best, last = table.peer_rows("peer", passes)
    assert best.startswith("| peer, at its best in pass 2 | 8 | 20 |")
    assert last.startswith("| peer, still evicting in pass 4 | 9 | 40 |")
    (only,) = table.peer_rows("peer", [passes[0], passes[0]])
    assert only.startswith("| peer, at rest in pass 2 | 9 | 10 |")


def test_moves_after_rest_are_shown_and_a_run_that_never_rested_gives_no_ratio():
    fast = Run(8, reading_of(evictions=5, seconds=20), reading_of(evictions=7, seconds=90), 7, True, "Packed")
    slow = replace(fast, at_rest=reading_of(seconds=100))
    assert len(table.our_rows("ours", fast)) == 2
    assert "After rest: 2 moves" in table.our_note("ours", fast)
    assert table.ratio_note({8: fast, 1: slow}).endswith("0.20")
    assert table.ratio_note({8: fast, 1: replace(slow, has_rested=False)}) is None
