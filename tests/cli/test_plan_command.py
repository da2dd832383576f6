import json
from pathlib import Path

import pytest

from tests.files.samples import ONE_REQUEST, TWO_NODES, pod

HISTORY = "request,replicas,cpu,memory\na,2,3,4Gi\nb,2,1,12Gi\n"
STORED = (Path(__file__).parents[1] / "fixtures" / "history-v1.json").read_text()
CONFIG_MAP = {"kind": "ConfigMap", "metadata": {"name": "history"}, "data": {"history.json": STORED}}


def plan_command(vne, history=HISTORY, nodes=TWO_NODES):
    return "plan", "--nodes", vne.write("nodes", nodes), "--history", vne.write("history", history)


def test_shapes_that_complete_each_other_share_a_scheme(vne, tmp_path):
    out = vne.succeeds(*plan_command(vne), "--out", "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert {(each["resources"]["cpu"], each["resources"]["memory"]) for each in plan["patterns"]} == {
        ("3", "4Gi"),
        ("1", "12Gi"),
    }
    (used,) = [scheme for scheme in plan["schemes"] if scheme["quota"]]
    assert (used["quota"], list(used["slots"].values())) == (2, [1, 1])
    assert "for 2 nodes, from a history of 4 VMs" in out
    assert used["id"] in out


def test_a_plan_is_replayed_from_its_file_or_from_a_policys_status_in_its_own_mode(vne):
    plan = json.loads(vne.succeeds(*plan_command(vne), "--admission", "Strict", "-o", "json"))
    vne.write("plan.json", json.dumps(plan))
    vne.write("policy", [{"kind": "PatternPolicy", "status": {"plan": plan}}])
    for source in ("plan.json", "policy"):
        result = vne.compare(TWO_NODES, HISTORY, "--plan", source, strategies=["pattern", "fgd"])
        assert (result["admission"], result["skippedRequests"]) == ("Strict", 0)
        assert [run["accepted"] for run in result["strategies"]] == [4, 4]


@pytest.mark.parametrize("history", [STORED, [CONFIG_MAP]], ids=["its JSON", "its ConfigMap"])
def test_the_operators_stored_history_is_planned_from(vne, history):
    nodes = "name,cpu,memory,nvidia.com/gpu\nn0,64,256Gi,8\n"
    plan = json.loads(vne.succeeds(*plan_command(vne, history, nodes), "-o", "json"))
    shares = {each["resources"]["cpu"]: each["share"] for each in plan["patterns"]}
    assert shares == pytest.approx({"500m": 0.75, "8": 0.25})


def test_the_daemonsets_of_a_dump_are_taken_off_the_nodes_before_planning(vne):
    pods = [pod("app"), *(pod(f"agent-{name}", owner="DaemonSet/agent", nodeName=name) for name in ("n0", "n1"))]
    plan = json.loads(vne.succeeds(*plan_command(vne, pods), "-o", "json"))
    assert [(each["capacity"]["cpu"], each["nodes"]) for each in plan["nodeClasses"]] == [("3", 2)]


def test_a_selective_plan_says_where_its_gain_comes_from(vne):
    assert "turning large VMs away under overload" in vne.succeeds(*plan_command(vne), "--admission", "Selective")


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ('{"version": 1, "updated": 0, "entries": []}', "history: the history is empty"),
        ('{"version": 2, "entries": []}', "version 2 is not one that this release reads"),
        ([CONFIG_MAP | {"data": {}}], "expected one ConfigMap with the key history.json"),
        ("request,cpu,x.io/fpga\na,1,1\n", "history, line 2: no node offers the resource 'x.io/fpga'"),
        ("request,cpu\na,99\n", "no VM in the history fits"),
    ],
)
def test_a_history_that_gives_no_plan_keeps_the_old_file(vne, tmp_path, history, message):
    assert message in vne.fails(*plan_command(vne, history), "--out", vne.write("plan.json", "old"))
    assert (tmp_path / "plan.json").read_text() == "old"


def test_the_plan_is_not_written_over_the_history(vne):
    assert "would overwrite an input" in vne.fails(*plan_command(vne), "--out", "history")


def test_a_file_that_is_no_plan_is_refused_by_name(vne):
    assert "nodes: plan: must be a map" in vne.refuses(TWO_NODES, ONE_REQUEST, "--plan", "nodes")
