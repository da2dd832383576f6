"""From the operator's state to a command. Two Deployments have a pod on each of two nodes."""

import pickle

import pytest

from pattern_vne.controller.state.state import State
from pattern_vne.kube.conditions import timestamp
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Stay
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.policy import Policy, Repack
from pattern_vne.placement.constraints.cluster import PLURALS
from pattern_vne.repacking.advice.figures import repack
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.rounds.answering import answer
from pattern_vne.repacking.rounds.messages import Question
from pattern_vne.repacking.search.planner import plan_moves
from tests.controller.objects import vm_pod
from tests.placement.constraints import objects
from tests.repacking import clusters
from tests.repacking.clusters import node

NOW = 2e9
POLICY = Policy(repack=Repack(enabled=True))
OPTED_IN = {"labels": {"patternvne.io/pack": "true"}}
NODES = [node(f"n{index}") for index in range(4)]


def pod(app, on, cpu=2, age=86400, name=None, status=None, **traits):
    manifest = clusters.pod(name or f"{app}-{on}", on, cpu, app=app, **traits)
    manifest["metadata"] |= {"uid": manifest["metadata"]["name"], "creationTimestamp": timestamp(NOW - age)}
    return manifest | {"status": status}


def ask(pods, nodes=NODES, namespace=OPTED_IN, held=None, others=(), policy=POLICY, **more):
    state = State()
    for each in others:
        state.see_object(PLURALS[each["kind"]], each)
    state.see_object("namespaces", {"metadata": {"name": "shop", **namespace}})
    for each in nodes:
        state.see_node(each)
    for each in pods:
        state.pods.see(each)
    candidates = Candidates(state.inventory.frozen(), NOW, policy, held or {})
    return answer(pickle.loads(pickle.dumps(Question(candidates, frozenset(state.pools.nodes), 60, **more))))


WEB, API = [pod("web", "n0"), pod("web", "n1")], [pod("api", "n2"), pod("api", "n3")]
DRAINING = [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]
CASES = {
    "all may move": ({}, 2, "half"),
    "the namespace has not opted in": ({"namespace": {}}, 0, Stay.NOT_OPTED_IN),
    "it names another policy": (
        {"namespace": OPTED_IN | {"annotations": {"patternvne.io/policy": "x"}}},
        0,
        Stay.OTHER_POLICY,
    ),
    "both came to harm": ({"held": dict.fromkeys(("web", "api"), Stay.HARMED)}, 0, Stay.HARMED),
    "another tool drains three of the nodes": (
        {"nodes": [NODES[0], *(node(f"n{index}", taints=DRAINING) for index in (1, 2, 3))]},
        0,
        Stay.NODE_LEAVING,
    ),
    "a node's bandwidth cannot be read": (
        {"nodes": [node("n0", annotations={"patternvne.io/bandwidth": "fast"}), *NODES[1:]]},
        2,
        "half",
    ),
}


@pytest.mark.parametrize(("around", "moves", "blocker"), CASES.values(), ids=CASES)
def test_which_pods_move(around, moves, blocker):
    planned = ask(WEB + API, **around)
    assert len(planned.command.moves) == moves
    assert blocker in planned.blockers[0].reason


def test_a_node_whose_pods_are_still_terminating_is_not_filled_again():
    leaving = [pod("api", on, metadata={"deletionTimestamp": timestamp(NOW + 30)}) for on in ("n2", "n3")]
    planned = ask([*WEB, pod("api", "n0"), pod("api", "n1"), *leaving])
    assert (planned.command.moves, planned.nodes_in_use) == ([], 2)


@pytest.mark.parametrize("how", ["a gated VM", "a nominated pod", "a booking"])
def test_a_node_that_a_pod_is_on_its_way_to_is_not_emptied(how):
    for name in ("n0", "n1", "n2", "n3"):
        gated = vm_pod("vm-0", name, phase="Pending", conditions=[])
        del gated["spec"]["nodeName"]
        nominated = pod("new", None, status={"nominatedNodeName": name})
        coming = {"a gated VM": [gated], "a nominated pod": [nominated]}.get(how, [])
        planned = ask([*WEB, *API, *coming], booked=[] if coming else [(name, parse_pod(nominated))])
        assert len(planned.command.empties) == 2
        assert name not in planned.command.empties


@pytest.mark.parametrize(
    ("holder", "gathers"),
    [
        (pod("job", "n2", owner="Job", age=60), False),
        (pod("job", "n2", owner="Job", age=7200), True),
        (pod("job", "n2", metadata={"annotations": {"karpenter.sh/do-not-disrupt": "48h"}}, name="a"), False),
        (pod("bare", "n2", owner=None, age=60), True),
    ],
)
def test_pods_are_not_gathered_on_a_node_that_is_held_only_for_a_while(holder, gathers):
    pods = [pod(f"app{number}", on, 1) for number in range(4) for on in ("n0", "n1")]
    advised = plan_moves(snapshot_of([*NODES[:3], *pods, holder], now=NOW))
    assert any(move.target == "n2" for step in advised for move in step.moves) == gathers


