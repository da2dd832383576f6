"""Algorithm 3: slots, labels, borrowing and the three admission modes."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pattern_vne.model.embedding import Embedding, Load, Reason, Step
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.plan import Allowance, pattern_id
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.placement.strategies.rules import RULES
from tests.placement.builders import foreign, group, node, nodes, placed, pool_of, refused, request, where
from tests.planning.workloads import plan_of, shape, vms

COMPUTE, STORE, SMALL, HUGE = (6, 8), (2, 24), (1, 4), (8, 32)
PAIRS = plan_of(({COMPUTE: 1, STORE: 1}, 2), ({SMALL: 8}, 2))
PAIR, EIGHT = (scheme.id for scheme in PAIRS.schemes)
STRICT, SELECTIVE = Policy(admission=Admission.STRICT), Policy(admission=Admission.SELECTIVE)


def put(pool, size):
    return placed(pool, vms(size)).placements["vm-0"]


def schemes(pool):
    return {each.name: each.scheme for each in pool.node_usage() if each.scheme}


@pytest.mark.parametrize("policy", [Policy(), STRICT], ids=["Open", "Strict"])
def test_a_vm_labels_an_empty_node_and_its_partner_takes_the_open_slot(policy):
    pool = pool_of(nodes(4), policy, plan=PAIRS)
    first, second = put(pool, COMPUTE), put(pool, STORE)
    assert (first.step, second.step, second.node) == (Step.LABEL, Step.SLOT, first.node)
    assert schemes(pool) == {first.node: PAIR}
    assert pool.node_usage()[0].slots == {first.pattern: (1, 1), second.pattern: (1, 1)}


def test_open_borrows_where_strict_refuses():
    lenient, strict = pool_of(nodes(1), plan=PAIRS), pool_of(nodes(1), STRICT, plan=PAIRS)
    put(lenient, COMPUTE), put(strict, COMPUTE)
    assert put(lenient, SMALL).step is Step.BORROW
    assert refused(strict, vms(SMALL)).reason is Reason.NO_SLOT


def test_strict_exceeds_a_quota_rather_than_leave_a_node_empty():
    pool = pool_of(nodes(4), STRICT, plan=PAIRS)
    placed(pool, vms(COMPUTE, 4))
    assert list(schemes(pool).values()) == [PAIR] * 4


def test_quotas_scale_with_the_number_of_nodes():
    plan = plan_of(({COMPUTE: 1, STORE: 1}, 3), ({COMPUTE: 1, SMALL: 2}, 1))
    pool = pool_of(nodes(12), STRICT, plan=plan)
    placed(pool, vms(COMPUTE, 12))
    assert pool.usage().nodes_by_scheme == {plan.schemes[0].id: 9, plan.schemes[1].id: 3}


@pytest.mark.parametrize(
    ("size", "pattern"),
    [(SMALL, SMALL), ((0.5, 4), SMALL), ((1.1, 9), STORE), ((3, 8), COMPUTE), ((3, 9), None), ((1, 1, 0, 1), None)],
)
def test_a_vm_is_classified_to_the_smallest_pattern_that_covers_it(size, pattern):
    demand = group("vm", 1, *size).demand
    assert pool_of(nodes(1), plan=PAIRS).pattern_of(Load(demand, demand)) == (pattern and pattern_id(shape(*pattern)))


@pytest.mark.parametrize("rule", [*RULES, "first-fit", "one from a later release"])
def test_a_node_is_charged_the_real_demand_and_takes_a_vm_whose_pattern_would_not_fit(rule):
    pool = pool_of([node("n0", cpu=8.1, memory=64)], plan=replace(PAIRS, rule=rule))
    placed(pool, vms((0.9, 4), 9))
    assert pool.usage().used["cpu"] == 8100


@pytest.mark.parametrize("admission", Admission)
def test_with_no_plan_every_mode_places_and_labels_nothing(admission):
    pool = pool_of(nodes(2), Policy(admission=admission))
    assert (put(pool, COMPUTE).step, schemes(pool)) == (Step.UNPLANNED, {})


@pytest.mark.parametrize("policy", [Policy(), STRICT, SELECTIVE], ids=lambda policy: policy.admission)
def test_a_plan_serves_nodes_that_it_has_never_seen(policy):
    pool = pool_of([], policy, plan=PAIRS)
    for index in range(40):
        pool.set_node(node(f"odd{index}", cpu=7, memory=20, gpus=index % 2, nic=10))
    assert len(set(where(placed(pool, vms(COMPUTE, 40))).values())) == 40


@pytest.mark.parametrize(("strangers", "is_followed"), [(1, True), (2, False)])
def test_a_plan_gives_way_to_best_fit_while_most_vms_are_unlike_it(strangers, is_followed):
    pool = pool_of(nodes(2), plan=PAIRS)
    slotted = put(pool, SMALL).node
    (tighter,) = set(where(placed(pool, vms((0.1, 0), strangers), avoid=[slotted])).values())
    pool.add(tighter, foreign(cpu=5, memory=2))
    assert put(pool, SMALL).node == (slotted if is_followed else tighter)


def test_an_emptied_node_loses_its_label_and_foreign_pods_neither_give_nor_keep_one():
    pool = pool_of(nodes(1), plan=PAIRS)
    pool.add("n0", foreign(cpu=1))
    assert (schemes(pool), pool.take_relabelled()) == ({}, set())
    embedding = placed(pool, vms(COMPUTE))
    assert (schemes(pool), pool.take_relabelled()) == ({"n0": PAIR}, {"n0"})
    pool.release(embedding)
    assert (schemes(pool), pool.take_relabelled()) == ({}, {"n0"})


def test_a_refused_request_asks_for_no_label_write():
    pool = pool_of(nodes(2), plan=PAIRS)
    refused(pool, vms(COMPUTE, 3))
    assert pool.take_relabelled() == set()


def test_a_new_plan_relabels_nodes_around_what_they_hold_and_keeps_valid_labels():
    pool = pool_of(nodes(2), plan=PAIRS)
    large, small = put(pool, COMPUTE).node, where(placed(pool, vms(SMALL, 8)))["vm-7"]
    new = plan_of(({STORE: 1, SMALL: 2}, 5), ({SMALL: 8}, 0), ({COMPUTE: 1, SMALL: 2}, 1))
    pool.set_plan(new)
    assert schemes(pool) == {large: new.schemes[2].id, small: EIGHT}
    pool.set_plan(None)
    assert schemes(pool) == {}


@pytest.mark.parametrize("plan_comes_first", [False, True])
def test_a_restart_keeps_valid_labels_and_reports_only_the_wrong_ones(plan_comes_first):
    carried = {"valid": PAIR, "outdated": "s-gone", "empty": EIGHT}
    members = [node(name, labels={SCHEME_LABEL: scheme}) for name, scheme in carried.items()]
    pool = pool_of(members, plan=PAIRS if plan_comes_first else None)
    for name in ("valid", "outdated"):
        pool.add(name, Load(shape(*SMALL), shape(*SMALL)))
    pool.set_plan(PAIRS)
    assert schemes(pool) == {"valid": PAIR, "outdated": EIGHT}
    assert pool.take_relabelled() == {"outdated", "empty"}


def test_a_late_echo_of_an_old_label_changes_nothing():
    pool = pool_of(nodes(1), plan=PAIRS)
    pool.set_node(node("n0", labels={SCHEME_LABEL: EIGHT}))
    placement = put(pool, COMPUTE)
    assert pool.take_relabelled() == {"n0"}
    pool.set_node(node("n0", labels={SCHEME_LABEL: EIGHT}))
    pool.remove("n0", placement.load)
    pool.add("n0", placement.load)
    assert schemes(pool) == {"n0": PAIR}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    rule=st.sampled_from(list(RULES)),
    steps=st.lists(st.tuples(st.sampled_from([COMPUTE, STORE, SMALL, None]), st.integers(1, 7)), max_size=25),
)
def test_a_decision_depends_only_on_what_nodes_hold_and_carry(rule, steps):
    """A pool rebuilt from nothing has no caches, so it shows whether the other's have gone stale."""
    plan = replace(PAIRS, rule=rule)
    pool, held = pool_of(nodes(6), plan=plan), []
    for size, count in steps:
        if size is None:
            if held:
                pool.release(held.pop(count % len(held)))
            continue
        labels = schemes(pool)
        rebuilt = pool_of([replace(each, labels={SCHEME_LABEL: labels.get(each.name, "")}) for each in nodes(6)])
        for placement in (each for embedding in held for each in embedding.placements.values()):
            rebuilt.add(placement.node, placement.load)
        rebuilt.set_plan(plan)
        asked = vms(size, count, per_node=count % 3 or None)
        outcome = pool.place(asked)
        assert outcome == rebuilt.place(asked)
        if isinstance(outcome, Embedding):
            held.append(outcome)


