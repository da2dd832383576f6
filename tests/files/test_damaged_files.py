"""Bundles with a broken file, and dumps that are cut off."""

import json
from pathlib import Path

import pytest
import yaml

from pattern_vne.model.errors import InputError
from tests.files.reading import BOTH, listed, live, names, read, write
from tests.files.samples import node, pod, workload

KINDS = [*BOTH, "PodDisruptionBudget", "ConfigMap"]
EVENT = {
    "apiVersion": "v1",
    "kind": "Event",
    "metadata": {"name": "e", "ownerReferences": [{"kind": "Deployment"}]},
    "involvedObject": {"kind": "Pod", "name": "a"},
    "message": 'It said "kind: Pod" {',
}
SERVICE = {"apiVersion": "v1", "kind": "Service", "metadata": {"name": "web"}, "spec": {"type": "ClusterIP"}}
BAD_SERVICE = "apiVersion: v1\nkind: Service\nmetadata:\n  name: {{ .Values.name }}\n"
LONGHORN = "- apiVersion: longhorn.io/v1\n  kind: Node\n  spec:\n    disk: 1\n    disk: 2\n"


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def cut(value, indent=2):
    return json.dumps(value, indent=indent)[:-12]


def mixed(*items):
    return {"apiVersion": "v1", "items": list(items), "kind": "List"}


BUNDLE = ("cluster-resources/nodes.json", "cluster-resources/pods/shop.json")
MUST_GATHER = ("image/cluster-scoped-resources/core/nodes/n0.yaml", "image/namespaces/shop/core/pods.yaml")
RANCHER = ("yamls/cluster/v1/nodes.yaml", "yamls/namespaced/shop/v1/pods.yaml")
DUMP = ("nodes.json", "shop/pods.json")


def folder(layout, name, content):
    write(f"in/{layout[0]}", [node("n0")])
    write(f"in/{layout[1]}", [pod("a")])
    return write(f"in/{name}", content)


HARMLESS = {
    "a bundle's events": (BUNDLE, "cluster-resources/events/shop.json", cut(listed("Event", EVENT, EVENT))),
    "of a namespace named jobs": (BUNDLE, "cluster-resources/events/jobs.json", b"\x00\xff"),
    "a bundle's ConfigMaps": (BUNDLE, "cluster-resources/configmaps/shop.json", '{"kind": "ConfigMapList", "it'),
    "Longhorn's nodes": (BUNDLE, "cluster-resources/custom-resources/nodes.longhorn.io/x.yaml", LONGHORN),
    "a must-gather's events": (MUST_GATHER, "image/namespaces/shop/core/events.yaml", "items:\n- a: 'b"),
    "a must-gather's other output": (MUST_GATHER, "image/etcd_info/health.json", "Error: x: y\n"),
    "Rancher's events": (RANCHER, "yamls/namespaced/shop/v1/events.yaml", b"\xff: 1"),
    "a dump's services": (DUMP, "shop/services.json", '{"ki'),
    "a list of one kind": (DUMP, "more.json", cut(listed("Event", EVENT, EVENT), None)),
    "a list that is named for its kind": (DUMP, "events.json", cut(mixed(EVENT, EVENT))),
    "the same in YAML": (DUMP, "events.yaml", yaml.dump(mixed(EVENT, EVENT))[:-12]),
    "a typed Service": (DUMP, "web.yaml", BAD_SERVICE),
}
HARMFUL = {
    "a bundle's pods": (BUNDLE, "cluster-resources/pods/lab.json", b"\x00\xff"),
    "a bundle's budgets": (BUNDLE, "cluster-resources/pod-disruption-budgets/lab.json", "[{"),
    "pods under another name": (BUNDLE, "cluster-resources/events/lab.json", cut(listed("Pod", pod("b")))),
    "bare pods under another name": (BUNDLE, "cluster-resources/x.json", cut(listed("Pod", pod("b"))["items"])),
    "a must-gather's pod": (MUST_GATHER, "image/namespaces/lab/pods/b/b.yaml", "a: 'b"),
    "a must-gather's budgets": (MUST_GATHER, "image/namespaces/lab/policy/poddisruptionbudgets.yaml", "a: 'b"),
    "Rancher's workloads": (RANCHER, "yamls/namespaced/lab/apps/v1/deployments.yaml", "a: 'b"),
    "a dump's pods": (DUMP, "events/pods.json", '{"ki'),
    "a name that says so": (DUMP, "lab-pdb.yaml", BAD_SERVICE),
    "a list of any kinds": (DUMP, "all.json", cut(mixed(SERVICE, SERVICE))),
    "documents that are cut off": (DUMP, "all.yaml", "kind: Service\nmetadata:\n  name: 'we"),
    "a workload after the fault": (DUMP, "web.yaml", f"{BAD_SERVICE}---\n{yaml.dump(workload('Job', 'j'))}"),
    "the same on one line": (DUMP, "web.yaml", f"{BAD_SERVICE}---\n{json.dumps(workload('Job', 'j'))}"),
    "a misspelt workload": (DUMP, "web.yaml", f"{BAD_SERVICE}---\nkind: Deploymnet\n"),
    "a kind from a template": (DUMP, "web.yaml", "apiVersion: v1\nkind: {{ .Values.kind }}\n"),
    "a history": (DUMP, "web.yaml", "kind: ConfigMap\ndata:\n  history.json: a\n  history.json: b\n"),
    "no sign of what it is": (DUMP, "x.json", b"\x00\xff"),
}


@pytest.mark.parametrize(("layout", "name", "content"), HARMLESS.values(), ids=HARMLESS)
def test_a_broken_file_of_a_kind_that_is_not_read_is_named(layout, name, content):
    path = folder(layout, name, content)
    found, notes = read("in", kinds=KINDS)
    assert sorted(each.name for each in found) == ["a", "n0"]
    assert notes == f"Passed over, as broken and of a kind that we do not read: {path}."


