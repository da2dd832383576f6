"""What `vne` does before it reaches a cluster."""

import json
import socket
import sys
import tomllib

import pytest

from hack.installation import VNE
from pattern_vne.controller.revision import Cause
from pattern_vne.inspection.request import REMEDIES
from pattern_vne.model.embedding import Reason
from tests.terminal import ROOT, documents, kubeconfig, sentence

SOLVERS = {"ortools", "sklearn", "scipy", "matplotlib", "pandas"}
CLUSTER_COMMANDS = [("nodes",), ("explain", "shop"), ("replan",), ("run",)]


def images(text):
    return [line.split()[1].strip('"') for line in text.splitlines() if line.lstrip().startswith("image:")]


def test_the_version_is_the_packages_and_the_tag_in_the_manifests(terminal):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]

    assert terminal.output("--version") == f"vne, version {version}\n"
    assert images(terminal.output("manifests")) == [f"pattern-vne:{version}"] * 2


def test_help_loads_no_solver_and_no_cluster_client(terminal):
    script = (
        "import sys; from pattern_vne.cli.main import vne; vne(['--help'], standalone_mode=False); print(*sys.modules)"
    )

    loaded = set(terminal.run(sys.executable, "-c", script).stdout.splitlines()[-1].split())

    assert "pattern_vne.cli.simulate" in loaded
    assert not loaded & {*SOLVERS, "numpy", "kubernetes", "kopf", "aiohttp"}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("vne ex", "explain"), ("vne nodes --con", "--context"), ("vne explain shop -o j", "json")],
)
def test_bash_completes_commands_options_and_choices(terminal, typed, offered):
    script = f"""
        eval "$(_VNE_COMPLETE=bash_source vne)"
        COMP_WORDS=({typed}); COMP_CWORD={typed.count(" ")}
        _vne_completion vne; echo "${{COMPREPLY[@]}}"
    """

    done = terminal.run("bash", "-c", script, PATH=f"{VNE.parent}:{terminal.environment['PATH']}")

    assert done.stdout.split() == [offered]


def test_an_image_replaces_ours_in_both_pods_and_nothing_else_changes(terminal):
    image = "registry.example.com:5000/team/vne@sha256:" + "0" * 64
    plain, changed = terminal.output("manifests"), terminal.output("manifests", "--image", image)

    assert images(changed) == [image, image]
    assert changed.replace(f'"{image}"', images(plain)[0]) == plain


def test_no_policy_leaves_out_the_policy_alone(terminal):
    everything = documents(terminal.output("manifests"))
    rest = documents(terminal.output("manifests", "--no-policy"))

    assert [each["kind"] for each in everything if each not in rest] == ["PatternPolicy"]


@pytest.mark.parametrize(
    "arguments",
    [
        ("manifests", "--image", 'a"\nkind: Secret'),
        ("manifests", "--image", ""),
        ("manifests", "--crds", "--monitoring"),
        ("explain", "deployment/shop"),
        ("explain", ""),
    ],
)
def test_wrong_arguments_print_nothing_that_a_pipe_could_apply(terminal, arguments):
    done = terminal.vne(*arguments)

    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize("command", CLUSTER_COMMANDS, ids=lambda command: command[0])
def test_an_unreachable_cluster_is_one_sentence(terminal, command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        server = f"https://127.0.0.1:{closed.getsockname()[1]}"
        terminal.use(terminal.write("config", kubeconfig({"server": server})))

        assert sentence(terminal.vne_process(*command, check=False)).startswith(f"cannot reach the cluster at {server}")


def test_a_json_log_is_one_object_a_line_even_for_tracebacks_and_warnings(terminal):
    script = """if True:
        import logging, warnings
        from pattern_vne.cli.logs import start_logging
        start_logging("json")
        logging.getLogger("pattern_vne.x").info("two\\nlines")
        logging.getLogger("kopf").info("chatter")
        warnings.warn("old")
        raise ValueError("a bug")
    """

    done = terminal.run(sys.executable, "-c", script, check=False)

    info, warning, crash = map(json.loads, done.stderr.splitlines())
    assert info.pop("time")
    assert info == {"level": "INFO", "logger": "pattern_vne.x", "message": "two\nlines"}
    assert "old" in warning["message"]
    assert (crash["level"], done.returncode) == ("CRITICAL", 1)
    assert "ValueError: a bug" in crash["exc_info"]


def test_every_reason_to_wait_has_a_remedy():
    assert set(REMEDIES) == {*Reason, *Cause}
