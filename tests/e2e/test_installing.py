"""Installing, applying again, upgrading and uninstalling, as docs/installing.md says to."""

import json

import pytest

from hack.admin import eventually
from hack.installation import DEPLOYMENT, Operator
from pattern_vne.kube.kinds import CONFIG_MAPS, NODES, PODS, POLICIES
from pattern_vne.model.names import NAMESPACE, SCHEME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import parse_amounts
from tests.e2e.own_cluster import apply_crds, apply_stand_in_monitoring_crds, own_cluster
from tests.e2e.world import stays
from tests.terminal import ROOT, Terminal, documents, sentence

MACHINES = [Node(f"n{index}", parse_amounts({"cpu": "16", "memory": "64Gi"})) for index in range(4)]
MANIFESTS, OVERLAY, SHOP = (str(ROOT / path) for path in ("manifests", "examples/overlay", "examples/shop.yaml"))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    with own_cluster(tmp_path_factory.mktemp("installed"), MACHINES) as installation:
        apply_stand_in_monitoring_crds(installation.cluster)
        apply_crds(installation.cluster)
        assert installation.cluster.kubectl("apply", "-k", OVERLAY).stderr == ""  # Pod Security would warn here
        installation.cluster.kubectl("-n", NAMESPACE, "rollout", "status", "deployment/pattern-vne", "--timeout=120s")
        Operator(installation).start()
        yield installation


def by_name(text):
    return {(each["kind"], each["metadata"]["name"]): each for each in documents(text)}


def test_kustomize_and_the_command_give_the_same_objects(installed, tmp_path):
    terminal, kubectl = Terminal(tmp_path), installed.cluster.kubectl
    base = by_name(kubectl("kustomize", MANIFESTS).stdout)
    monitoring = by_name(kubectl("kustomize", f"{MANIFESTS}/monitoring").stdout)

    assert by_name(terminal.output("manifests")) == base
    assert by_name(terminal.output("manifests", "--monitoring")) == base | monitoring
    packing = by_name(kubectl("kustomize", f"{MANIFESTS}/pack-pods").stdout)
    assert by_name(terminal.output("manifests", "--pack-pods")) == base | packing


def test_both_pods_are_admitted_where_an_unrestricted_one_is_refused(installed):
    kubectl = installed.cluster.kubectl
    kubectl("-n", NAMESPACE, "create", "job", "now", "--from=cronjob/pattern-vne-replan")

    def admitted():
        pods = installed.admin.items(PODS.path(NAMESPACE))
        return len(pods) == 3 and [container for pod in pods for container in pod["spec"]["containers"]]

    containers = eventually(admitted, "two replicas and the planner")
    assert sorted(each["name"] for each in containers) == ["operator", "operator", "planner"]
    assert {each["image"].rpartition(":")[0] for each in containers} == {"registry.example.com/pattern-vne"}
    assert 'PodSecurity "restricted' in kubectl("-n", NAMESPACE, "run", "plain", "--image=app:1", check=False).stderr
    kubectl("-n", NAMESPACE, "delete", "job", "now", "--cascade=foreground")


def test_the_disruption_budget_and_the_scrape_both_find_the_two_replicas(installed):
    def get(*what):
        return json.loads(installed.cluster.kubectl("-n", NAMESPACE, "get", *what, "-o", "json").stdout)

    monitor = get("servicemonitor", "pattern-vne")["spec"]
    selector = ",".join(f"{key}={value}" for key, value in monitor["selector"]["matchLabels"].items())
    (service,) = get("services", "-l", selector)["items"]

    def endpoints():
        slices = get("endpointslices", "-l", f"kubernetes.io/service-name={service['metadata']['name']}")["items"]
        return [
            (port["name"], port["port"]) for each in slices for port in each["ports"] or () for _ in each["endpoints"]
        ]

    eventually(lambda: endpoints() == [(monitor["endpoints"][0]["port"], 8080)] * 2, lambda: str(endpoints()))
    eventually(lambda: get("pdb", "pattern-vne")["status"]["disruptionsAllowed"] == 1, "one disruption to be allowed")


