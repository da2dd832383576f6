"""Algorithm 2 against the LP over every scheme, which a different solver solves."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from ortools.linear_solver.pywraplp import Solver
from scipy.optimize import linprog

from pattern_vne.model.plan import NodeClass
from pattern_vne.model.resources import shape_of
from pattern_vne.planning.column_generation import generate_columns
from pattern_vne.planning.master import AtMix, UnderOverload
from pattern_vne.planning.problem import Deadline, Problem
from pattern_vne.planning.quotas import slots_in, whole_quotas
from tests.placement.builders import amounts
from tests.planning.workloads import shape

seeded = settings(max_examples=40, deadline=None, derandomize=True)


def problem_of(counts, classes):
    node_classes = [NodeClass("", shape_of(amounts(cpu, memory, gpus=gpus)), n) for (cpu, memory, gpus), n in classes]
    shapes = [shape(cpu, memory, gpus=gpus) for cpu, memory, gpus in counts]
    return Problem.of(shapes, list(counts.values()), node_classes)


@st.composite
def problems(draw):
    sizes = st.tuples(st.integers(2, 9), st.integers(1, 9), st.integers(0, 1))
    models = st.tuples(st.integers(9, 16), st.integers(9, 16), st.integers(0, 3))
    problem = problem_of(
        draw(st.dictionaries(sizes, st.integers(1, 20), min_size=1, max_size=4)),
        draw(st.lists(st.tuples(models, st.integers(1, 30)), min_size=1, max_size=3)),
    )
    assume(problem.copies.any(axis=0).all())
    return problem


def by_brute_force(problem, goal):
    schemes = []
    for node_class, capacity in enumerate(problem.capacity):
        for slots in product(*(range(most + 1) for most in problem.copies[node_class])):
            used = np.array(slots) @ problem.demand
            if (used <= capacity).all() and (used >= problem.floors * capacity - 1e-9).all():
                schemes.append((node_class, slots))
    if not schemes:
        return 0.0
    slots = np.array([slots for _, slots in schemes]).T
    nodes = np.array([[each == node_class for each, _ in schemes] for node_class in range(len(problem.nodes))])
    if isinstance(goal, AtMix):
        worth, needs, limits = [1], goal.share[:, None], [(0, None)]
    else:
        worth, needs, limits = goal.worth, np.eye(len(slots)), list(zip(goal.least, goal.offered, strict=True))
    return -linprog(
        np.concatenate([np.zeros(len(schemes)), np.negative(worth)]),
        A_ub=np.block([[-slots, needs], [nodes, np.zeros((len(nodes), len(worth)))]]),
        b_ub=np.concatenate([np.zeros(len(slots)), problem.nodes]),
        bounds=[(0, None)] * len(schemes) + limits,
    ).fun


def assert_equals_brute_force(problem, goal):
    found, optimum = generate_columns(problem, goal, Deadline(60), tolerance=0), by_brute_force(problem, goal)
    assert found.duals.objective == pytest.approx(optimum, rel=1e-5, abs=1e-6)
    assert found.proof.objective == pytest.approx(optimum, rel=1e-5, abs=1e-6)


@seeded
@given(problems())
def test_at_the_historical_mix_column_generation_equals_the_lp_over_all_schemes(problem):
    assert_equals_brute_force(problem, AtMix(problem.share))


@seeded
@given(problems(), st.booleans(), st.sampled_from([0, 0.5]))
def test_under_overload_column_generation_equals_the_lp_over_all_schemes(problem, counts_vms, least):
    worth = np.ones(len(problem.share)) if counts_vms else (problem.demand / problem.total).mean(axis=1)
    at_mix = by_brute_force(problem, AtMix(problem.share)) * problem.share
    assert_equals_brute_force(problem, UnderOverload(worth, least * at_mix, 2 * problem.fill * problem.share))


@seeded
@given(problems(), st.sampled_from([0.5, 0.75, 0.9]))
def test_with_a_utilization_floor_column_generation_equals_the_lp_over_the_schemes_above_it(problem, floor):
    floors = np.array([floor * (name == "cpu") for name in problem.resources])
    assert_equals_brute_force(replace(problem, floors=floors), AtMix(problem.share))


@seeded
@given(problems())
def test_quotas_fit_their_nodes_and_do_no_worse_than_rounding_down(problem):
    goal = AtMix(problem.share)
    relaxation = generate_columns(problem, goal, Deadline(60))
    quotas = whole_quotas(problem, goal, relaxation, Deadline(60))
    for node_class, nodes in enumerate(problem.nodes):
        assert sum(quota for column, quota in quotas.items() if column.node_class == node_class) <= nodes
    assert all((np.array(slots) @ problem.demand <= problem.capacity[node_class]).all() for node_class, slots in quotas)
    rounded_down = slots_in(problem, {column: int(quota) for column, quota in relaxation.quotas.items()})
    assert goal.achieved(slots_in(problem, quotas)) >= goal.achieved(rounded_down)


def test_of_equally_good_schemes_the_mixed_one_is_preferred():
    problem = problem_of({(2, 1, 0): 1, (2, 2, 0): 1}, [((8, 32, 0), 10)])
    known = [
        column._replace(slots=(2, 2)) for column in generate_columns(problem, AtMix(problem.share), Deadline(60)).quotas
    ]
    found = generate_columns(problem, AtMix(problem.share), Deadline(60), known=known)
    assert [column.slots for column in found.quotas] == [(2, 2)]


def test_a_solve_that_fails_from_its_last_basis_is_done_again_from_scratch(monkeypatch):
    problem = problem_of({(3, 2, 0): 1, (1, 14, 0): 1}, [((8, 32, 0), 10)])
    solve = Solver.Solve
    monkeypatch.setattr(Solver, "Solve", lambda solver, *afresh: solve(solver, *afresh) if afresh else Solver.ABNORMAL)
    assert generate_columns(problem, AtMix(problem.share), Deadline(60)).duals.objective == pytest.approx(40)