@pytest.mark.parametrize(("layout", "name", "content"), HARMFUL.values(), ids=HARMFUL)
def test_a_broken_file_that_may_hold_a_kind_that_is_read_is_refused(layout, name, content):
    path = folder(layout, name, content)
    with pytest.raises(InputError, match=path):
        read("in", kinds=KINDS)


def test_a_broken_file_that_was_named_is_refused():
    with pytest.raises(InputError, match=r"web\.yaml, line 4"):
        read(write("pods.yaml", [pod("a")]), write("web.yaml", BAD_SERVICE))


def test_an_empty_file_of_pods_is_named():
    path = folder(BUNDLE, "cluster-resources/pods/lab.json", "")
    assert read("in")[1] == f"Empty, so some objects may be missing: {path}."


def test_a_bundles_folder_of_errors_is_named():
    path = folder(BUNDLE, "cluster-resources/statefulsets-errors.json/lab.json", {"lab": "forbidden"})
    assert read("in")[1] == f"The support bundle may lack some statefulsets: see {path}."


def as_json(value):
    return (json.dumps(value, indent=4) + "\n").encode()


def as_yaml(value):
    return f"---\n{yaml.dump(value)}".encode()


def log_of(name):
    mark = f"logs for container main of pod {name} ====\n".encode()
    return b"==== START " + mark + as_json(pod("logged"))[:40] + "é".encode() + b"\xff\x00\n---\n==== END " + mark


def namespace_parts(printed, name):
    return {
        "Event": printed(listed("Event", EVENT)),
        "ReplicationController": printed(listed("ReplicationController")),
        "Service": printed(listed("Service", SERVICE)),
        "DaemonSet": printed(listed("DaemonSet")),
        "Deployment": printed(listed("Deployment", live(workload("Deployment", name, replicas=0)))),
        "ReplicaSet": printed(listed("ReplicaSet")),
        "Pod": printed(listed("Pod", pod(name, namespace=name))),
        "log": log_of(f"{name}/{name}"),
    }


def dump_until(printed, part):
    """All that comes before that part of the second namespace, and the part."""
    parts = namespace_parts(printed, "b")
    before = list(parts.values())[: list(parts).index(part)]
    return b"".join([printed(listed("Node", node("n0"))), *namespace_parts(printed, "a").values(), *before]), parts[
        part
    ]


FORMATS = pytest.mark.parametrize("printed", [as_json, as_yaml])
WARNING = "so later namespaces may be missing. The room that their pods take looks free"


@FORMATS
@pytest.mark.parametrize("ending", [b"", b"Cluster info dumped to standard output\n"])
def test_a_whole_dump_has_no_note_even_as_a_text_file_in_a_folder(printed, ending):
    write("in/dump.txt", b"".join(dump_until(printed, "log")) + ending)
    write("in/README.txt", "kind: Pod\n")
    found, notes = read("in", kinds=BOTH)
    assert ([each.name for each in found], notes) == (["n0", "a", "b"], "")


@FORMATS
def test_a_dump_that_is_cut_anywhere_in_a_log_is_read_with_a_note(printed):
    before, log = dump_until(printed, "log")
    for size in range(1, len(log) - 1):
        found, notes = read(write("dump", before + log[:size]), kinds=BOTH)
        assert [each.name for each in found] == ["n0", "a", "b"]
        assert notes.startswith("dump: the dump is cut off in the logs")
        assert WARNING in notes


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
def test_so_is_one_with_other_line_ends(line_end):
    before, log = dump_until(as_json, "log")
    assert names(write("dump", (before + log[:70]).replace(b"\n", line_end))) == ["a", "b"]


def test_so_is_one_in_utf_16_that_ends_within_a_character():
    before, log = dump_until(as_json, "log")
    write("dump", (before + log[:70]).decode(errors="replace").encode("utf-16")[:-1])
    assert names("dump") == ["a", "b"]
    assert "cut off in the logs for container main of pod b/b" in read("dump")[1]


@FORMATS
@pytest.mark.parametrize("part", ["Event", "Service"])
def test_so_is_one_that_is_cut_in_a_list_that_is_not_read_or_after_it(printed, part):
    before, text = dump_until(printed, part)
    for size in [*range(30, len(text), 3), len(text)]:
        found, notes = read(write("dump", before + text[:size]))
        assert [each.name for each in found] == ["a"], text[:size]
        assert WARNING in notes, text[:size]


@FORMATS
@pytest.mark.parametrize("part", ["Deployment", "Pod"])
def test_a_dump_that_is_cut_in_a_list_that_is_read_is_refused(printed, part):
    before, text = dump_until(printed, part)
    for size in range(30, len(text) - 30, 3):
        with pytest.raises(InputError, match=r"^dump"):
            read(write("dump", before + text[:size]))


def test_a_list_in_yaml_that_lost_its_end_is_refused():
    text = yaml.dump(mixed(pod("a"), pod("b")))
    with pytest.raises(InputError, match="seems to be cut off"):
        read(write("pods.yaml", text[: text.rindex("- apiVersion")]))


def test_a_dump_in_a_folder_that_stops_early_is_read_with_a_note():
    log = folder(DUMP, "shop/a/logs.txt", log_of("shop/a"))
    assert read("in")[1] == ""
    write(log, log_of("shop/a")[:70])
    assert read("in")[1].startswith(f"{log}: the dump is cut off in this log, {WARNING}")
    Path(log).unlink()
    write("in/lab/events.json", listed("Event"))
    assert read("in")[1].startswith(f"in/lab: the dump is cut off before the pods of this namespace, {WARNING}")
