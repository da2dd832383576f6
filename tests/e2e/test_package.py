"""The package as users install it, outside the checkout.

No index is reached. A new environment gets links to just the distributions that the package's dependencies lead to,
so anything that it uses without declaring is missing.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from hack.admin import eventually
from hack.installation import Operator
from pattern_vne.cli import manifests
from pattern_vne.kube.kinds import PODS, POLICIES
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import parse_amounts
from tests.e2e.own_cluster import own_cluster
from tests.e2e.world import condition, vm
from tests.terminal import ROOT, Terminal

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
RECORDER = """
import atexit, json, pathlib, sys

@atexit.register
def record():
    files = {name: getattr(module, "__file__", None) for name, module in list(sys.modules.items())}
    pathlib.Path(sys.prefix, "modules.json").write_text(json.dumps(files))
"""


def link_distributions(requirements, folder):
    waiting, seen = [Requirement(each) for each in requirements], set()
    while waiting:
        wanted = waiting.pop()
        if (key := (wanted.name, frozenset(wanted.extras))) in seen:
            continue
        seen.add(key)
        found = distribution(wanted.name)
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(found.locate_file(top))
        for needed in map(Requirement, found.requires or ()):
            if not needed.marker or any(needed.marker.evaluate({"extra": extra}) for extra in ("", *wanted.extras)):
                waiting.append(needed)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that what is not yet committed is tested too."""
    terminal = Terminal(tmp_path_factory.mktemp("repository"))
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (terminal.home / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, terminal.home / name)
    terminal.run("git", "init")
    terminal.run("git", "add", ".")
    terminal.run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--message=copy")
    return terminal.home


