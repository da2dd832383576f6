"""Every file in examples/, applied or run. They use the default policy, so they get a cluster of their own."""

import shutil
import sys

import pytest

from hack.admin import eventually
from hack.installation import Operator
from pattern_vne.files.nodes import read_nodes
from pattern_vne.kube.kinds import NODES, PODS, POLICIES, REQUESTS
from pattern_vne.model.plan import Plan
from tests.e2e.own_cluster import apply_crds, own_cluster
from tests.terminal import ROOT, Terminal

EXAMPLES = ROOT / "examples"
REQUEST_FILES = ("shop.yaml", "gpu-training.yaml", "batch-job.yaml")
SIMULATE_FILES = ("nodes.csv", "history.csv", "requests.csv")
TESTED = {
    *REQUEST_FILES,
    "selective-policy.yaml",
    "overlay/kustomization.yaml",  # in test_installing.py
    "advise/prices.csv",  # in tests/cli/test_advise_command.py
    *(f"simulate/{name}" for name in (*SIMULATE_FILES, "generate.py")),
    *(f"testbed/{name}" for name in ("nodes.csv", "policy.yaml", "requests.yaml")),
}


@pytest.fixture(scope="module")
def _installed(tmp_path_factory):
    with own_cluster(tmp_path_factory.mktemp("examples"), []) as installation:
        apply_crds(installation.cluster)
        installation.cluster.kubectl("apply", "-k", str(ROOT / "manifests"))
        Operator(installation).start()
        yield installation


@pytest.fixture
def empty(_installed):
    yield _installed
    for path in (REQUESTS.path("default"), PODS.path("default") + "?gracePeriodSeconds=0", NODES.path()):
        _installed.admin.delete(path)


def apply(installation, *files):
    """Returns once all that they hold is Ready."""
    options = [f"--filename={EXAMPLES / file}" for file in files]
    installation.cluster.kubectl("apply", "--validate=strict", *options)
    installation.cluster.kubectl("wait", "--for=condition=Ready", "--timeout=120s", *options)


def status(installation, name):
    return installation.admin.get(REQUESTS.path("default", name))["status"]


def nodes_of(installation, name):
    return {each["node"] for each in status(installation, name)["placements"]}


def test_no_example_is_left_untested():
    files = {file for file in EXAMPLES.rglob("*") if file.is_file() and "__pycache__" not in file.parts}

    assert {file.relative_to(EXAMPLES).as_posix() for file in files} == TESTED


def test_the_requests_run_and_the_selective_policy_gets_a_selective_plan(empty, tmp_path):
    empty.cluster.add_nodes(read_nodes(EXAMPLES / "simulate/nodes.csv"))

    apply(empty, *REQUEST_FILES)

    assert len(nodes_of(empty, "shop")) == 4
    assert all(node.startswith("gpu-") for node in nodes_of(empty, "training"))
    for pod in empty.admin.items(PODS.path("default") + "?labelSelector=patternvne.io/request%3Dreport"):
        empty.admin.patch(PODS.path("default", pod["metadata"]["name"], "status"), {"status": {"phase": "Succeeded"}})
    eventually(lambda: status(empty, "report")["phase"] == "Succeeded", "the batch job to finish")

    apply(empty, "selective-policy.yaml")
    Terminal(tmp_path, empty.cluster.kubeconfig).output("replan", "--history", EXAMPLES / "simulate/history.csv")

    plan = empty.admin.get(POLICIES.path(None, "default"))["status"]["plan"]
    assert plan["admission"] == "Selective"
    assert any(each.allowance.admitted < each.allowance.offered for each in Plan.from_dict(plan).patterns)


def test_the_testbeds_requests_run_on_its_fabric(empty):
    empty.cluster.add_nodes(read_nodes(EXAMPLES / "testbed/nodes.csv"))
    empty.admin.delete(POLICIES.path(None, "default"))

    apply(empty, "testbed/policy.yaml")
    apply(empty, "testbed/requests.yaml")

    assert status(empty, "training")["network"]["routes"]
    assert len(nodes_of(empty, "transcoder")) == 1


def test_the_simulators_files_are_what_their_script_writes_and_can_be_replayed(tmp_path):
    terminal = Terminal(tmp_path)
    terminal.run(sys.executable, shutil.copy(EXAMPLES / "simulate/generate.py", tmp_path))
    for name in SIMULATE_FILES:
        assert (tmp_path / name).read_bytes() == (EXAMPLES / "simulate" / name).read_bytes()
    files = [f"--{name.removesuffix('.csv')}={tmp_path / name}" for name in SIMULATE_FILES]

    terminal.output("simulate", *files, "--placements", tmp_path / "placed.csv")

    placed = [line.split(",") for line in (tmp_path / "placed.csv").read_text().splitlines()[1:]]
    assert {node for _, _, node in placed} == {node.name for node in read_nodes(tmp_path / "nodes.csv")}
