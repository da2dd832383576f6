"""`vne advise` with nothing prepared: the bill, the options, their commands and the report."""

import json
import re
import shlex
from datetime import date
from html import unescape
from pathlib import Path

import pytest

from pattern_vne.repacking.advice.example import example_cluster
from pattern_vne.reports.advice.money import Money
from tests.cli.test_advise_command import TYPE, policy_file
from tests.repacking.clusters import ZONE, apart, node, pod

PRICE = 0.4032
"""Of an m7i.2xlarge in us-east-1, which is $294 a month."""
SCRATCH = {"volumes": [{"name": "tmp", "emptyDir": {}}]}
CONTROL_PLANE = {"node-role.kubernetes.io/control-plane": ""}
NONE = "As your pods are marked today, none can be freed"
NEITHER = f"{NONE}, nor with the settings that we recommend."


def aws(name, kind="m7i.2xlarge", labels=None, **options):
    labels = {TYPE: kind, "topology.kubernetes.io/region": "us-east-1", **(labels or {})}
    return node(name, 8, 29, 58, labels, **options)


def nodes(number):
    return [aws(f"n{index}") for index in range(number)]


def singles(number, cpu=1, **options):
    return [pod(f"p{index}", f"n{index}", cpu, **options) for index in range(number)]


def pairs(number, cpu=1, **options):
    return [pod(f"p{index}", f"n{index}", cpu, app=f"w{index // 2}", **options) for index in range(number)]


def advice(vne, manifests, *flags):
    return json.loads(vne.succeeds("advise", "--pods", vne.write("cluster.yaml", manifests), *flags, "-o", "json"))


def options(told):
    return {each["name"]: each for each in told["options"]}


@pytest.mark.parametrize(
    ("manifests", "opening"),
    [
        (
            [*nodes(4), *singles(4, 3, **SCRATCH)],
            f"Your 4 nodes cost about $1,180 a month. {NONE}. Let pods with an emptyDir move, each new pod starting "
            "first, and 2 nodes hold them with 10% to spare: $589 a month less.",
        ),
        (
            [*nodes(4), *singles(4, 3)],
            f"Your 4 nodes cost about $1,180 a month. {NONE}. Start each new pod before its old one stops, and 2 nodes",
        ),
        (
            [*nodes(2), *singles(2, metadata={"namespace": "kube-system"})],
            f"Your 2 nodes cost about $589 a month. {NONE}. Let pods with an emptyDir and those of kube-system move",
        ),
        (
            [*nodes(4), *pairs(4, 4)],
            "Your 4 nodes cost about $1,180 a month. As your pods are marked today, 2 nodes hold them: $589 a",
        ),
        (
            [*nodes(4), *singles(2, 8)],
            "Your 4 nodes cost about $1,180 a month. 2 of them are idle, and can go with no pod moved: $589 a month "
            "less. The rest are full: no arrangement needs fewer.",
        ),
        (
            [*nodes(3), *singles(3, 5)],
            "Your 3 nodes cost about $883 a month. They are full: no arrangement needs fewer.",
        ),
        (
            [node("n0"), node("n1"), *singles(2)],
            f"You have 2 nodes. {NONE}. Start each new pod before its old one stops, and 1 node holds them with 10% "
            "to spare.",
        ),
        (
            [aws("n0"), aws("n1", "z9.huge"), *singles(2, 8)],
            "Your 2 nodes cost about $294 a month, not counting 1 with no known price. They are full",
        ),
        ([*nodes(2), *singles(2, owner="DaemonSet")], "Your 2 nodes cost about $589 a month. All are idle"),
    ],
)
def test_it_opens_with_the_bill_and_what_would_lower_it(vne, manifests, opening):
    said = vne.succeeds("advise", "--pods", vne.write("cluster.yaml", manifests), "--report", "page.html")
    assert said.startswith(opening)
    assert opening in unescape(Path("page.html").read_text())


@pytest.mark.parametrize(
    ("pods", "cause"),
    [
        (singles(10, 0.25, owner=None), "10 nodes are each held by a pod that has no controller."),
        (singles(10, 0.25, app="web", affinity=apart("web")), "by its pod anti-affinity."),
    ],
)
def test_nodes_that_are_nearly_empty_are_never_called_full(vne, pods, cause):
    said = vne.succeeds("advise", "--pods", vne.write("cluster.yaml", [*nodes(10), *pods]))
    assert f"{NEITHER} Pods take 3% of the" in said
    assert cause in said
    assert "no arrangement" not in said