@pytest.fixture(scope="module", params=["wheel", "git"])
def prefix(request, repository, tmp_path_factory):
    terminal = Terminal(tmp_path_factory.mktemp(request.param))
    prefix, build_tools = terminal.home / "environment", terminal.home / "build-tools"
    venv.create(prefix, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    link_distributions(PROJECT["project"]["dependencies"], packages)
    build_tools.mkdir()
    link_distributions(["pip", *PROJECT["build-system"]["requires"]], build_tools)
    source = f"git+{repository.as_uri()}"
    if request.param == "wheel":  # by way of the sdist
        terminal.run(sys.executable, "-m", "build", "--no-isolation", "--outdir=dist", repository)
        (source,) = terminal.home.glob("dist/*.whl")
    pip = (prefix / "bin/python", "-m", "pip", "--isolated", "--disable-pip-version-check")
    terminal.run(*pip, "install", "--no-index", "--no-build-isolation", source, PYTHONPATH=str(build_tools))
    (packages / "recorder.py").write_text(RECORDER)
    (packages / "recorder.pth").write_text("import recorder\n")
    return prefix


def modules_of_last_run(prefix):
    """Checks that ours all came from the installed copy."""
    files = json.loads((prefix / "modules.json").read_text())
    (prefix / "modules.json").unlink()
    ours = [Path(file).resolve() for name, file in files.items() if name.startswith("pattern_vne")]
    assert ours
    assert all(file.is_relative_to(prefix.resolve()) for file in ours)
    return set(files)


def test_the_editable_install_reads_the_checkouts_own_manifests():
    assert [manifests._folder(name) for name in ("crds", "manifests")] == [ROOT / "crds", ROOT / "manifests"]


def test_it_prints_the_same_manifests_as_the_checkout(prefix, tmp_path):
    terminal = Terminal(tmp_path)

    for arguments in (("manifests", "--crds"), ("manifests", "--monitoring"), ("--version",)):
        assert terminal.run(prefix / "bin/vne", *arguments).stdout == terminal.output(*arguments)
        assert "pattern_vne.cli.manifests" in modules_of_last_run(prefix)


def test_kubectl_finds_it_as_a_plugin_and_its_flags_may_stand_anywhere(prefix, installation, tmp_path):
    terminal, cluster = Terminal(tmp_path), installation.cluster
    terminal.environment["PATH"] = str(prefix / "bin")
    flags = ("--kubeconfig", cluster.kubeconfig, "--context=local", "-n", "given")

    for arguments in ((*flags, "explain", "missing"), ("explain", "missing", *flags)):
        done = terminal.run(cluster.folder / "kubectl", "vne", *arguments, check=False)
        assert done.stderr == "vne: there is no VirtualNetworkRequest missing in namespace given\n"
    assert "Policy default" in terminal.run(cluster.folder / "kubectl", "vne", "nodes", *flags).stdout
    assert "Usage: kubectl vne" in terminal.run(cluster.folder / "kubectl", "vne", "--help").stdout


def test_it_plans_simulates_and_draws_a_report(prefix, tmp_path):
    terminal = Terminal(tmp_path)
    terminal.write("nodes.csv", "name,cpu,memory\nn0,8,32Gi\nn1,8,32Gi\n")
    terminal.write("asked.csv", "request,cpu,memory\n" + "".join(f"a{n},3,2Gi\nb{n},1,14Gi\n" for n in range(4)))
    files = ("--nodes=nodes.csv", "--requests=asked.csv", "--history=asked.csv")
    terminal.environment["XDG_CACHE_HOME"] = str(prefix.parents[1] / "cache")  # matplotlib lists the fonts only once

    done = terminal.run(prefix / "bin/vne", "simulate", *files, "--report=report.html")

    assert "best-fit" in done.stdout
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert {"ortools", "matplotlib"} <= modules_of_last_run(prefix)


def test_its_operator_places_by_a_plan_logs_json_and_loads_no_solver(
    prefix, bare_world, _shared_operator, tmp_path, monkeypatch
):
    _shared_operator.stop()
    monkeypatch.setattr(bare_world.installation, "program", prefix / "bin/vne")
    operator = Operator(bare_world.installation, f"packaged-{bare_world.name}").start()
    try:
        bare_world.pool(2)
        terminal = Terminal(tmp_path, bare_world.installation.cluster.kubeconfig)
        terminal.output("replan", bare_world.name, "--history", terminal.write("past.csv", "request,cpu\na,1\n"))
        eventually(lambda: operator.metric("patternvne_plan_gap_ratio", policy=bare_world.name) is not None, "a plan")
        bare_world.run("shop", vm(replicas=2))
        assert all("pattern" in each for each in bare_world.get("shop")["status"]["placements"])
    finally:
        operator.stop()

    loaded = modules_of_last_run(prefix)
    assert "kopf" in loaded
    assert not loaded & {"ortools", "sklearn", "scipy", "pandas", "matplotlib"}
    assert "Leading" in [json.loads(line)["message"] for line in operator.log.read_text().splitlines()]


@pytest.mark.parametrize("prefix", ["wheel"], indirect=True)
def test_the_readmes_commands_work_as_written_from_a_clean_directory(prefix, tmp_path):
    example, see, pack, keep, submit = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    machines = [Node(f"n{index}", parse_amounts({"cpu": "16", "memory": "64Gi"})) for index in range(6)]
    with own_cluster(tmp_path / "cluster", machines) as installation:
        cluster, admin = installation.cluster, installation.admin
        installation.program = prefix / "bin/vne"
        terminal = Terminal(tmp_path, cluster.kubeconfig)
        path = os.pathsep.join((str(prefix / "bin"), str(cluster.folder), os.environ["PATH"]))
        terminal.environment |= {"PATH": path, "IMAGE": "example.com/pattern-vne:1"}
        terminal.environment["XDG_CACHE_HOME"] = str(prefix.parents[1] / "cache")

        def shell(commands):
            return terminal.run("bash", "-e", "-o", "pipefail", "-c", commands).stdout

        def shops_nodes():
            pods = admin.items(PODS.path("shop"))
            is_settled = len(pods) == 6 and all(pod["status"]["phase"] == "Running" for pod in pods)
            return {pod["spec"]["nodeName"] for pod in pods} if is_settled else set()

        shell(
            "kubectl create namespace shop; kubectl -n shop create deployment web --image=app:1 --replicas=0\n"
            "kubectl -n shop set resources deployment web --requests=cpu=4,memory=4Gi\n"
            "kubectl -n shop scale deployment web --replicas=6"
        )
        eventually(lambda: len(shops_nodes()) == 6, "the scheduler to spread the pods", 120)

        assert "a month less" in shell(example)
        assert shell(see).startswith("You have 6 nodes. As your pods are marked today, 2 nodes hold them.")
        assert "2 nodes hold them" in (tmp_path / "advice.html").read_text()

        shell(pack)
        Operator(installation).start()
        eventually(installation.is_gating, "pods to be gated", 120)

        shell(keep)
        admin.patch(POLICIES.path(None, "default"), {"spec": {"repack": {"minAge": "0s", "every": "1s"}}})
        eventually(lambda: len(shops_nodes()) == 2, "the pods to be on two nodes", 150)

        shell(submit)
        shell("kubectl wait --for=condition=Ready vnr/shop --timeout=120s")
        assert condition(admin.get(POLICIES.path(None, "default")), "Repacking")["reason"] in ("Packed", "Moving")
