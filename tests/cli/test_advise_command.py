import json
import re
from pathlib import Path

import pytest

from tests.repacking.clusters import node, pod

EXAMPLES = Path(__file__).parents[2] / "examples"
TYPE = "node.kubernetes.io/instance-type"
PRICES = "name,cpu,memory,pods,price\nsmall,8,32Gi,110,1\nlarge,32,128Gi,110,0.5\n"


def files(vne, nodes, pods):
    return "advise", "--nodes", vne.write("nodes.yaml", nodes), "--pods", vne.write("pods.yaml", pods)


def advice(vne, nodes, pods, *flags):
    return json.loads(vne.succeeds(*files(vne, nodes, pods), *flags, "-o", "json"))


def four(**options):
    return [node(f"n{index}", **options) for index in range(4)]


def one_on_each(cpu=3, **options):
    return [pod(f"p{index}", f"n{index}", cpu, **options) for index in range(4)]


def test_the_json(vne):
    finished = pod("done", "n0", 8) | {"status": {"phase": "Succeeded"}}
    others = [pod("free", "n0", 0, owner="Job"), pod("waits", None), pod("lost", "n9"), finished]
    told = advice(vne, four(), [*one_on_each(), *others])
    assert (told["version"], told["nodes"]) == (1, {"today": 4, "needed": 2, "bound": 2})
    assert told["capacity"] == pytest.approx({"today": 1, "needed": 0.5, "bound": 0.5})
    assert told["pods"] == {"total": 5, "staying": 1, "waiting": 1, "withoutRequests": 1}
    assert [(move["empties"] == move["from"] != move["to"], move["single"]) for move in told["moves"]] == [
        (True, True)
    ] * 2
    assert (told["bill"], told["currency"], "rent" in told, "cost" in told) == (None, None, False, False)
    for words in (
        "2 are of a workload's only replica",
        "look free",
        "not among those given: n9",
        "scarce resource is cpu",
    ):
        assert any(words in note for note in told["notes"]), words


