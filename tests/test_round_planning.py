"""What the operator adds to the search of `vne advise`. Two Deployments have a pod on each of two nodes."""

import pytest

from pattern_vne.controller.disruption.search import Question
from pattern_vne.model.policy import Policy, Repack
from pattern_vne.round_planning import Reading
from tests.controller.objects import foreign_pod, node

POLICY = Policy(repack=Repack(enabled=True, min_age=0))
OPTED_IN = {"labels": {"patternvne.io/pack": "true"}}


def replica(app, on, is_ready=True, **metadata):
    pod = foreign_pod(f"{app}-{on}", on, 2)
    pod["metadata"] |= {
        "ownerReferences": [{"kind": "ReplicaSet", "name": app, "uid": app, "controller": True}],
        **metadata,
    }
    pod["status"]["conditions"] = [{"type": "Ready", "status": str(is_ready)}]
    return pod


def answer(pods, namespace=OPTED_IN, taints=None, held=None):
    names = [f"n{index}" for index in range(4)]
    reading = Reading(Question((None, None), POLICY, frozenset(names), 60, held or {}, []), 2e9)
    reading.see("Namespace", {"metadata": {"name": "other", **namespace}})
    for name in names:
        reading.see("Node", node(name) | {"spec": {"taints": (taints or {}).get(name)}})
    for pod in pods:
        reading.see("Pod", pod)
    return reading.answer()


WEB, API = [replica("web", "n0"), replica("web", "n1")], [replica("api", "n2"), replica("api", "n3")]
DRAINING = [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]
CASES = {
    "all may move": (WEB + API, {}, 2, ""),
    "the namespace has not opted in": (WEB + API, {"namespace": {}}, 0, "has not opted in"),
    "it names another policy": (
        WEB + API,
        {"namespace": OPTED_IN | {"annotations": {"patternvne.io/policy": "x"}}},
        0,
        "another policy",
    ),
    "both came to harm": (WEB + API, {"held": {"web": "was harmed", "api": "was harmed"}}, 0, "was harmed"),
    "no sibling is Ready": (
        [replica(app, on, False) for app, on in zip("wwaa", ("n0", "n1", "n2", "n3"), strict=True)],
        {},
        0,
        "Ready",
    ),
    "another tool drains two of the nodes": (WEB + API, {"taints": {"n2": DRAINING, "n3": DRAINING}}, 0, ""),
}


@pytest.mark.parametrize(("pods", "more", "moves", "blocker"), CASES.values(), ids=CASES)
def test_which_pods_move(pods, more, moves, blocker):
    planned = answer(pods, **more)
    assert sum(len(step) for _, step in planned.steps) == moves
    assert blocker in planned.blockers[0].reason


def test_a_node_whose_pods_are_still_terminating_is_not_filled_again():
    leaving = [replica("api", on, name=f"old-{on}", deletionTimestamp="2033-01-01T00:00:00Z") for on in ("n2", "n3")]
    planned = answer([*WEB, replica("api", "n0"), replica("api", "n1"), *leaving])
    assert (planned.steps, planned.nodes_in_use) == ([], 2)