@pytest.mark.parametrize(
    ("counts", "gathers"),
    [((2, 2, 1), False), ((1, 1, 1), False), ((5, 0, 2), False), ((1, 1, 4), True), ((5, 2, 4), True)],
)
def test_pods_join_a_new_job_only_if_its_node_would_be_needed_without_it(counts, gathers):
    pods = [pod(f"app{at}-{number}", f"n{at}", 1) for at, count in enumerate(counts) for number in range(count)]
    snapshot = snapshot_of([*NODES[:3], *pods, pod("job", "n2", 1, owner="Job", age=60)], now=NOW)
    assert snapshot.briefly_held == (set() if gathers else {"n2"})
    assert gathers or all(move.target != "n2" for step in plan_moves(snapshot) for move in step.moves)


def test_a_node_that_is_held_for_a_while_counts_in_the_bound_and_is_named_as_the_cause():
    objects = [
        *NODES[:2],
        *(pod(f"app{number}", "n0", 1) for number in range(4)),
        pod("job", "n1", owner="Job", age=60),
    ]
    snapshot = snapshot_of(objects, now=NOW)
    repacking = repack(snapshot)
    assert (repacking.nodes.needed, repacking.nodes.bound) == (2, 1)
    assert "could soon be emptied" in repacking.holds[0].reason


def test_it_is_named_though_another_node_has_room_that_a_rule_bars():
    snapshot = snapshot_of([*NODES[:3], *WEB, pod("job", "n2", owner="Job", age=60)], now=NOW)
    assert "could soon be emptied" in repack(snapshot).holds[0].reason


@pytest.mark.parametrize(
    ("traits", "status", "makes_room"),
    [
        ({}, {}, True),
        ({"priority": 100}, {}, True),
        ({"priority": -100}, {}, False),
        ({}, {"nominatedNodeName": "n0"}, False),
        ({"metadata": {"deletionTimestamp": timestamp(NOW)}}, {}, False),
        ({"schedulerName": "volcano"}, {}, False),
    ],
)
def test_for_which_waiting_pods_room_is_made(traits, status, makes_room):
    turned_down = {"conditions": [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}], **status}
    command = ask([*WEB, *API, pod("big", None, 7, name="big", status=turned_down, **traits)]).command
    assert (command.room_for and command.room_for.name) == ("the pod shop/big" if makes_room else None)


@pytest.mark.parametrize(("nodes", "fillers", "emptied"), [(2, 0, 1), (2, 1, 0), (4, 1, 2), (4, 2, 0)])
def test_no_node_is_emptied_only_for_a_waiter_of_a_lower_priority(nodes, fillers, emptied):
    turned_down = {"conditions": [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}]}
    waiting = [pod("low", None, 6, name=f"low-{each}", status=turned_down, priority=-100) for each in range(fillers)]
    running = [
        pod(f"app{number}", f"n{at}", name=f"app{number}-{at}") for at in range(nodes) for number in (at, 9 - at)
    ]
    policy = Policy(repack=Repack(enabled=True, single_replicas=True))

    planned = ask([*running, *waiting], NODES[:nodes], policy=policy)

    assert (len(planned.command.empties), planned.nodes_needed) == (emptied, nodes - emptied)
    assert any("lower priority" in each.reason for each in planned.blockers) == (not emptied)


def test_each_pod_that_stays_is_explained_on_request():
    planned = ask([*WEB, pod("job", "n0", owner="Job")], explains=True)
    assert ("shop/job-n0", "n0", Stay.WORK) in planned.explanations
    assert {node for _, node, _ in planned.explanations} == {"n0", "n1"}


def test_volumes_and_devices_reach_the_child_process():
    others = [
        *objects.bound("data", objects.within(objects.HOST, "n1", "n2"), namespace="shop"),
        objects.storage_class("fast", zones=["a"]),
        objects.csi_node("n2", {objects.DRIVER: 4}),
        objects.capacity("free", "fast", {}, capacity="1Ti"),
        objects.attachment("data", "n1"),
        objects.device_class("gpu", 'device.attributes["gpu.example.com"].model == "big"'),
        *(objects.resource_slice(name, [objects.device("first")]) for name in ("n1", "n2")),
        objects.resource_claim("taken", "n1", "first"),
    ]
    anchors = [pod("bare", on, owner=None) for on in ("n0", "n2", "n3")]
    planned = ask([*anchors, pod("web", "n0"), pod("web", "n1", volumes=objects.mounts("data"))], others=others)
    assert [(move.pod, move.target) for move in planned.command.moves] == [("shop/web-n1", "n2")]
