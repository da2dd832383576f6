"""A cluster's own pods: all are scored, one by one and by the operator's rules, beside where they are today."""

import json
import re
from pathlib import Path

import pytest

from pattern_vne.model.constraints import REQUIRED
from tests.files.samples import TWO_NODES, network_request, node, pod, policy, workload

HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
FOUR = [node(f"n{number}") for number in range(4)]
ZONED = [node(f"n{number}", labels={ZONE: zone}) for number, zone in enumerate("aab")]


def dump(cpu, each):
    return [pod(f"p{at}", cpu, minute=at, nodeName=f"n{at % 4}") for at in range(4 * each)]


def related(kind, app, key):
    return {"affinity": {kind: {REQUIRED: [{"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}}]}}}


def nodes_of(result):
    return [row[2] for row in result["rows"]]


def test_a_full_cluster_is_not_told_that_half_of_it_would_do(vne):
    result = vne.compare(FOUR, dump("2", 2), strategies=["pattern", "best-fit"])
    assert (result["vms"], result["skippedRequests"]) == (8, 0)
    assert result["today"] == {"pods": 8, "utilization": 1.0, "nodesInUse": 4, "capacityInUse": 1.0}
    assert [(run["nodesInUse"], run["nodesNeeded"]) for run in result["strategies"]] == [(4, 4)] * 2
    assert result["summary"].startswith(
        "Your 8 pods are on 4 nodes today. Starting from empty nodes, pattern puts them on 4."
    )


def test_a_strategy_that_spreads_needs_fewer_nodes_than_it_touches(vne):
    strategies = ("--strategy", "best-fit", "--strategy", "kube-default")
    out = vne.succeeds(*vne.files(FOUR, dump("1", 2)), *strategies, "--report", "report.html")
    rows = re.findall(r"^([a-z-]+) .* (\d) \(\d+%\) +(\S)$", out, re.MULTILINE)
    assert rows == [("today", "4", "-"), ("best-fit", "2", "2"), ("kube-default", "4", "2")]
    page = Path("report.html").read_text(encoding="utf-8")
    assert "</span>today</th>" in page
    assert "VM" not in out + page


def test_the_pods_of_an_owner_that_does_not_fit_whole_are_placed_as_far_as_they_go(vne):
    result = vne.place(TWO_NODES, [workload("Deployment", "web", "3", replicas=3)])
    assert (result["vms"], result["accepted"], result["today"]) == (3, 2, None)


def test_anti_affinity_holds_by_any_topology_and_against_newcomers(vne):
    apart = workload("Job", "a", parallelism=3, pod_spec=related("podAntiAffinity", "a", ZONE))
    assert nodes_of(vne.place(ZONED, [apart])) == ["n0", "n2"]
    shy = workload("Job", "shy", pod_spec=related("podAntiAffinity", "b", HOST))
    assert nodes_of(vne.place(TWO_NODES, [shy, workload("Job", "b")])) == ["n0", "n1"]


def test_a_pod_waits_for_the_pod_that_it_must_be_near(vne):
    follower = workload("Job", "a", pod_spec=related("podAffinity", "b", HOST))
    result = vne.place(ZONED, [follower, workload("Job", "b", pod_spec={"nodeSelector": {ZONE: "b"}})])
    assert result["rows"] == [("b", "b-0", "n2"), ("a", "a-0", "n2")]


def test_a_spread_and_the_half_rule_are_kept(vne):
    spread = {"maxSkew": 1, "topologyKey": ZONE, "labelSelector": {"matchLabels": {"app": "a"}}}
    job = workload("Job", "a", parallelism=4, pod_spec={"topologySpreadConstraints": [spread]})
    assert sorted(nodes_of(vne.place(ZONED, [job]))) == ["n0", "n0", "n2", "n2"]
    assert sorted(nodes_of(vne.place(FOUR, [workload("Deployment", "web", replicas=4)]))) == ["n0", "n0", "n1", "n1"]


def test_a_volume_holds_its_pod_to_its_zone_and_one_that_is_not_in_the_files_is_owned_up_to(vne):
    user = pod("db", volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}])
    metadata = {"name": "data", "namespace": "shop", "annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    claim = {"kind": "PersistentVolumeClaim", "metadata": metadata, "spec": {"volumeName": "disk"}}
    reach = {"nodeSelectorTerms": [{"matchExpressions": [{"key": ZONE, "operator": "In", "values": ["b"]}]}]}
    disk = {"kind": "PersistentVolume", "metadata": {"name": "disk"}, "spec": {"nodeAffinity": {"required": reach}}}
    assert nodes_of(vne.place(ZONED, [user, claim, disk])) == ["n2"]
    result = vne.place(ZONED, [user])
    assert nodes_of(result) == ["n0"]
    assert any(note.startswith("The volumes of 1 pod are ignored") for note in result["notes"])


def test_pods_outside_the_pool_still_repel(vne):
    vne.write(
        "policy", policy(nodeSelector={"matchExpressions": [{"key": HOST, "operator": "NotIn", "values": ["n0"]}]})
    )
    pods = [pod("there", nodeName="n0"), pod("new", **related("podAntiAffinity", "x", ZONE))]
    assert nodes_of(vne.place(ZONED, pods, "--policy", "policy")) == ["n2"]


def test_a_daemonset_takes_its_room_and_its_port_on_the_nodes_that_it_selects(vne):
    agent, web = workload("DaemonSet", "agent", pod_spec={"nodeSelector": {ZONE: "a"}}), workload("Job", "web")
    for each in (agent, web):
        each["spec"]["template"]["spec"]["containers"][0]["ports"] = [{"hostPort": 80}]
    result = vne.place(ZONED, [agent, web])
    assert (nodes_of(result), result["utilizationByResource"]["cpu"]) == (["n2"], 1 / 10)


def test_every_file_of_a_repeated_flag_is_read(vne):
    more = ("--nodes", vne.write("more", "name,cpu\nn2,4\n"), "--requests", vne.write("pods", [pod("a")]))
    result = vne.compare(TWO_NODES, "request,cpu\nr,1\n", *more)
    assert (result["nodes"], result["vms"]) == (3, 2)
    histories = ("--history", "requests", "--history", vne.write("past", "request,cpu\ns,3\n"))
    plan = json.loads(vne.succeeds("plan", "--nodes", "nodes", *histories, "-o", "json"))
    assert {each["resources"]["cpu"] for each in plan["patterns"]} == {"1", "3"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--policy", "one", "--policy", "other"), "give it once"),
        (("--requests", "in/more.csv"), "duplicate request 'r', first given in requests"),
        (("--requests", "in", "--placements", "in/more.csv"), "would overwrite an input"),
    ],
)
def test_files_that_conflict_are_refused(vne, flags, message):
    Path("in").mkdir()
    vne.write("in/more.csv", "request,cpu\nr,2\n")
    assert message in vne.refuses(TWO_NODES, "request,cpu\nr,1\n", *flags)


def test_a_requests_own_spread_is_kept_with_no_pod_in_the_files(vne):
    spread = {"maxSkew": 1, "topologyKey": ZONE, "labelSelector": {"matchLabels": {"app": "a"}}}
    template = workload("Job", "a", pod_spec={"topologySpreadConstraints": [spread]})["spec"]["template"]
    template["spec"]["containers"][0]["image"] = "app"
    asked = network_request("r", {"name": "vm", "replicas": 2, "template": template})
    assert sorted(nodes_of(vne.place(ZONED, [asked]))) == ["n0", "n2"]
