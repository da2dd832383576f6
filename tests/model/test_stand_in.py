"""A stand-in's mark, and what becomes of one that is left over. It stands in for `web`, which has one sibling."""

import json

import pytest

from pattern_vne.kube.conditions import seconds_of
from pattern_vne.model.settlement import Fate, settlement_of
from pattern_vne.model.stand_in import STAND_IN_ANNOTATION, StandIn, stand_in_of
from tests.model.test_eviction import NOW, candidates_of, replica, sibling, workload
from tests.model.test_permissions import deployed
from tests.stored_formats import sample


def marked(text, owner="Deployment"):
    return replica(marks={STAND_IN_ANNOTATION: text}, owner=owner)


def test_version_1_of_the_mark_is_read_and_written():
    stored = sample("stand-in-v1.json")
    mark = stand_in_of(marked(json.dumps(stored)))
    assert mark == ("web-5d9c7", "0b1f6c1e", "web-5d9c7-x2k4p", "7c2e91aa", seconds_of("2026-12-25T10:05:30Z"))
    assert json.loads(mark.annotation[STAND_IN_ANNOTATION]) == stored


@pytest.mark.parametrize("text", ["", "[]", "null", '{"settleBy": 5}', "[" * 100_000])
def test_one_with_a_spoiled_mark_is_due_to_be_settled(text):
    assert stand_in_of(marked(text)).settle_by == 0


def test_a_pod_that_its_deployment_does_not_control_is_none():
    assert stand_in_of(marked(json.dumps(sample("stand-in-v1.json")), owner="ReplicaSet")) is None


def new(settle_in=60, on="n1", **traits):
    mark = StandIn("web", "web", "web", "shop/web", NOW + settle_in)
    return replica("new", on, marks=mark.annotation, owner="Deployment", **traits)


GONE, UNREADY, LATE = replica(app="other"), replica(ready_for=None), replica("late", ready_for=None)
ROLLED = [GONE, sibling(app="other"), workload(uid="next", owner="Deployment"), deployed()[1]]
CASES = {
    "its old pod may yet be evicted": ([*deployed(), new()], False, Fate.WAIT),
    "it is withdrawn": ([*deployed(), new()], True, Fate.DELETE),
    "its time is up": ([*deployed(), new(0)], False, Fate.DELETE),
    "it is not Ready": ([*deployed(), new(ready_for=None)], False, Fate.DELETE),
    "it has no node, and a pod is missing": ([*deployed(), GONE, new(on=None, ready_for=None)], False, Fate.DELETE),
    "its old pod has gone": ([*deployed(), GONE, new()], False, Fate.HAND_OVER),
    "that one's replacement is starting": ([*deployed(), GONE, LATE, new(0)], True, Fate.HAND_OVER),
    "that one's replacement is available": ([*deployed(), GONE, replica("late"), new()], False, Fate.DELETE),
    "a rollout has yet to make up for it": ([*ROLLED, new()], True, Fate.WAIT),
    "that rollout is stuck": ([*ROLLED, replica("other", app="next"), new(0)], True, Fate.DELETE),
    "nothing else serves in that rollout": ([*ROLLED, new(0)], True, Fate.WAIT),
    "neither it nor its old pod is Ready": ([*deployed(), UNREADY, new(0, ready_for=None)], True, Fate.DELETE),
    "it is not Ready, and a sibling is starting": ([*deployed(), GONE, LATE, new(ready_for=None)], True, Fate.DELETE),
    "its old pod may yet recover": ([*deployed(), UNREADY, new()], True, Fate.WAIT),
    "its old pod has not recovered in time": ([*deployed(), UNREADY, new(0)], True, Fate.HAND_OVER),
    "its Deployment wants no pod": ([GONE, new()], False, Fate.DELETE),
}


@pytest.mark.parametrize(("manifests", "is_withdrawn", "fate"), CASES.values(), ids=CASES)
def test_it_is_deleted_only_where_it_makes_up_for_no_pod(manifests, is_withdrawn, fate):
    inventory = candidates_of(manifests).inventory
    settlement = settlement_of(inventory.pods["shop/new"], "top", inventory, NOW, is_withdrawn=is_withdrawn)
    assert settlement.fate is fate
    assert (settlement.surplus and settlement.surplus.name) == (
        "late" if LATE in manifests and fate is Fate.HAND_OVER else None
    )


def test_it_is_never_handed_to_another_deployments_replica_set():
    inventory = candidates_of([*deployed(), GONE, new(0)]).inventory
    assert settlement_of(inventory.pods["shop/new"], "another", inventory, NOW).fate is Fate.DELETE