def mixed_cluster():
    system = {"namespace": "kube-system"}
    return [
        *nodes(8),
        *pairs(2),
        *(pod(f"single-{index}", f"n{index}") for index in (2, 3)),
        *(pod(f"scratch-{index}", f"n{index}", **SCRATCH) for index in (4, 5, 6)),
        pod("dns", "n7", metadata=system),
        *(
            pod(f"proxy-{index}", f"n{index}", 0.1, metadata=system, app="proxy", owner="DaemonSet")
            for index in range(8)
        ),
    ]


def test_each_option_is_what_its_policy_gives(vne):
    told = advice(vne, mixed_cluster())
    assert (told["version"], told["currency"], told["bill"]) == (1, "USD", pytest.approx(8 * PRICE))
    assert [(each["name"], each["nodes"]) for each in told["options"]] == [
        ("as-marked", 6),
        ("surge", 4),
        ("empty-dir", 2),
        ("recommended", 2),
    ]
    recommended = {"enabled": True, "surge": True, "allow": ["EmptyDir", "SystemPods"], "headroom": "10%"}
    assert (told["options"][0]["repack"], told["options"][-1]["repack"]) == ({"enabled": True}, recommended)
    for option in told["options"]:
        under = advice(vne, mixed_cluster(), *policy_file(vne, **option["repack"]))
        assert (under["nodes"]["needed"], len(under["moves"])) == (option["nodes"], option["moves"])
        assert under["cost"]["needed"] == option["perHour"] == pytest.approx(option["nodes"] * PRICE)
        assert f"Under your policy, {option['nodes']} nodes hold your pods" in under["summary"]


def test_the_moves_still_follow_the_rules_that_were_given(vne):
    told = advice(vne, mixed_cluster())
    assert told["nodes"] == {"today": 8, "needed": 4, "bound": 4}
    assert not any("scratch" in move["pod"] or move["surge"] for move in told["moves"])


def test_an_option_looks_past_a_pods_youth_and_a_policy_does_not(vne):
    young = [*nodes(4), *pairs(4, metadata={"creationTimestamp": "2999-01-01T00:00:00Z"})]
    assert options(advice(vne, young))["as-marked"]["nodes"] == 2
    assert advice(vne, young, *policy_file(vne, enabled=True))["nodes"]["needed"] == 4


def test_the_bill_counts_every_node_and_only_workers_are_saved(vne):
    kept = {"cluster-autoscaler.kubernetes.io/scale-down-disabled": "true"}
    control = [aws(name, labels=CONTROL_PLANE, taints=[{"key": "c", "effect": "NoSchedule"}]) for name in ("c0", "c1")]
    dns = pod("dns", "c0", tolerations=[{"operator": "Exists"}])

    told = advice(vne, [*nodes(3), *control, aws("kept", annotations=kept), dns, *singles(2)])

    assert (told["bill"], told["idle"]) == (pytest.approx(6 * PRICE), ["n2"])
    assert [each["nodes"] for each in told["options"]] == [5, 4, 4, 4]
    assert told["rent"]["today"] == pytest.approx(3 * PRICE)
    assert [each["node"] for each in told["rent"]["kept"]] == ["c0", "c1", "kept"]


@pytest.mark.parametrize(
    ("pods", "survives"),
    [
        (singles(3, 4, owner="Job"), True),
        (singles(3, 5, owner="Job"), False),
        (singles(3, app="db", affinity=apart("db")), False),
        ([*singles(2, 5, owner=None), pod("job", "n2", 3, owner="Job")], True),  # a bare pod would not come back
    ],
)
def test_it_says_whether_a_lost_nodes_pods_fit_on_the_rest(vne, pods, survives):
    assert options(advice(vne, [*nodes(3), *pods]))["recommended"]["survivesNodeLoss"] == survives
    assert ("its pods would fit on the rest" in vne.succeeds("advise", "--pods", "cluster.yaml")) == survives


def test_a_freed_node_is_no_refuge(vne):
    told = options(advice(vne, [*nodes(4), *singles(4, 3)]))
    assert (told["as-marked"]["survivesNodeLoss"], told["recommended"]["survivesNodeLoss"]) == (True, False)


