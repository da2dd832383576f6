"""What holds for any order of arrivals and departures, judged by the separate checker."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pattern_vne.model.embedding import Reason, Refusal, nic_load
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.policy import Admission
from pattern_vne.placement.pool import Pool
from tests.placement.builders import foreign, state_of, where
from tests.placement.checker import Checker
from tests.placement.instances import node_lists, plans, policies, requests


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


events = st.lists(
    st.tuples(st.sampled_from(["arrive", "arrive", "arrive", "depart", "repair"]), requests(7), st.integers(0, 50)),
    min_size=4,
    max_size=12,
)


class Cluster:
    """Drives a pool as the operator does, and tells the checker what it did."""

    def __init__(self, policy, nodes, **options):
        self.pool, self.checker = Pool(policy, nodes, **options), Checker(policy, nodes)
        self.loads = []
        self.add_foreign(nodes[0].name, foreign(cpu=1, ports=["TCP/80"]))

    def add_foreign(self, node, load):
        self.pool.add(node, load)
        self.checker.foreign.append((node, load))

    def run(self, events):
        for kind, request, pick in events:
            if kind == "arrive" or not self.loads:
                self.arrive(request)
            elif kind == "depart":
                self.take_off(pick % len(self.loads), keep=())
            else:
                self.repair(pick)
            self.checker.check(self.pool)

    def arrive(self, request, kept=None, loads=None, avoid=()):
        before, is_ruled_out = state_of(self.pool), not kept and self.pool.has_too_few_places(request)
        outcome = self.pool.place(request, kept=kept, avoid=avoid)
        assert isinstance(outcome, Refusal) or not is_ruled_out
        if isinstance(outcome, Refusal):
            assert state_of(self.pool) == before
            assert outcome.message.endswith(".")
            return outcome
        assert sorted([*outcome.placements, *(kept or ())]) == sorted(vm for each in request.groups for vm in each.vms)
        assert not set(where(outcome).values()) & set(avoid)
        self.checker.running.append((request, {**(kept or {}), **where(outcome)}, outcome.reservation))
        self.loads.append({**(loads or {}), **{vm: each.load for vm, each in outcome.placements.items()}})
        return outcome

    def take_off(self, index, keep):
        (_, nodes, reservation), loads = self.checker.running.pop(index), self.loads.pop(index)
        self.pool.remove_routes(reservation.routes)
        for node, bandwidth in reservation.nics.items():
            self.pool.remove(node, nic_load(bandwidth))
        for vm in nodes:
            if vm not in keep:
                self.pool.remove(nodes[vm], loads[vm])
        return {vm: nodes[vm] for vm in keep}, {vm: loads[vm] for vm in keep}

    def repair(self, pick):
        """Some of a request's VMs are lost, and are placed again off the node of one of them."""
        request, nodes, _ = self.checker.running[pick % len(self.loads)]
        lost = list(nodes)[pick % 3 :: 2]
        kept, loads = self.take_off(pick % len(self.loads), keep=[vm for vm in nodes if vm not in lost])
        if isinstance(self.arrive(request, kept, loads, avoid=[nodes[vm] for vm in lost[:1]]), Refusal):
            for vm, node in kept.items():
                self.pool.remove(node, loads[vm])


@pytest.mark.parametrize("planned", [False, True], ids=["no plan", "a plan"])
@pytest.mark.parametrize("admission", Admission)
@seeded(30)
@given(policy=policies, nodes=node_lists(7), events=events, data=st.data())
def test_no_order_of_events_overcommits_splits_or_leaves_a_trace(admission, planned, policy, nodes, events, data):
    cluster = Cluster(
        replace(policy, admission=admission), nodes, plan=data.draw(plans(admission)) if planned else None
    )
    empty = state_of(cluster.pool)
    cluster.run(events)
    while cluster.loads:
        cluster.take_off(0, keep=())
    assert state_of(cluster.pool) == empty


@pytest.mark.parametrize("strategy", ["best-fit", "kube-default", "random"])
@seeded(20)
@given(policy=policies, nodes=node_lists(7), events=events)
def test_the_baselines_keep_the_same_rules(strategy, policy, nodes, events):
    cluster = Cluster(policy, nodes, strategy=strategy)
    cluster.run(events)
    assert not any(cluster.pool.is_overcommitted(node.name) for node in nodes)


def test_open_admission_refuses_only_what_brute_force_cannot_place():
    outcomes = Counter()

    @seeded(150)
    @given(
        policy=policies,
        nodes=node_lists(4),
        asked=st.lists(requests(4), min_size=2, max_size=5),
        plan=st.none() | plans(Admission.OPEN),
    )
    def compare(policy, nodes, asked, plan):
        cluster = Cluster(policy, nodes, plan=plan)
        for request in asked:
            outcome = cluster.arrive(request)
            outcomes[outcome.reason if isinstance(outcome, Refusal) else "placed"] += 1
            if isinstance(outcome, Refusal) and outcome.reason is not Reason.SEARCH_LIMIT:
                assert not cluster.checker.can_place(request), outcome
                if "never" in outcome.message:
                    assert not Checker(policy, nodes).can_place(request), outcome
        cluster.checker.check(cluster.pool)

    compare()
    assert {"placed", Reason.INSUFFICIENT_RESOURCES, Reason.LINK_FULL, Reason.NO_ROUTE} <= set(outcomes)
    assert outcomes[Reason.SEARCH_LIMIT] <= outcomes.total() / 100


@seeded(30)
@given(policy=policies, nodes=node_lists(7), events=events, plan=plans(Admission.OPEN))
def test_a_pool_rebuilt_from_loads_labels_and_reservations_equals_the_original(policy, nodes, events, plan):
    cluster = Cluster(policy, nodes, plan=plan)
    cluster.run(events)
    schemes = {node.name: {SCHEME_LABEL: node.scheme} if node.scheme else {} for node in cluster.pool.node_usage()}

    rebuilt = Pool(policy, [replace(node, labels={**node.labels, **schemes[node.name]}) for node in nodes])
    for node, load in cluster.checker.foreign:
        rebuilt.add(node, load)
    for (_, placed_on, reservation), loads in zip(cluster.checker.running, cluster.loads, strict=True):
        for vm, node in placed_on.items():
            rebuilt.add(node, loads[vm])
        for node, bandwidth in reservation.nics.items():
            rebuilt.add(node, nic_load(bandwidth))
        rebuilt.add_routes(reservation.routes)
    rebuilt.set_plan(plan)

    assert state_of(rebuilt) == state_of(cluster.pool)
    assert rebuilt.usage() == cluster.pool.usage()
