"""From nodes and history to a plan that honours the policy."""

import json
import random
from dataclasses import replace

import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.model.history import Ask, History
from pattern_vne.model.node import Node
from pattern_vne.model.plan import NodeClass, Plan
from pattern_vne.model.policy import Admission, Network, Objective, Policy
from pattern_vne.model.resources import total_of
from pattern_vne.planning.column_generation import generate_columns
from pattern_vne.planning.master import AtMix
from pattern_vne.planning.planner import make_plan
from pattern_vne.planning.problem import Deadline, Problem
from pattern_vne.planning.quotas import slots_in, whole_quotas
from pattern_vne.planning.replay import _Trial
from pattern_vne.planning.stored_size import MAX_BYTES, fit_to_store
from tests.placement.builders import G, node, nodes, placed, pool_of
from tests.planning.workloads import history_of, plan_of, shape, vms

COMPLEMENTARY = {(6, 8): 10, (2, 24): 10}
MANY_SHAPES = {(1 + at % 7, 1 + at * 5 % 23): 1 + at % 4 for at in range(30)}


def plan_for(counts, members=None, **policy):
    history = counts if isinstance(counts, History) else history_of(counts)
    plan = make_plan(members or nodes(6), history, Policy(**policy), now=1e9)
    assert Plan.from_dict(json.loads(json.dumps(plan.to_dict(), allow_nan=False))) == plan
    capacities = {each.id: dict(each.capacity) for each in plan.node_classes}
    for scheme in plan.schemes:
        capacity = capacities[scheme.node_class]
        assert all(amount <= capacity.get(name, amount) for name, amount in used_by(plan, scheme).items())
    return plan


def used_by(plan, scheme):
    slots = ((each.shape, scheme.slots.get(each.id, 0)) for each in plan.patterns)
    return total_of({name: amount * count for name, amount in pattern} for pattern, count in slots)


def admitted(plan):
    return {each.shape: round(each.allowance.admitted) for each in plan.patterns}


def test_complementary_shapes_are_planned_to_share_each_node():
    plan = plan_for(COMPLEMENTARY)
    assert [(sorted(each.slots.values()), each.quota) for each in plan.schemes] == [([1, 1], 6)]
    assert (plan.bound, plan.gap, plan.threshold_met, plan.targets_met, plan.notes) == (12, 0, True, True, ())


def test_the_rule_that_scored_best_in_the_replay_is_stored_with_its_score():
    plan = plan_for(MANY_SHAPES)
    assert {"first-fit", "best-fit", "slots"} <= set(plan.scores)
    assert plan.score == max(plan.scores.values()) > 0


def test_the_order_of_the_history_and_the_scale_of_its_weights_change_nothing():
    backwards = {size: 4 * count for size, count in reversed(MANY_SHAPES.items())}
    assert plan_for(backwards) == plan_for(MANY_SHAPES)


def test_each_rule_is_scored_on_an_empty_pool_even_after_its_churn_was_measured():
    trial = _Trial(nodes(6), history_of(COMPLEMENTARY), Policy(), fill=12)
    pool = pool_of(nodes(6))
    assert trial.spread(pool) > 0
    assert not any(pool.ledger.vms)


def cut_into_60_pods(seed):
    """Fifteen nodes, each 97% full of four pods, in three resources."""
    draw, sizes = random.Random(seed), []
    for _ in range(15):
        parts = [[draw.uniform(1, 4) for _ in range(4)] for _ in range(3)]
        sizes += zip(*([int(970 * each / sum(part)) for each in part] for part in parts), strict=True)
    return [tuple(zip("abc", size, strict=True)) for size in sizes]


@pytest.mark.parametrize("seed", range(3))
def test_60_pods_of_60_shapes_all_get_a_slot_on_the_fewest_nodes_that_hold_them(seed):
    problem = Problem.of(
        cut_into_60_pods(seed), [1] * 60, [NodeClass("c", tuple(zip("abc", [1000] * 3, strict=True)), 15)]
    )
    goal = AtMix(problem.share)
    quotas = whole_quotas(problem, goal, generate_columns(problem, goal, Deadline(600), tolerance=0.05), Deadline(600))
    assert quotas.total() <= 15
    assert all(map(problem.allows, quotas))
    assert slots_in(problem, quotas).min() >= 1


def test_a_gap_that_comes_of_too_few_nodes_for_every_pattern_is_explained():
    plan = plan_for({(5, 1): 1, (6, 2): 1, (7, 3): 1}, nodes(2))
    assert "give all 3 patterns a slot on so few nodes" in plan.notes[0]


def test_a_small_pool_keeps_room_on_as_many_nodes_as_a_request_needs():
    history = History({Ask(shape(1, 4), 4, 1): 1.0})
    plan = plan_for(history, nodes(6))
    pool = pool_of(nodes(6), plan=plan)
    for _ in range(12):  # packed tightly, four nodes would be full after 8, and the other two of no use
        placed(pool, vms((1, 4), 4, per_node=1))
    assert plan_for(History({Ask(shape(1, 4), 4, None): 1.0}), nodes(6)).width == 0


def test_ids_depend_on_content_alone():
    one, other = plan_for(COMPLEMENTARY), plan_for({(2, 24): 7, (6, 8): 7}, nodes(9))
    assert [each.id for each in one.schemes] == [each.id for each in other.schemes]


