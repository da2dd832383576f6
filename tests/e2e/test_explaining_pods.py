"""`vne explain pod/NAME`. The notes are written here as the leader writes them, so that every outcome can be shown."""

import json

import pytest

from hack.admin import eventually
from pattern_vne.kube import gate
from pattern_vne.kube.kinds import PODS
from tests.e2e.accounts import account
from tests.e2e.world import HOLD, condition, container, vm
from tests.terminal import Terminal, sentence


@pytest.fixture
def terminal(installation, tmp_path):
    return Terminal(tmp_path, installation.cluster.kubeconfig)


def noted(**note):
    return {"annotations": {gate.STEERING_ANNOTATION: json.dumps({"version": 1, "policy": "p", **note})}}


ON_A = {"nodeName": "a"}
# Another gate keeps the operator's hands off.
HELD = {"schedulingGates": [{"name": HOLD}, {"name": gate.GATE}]}
CASES = {
    "followed": (noted(node="a", step="slot", pattern="p1"), ON_A, ["is on a, as we chose", "open slot", "pattern p1"]),
    "overruled": (noted(node="b", step="borrow"), ON_A, ["is on a: kube-scheduler overruled our choice of b"]),
    "passed": (noted(why="no node has room\x1b[2J"), ON_A, ["left the choice to", "no node has room\\x1b[2J"]),
    "gated": (noted(node="copied"), HELD, ["waits at our gate", f"once it is past {HOLD}"]),
    "unsteered: opted out": ({"labels": {gate.PACK_LABEL: "false"}}, ON_A, ["was not packed", "opts out"]),
    "unsteered: not opted in": ({}, ON_A, ["neither it nor its namespace has the label"]),
    "unsteered: not installed": ({"labels": {gate.PACK_LABEL: "true"}}, ON_A, ["packing is not installed"]),
    "unsteered: a note of another shape": (noted(node=["a"], why=3), ON_A, ["was not packed"]),
    "unsteered: a broken note": (
        {"annotations": {gate.STEERING_ANNOTATION: "[" * 9999}},
        ON_A,
        ["not packed"],
    ),
}


def create(world, metadata, spec):
    world.admin.create(
        PODS.path(world.name), {"metadata": {"name": "p", **metadata}, "spec": {"containers": [container()], **spec}}
    )


@pytest.mark.parametrize("case", CASES)
def test_each_outcome(bare_world, terminal, case):
    metadata, spec, phrases = CASES[case]
    create(bare_world, metadata, spec)

    text = terminal.output("explain", "pod/p", "-n", bare_world.name)
    found = json.loads(terminal.output("explain", "pods/p", "-n", bare_world.name, "-o", "json"))

    assert [phrase for phrase in phrases if phrase not in text] == [], text
    assert (found["outcome"], found["node"]) == (case.partition(":")[0], spec.get("nodeName"))


def test_a_pod_that_is_not_bound_has_the_schedulers_word_and_a_tenant_may_ask(bare_world, terminal):
    world = bare_world
    terminal.use(account(world, "tenant", "view"))
    create(world, noted(node="a", step="slot", pattern="p1"), {"nodeSelector": {"no": "such"}})
    eventually(lambda: condition(world.pods()[0], "PodScheduled").get("reason") == "Unschedulable", "the scheduler")

    text = terminal.output("explain", "pod/p", "-n", world.name)

    assert "is not bound yet: we chose a" in text
    assert "kube-scheduler says: " in text
    assert sentence(terminal.vne("explain", "pod/q", "-n", world.name)).startswith("there is no pod q in namespace")


def test_a_requests_pod_leads_to_its_request(world, terminal):
    (node,) = world.pool()
    world.run("r", vm())

    text = terminal.output("explain", f"pod/{world.pod('r', 'vm-0')['metadata']['name']}", "-n", world.name)

    assert f"is on {node}, as a VM of the request r" in text
    assert "packed without a scheme" in text
    assert f"vne explain r -n {world.name}" in text