def test_the_commands_quote_names_and_name_the_namespaces_that_must_opt_in(vne):
    pods = [
        pod("a", "n0", metadata={"namespace": "x; rm"}),
        pod("b", "n1"),
        pod("job", "n1", metadata={"namespace": "j"}, owner="Job"),
    ]
    *_, label, patch = options(advice(vne, [*nodes(2), *pods]))["surge"]["commands"]
    assert shlex.split(label)[2:] == ["namespace", "shop", "x; rm", "patternvne.io/pack=true", "--overwrite"]
    assert json.loads(shlex.split(patch)[-1]) == {
        "spec": {"repack": {"enabled": True, "surge": True, "allow": None, "headroom": "10%"}}
    }


def test_the_rent_needs_no_flag_and_keeps_to_the_nodes_families(vne):
    told = advice(vne, [*nodes(4), *(pod(f"p{n}", f"n{n}", 1, 22) for n in range(4)), pod("waits", None)])
    rent = told["rent"]
    assert {machine["type"].split(".")[0] for machine in rent["machines"]} == {"r7i"}
    assert sorted(key for machine in rent["machines"] for key in machine["pods"]) == [f"shop/p{n}" for n in range(4)]
    assert rent["today"] == told["bill"] > rent["perHour"]
    assert f"would save {Money('USD').monthly(told['bill'] - rent['perHour'])} a month." in told["summary"]


@pytest.mark.parametrize(
    ("repack", "has_list", "kind"),
    [(None, False, "2xlarge"), (None, True, "xlarge"), ({}, False, "xlarge"), ({"headroom": "10%"}, True, "2xlarge")],
)
def test_the_rent_keeps_the_recommended_headroom_unless_the_user_has_a_say(vne, repack, has_list, kind):
    flags = [] if repack is None else [*policy_file(vne, **repack)]
    if has_list:
        flags += ["--prices", vne.write("prices.csv", "name,price\nm7i.2xlarge,0.4\nm7i.xlarge,0.2\n")]
    (machine,) = advice(vne, [aws("n0"), pod("web", "n0", 3.8)], *flags)["rent"]["machines"]
    assert machine["type"].split(".")[1] == kind


def test_a_list_of_names_and_prices_gives_the_bill_in_its_own_currency(vne):
    cluster = [*(node(f"n{index}", labels={TYPE: "rack"}) for index in range(2)), *singles(2)]
    told = advice(vne, cluster, "--prices", vne.write("prices.csv", "name,price\nrack,€0.50\n"))
    assert (told["currency"], told["bill"]) == ("EUR", 1)
    assert told["summary"].startswith("Your 2 nodes cost about €730 a month.")


@pytest.mark.parametrize(
    ("per_hour", "shown"),
    [
        (9.6768, "$7,060"),
        (3.2256, "$2,350"),
        (0.1, "$73"),
        (0.01, "$7.30"),
        (0, "$0"),
        (1.3698, "$1,000"),
        (8684, "$6,340,000"),
    ],
)
def test_a_month_is_given_to_three_figures(per_hour, shown):
    assert Money("USD").monthly(per_hour) == shown


def test_a_dump_whose_only_other_pods_wait_still_gets_its_bill(vne):
    waiting = pod("waits", None, metadata={"uid": "u"})
    told = advice(vne, [*nodes(2), *singles(2, owner="DaemonSet"), waiting])
    assert told["idle"] == ["n0", "n1"]
    assert told["summary"].endswith("First see why 1 pod has no node.")


def test_an_options_commands_take_back_what_a_policy_permitted(vne):
    told = advice(vne, [*nodes(2), *singles(2)], *policy_file(vne, singleReplicas=True, surge=True))
    *_, apply, patch = options(told)["as-marked"]["commands"]
    repack = json.loads(shlex.split(patch)[-1])["spec"]["repack"]
    assert (apply, repack["singleReplicas"], repack["surge"]) == ("kubectl apply -f policy.yaml", None, None)


@pytest.mark.parametrize(
    ("limit", "is_mixed", "pace"), [(1, False, None), (1, True, 100), (60, True, None), (0, False, 100)]
)
def test_the_commands_raise_a_limit_on_moves_that_could_end_short_of_the_figure(vne, limit, is_mixed, pace):
    cluster = [*nodes(4), *singles(4), *([node("large", 64, 256)] if is_mixed else [])]
    told = advice(vne, cluster, *policy_file(vne, maxMovesPerHour=limit))
    patch = shlex.split(options(told)["recommended"]["commands"][-1])[-1]
    assert json.loads(patch)["spec"]["repack"].get("maxMovesPerHour") == pace


