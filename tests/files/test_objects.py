"""The door through which nodes and pods come: workloads, folders, dumps and price lists."""

import io
import json
import sys
import tracemalloc
from pathlib import Path

import pytest
import yaml

from pattern_vne.files.objects import Ask, read_objects
from pattern_vne.files.prices import read_prices
from pattern_vne.model.errors import InputError
from pattern_vne.model.node import parse_node
from pattern_vne.model.pod import parse_pod
from tests.files.reading import BOTH, listed, live, names, owned, read, write
from tests.files.samples import node, pod, workload


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


AUTOSCALER = {
    "kind": "HorizontalPodAutoscaler",
    "metadata": {"name": "web"},
    "spec": {"minReplicas": 2, "scaleTargetRef": {"kind": "Deployment", "name": "web"}},
}
HOOK = workload("Job", "migrate")
HOOK["metadata"]["annotations"] = {"helm.sh/hook": "pre-install"}
EXPANDED = {
    "a Deployment": ([workload("Deployment", "web", replicas=2)], "web-0 web-1"),
    "no replicas stated": ([workload("StatefulSet", "db")], "db-0"),
    "an autoscaler's least": ([workload("Deployment", "web"), AUTOSCALER], "web-0 web-1"),
    "scaled to zero": ([workload("Deployment", "web", replicas=0)], ""),
    "a Job's pods that run at once": ([workload("Job", "j", parallelism=5, completions=2)], "j-0 j-1"),
    "a suspended Job": ([workload("Job", "j", suspend=True)], ""),
    "a finished Job": ([live(workload("Job", "j"), conditions=[{"type": "Complete", "status": "True"}])], ""),
    "one run of a CronJob": ([workload("CronJob", "c", parallelism=2)], "c-0 c-1"),
    "an idle CronJob in a dump": ([live(workload("CronJob", "c")), pod("a")], "a"),
    "a Helm hook": ([HOOK, workload("Deployment", "web")], "web-0"),
    "two of one name": ([workload("Deployment", "a"), workload("Job", "a")], "a-0 a-0x"),
    "its pods come later": ([workload("Deployment", "web", replicas=3), pod("p", owner="ReplicaSet/web-5d9")], "p"),
    "its pods come first": ([pod("p", owner="StatefulSet/db"), workload("StatefulSet", "db", namespace="shop")], "p"),
    "a namesake's pods": ([pod("p", owner="StatefulSet/db"), workload("StatefulSet", "db", namespace="x")], "db-0 p"),
    "a longer name's pods": ([workload("Deployment", "web"), pod("p", owner="ReplicaSet/web-api-5d9")], "p web-0"),
    "only evicted pods": ([workload("Deployment", "w"), pod("p", owner="ReplicaSet/w-1", phase="Failed")], "p w-0"),
    "a Deployment and its ReplicaSet": (
        [live(workload("Deployment", "web")), owned(live(workload("ReplicaSet", "web-5d9")), "Deployment/web")],
        "web-0",
    ),
    "another group's Job": ([workload("Job", "j") | {"apiVersion": "batch.volcano.sh/v1alpha1"}, pod("a")], "a"),
}


@pytest.mark.parametrize(("objects", "pods"), EXPANDED.values(), ids=EXPANDED)
def test_a_workload_gives_the_pods_that_are_not_there_already(objects, pods):
    assert names(write("all.yaml", objects)) == pods.split()


def test_pods_that_were_made_are_owned_and_a_daemonsets_stands_for_every_node():
    kinds = ("Deployment", "StatefulSet", "CronJob", "DaemonSet")
    made, notes = read(write("all.yaml", [workload(kind, kind.lower()) for kind in kinds]))
    assert [parse_pod(each.body).controller_kind for each in made] == ["ReplicaSet", "StatefulSet", "Job", "DaemonSet"]
    assert [each.on_every_node for each in made] == [False, False, False, True]
    assert parse_pod(made[3].body).constraints.admits(parse_node(node("n0", unschedulable=True)))
    assert "Made the pods of 1 Deployment, 1 StatefulSet, 1 CronJob and 1 DaemonSet" in notes


