"""The soak's checks of stand-ins, and of moves at once, must be able to fail."""

import json
from dataclasses import replace

import pytest

from benchmarks.soak.ordinary_checker import GATE_LIMIT, RACE, RUN, TIME_TO_WRITE, App, OrdinaryChecker
from benchmarks.soak.pods import STAND_IN_GATE, STAND_IN_MARK
from benchmarks.soak.surge_checker import LIFETIME, SETTLING, SurgeChecker
from benchmarks.soak.terms import LAG, Terms
from pattern_vne.kube.conditions import timestamp

NOW = 1000
PACK_GATE = "patternvne.io/pack"
SURGE, PLAIN = Terms(surge=True), Terms()
ONLY, FOUR = App(replicas=1), App(replicas=4)


def pod(name, ready_for=100, is_evicted=False, is_terminating=False, node="n", gates=(), owner=None):
    app = name.partition("-")[0]
    conditions = [{"type": "Ready", "status": str(ready_for is not None)}]
    conditions[0]["lastTransitionTime"] = timestamp(NOW - (ready_for or 0))
    if is_evicted:
        conditions.append({"reason": "EvictionByEvictionAPI", "status": "True", "lastTransitionTime": timestamp(NOW)})
    metadata = {"name": name, "uid": name, "labels": {"app": app}, "annotations": {RUN: "0"}}
    metadata["ownerReferences"] = [{"uid": owner or f"{app}'s set"}]
    if is_terminating:
        metadata["deletionTimestamp"] = timestamp(NOW)
    spec = {"nodeName": node, "schedulingGates": [{"name": gate} for gate in gates]}
    return {"metadata": metadata, "spec": spec, "status": {"conditions": conditions}}


def evicted(name, **more):
    return pod(name, is_evicted=True, is_terminating=True, **more)


def stand_in(old="web-0", settle_by=NOW + LIFETIME, **more):
    made, app = pod(f"{old}s", owner="a Deployment", **more), old.partition("-")[0]
    note = {"replaces": old, "replacesUid": old, "replicaSetUid": f"{app}'s set", "settleBy": timestamp(settle_by)}
    made["metadata"]["annotations"][STAND_IN_MARK] = json.dumps(note)
    return made


class Watch:
    """Both checkers, over the workloads `web`, `db` and `api`, which are alike and at rest."""

    def __init__(self, app=FOUR, terms=SURGE):
        self.apps = {name: replace(app) for name in ("web", "db", "api")}
        self.ordinary = OrdinaryChecker(self.apps, {})
        self.surges = SurgeChecker(self.apps, self.ordinary)
        self.surges.terms.begin(terms)
        self.see(*(pod(f"{name}-{number}") for name in self.apps for number in range(app.replicas)), now=NOW - 100)
        assert self.ordinary.is_at_rest(NOW)

    def see(self, *pods, now=NOW):
        for each in pods:
            self.ordinary.see(each, now)
            self.surges.see(each, now)
        return self

    def forget(self, name):
        self.ordinary.forget(f"ordinary/{name}")
        self.surges.forget(f"ordinary/{name}", NOW)

    def assert_flags(self, wrong):
        assert [wrong in each for each in self.surges.violations if wrong] == [True] * bool(wrong)
        assert len(self.surges.violations) == bool(wrong), self.surges.violations


@pytest.mark.parametrize("app", [ONLY, FOUR, replace(FOUR, budget=0)], ids=["only", "four", "no loss"])
def test_a_whole_surge_is_no_violation_to_either_checker(app):
    watch = Watch(app).see(stand_in(ready_for=None, node=None, gates=[STAND_IN_GATE, PACK_GATE]), stand_in())
    assert not watch.ordinary.is_at_rest(NOW)
    watch.see(evicted("web-0"), pod("web-0s")).forget("web-0")
    watch.surges.check_end()
    assert watch.ordinary.violations == watch.surges.violations == []
    assert watch.surges.counts == {"stand-ins started": 1, "moves by surge": 1, "stand-ins handed over": 1}
    assert watch.ordinary.is_at_rest(NOW)


def test_a_budget_of_no_loss_is_not_taken_for_none():
    watch = Watch(replace(FOUR, budget=0), PLAIN).see(evicted("web-0"))
    assert watch.ordinary.violations == ["pod web-0 was evicted, which left 3 of 4 available"]


