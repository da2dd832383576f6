import json

import pytest
import yaml

from pattern_vne.files.manifests import parse_documents
from pattern_vne.model.constraints import REQUIRED
from tests.files.samples import ONE_REQUEST, TWO_NODES, network_request, node, pod, policy, vm

NODES = [node("n0"), node("n1")]
KINDLESS = [{key: value for key, value in each.items() if key != "kind"} for each in NODES]
FORMS = {
    "a List": NODES,
    "several documents": "---\n" + yaml.safe_dump_all(NODES) + "---\n",
    "JSON": json.dumps({"kind": "List", "items": NODES}),
    "JSON appended to JSON": "\n".join(map(json.dumps, NODES)),
    "the API server's NodeList": json.dumps({"kind": "NodeList", "items": KINDLESS}),
    "PowerShell's UTF-16": yaml.safe_dump_all(NODES).replace("\n", "\r\n").encode("utf-16"),
    "among other kinds": [pod("a"), *NODES],
}


@pytest.mark.parametrize("nodes", FORMS.values(), ids=FORMS)
def test_nodes_are_read_in_every_form_that_kubectl_writes(vne, nodes):
    assert vne.place(nodes, "request,cpu\na,3\nb,3\n")["rows"] == [("a", "vm0-0", "n0"), ("b", "vm0-0", "n1")]


def test_our_yaml_reader_agrees_with_pyyaml(tmp_path):
    text = "base: &b {cpu: 0.5, up: yes, n: ~}\nnext:\n  <<: *b\n  n: 3\nall: [*b, '7', -2, 500m]\ns: |\n  x\n---\n[1]"
    assert parse_documents(tmp_path, text) == list(yaml.safe_load_all(text))


def alias_bomb(merge=False):
    def level(number):
        aliases = ", ".join([f"*a{number - 1}"] * 9)
        return f"a{number}: &a{number} " + (f"{{<<: [{aliases}]}}" if merge else f"[{aliases}]")

    return "\n".join(["kind: Node", "a0: &a0 {x: 1}", *map(level, range(1, 30))])


BAD = {
    "deep YAML": ("kind: Node\nx: " + "[" * 200_000, "line 2: nesting is deeper than the limit of 100"),
    "deep JSON": ("[" * 200_000, "nesting is deeper than the limit of 100"),
    "JSON just too deep": ("[" * 101 + "]" * 101, "nesting is deeper than the limit of 100"),
    "depth through aliases": (
        "kind: Node\na0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(500)),
        "nesting is deeper than the limit of 100",
    ),
    "an alias bomb": (alias_bomb(), "aliases expand to more than the limit"),
    "a merge bomb": (alias_bomb(merge=True), "aliases expand to more than the limit"),
    "an alias of itself": ("kind: Node\nx: &x [*x]\n", "line 2: the alias *x names no anchor"),
    "a missing ---": ("kind: Node\nmetadata: {name: a}\nkind: Node\n", "line 3: the key 'kind' is given twice"),
    "a repeated JSON key": ('{"kind": "Node", "kind": "Pod"}', "the key 'kind' is given twice"),
    "tabs": ("kind: Node\nmetadata:\n\tname: a\n", "line 3: not valid YAML"),
    "a control character": ("kind: Node\nx: \x07\n", "line 2: not valid YAML"),
    "cut-off JSON": ('{\n"kind": "Node",\n', "line 3: not valid JSON"),
    "the wrong file": ([pod("a")], "nodes: holds no Node, only Pod"),
    "no resources": ("kind: Node\nmetadata: {name: a}\n", "line 1 (Node a): status.allocatable is missing"),
    "a wrong type": ("kind: Node\nmetadata: {name: a}\nstatus: [1]\n", "line 1 (Node a): has the wrong form"),
    "an unquoted label": ([node("a", labels={"ssd": True})], "the value of 'ssd' must be text"),
    "a node twice": ([node("a"), node("a")], "duplicate node 'a'"),
}


@pytest.mark.parametrize(("nodes", "message"), BAD.values(), ids=BAD)
def test_a_bad_manifest_is_refused_with_its_cause(vne, nodes, message):
    assert message in vne.refuses(nodes, ONE_REQUEST)


def test_memory_with_no_unit_is_refused_when_typed_but_taken_as_bytes_from_a_cluster(vne):
    typed = [network_request("shop", vm("web", memory=256))]
    assert "(VirtualNetworkRequest shop): memory '256' has no unit" in vne.refuses(TWO_NODES, typed)
    assert vne.place(TWO_NODES, [pod("a", asks={"memory": "256"})])["accepted"] == 1


def test_pods_of_one_owner_are_one_request_and_owners_arrive_as_they_were_created(vne):
    pods = [
        pod("late", "3", minute=9),
        pod("web-a", "3", "ReplicaSet/web", minute=20),
        pod("web-b", "1", "ReplicaSet/web", minute=5),
        pod("early", "3", minute=1),
        pod("done", "4", "Job/backup", phase="Succeeded"),
    ]
    result = vne.place(NODES, pods)
    assert (result["requests"], result["vms"], result["headroom"]) == (3, 4, 3)
    assert sorted(result["rows"]) == [("early", "early", "n0"), ("web", "web-a", "n1"), ("web", "web-b", "n0")]
    assert "Left out 1 pod: finished." in result["notes"]