def test_a_policy_brings_its_pool_and_its_rules(vne):
    nodes = [node(f"n{index}", labels={"pool": "ab"[index // 3]}) for index in range(4)]

    def under(**spec):
        policy = {"apiVersion": "patternvne.io/v1alpha1", "kind": "PatternPolicy", "metadata": {"name": "a"}}
        vne.write("policy.yaml", [policy | {"spec": {"nodeSelector": {"matchLabels": {"pool": "a"}}, **spec}}])
        return "--policy", "policy.yaml"

    assert advice(vne, nodes, one_on_each(2), *under())["nodes"] == {"today": 3, "needed": 3, "bound": 3}
    told = advice(vne, nodes, one_on_each(2), *under(repack={"singleReplicas": True}))
    assert (told["nodes"]["needed"], told["capacity"]["today"]) == (1, 1)
    assert "n3" not in json.dumps(told["moves"])
    assert "matches none" in vne.fails(*files(vne, four(), one_on_each()), *under())


def test_with_prices_the_dearer_nodes_go(vne):
    nodes = [node("n0", labels={TYPE: "small"}), node("n1", 32, 128, labels={TYPE: "large"})]
    assert advice(vne, nodes, one_on_each()[:2])["moves"][0]["to"] == "n0"
    told = advice(vne, nodes, one_on_each()[:2], "--prices", vne.write("prices.csv", PRICES))
    assert told["moves"][0]["to"] == "n1"
    assert told["cost"] == pytest.approx({"today": 1.5, "needed": 0.5, "bound": 0.5})
    assert (told["rent"]["perHour"], told["rent"]["today"]) == (0.5, 1.5)
    assert told["rent"]["machines"] == [{"type": "large", "pods": ["shop/p0", "shop/p1"]}]


def test_manifests_and_a_price_list_are_enough(vne):
    def workload(kind, name, cpu, **spec):
        template = {"metadata": {"labels": {"app": name}}, "spec": pod(name, None, cpu)["spec"]}
        return {
            "apiVersion": "apps/v1",
            "kind": kind,
            "metadata": {"name": name},
            "spec": {"template": template, **spec},
        }

    vne.write("chart.yaml", [workload("Deployment", "web", 8, replicas=4), workload("DaemonSet", "agent", 1)])
    said = vne.succeeds(
        "advise", "--pods", "chart.yaml", "--prices", vne.write("prices.csv", PRICES), "--report", "r.html"
    )
    assert said.startswith(
        "For your 4 pods, rent 2 machines at 1.00 an hour; no mix on the list costs less. That is 730 a month.\n"
    )
    assert "What to rent" in Path("r.html").read_text()
    assert "add --nodes, or --prices" in vne.fails("advise", "--pods", "chart.yaml")
    assert "nothing to move" in vne.fails("advise", "--pods", "chart.yaml", "--nodes", vne.write("n.yaml", four()))


def test_the_shipped_examples(vne):
    flags = ("--pods", EXAMPLES / "shop.yaml", "--prices", EXAMPLES / "advise/prices.csv", "-o", "json")
    rent = json.loads(vne.succeeds("advise", *flags))["rent"]
    assert (rent["leftOut"], len(rent["machines"]) > 1) == ([], True)


def test_one_dump_may_hold_nodes_and_pods(vne):
    dump = vne.write("dump.yaml", [*one_on_each(), *four()])
    assert vne.succeeds("advise", "--pods", dump) == vne.succeeds("advise", "--nodes", dump)


def test_names_stay_text_and_the_page_needs_nothing_else(vne):
    name = '"><script>x</script>\x1b[31m'
    pods = [pod(f"{name}{index}", f"{name}{index}") for index in range(2)]
    said = vne.succeeds(*files(vne, [node(f"{name}{index}") for index in range(2)], pods), "--report", "page.html")
    page = Path("page.html").read_text()
    assert "\x1b" not in said + page
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|src=|href=|url\(|\bVM", page)


def test_the_report_never_overwrites_an_input(vne):
    assert "would overwrite an input" in vne.fails(*files(vne, four(), one_on_each()), "--report", "pods.yaml")


def test_a_node_with_a_bad_bandwidth_is_named_and_the_rest_is_packed(vne):
    cluster = [each for name in "abc" for each in (node(name), pod(name, name))]
    cluster[0]["metadata"]["annotations"] = {"patternvne.io/bandwidth": "fast"}

    advice = json.loads(vne.succeeds("advise", "--pods", vne.write("cluster.yaml", cluster), "-o", "json"))

    assert advice["nodes"]["needed"] == 1
    assert any("node a" in note and "fast" in note for note in advice["notes"])


def policy_file(vne, **repack):
    header = {"apiVersion": "patternvne.io/v1alpha1", "kind": "PatternPolicy"}
    return "--policy", vne.write("policy.yaml", [header | {"spec": {"repack": repack}}])


def deployment(name, **spec):
    metadata = {"name": name, "namespace": "shop", "uid": f"uid-of-{name}"}
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": {"replicas": 1, **spec}}


@pytest.mark.parametrize(
    ("deployments", "moves", "is_assumed"),
    [
        ([], 2, True),
        ([deployment(f"p{index}") for index in range(4)], 2, False),
        ([deployment(f"p{index}", strategy={"type": "Recreate"}) for index in range(4)], 0, False),
    ],
)
def test_under_surge_only_replicas_move_and_a_dump_without_deployments_gets_a_note(vne, deployments, moves, is_assumed):
    pods = [pod(f"p{index}", f"n{index}", 3, app=f"p{index}-abc") for index in range(4)]
    for each in pods:
        each["metadata"] |= {"uid": each["metadata"]["name"], "labels": {"pod-template-hash": "abc"}}

    told = advice(vne, four(), [*pods, *deployments], *policy_file(vne, surge=True))

    notes = " ".join(told["notes"])
    assert [each["surge"] for each in told["moves"]] == [True] * moves
    assert ("taken to allow surge" in notes) == is_assumed
    assert "is down" not in notes


def test_a_policy_with_a_bad_window_is_refused(vne):
    flags = policy_file(vne, windows=[{"schedule": "0 25 * * *", "duration": "1h"}])
    assert "windows[0]: the schedule '0 25 * * *' has a bad hour" in vne.fails(
        *files(vne, four(), one_on_each()), *flags
    )