def test_a_stateful_sets_pod_gets_its_claim_if_that_exists():
    stateful = workload("StatefulSet", "db", replicas=2, volumeClaimTemplates=[{"metadata": {"name": "data"}}])
    claim = {"kind": "PersistentVolumeClaim", "metadata": {"name": "data-db-1"}}
    made, _ = read(write("all.yaml", [stateful, claim]))
    assert [parse_pod(each.body).claims for each in made] == [[], ["default/data-db-1"]]


def test_a_csv_gives_the_same_nodes_and_pods_as_manifests():
    write("in/nodes.csv", "name,cpu,memory,label:zone\nn0,1500m,4Gi,a\n")
    write("in/pods.csv", "request,replicas,cpu,maxPerNode\nweb,2,250m,1\n")
    write("in/prices.csv", "name,cpu,memory,price\nlarge,4,16Gi,0.2\n")
    (first, *pods), _ = read("in", kinds=BOTH)
    assert parse_node(first.body).capacity == {"cpu": 1500, "memory": 4 << 30}
    assert [dict(parse_pod(each.body).demand) for each in pods] == [{"cpu": 250, "pods": 1}] * 2
    assert parse_pod(pods[0].body).relations.anti_affinity


@pytest.mark.parametrize("has_kinds", [True, False], ids=["lists", "an older bundle's bare arrays"])
def test_a_support_bundle_is_read_and_the_rest_of_it_passed_over(has_kinds):
    def collect(name, kind, *items):
        write(
            f"bundle/cluster-resources/{name}.json",
            listed(kind, *items) if has_kinds else listed(kind, *items)["items"],
        )

    collect("nodes", "Node", node("n0"))
    collect("pods/shop", "Pod", pod("a", owner="ReplicaSet/web-1"))
    collect("pods/idle", "Pod")
    collect("deployments/shop", "Deployment", live(workload("Deployment", "web")))
    collect("services/shop", "Service", {"metadata": {"name": "web"}, "spec": {}})
    write("bundle/cluster-resources/custom-resources/x/a.json", [node("n0") | {"apiVersion": "longhorn.io/v1beta2"}])
    write("bundle/cluster-resources/pods-errors.json", {"lab": "forbidden"})
    write("bundle/cluster-resources/nodes-errors.json", "")
    write("bundle/cluster-resources/groups.json", [{"name": "apps"}])
    write("bundle/cluster-resources/pods/logs/shop/a/main.log", b"\xff\x00")
    write("bundle/cluster-resources/resources.json", [{"kind": "APIResourceList", "apiVersion": "v1"}])
    write("bundle/collector/out.json", "{ not JSON")
    for path in ("bundle", "bundle/cluster-resources"):
        assert names(path, kinds=BOTH) == ["a", "n0"]
    assert read("bundle")[1] == "The support bundle may lack some pods: see bundle/cluster-resources/pods-errors.json."


LOG = (
    b"==== START logs for container main of pod shop/a ====\n"
    + json.dumps(pod("logged")).encode()
    + b"\n\xff\x00\r\n---\nno line end==== END logs for container main of pod shop/a ====\n"
)


@pytest.mark.parametrize("block", [7, 1 << 20], ids=["in small blocks", "whole"])
@pytest.mark.parametrize(
    "dump", [lambda each: json.dumps(each, indent=4) + "\n", lambda each: f"---\n{yaml.dump(each)}"]
)
def test_cluster_info_dump_is_read_from_a_pipe_for_both_flags_without_its_logs(monkeypatch, dump, block):
    lists = (listed("Node", node("n0")), listed("Pod", pod("a")), listed("Event"), listed("Pod", pod("café")))
    first, second, *rest = (dump(each).encode() for each in lists)
    monkeypatch.setattr("pattern_vne.files.text._BLOCK", block)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"".join([first, second, LOG, *rest]))))
    found = read_objects(Ask([Path("-")], ["Node"]), Ask([Path("-")], ["Pod"]), notes=[])
    assert [(each.kind, each.name) for each in found] == [("Node", "n0"), ("Pod", "a"), ("Pod", "café")]


def test_files_that_overlap_give_each_object_once():
    one, other = write("one.yaml", [pod("a"), pod("b")]), write("other.json", [pod("b"), pod("c")])
    assert names(one, other, one) == ["a", "b", "c"]
    assert "nodes.yaml: holds no Pod, only Node" in read(one, write("nodes.yaml", [node("n0")]))[1]