def selective_pool(policy=SELECTIVE, count=10):
    """Of 10 nodes, one is planned for a VM that fills it and nine for small ones."""
    allowances = {SMALL: Allowance(80, 72, worth=1, price=1), HUGE: Allowance(10, 1, worth=1, price=8)}
    plan = plan_of(({SMALL: 8}, 9), ({HUGE: 1}, 1), allowances=allowances, open_until=0.4)
    return pool_of(nodes(count), policy, plan=plan)


def test_selective_turns_nothing_away_while_there_is_plenty_of_room():
    pool = selective_pool()
    placed(pool, vms(SMALL, 16))
    put(pool, HUGE), put(pool, HUGE)
    refusal = refused(pool, vms(HUGE))
    assert refusal.reason is Reason.SHARE_USED
    assert "40% of the pool's cpu is taken" in refusal.message
    placed(pool, vms(SMALL, 48))


def test_selective_lets_a_pattern_have_its_share_however_full_the_pool():
    pool = selective_pool(count=20)
    placed(pool, vms(SMALL, 120))
    first = placed(pool, vms(HUGE, 2))
    assert refused(pool, vms(HUGE)).reason is Reason.SHARE_USED
    pool.release(first)
    put(pool, HUGE)


def test_selective_keeps_less_room_for_vms_that_do_not_come():
    pool = selective_pool()
    for _ in range(8):
        put(pool, HUGE)
    assert refused(pool, vms(HUGE)).reason is Reason.SHARE_USED