WARMING, UNREADY = replace(FOUR, min_ready_seconds=4), pod("web-1", None)
SCRATCH = replace(FOUR, has_empty_dir=True)
# The workload, the policy, what is seen before web-0 is evicted, and what is wrong with that.
EVICTIONS = {
    "its stand-in is not Ready": (FOUR, SURGE, [stand_in(ready_for=None)], "before its stand-in was available"),
    "or is no longer": (FOUR, SURGE, [stand_in(), stand_in(ready_for=None)], "before its stand-in was available"),
    "or not for long enough": (WARMING, SURGE, [stand_in(ready_for=3)], "before its stand-in was available"),
    "it has just become available": (WARMING, SURGE, [stand_in(ready_for=4)], None),
    "it has been deleted": (FOUR, SURGE, [stand_in(), stand_in(is_terminating=True)], "could have had one"),
    "there never was one": (FOUR, SURGE, [], "could have had one"),
    "the policy has no surge": (FOUR, PLAIN, [], None),
    "the strategy allows none": (replace(FOUR, is_one_a_zone=True), SURGE, [], None),
    "the pod is not Ready": (FOUR, SURGE, [pod("web-0", None), evicted("web-0", ready_for=None)], None),
    "or has only just turned Ready": (FOUR, SURGE, [pod("web-0", None), pod("web-0", 0)], None),
    "an only replica has none": (ONLY, PLAIN, [], "an only replica"),
    "nor under surge": (ONLY, SURGE, [], "an only replica"),
    "a sibling is unready": (FOUR, SURGE, [stand_in(), UNREADY], "left 3 of 4 Ready"),
    "which a budget allows": (replace(FOUR, budget=1), SURGE, [stand_in(), UNREADY], None),
    "but not two": (replace(FOUR, budget=1), SURGE, [stand_in(), UNREADY, pod("web-2", None)], "left 2 of 4 Ready"),
    "nor one that is missing": (
        replace(FOUR, budget=1),
        SURGE,
        [stand_in(), pod("web-1", is_terminating=True)],
        "left 3 of 4 Ready",
    ),
    "it has an emptyDir": (SCRATCH, PLAIN, [], "emptyDir"),
    "which may be lost": (SCRATCH, Terms(allows_empty_dir=True), [], None),
}


@pytest.mark.parametrize(("app", "terms", "pods", "wrong"), EVICTIONS.values(), ids=EVICTIONS)
def test_an_eviction_has_an_available_stand_in_wherever_it_can(app, terms, pods, wrong):
    Watch(app, terms).see(*pods, evicted("web-0")).assert_flags(wrong)


@pytest.mark.parametrize(("seconds_ago", "wrong"), [(RACE, None), (RACE + 1, "an only replica")])
def test_the_operator_cannot_know_of_a_stand_in_that_is_deleted_as_it_evicts(seconds_ago, wrong):
    watch = Watch(ONLY).see(stand_in(), stand_in(is_terminating=True))
    watch.ordinary.disturbed_at["web"] = NOW - seconds_ago
    watch.see(evicted("web-0")).assert_flags(wrong)


@pytest.mark.parametrize(("seconds_ago", "wrong"), [(LAG, None), (LAG + 1, "could have had one")])
def test_a_deleted_policy_excuses_a_plain_move_only_for_a_moment(seconds_ago, wrong):
    watch = Watch(terms=PLAIN)
    watch.surges.terms.end(NOW - seconds_ago)
    watch.surges.terms.begin(SURGE)
    watch.see(evicted("web-0")).assert_flags(wrong)


STARTS = {
    "the policy has no surge": (FOUR, PLAIN, [stand_in()], "forbids it"),
    "the strategy allows none": (replace(FOUR, is_one_a_zone=True), SURGE, [stand_in()], "forbids it"),
    "its pod must stay": (replace(FOUR, must_stay=True), SURGE, [stand_in()], "forbids it"),
    "its time is too long": (FOUR, SURGE, [stand_in(settle_by=NOW + LIFETIME + 2)], "too long"),
    "unless it must warm up": (WARMING, SURGE, [stand_in(settle_by=NOW + LIFETIME + 4)], None),
    "its workload has one": (FOUR, SURGE, [stand_in(), stand_in("web-1")], "before web-0s was settled"),
    "it keeps the wrong owner": (FOUR, SURGE, [stand_in(), pod("web-0s", owner="a Deployment")], "lost its mark"),
}


@pytest.mark.parametrize(("app", "terms", "pods", "wrong"), STARTS.values(), ids=STARTS)
def test_a_stand_in_is_started_and_handed_over_by_the_rules(app, terms, pods, wrong):
    Watch(app, terms).see(*pods).assert_flags(wrong)


DELETIONS = {
    "its old pod was evicted": ([evicted("web-0")], "left 0 of 1"),
    "and the ReplicaSet's own is not Ready yet": ([evicted("web-0"), pod("web-9", None)], "left 0 of 1"),
    "that one is Ready": ([evicted("web-0"), pod("web-9")], None),
    "it served nothing itself": ([evicted("web-0"), stand_in(ready_for=None)], None),
    "its old pod still serves": ([], None),
    "another has deleted that": ([pod("web-0", is_terminating=True)], None),
}


@pytest.mark.parametrize("lingers", [True, False])
@pytest.mark.parametrize(("pods", "wrong"), DELETIONS.values(), ids=DELETIONS)
def test_a_stand_in_is_not_deleted_from_a_workload_that_we_made_short(pods, wrong, lingers):
    watch = Watch(ONLY).see(stand_in(), *pods)
    if lingers:
        watch.see(stand_in(is_terminating=True))
    watch.forget("web-0s")
    watch.assert_flags(wrong)