def test_no_option_costs_more_than_giving_up_the_idle_nodes(vne):
    small_and_dear = node("idle", 4, 15, labels={TYPE: "g5.xlarge"})
    told = advice(vne, [aws("n0"), small_and_dear, pod("web", "n0")])
    assert [each["perHour"] for each in told["options"]] == [pytest.approx(PRICE)] * 4


def test_an_idle_node_that_the_moves_fill_is_not_to_be_removed(vne):
    cluster = [aws("n0"), node("spare", 2, 7, labels={TYPE: "m7i.large"}), pod("web", "n0")]
    vne.succeeds("advise", "--pods", vne.write("cluster.yaml", cluster), "--report", "page.html")
    page = Path("page.html").read_text()
    assert ("Keep spare" in page, "First remove" in page) == (True, False)


def test_idle_spot_nodes_are_not_in_the_rents_bill(vne):
    told = advice(vne, [aws("n0"), aws("spot", labels={"karpenter.sh/capacity-type": "spot"}), pod("web", "n0")])
    assert (told["rent"]["kept"], told["rent"]["today"]) == ([], told["bill"])


def test_a_cluster_of_one_control_plane_node_gets_a_rent_from_a_list_and_no_false_comfort(vne):
    prices = vne.write("prices.csv", "name,price\nm7i.2xlarge,0.4\n")
    told = advice(vne, [aws("n0", labels=CONTROL_PLANE), pod("web", "n0")], "--prices", prices)
    assert ([each["pods"] for each in told["rent"]["machines"]], told["rent"]["today"]) == ([["shop/web"]], None)
    assert not options(told)["recommended"]["survivesNodeLoss"]


def test_pods_that_may_be_missing_are_named_before_any_node_is_removed(vne):
    dump = [{"apiVersion": "monitoring.coreos.com/v1", "kind": "Prometheus", "metadata": {"name": "k8s"}, "spec": {}}]
    told = advice(vne, [*nodes(3), *singles(1), *dump], "--report", "page.html")
    unfolded = Path("page.html").read_text().partition("<details")[0]
    assert "pods may be missing" in told["summary"]
    assert ("Prometheus" in unfolded, "Remove no node" in unfolded, "First remove" in unfolded) == (True, True, False)


def test_pods_on_steady_machines_are_not_put_on_burstable_ones(vne):
    burstable = node("t", 2, 7, labels={TYPE: "t3.large", "eks.amazonaws.com/nodegroup": "small"})
    rent = advice(vne, [aws("n0"), burstable, pod("web", "n0", 0.5), pod("tool", "t", 0.5)])["rent"]
    assert not any(each["type"].startswith("t3") for each in rent["machines"] if "shop/web" in each["pods"])


def test_the_report_is_for_someone_who_has_never_heard_of_us(vne):
    labels = {"eks.amazonaws.com/nodegroup": "main", "alpha.eksctl.io/cluster-name": "prod-east"}
    cluster = [*(aws(f"n{n}", labels={**labels, ZONE: f"z{n % 2}"}) for n in range(4)), *pairs(4)]
    vne.succeeds("advise", "--pods", vne.write("cluster.yaml", cluster), "--report", "page.html")

    page = Path("page.html").read_text().partition("<body>")[2]
    unfolded = re.sub(r"<[^>]+>", "", re.sub(r"<details.*?</details>", "", page, flags=re.DOTALL))
    for words in ("prod-east", str(date.today().year), "$589 a month less", "main z1", "kubectl patch", "July 2026"):
        assert words in unfolded
    assert not re.search("bound|half rule|capacity", re.sub(r"<[^>]+>", "", page), re.IGNORECASE)


def test_the_example_needs_nothing_and_shows_every_part(vne, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", "no-such-file")
    told = json.loads(vne.succeeds("advise", "--example", "--report", "page.html", "-o", "json"))

    by_name, rent = options(told), told["rent"]
    assert told["bill"] > by_name["as-marked"]["perHour"] > by_name["recommended"]["perHour"] > rent["perHour"]
    assert (len(told["idle"]), rent["leftOut"], {each["pool"] for each in rent["machines"]}) == (
        1,
        [],
        {"apps", "data"},
    )
    assert "example-shop" in Path("page.html").read_text()
    assert list(example_cluster()) == list(example_cluster())
    assert "give no file" in vne.fails("advise", "--example", "--pods", "pods.yaml")