@pytest.mark.parametrize(("price", "admitted"), [(1.04, 2), (2, 0)], ids=["all but marginal", "dear"])
def test_selective_admits_a_narrow_miss_only_while_its_resource_is_to_spare(price, admitted):
    lean, fat = (4, 4), (1, 8)
    allowances = {fat: Allowance(40, 40, worth=1, price=1), lean: Allowance(40, 0, worth=1, price=price)}
    plan = plan_of(({fat: 4}, 10), ({lean: 2}, 0), allowances=allowances, open_until=0.1)
    pool = pool_of(nodes(10), SELECTIVE, plan=plan)
    placed(pool, vms(fat, 6))
    for _ in range(admitted):
        put(pool, lean)
    assert refused(pool, vms(lean)).reason is Reason.SHARE_USED


def test_a_narrow_miss_does_not_spend_the_budget_of_vms_of_another_kind():
    lean, trainer = (4, 4), (1, 16, 0, 1)
    allowances = {trainer: Allowance(10, 10, worth=1, price=1), lean: Allowance(40, 0, worth=1, price=1.04)}
    plan = plan_of(({trainer: 1}, 10), ({lean: 2}, 0), node=(8, 32, 0, 1), allowances=allowances, open_until=0.1)
    pool = pool_of(nodes(10, gpus=1), SELECTIVE, plan=plan)
    placed(pool, vms(trainer, 6))
    assert refused(pool, vms(lean)).reason is Reason.SHARE_USED


def test_selective_judges_a_request_by_most_of_its_size():
    pool = selective_pool()
    placed(pool, vms(SMALL, 24))
    put(pool, HUGE)
    refused(pool, request(group("db", 1, *HUGE), group("web", 2, *SMALL)))
    placed(pool, request(group("db", 1, *HUGE), group("web", 12, *SMALL)))


def test_a_plan_for_one_mode_turns_nothing_away_under_the_other():
    for pool in (
        selective_pool(Policy()),
        pool_of(nodes(10), SELECTIVE, plan=plan_of(({HUGE: 1}, 1), ({SMALL: 8}, 9))),
    ):
        placed(pool, vms(SMALL, 40))
        assert len({put(pool, HUGE).node for _ in range(4)}) == 4