def test_owners_of_one_name_stay_apart_by_namespace_and_kind(vne):
    pods = [pod("a", owner="Job/x"), pod("b", owner="ReplicaSet/x"), pod("a", owner="Job/x", namespace="lab")]
    assert [row[0] for row in vne.place(NODES, pods)["rows"]] == ["shop/Job/x", "shop/ReplicaSet/x", "lab/x"]


def test_daemonset_and_static_pods_shrink_their_own_node_and_are_not_placed(vne):
    pin = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["n0"]}]}
    affinity = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [pin]}}}
    pods = [
        pod("agent", "1", "DaemonSet/agent", phase="Pending", affinity=affinity),
        pod("etcd", "1", "Node/n0", nodeName="n0"),
        pod("app", "3", nodeName="n0"),
    ]
    result = vne.place(NODES, pods)
    assert result["rows"] == [("app", "app", "n1")]
    assert result["utilizationByResource"]["cpu"] == 0.5


def test_selectors_taints_and_cordons_decide_where_a_pod_may_go(vne):
    nodes = [
        node("cordoned", unschedulable=True),
        node("tainted", taints=[{"key": "gpu", "effect": "NoSchedule"}]),
        node("plain"),
        node("ssd", labels={"disk": "ssd"}),
    ]
    pods = [
        pod("a"),
        pod("b", nodeSelector={"disk": "ssd"}),
        pod("c", tolerations=[{"key": "gpu", "operator": "Exists"}]),
    ]
    result = vne.place(nodes, pods)
    assert [row[2] for row in result["rows"]] == ["plain", "ssd", "tainted"]
    assert "Cordoned or not ready, and so closed to most pods: cordoned." in result["notes"]


def test_an_owner_may_have_more_pods_and_sizes_than_a_request_resource_may(vne):
    pods = [pod(f"p{number}", f"{1 + number % 70}m", "Job/big") for number in range(1200)]
    result = vne.place([node(f"n{number}") for number in range(14)], json.dumps({"kind": "List", "items": pods}))
    assert result["requests"] == 1
    assert {row[1] for row in result["rows"]} == {f"p{number}" for number in range(1200)}


def test_a_pod_that_waits_for_a_missing_device_does_not_stop_the_rest_of_a_dump(vne):
    result = vne.place(NODES, [pod("a", phase="Pending", asks={"x.io/fpga": "1"}), pod("b", minute=1)])
    assert (result["neverFit"], result["headroom"]) == (1, 1)
    assert any("(Pod a): no node offers the resource 'x.io/fpga'" in note for note in result["notes"])


def test_the_policy_picks_the_pool_and_pods_elsewhere_are_left_out(vne):
    vne.write("policy", policy(nodeSelector={"matchLabels": {"pool": "a"}}))
    nodes = [node("other"), node("ours", labels={"pool": "a"})]
    result = vne.place(nodes, [pod("x", nodeName="other"), pod("y", nodeName="ours")], "--policy", "policy")
    assert (result["nodes"], result["rows"]) == (1, [("y", "y", "ours")])
    assert "nodeSelector matches no node" in vne.refuses(TWO_NODES, ONE_REQUEST, "--policy", "policy")


def test_the_operators_pin_is_dropped_from_its_pods_and_their_own_rules_stay(vne):
    def pinned(name, owner, *rules):
        term = {
            "matchFields": [{"key": "metadata.name", "operator": "In", "values": ["n2"]}],
            "matchExpressions": rules,
        }
        return pod(name, owner=owner, affinity={"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [term]}}})

    ssd = {"key": "disk", "operator": "Exists"}
    nodes = [node("n0"), node("n1", labels={"disk": "ssd"}), node("n2", labels={"disk": "ssd"})]
    pods = [pinned("a", "VirtualNetworkRequest/a"), pinned("b", "VirtualNetworkRequest/b", ssd), pinned("c", "Job/c")]
    assert [row[2] for row in vne.place(nodes, json.dumps({"kind": "List", "items": pods}))["rows"]] == [
        "n0",
        "n1",
        "n2",
    ]


def test_a_request_stands_for_its_own_pods_and_other_policies_and_kinds_are_passed_over(vne):
    ours = network_request("shop", vm("web", replicas=2), maxPerNode=1)
    its_pod = pod("shop-web-0", owner="VirtualNetworkRequest/shop", namespace="default")
    others = [network_request("lab", vm("a"), policy="gpu"), {"kind": "Service"}]
    result = vne.place(NODES, [its_pod, ours, *others])
    assert result["rows"] == [("shop", "web-0", "n0"), ("shop", "web-1", "n1")]
    assert "Left out 1 request: for policies other than default." in result["notes"]