@pytest.mark.parametrize("style", [(), ("--server-side",)], ids=["client-side", "server-side"])
def test_applying_again_changes_nothing_once_the_operator_and_the_planner_have_written(installed, tmp_path, style):
    kubectl = installed.cluster.kubectl
    sources = [("-f", str(ROOT / "crds")), ("-k", OVERLAY), ("-f", SHOP)]
    for source in sources:
        kubectl("apply", *style, *source)
    kubectl("wait", "--for=condition=Ready", "vnr/shop", "ppol/default", "--timeout=60s")
    terminal = Terminal(tmp_path, installed.cluster.kubeconfig)
    terminal.output("replan", "--history", terminal.write("past.csv", "request,cpu\na,2\n"))
    assert installed.admin.get(POLICIES.path(None, "default"))["status"]["plan"]

    def live():
        listed = [json.loads(kubectl("get", *source, "-o", "json").stdout) for source in sources]
        objects = [each for found in listed for each in found.get("items", [found])]
        # A generation goes up with a change of spec, but not of status, which may move by itself.
        versions = [each["metadata"].get("generation") or each["metadata"]["resourceVersion"] for each in objects]
        return versions, [pod["metadata"]["uid"] for pod in installed.admin.items(PODS.path("default"))]

    before = live()
    for source in sources:
        assert kubectl("diff", *style, *source, check=False).stdout == ""
        kubectl("apply", *style, *source)
    assert live() == before
    assert "holdRoomAfter" in kubectl("diff", *style, "-k", MANIFESTS, check=False).stdout


def test_missing_crds_are_named_an_upgrade_keeps_the_policy_and_uninstalling_keeps_the_workloads(tmp_path):
    with own_cluster(tmp_path / "cluster", MACHINES) as installation:
        kubectl, admin = installation.cluster.kubectl, installation.admin
        terminal = Terminal(tmp_path, installation.cluster.kubeconfig)
        tries = [terminal.vne("nodes"), terminal.vne("explain", "shop"), terminal.vne("replan")]
        for done in (*tries, terminal.vne_process("run", check=False)):
            assert sentence(done).startswith("the CRDs are not installed")
        apply_crds(installation.cluster)
        kubectl("apply", "-f", "-", stdin=terminal.output("manifests"))
        operator = Operator(installation).start()
        terminal.output("replan", "--history", terminal.write("past.csv", "request,cpu,memory\na,2,4Gi\nb,4,32Gi\n"))
        eventually(lambda: operator.metric("patternvne_plan_age_seconds") is not None, "the plan")
        kubectl("apply", "-f", SHOP)
        kubectl("wait", "--for=condition=Ready", "vnr/shop", "--timeout=60s")

        def workload():
            pods = admin.items(PODS.path("default"))
            return [
                (pod["metadata"]["uid"], pod["status"]["phase"], pod["metadata"].get("deletionTimestamp"))
                for pod in pods
            ]

        def labelled():
            return admin.items(f"{NODES.path()}?labelSelector={SCHEME_LABEL}")

        running = workload()
        eventually(labelled, "scheme labels")

        kubectl("apply", "-f", str(ROOT / "examples/selective-policy.yaml"))
        kubectl("apply", "-f", "-", stdin=terminal.output("manifests", "--no-policy", "--image", "newer:2"))
        assert admin.get(DEPLOYMENT)["spec"]["template"]["spec"]["containers"][0]["image"] == "newer:2"
        policy = admin.get(POLICIES.path(None, "default"))
        assert policy["spec"]["admission"] == "Selective"
        assert policy["status"]["plan"]

        ours = ("-n", NAMESPACE, "-l", "app.kubernetes.io/name=pattern-vne")
        kubectl("delete", "deployment,cronjob", *ours, "--cascade=foreground")
        assert admin.get(DEPLOYMENT) is None
        operator.stop()
        assert labelled()
        kubectl("label", "nodes", "--all", f"{SCHEME_LABEL}-")
        assert not labelled()
        saved = kubectl("-n", NAMESPACE, "get", "configmap", "history-default", "-o", "yaml").stdout

        kubectl("delete", "--ignore-not-found", "-f", "-", stdin=terminal.output("manifests"))
        assert admin.get(CONFIG_MAPS.path(NAMESPACE, "history-default")) is None
        assert [phase for _, phase, _ in running] == ["Running"] * 4
        stays(lambda: workload() == running)

        kubectl("apply", "-f", "-", stdin=terminal.output("manifests"))
        assert "no history" in terminal.output("replan")
        assert "VMs of history" in terminal.output("replan", "--history", terminal.write("history.yaml", saved))