def test_the_soak_may_delete_a_stand_in():
    watch = Watch(ONLY).see(stand_in(), evicted("web-0"))
    watch.surges.excused.add("web-0s")
    watch.see(stand_in(is_terminating=True)).assert_flags(None)


@pytest.mark.parametrize(("app", "wrong"), [(FOUR, None), (ONLY, "left 0 of 1")])
def test_a_rollout_excuses_only_the_quarter_that_it_may_take_down(app, wrong):
    watch = Watch(app).see(stand_in(), evicted("web-0"))
    watch.apps["web"].run = "1"
    watch.ordinary.see_change("web", NOW - 10)
    watch.see(stand_in(is_terminating=True)).assert_flags(wrong)


TWO_SURGES = [stand_in(), stand_in("db-0"), evicted("web-0"), evicted("db-0")]
TWO = Terms(surge=True, most_parallel=2)
AT_ONCE = {
    "two surges": (SURGE, TWO_SURGES, "more than 1 were being moved at once: web-0, db-0"),
    "where two may be": (TWO, TWO_SURGES, None),
    "but not three": (TWO, [stand_in("api-0"), *TWO_SURGES, evicted("api-0")], "more than 2"),
    "one after the other": (SURGE, [stand_in(), evicted("web-0"), stand_in("db-0"), evicted("db-0")], None),
    "one is only left over": (SURGE, [stand_in(), stand_in("db-0"), evicted("db-0")], None),
    "two plain moves": (PLAIN, [evicted("web-0"), pod("web-9", None, node=None), evicted("db-0")], "more than 1"),
    "the first has its replacement": (PLAIN, [evicted("web-0"), pod("web-9"), evicted("db-0")], None),
    "a sibling is no replacement": (PLAIN, [evicted("web-0"), pod("web-1"), evicted("db-0")], "more than 1"),
    "two of one workload": (Terms(most_parallel=4), [evicted("web-0"), evicted("web-1")], "two pods of one workload"),
    "a plain move beside its workload's stand-in": (
        TWO,
        [stand_in(), evicted("web-1", ready_for=None)],
        "before the stand-in web-0s was settled",
    ),
}


@pytest.mark.parametrize(("terms", "pods", "wrong"), AT_ONCE.values(), ids=AT_ONCE)
def test_moves_at_once_are_limited_and_one_for_each_workload(terms, pods, wrong):
    Watch(terms=terms).see(*pods).assert_flags(wrong)


def test_a_new_leader_need_not_wait_for_the_last_ones_replacement():
    watch = Watch(terms=PLAIN).see(evicted("web-0"))
    watch.surges.tick(0.0, NOW)
    watch.see(evicted("db-0")).assert_flags(None)


def test_a_stand_in_is_overdue_only_by_the_time_in_which_a_leader_could_settle_it():
    watch = Watch().see(stand_in())
    watch.surges.tick(LIFETIME, NOW + LIFETIME)
    watch.surges.tick(0.0, NOW + 500)
    watch.surges.tick(SETTLING, NOW + 600)
    watch.assert_flags(None)
    watch.surges.tick(0.2, NOW + 601)
    watch.surges.tick(0.2, NOW + 602)
    watch.assert_flags("web-0s outlived its time")


def test_a_stand_in_waits_at_its_gate_only_for_a_leader():
    watch = Watch().see(stand_in(node=None, gates=[STAND_IN_GATE, PACK_GATE]))
    watch.ordinary.tick(60)
    watch.surges.tick(GATE_LIMIT + TIME_TO_WRITE, NOW)
    assert watch.ordinary.violations == watch.surges.violations == []
    watch.surges.tick(0.2, NOW)
    watch.assert_flags("web-0s stayed at its gate")


GATED = [stand_in(node=None, gates=[PACK_GATE]), pod("web-0s", node=None, gates=[STAND_IN_GATE])]


@pytest.mark.parametrize("gated", GATED, ids=["a stand-in at the packing gate", "another pod at a stand-in's"])
def test_any_other_wait_at_a_gate_counts_with_no_leader_too(gated):
    watch = Watch().see(gated)
    watch.ordinary.tick(GATE_LIMIT + TIME_TO_WRITE + 0.2)
    assert watch.ordinary.violations == ["pod web-0s stayed at the packing gate"]


@pytest.mark.parametrize(
    ("left", "wrong"),
    [
        (stand_in(), "stand-in web-0s remains"),
        (pod("web-9", gates=[PACK_GATE]), "web-9 remains at a gate"),
        (pod("web-9", gates=[STAND_IN_GATE]), "web-9 remains at a gate"),
    ],
)
def test_nothing_of_ours_remains_at_the_end(left, wrong):
    watch = Watch().see(left)
    watch.surges.check_end()
    watch.assert_flags(wrong)