def test_gpu_vms_are_planned_onto_gpu_nodes_and_the_policys_nic_is_a_resource():
    members = [*nodes(2), node("gpu", gpus=2)]
    plan = plan_for({(1, 1, 0, 1): 1, (1, 1, 4): 3}, members, network=Network(node_bandwidth=10 * G))
    assert plan.bound == pytest.approx(8), "two GPUs, and two VMs of 4G on each of three NICs"


def test_bandwidth_that_no_node_limits_does_not_split_a_pattern():
    assert [each.shape for each in plan_for({(2, 4, 1): 1, (2, 4, 9): 1}).patterns] == [shape(2, 4)]


def test_a_missed_threshold_is_published_with_its_waste():
    plan = plan_for(MANY_SHAPES, max_patterns=3)
    assert (len(plan.patterns), plan.threshold_met) == (3, False)
    assert plan.waste["cpu"] > 0
    assert "above the threshold of 0.01" in plan.notes[0]


def test_every_scheme_meets_a_target_that_can_be_met():
    plan = plan_for({(3, 4): 4, (2, 4): 3, (1, 4): 1, (5, 4): 1}, nodes(20), utilization_targets={"cpu": 1})
    assert plan.targets_met
    assert {used_by(plan, each)["cpu"] for each in plan.schemes if each.quota} == {8000}


@pytest.mark.parametrize(
    ("targets", "sentence"),
    [
        ({"cpu": 0.9, "memory": 0.9}, "target for memory was relaxed by 0.65, from 0.9 to 0.25"),
        ({"example.com/fpga": 0.5}, "no VM asks for a limited one"),
    ],
)
def test_a_target_that_the_mix_cannot_meet_is_relaxed_and_said_by_how_much(targets, sentence):
    plan = plan_for({(2, 2): 1}, utilization_targets=targets)
    assert (plan.targets_met, plan.bound, len(plan.notes)) == (False, 24, 1)
    assert sentence in plan.notes[0]


def test_selective_plans_for_small_vms_but_leaves_large_ones_a_share():
    plan = plan_for({(1, 4): 8, (8, 32): 1}, nodes(20), admission=Admission.SELECTIVE)
    assert admitted(plan) == {shape(1, 4): 152, shape(8, 32): 1}
    assert plan.open_until == 0.1


@pytest.mark.parametrize(("weighted", "favoured"), [("cpu", (8, 4)), ("memory", (1, 32))])
def test_selective_for_utilization_favours_the_resource_that_weighs(weighted, favoured):
    options = {"admission": Admission.SELECTIVE, "maximize": Objective.UTILIZATION, "overload": 4}
    plan = plan_for({(8, 4): 1, (1, 32): 1}, nodes(20), weights={weighted: 1}, **options)
    assert admitted(plan)[shape(*favoured)] >= 16
    assert 0.8 < plan.bound <= 1


def test_strict_has_a_scheme_even_for_a_pattern_too_rare_for_a_quota():
    plan = plan_for({(2, 8): 1000, (7, 1): 1}, admission=Admission.STRICT)
    assert placed(pool_of(nodes(6), Policy(admission=Admission.STRICT), plan=plan), vms((7, 1))).placements


@pytest.mark.parametrize("admission", Admission)
def test_at_the_deadline_a_feasible_plan_is_published_with_its_gap(admission):
    plan = plan_for(MANY_SHAPES, nodes(50), planning_deadline=0, admission=admission, utilization_targets={"cpu": 0.9})
    assert 0 < sum(each.quota for each in plan.schemes) <= 50
    assert plan.gap > 0.01
    assert "reached its deadline" in plan.notes[-1]


def test_vms_that_fit_no_node_are_left_out_and_mentioned():
    assert "25% of the history's VMs" in plan_for({(2, 8): 3, (99, 1): 1}).notes[0]


@pytest.mark.parametrize("admission", [Admission.OPEN, Admission.SELECTIVE])
@pytest.mark.parametrize(
    ("history", "members"),
    [
        (history_of({(0, 0): 1}), [Node("n", {"cpu": 1000, "pods": 110})]),
        (history_of({(0, 0): 1, (1, 1): 1}), nodes(2)),
        (history_of({(1, 1): 1e12, (8, 32): 1e-5}), nodes(2)),
        (history_of({(1, 1, 5): 1}), [node("limited", nic=10), node("unlimited"), Node("bare", {})]),
        (History({Ask(shape(1, 1), 1000, 1): 1.0}), nodes(2)),
    ],
    ids=["only pods", "some ask for nothing", "lopsided weights", "some NICs unlimited", "more replicas than nodes"],
)
def test_odd_input_still_gives_a_plan(history, members, admission):
    assert plan_for(history, members, admission=admission).bound > 0


@pytest.mark.parametrize(
    ("members", "counts", "message"),
    [([], COMPLEMENTARY, "no nodes"), (nodes(1), {}, "no history"), (nodes(1), {(1, 1, 0, 1): 1}, "fits any node")],
)
def test_planning_says_why_it_cannot(members, counts, message):
    with pytest.raises(InputError, match=message):
        make_plan(members, history_of(counts), Policy(), now=0)


def test_a_plan_too_large_to_store_loses_its_last_schemes_and_says_so():
    plan = plan_of(({(1, memory): 1 for memory in range(1, 200)}, 1))
    stored = fit_to_store(replace(plan, schemes=tuple(replace(plan.schemes[0], id=f"s-{at}") for at in range(300))))
    assert len(json.dumps(stored.to_dict())) < MAX_BYTES + 200
    assert f"Only {len(stored.schemes)} of 300 schemes" in stored.notes[0]