NAMESAKE = pod("a")
NAMESAKE["metadata"]["uid"] = "another"
REFUSED = {
    "a misspelt kind": ({"a.yaml": [node("n0"), node("n1") | {"kind": "Nod"}]}, r"\(Nod n1\): kind must be spelt Node"),
    "a misspelt workload": ({"a.yaml": [workload("Deploymnet", "web")]}, "spelt Deployment, not 'Deploymnet'"),
    "two clusters": ({"a.yaml": [pod("a")], "b.yaml": [NAMESAKE]}, "duplicate Pod 'a' .* first given in in/a.yaml"),
    "a broken file among good ones": ({"a.yaml": [pod("a")], "b.json": '{"items": [\n{"kind"'}, "b.json, line 2"),
    "a chart that was not rendered": ({"a.yaml": "kind: Pod\nmetadata:\n  name: {{ .Values.a }}\n"}, "render it first"),
    "a workload with no template": (
        {"a.yaml": [workload("Job", "j") | {"spec": {}}]},
        r"\(Job j\): template is missing",
    ),
    "too many replicas": ({"a.yaml": [workload("Deployment", "a", replicas=10**9)]}, "from 0 to 1000000"),
    "nothing": ({"values.yaml": "image: app\n"}, "in: holds no Pod"),
}


@pytest.mark.parametrize(("files", "message"), REFUSED.values(), ids=REFUSED)
def test_a_bad_folder_is_refused_with_its_cause(files, message):
    for name, content in files.items():
        write(f"in/{name}", content)
    with pytest.raises(InputError, match=message):
        read("in", kinds=BOTH)


def test_a_kind_that_is_like_no_other_is_named_in_a_note():
    assert "(Machine n1)" in read(write("a.yaml", [node("n0"), node("n1") | {"kind": "Machine"}]), kinds=["Node"])[1]


@pytest.mark.parametrize("name", ["pods.json", "pods.yaml"])
def test_a_list_is_streamed_rather_than_held(monkeypatch, name):
    monkeypatch.setattr("pattern_vne.files.text._BLOCK", 1 << 14)
    pods = [pod(f"p{number}", padding="x" * 40_000) for number in range(200)]
    write(
        name,
        json.dumps({"items": pods})
        if name.endswith("json")
        else "items:\n" + "".join(f"- {json.dumps(each)}\n" for each in pods),
    )
    tracemalloc.start()
    try:
        assert sum(1 for _ in read_objects(Ask([Path(name)], ["Pod"]), notes=[])) == 200
        assert tracemalloc.get_traced_memory()[1] < Path(name).stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_one_object_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("pattern_vne.files.json_documents.MAX_ITEM_CHARACTERS", 1 << 20)
    with pytest.raises(InputError, match="one object is larger than the limit"):
        read(write("a.json", [pod("a", padding="x" * (4 << 20))]))


@pytest.mark.parametrize(
    "text",
    [
        "name,cpu,pods,price\nm,2,29,0.096\n",
        "Name;CPU;Pods;Price (USD/h)\r\nm;2;29;0,096\r\n",
        "name,cpu,pods,price\nm,2,29,$0.096\n",
    ],
)
def test_a_price_is_no_resource(text):
    (only,) = read_prices(Path(write("prices", text)), [])
    assert (only.node.name, only.node.capacity, only.price) == ("m", {"cpu": 2000, "pods": 29}, 0.096)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,cpu\nm,2\n", "needs the column price"),
        ("name,cpu,price\nm,2,\n", "line 2: price must be a number above 0"),
        ("name,cpu,price\nm,2,-1\n", "line 2: price must be a number above 0"),
        ("name,cpu,price ($/month)\nm,2,70\n", "must be for an hour"),
        ("name,cpu,price\nm,2,1\nm,4,2\n", "line 3: duplicate machine type 'm'"),
    ],
)
def test_a_bad_price_list_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_prices(Path(write("prices", text)), [])


def test_a_header_in_capitals_keeps_a_machine_types_architecture():
    (only,) = read_prices(Path(write("prices", "NAME,CPU,LABEL:KUBERNETES.IO/ARCH,PRICE\nm,2,arm64,1\n")), [])
    assert only.node.labels == {"kubernetes.io/arch": "arm64"}
