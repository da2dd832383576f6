"""Pools that are too large to be searched whole."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.advice.large import large_state
from benchmarks.advice.states import manifests_of
from pattern_vne.model.policy import Policy, Repack
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.search import goal
from pattern_vne.repacking.search.clustering import clusters
from pattern_vne.repacking.search.encoding import encode
from pattern_vne.repacking.search.filling import fill
from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.needs import Reach, cover, needs_of
from pattern_vne.repacking.search.planner import Planner, plan_moves
from pattern_vne.repacking.search.pouring import pour
from tests.repacking.clusters import Judge, beside, node, pod, random_cluster
from tests.repacking.keeping import choosy_cluster

RECOMMENDED = Policy(repack=Repack(enabled=True, surge=True, headroom=0.1))


def made_up(policy=None):
    """Its small nodes are short of memory, and its large ones of cpu, until the pods are sorted."""
    return snapshot_of(manifests_of(large_state(170, 5100)), policy, now=2e9)


def after(snapshot, steps):
    targets = {move.pod: move.target for step in steps for move in step.moves}
    return replace(snapshot, pods=tuple(replace(each, node=targets.get(each.key, each.node)) for each in snapshot.pods))


def filled(encoded, **changes):
    layout = Layout(encoded.problem, encoded.rules)
    pouring = pour(encoded.problem)
    is_done = pouring is not None and fill(layout, replace(pouring, **changes), lambda step: None)
    return layout if is_done else None


@pytest.mark.parametrize("policy", [None, RECOMMENDED], ids=["as marked", "with headroom"])
def test_it_ends_near_the_bound_and_then_rests(policy):
    snapshot = made_up(policy)
    encoded = encode(snapshot)
    planner, problem = Planner(snapshot, encoded), encoded.problem
    steps = planner.plan()
    assert planner.layout.cost <= 1.06 * cover(needs_of(Reach.of(problem)), problem.cost, problem.held).bound
    assert plan_moves(after(snapshot, steps)) == []


def test_a_round_of_few_moves_heads_for_the_nearer_goal(monkeypatch):
    snapshot = made_up()
    steps = plan_moves(snapshot, most_moves=100)
    assert 0 < sum(len(step.moves) for step in steps) <= 100
    monkeypatch.setattr(goal, "pour", lambda problem: None)
    assert steps == plan_moves(snapshot, most_moves=100)


@pytest.mark.parametrize("seed", range(10))
def test_filling_overfills_no_node_and_keeps_the_rules(seed):
    manifests = random_cluster(seed, nodes=24, workloads=24)
    snapshot, judge = snapshot_of(manifests), Judge(manifests)
    encoded = encode(snapshot)
    layout = filled(encoded)
    assert (layout.load <= encoded.problem.limit).all()
    moved = np.flatnonzero(layout.where != encoded.problem.home)
    judge.where |= {encoded.movers[each].key: snapshot.nodes[layout.where[each]].name for each in moved}
    for key in (encoded.movers[each].key for each in moved):
        assert judge.admits(key, judge.where[key])
        assert not judge.is_repelled(key, judge.where[key])


def test_a_pod_that_can_go_nowhere_else_gets_its_home_back():
    manifests = [node("a"), node("b"), pod("job", "a", 1, owner="Job"), pod("large", "b", 6)]
    encoded = encode(snapshot_of([*manifests, pod("tied", "a", 3, affinity=beside("job"))]))
    layout = filled(encoded, kept=np.array([True, False]), stays=np.zeros(2, dtype=np.bool_))
    assert [hop.target for hop in layout.trail] == [0, 1]
    assert not layout.displaced


@pytest.mark.parametrize("seed", range(5))
def test_the_rules_answer_alike_however_late_they_hear_of_moves(seed):
    snapshot, chance = snapshot_of(choosy_cluster(seed)), random.Random(seed)
    encoded = encode(snapshot)
    layout = Layout(encoded.problem, encoded.rules)
    for _ in range(20):
        for _ in range(10):
            mover, target = chance.randrange(len(layout.where)), chance.randrange(len(snapshot.nodes))
            if layout.with_room(mover)[target] and encoded.rules.allows(mover, target):
                layout.move(mover, target)
        nodes = {each.key: snapshot.nodes[at].name for each, at in zip(encoded.movers, layout.where, strict=True)}
        pods = tuple(replace(each, node=nodes.get(each.key, each.node)) for each in snapshot.pods)
        mover = chance.randrange(len(layout.where))
        assert (encoded.rules.allowed(mover) == encode(replace(snapshot, pods=pods)).rules.allowed(mover)).all()


def test_clusters_are_cut_where_the_rows_differ_most():
    values, weight = np.array([[0.0], [0.1], [5.0], [5.0], [5.0]]), np.ones(5)
    apart = np.array([0, 0, 0, 0, 1])
    assert clusters(values, weight, apart, 1).tolist() == [0, 0, 0, 0, 1]
    assert clusters(values, weight, apart, 3).tolist() == [0, 0, 2, 2, 1]
    assert clusters(values, weight, apart, 9).tolist() == [0, 3, 2, 2, 1]
