"""The last release is installed from the repository's history, used, and upgraded to this checkout."""

import json
import re
import shlex
import subprocess
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hack.admin import eventually
from hack.installation import DEPLOYMENT, VNE, Installation, Operator
from pattern_vne.kube.kinds import CONFIG_MAPS, NETWORK_POLICIES, POLICIES, SERVICES
from pattern_vne.model.names import NAMESPACE
from tests.e2e.own_cluster import own_cluster
from tests.e2e.world import World, link, stays, templated, vm
from tests.terminal import ROOT, Terminal, documents

RELEASE = "5ccfaa5"
RACK = "example.com/rack"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Its `vne`, built as a wheel. It borrows this checkout's dependencies, so nothing is downloaded."""
    folder = tmp_path_factory.mktemp("released")
    source, site, program = folder / "source.tar.gz", folder / "site", folder / "vne"
    subprocess.run(["git", "archive", "--prefix=source/", f"--output={source}", RELEASE], cwd=ROOT, check=True)
    offline = ("--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir")
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, f"--target={site}", source], check=True)
    program.write_text(f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(site))} exec {shlex.quote(f"{site}/bin/vne")} "$@"\n')
    program.chmod(0o700)
    assert "--pack-pods" not in Terminal(folder).run(program, "manifests", "--help").stdout
    return program


def fields(value, path=""):
    """Every path in a JSON value, with the type at its end."""
    if isinstance(value, dict):
        return {each for key, item in value.items() for each in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {each for item in value for each in fields(item, f"{path}[]")}
    return set() if value is None else {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def test_every_command_flag_choice_and_resource_field_is_still_there(released, terminal):
    def offered(program):
        found = set()
        for command in commands:
            options = terminal.run(program, command, "--help").stdout.partition("\nOptions:")[2]
            found |= {(command, flag) for flag in re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", options, re.MULTILINE)}
            for flag, choices in re.findall(r"(--[\w-]+) \[([\w|-]+)\]", options):
                found |= {(command, flag, choice) for choice in choices.split("|")}
        for crd in documents(terminal.run(program, "manifests", "--crds").stdout):
            schema = crd["spec"]["versions"][0]["schema"]
            found |= {(crd["metadata"]["name"], path) for path, _ in fields(schema) if path.endswith(".type")}
        return found

    commands = re.findall(r"(?m)^  (\w+)", terminal.run(released, "--help").stdout.partition("Commands:")[2])
    before = offered(released)

    assert {("run", "--metrics-port"), ("explain", "-n"), ("nodes", "--output", "json")} < before
    assert before - offered(VNE) == set()


def test_the_commands_on_files_print_every_field(released, terminal):
    nodes = terminal.write("nodes.csv", "name,cpu,memory\na,8,32Gi\nb,8,32Gi\n")
    past = terminal.write("past.csv", "request,cpu,memory\n" + "".join(f"r{n},2,4Gi\n" for n in range(20)))
    plan = ("plan", "--nodes", nodes, "--history", past, "-o", "json")
    simulate = ("simulate", "--nodes", nodes, "--requests", past, "--history", past, "-o", "json")

    for command in (plan, simulate):
        before, after = (fields(json.loads(terminal.run(program, *command).stdout)) for program in (released, VNE))
        assert before - after == set()


def series(operator):
    families = text_string_to_metric_families(operator.fetch("/metrics")[1])
    samples = [(family.type, each) for family in families for each in family.samples]
    # Which writes a leader has had to send so far is not a promise.
    return {(kind, each.name, *sorted((each.labels | {"method": ""}).items())) for kind, each in samples}


def test_an_upgrade_keeps_the_pods_the_plan_the_history_and_every_field_and_metric(released, tmp_path):
    with own_cluster(tmp_path / "cluster", []) as new:
        old, admin, kubectl = Installation(new.cluster, released), new.admin, new.cluster.kubectl
        old.install()
        kubectl("delete", "ppol", "default")
        old_leader, world = Operator(old, "released").start(), World(new, "w")
        for rack in ("left", "right"):
            world.node(rack, labels={RACK: rack}, bandwidth="10G")
        world.policy(network={"leafLabel": RACK, "fabric": [link("left", "right", "1G")], "isolation": True})
        past = Terminal(tmp_path).write("past.csv", "request,cpu\na,2\nb,2\nc,3\n")
        planned = json.loads(old.vne("replan", "--history", str(past), "-o", "json").stdout)
        eventually(lambda: old_leader.metric("patternvne_plan_age_seconds") is not None, "the plan")
        ends = [templated(rack, cpu="2", nodeSelector={RACK: rack}) for rack in ("left", "right")]
        world.run("pair", *ends, links=[link("left", "right", "800M")])
        world.run("many", vm(replicas=3, cpu="2"))
        world.request("waiting", vm(cpu="7"))
        world.wait("waiting", "Pending", "InsufficientResources")
        eventually(lambda: (old_leader.metric("patternvne_history_vms") or 0) > 8.9, "the history")
        eventually(lambda: all(world.scheme_labels().values()), "scheme labels")

        def stored():
            made = [*world.pods(), *admin.items(SERVICES.path("w")), *admin.items(NETWORK_POLICIES.path("w"))]
            statuses = [world.get(name)["status"] for name in ("pair", "many")]
            return {
                "objects": {each["metadata"]["uid"]: each["metadata"].get("deletionTimestamp") for each in made},
                "plan": admin.get(POLICIES.path(None, "w"))["status"]["plan"],
                "history": admin.get(CONFIG_MAPS.path(NAMESPACE, "history-w"))["data"],
                "placements": [(each["phase"], each["placements"], each.get("network")) for each in statuses],
                "schemes": world.scheme_labels(),
            }

        def printed(installation):
            commands = [("nodes",), *(("explain", name, "-n", "w") for name in ("pair", "many", "waiting"))]
            return fields({str(each): json.loads(installation.vne(*each, "-o", "json").stdout) for each in commands})

        before, old_fields, old_series = stored(), printed(old), series(old_leader)

        kubectl("apply", "-f", "-", stdin=new.vne("manifests", "--crds").stdout)
        kubectl("apply", "-f", "-", stdin=new.vne("manifests", "--no-policy").stdout)
        admin.patch(DEPLOYMENT, {"spec": {"replicas": 0}})
        leader = Operator(new, "upgraded").start()
        old_leader.stop()
        eventually(lambda: leader.metric("patternvne_decision_seconds_count"), "the new leader's first decision")

        stays(lambda: stored() == before, 3)
        assert old_fields - printed(new) == set()
        assert leader.metric("patternvne_link_utilization_ratio") == 0.8
        world.request("blocked", *ends, links=[link("left", "right", "800M")])
        world.wait("blocked", "Pending")
        assert old_series - series(leader) == set()
        assert fields(planned) - fields(json.loads(new.replan("-o", "json").stdout)) == set()
        for name in ("blocked", "many", "pair"):
            world.delete(name)
        world.running("waiting")
        assert "Traceback" not in leader.log.read_text()
