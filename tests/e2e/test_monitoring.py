"""A real Prometheus scrapes a leader and a standby, and answers the dashboard's queries."""

import json
import math
import re
import time
from contextlib import suppress

import pytest
import urllib3

from hack.admin import eventually
from hack.installation import Operator
from hack.local_cluster import free_ports
from hack.prometheus import find_tool
from pattern_vne.kube.kinds import PODS
from tests.e2e.world import container, link, templated, vm
from tests.terminal import ROOT, Terminal

RACK = "example.com/rack"
DASHBOARD = json.loads((ROOT / "manifests/monitoring/dashboard.json").read_text())
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
}


class Prometheus:
    def __init__(self, cluster, terminal, replicas):
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        scrape = {"job_name": "pattern-vne", "static_configs": [{"targets": [each.address for each in replicas]}]}
        config = terminal.write("prometheus.yaml", {"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape]})
        flags = {
            "config.file": config,
            "storage.tsdb.path": terminal.home / "data",
            "web.listen-address": self._address,
        }
        cluster.start("prometheus", [str(find_tool("prometheus")), *(f"--{k}={v}" for k, v in flags.items())])

    def query(self, expression, at):
        """Each series' value, by its label values."""
        fields = {"query": expression, "time": str(at)}
        reply = urllib3.request("GET", f"http://{self._address}/api/v1/query", fields=fields, timeout=30).json()
        assert reply["status"] == "success", reply
        return {tuple(each["metric"].values()): float(each["value"][1]) for each in reply["data"]["result"]}

    def wait_for(self, expression):
        """A moment at which it holds."""

        def holds():
            # A scrape is stamped with its start, so the most recent moments can still change.
            moment = time.time() - 1.5
            with suppress(urllib3.exceptions.HTTPError, ValueError):  # it is starting
                return self.query(expression, moment) and moment

        return eventually(holds, expression)


@pytest.fixture
def terminal(installation, tmp_path):
    return Terminal(tmp_path, installation.cluster.kubeconfig)


@pytest.fixture
def standby(installation, operator):
    replica = Operator(installation, "monitored-standby").start()
    yield replica
    replica.stop()


@pytest.fixture
def prometheus(installation, terminal, operator, standby):
    yield Prometheus(installation.cluster, terminal, [operator, standby])
    installation.cluster.forget("prometheus")


def test_every_dashboard_query_has_data_and_the_standby_adds_nothing(packed_world, operator, prometheus, terminal):
    world = packed_world
    for rack in ("left", "right"):
        world.node(rack, labels={RACK: rack})
    network = {"leafLabel": RACK, "fabric": [link("left", "right", "1G")]}
    world.policy(network=network, repack={"enabled": True, "every": "1h"})
    terminal.output("replan", world.name, "--history", terminal.write("past.csv", "request,cpu\na,2\nb,3\n"))
    ours = f'{{policy="{world.name}"}}'
    # A rate needs a sample from before.
    for counter in ("plan_drift_ratio", "refusals_total", "steered_pods_total", "nodes_needed"):
        prometheus.wait_for(f"patternvne_{counter}{ours}")
    ends = (templated(rack, cpu="2", nodeSelector={RACK: rack}) for rack in ("left", "right"))
    world.run("pair", *ends, links=[link("left", "right", "800M")])
    world.run("single", vm(cpu="2"))
    world.request("big", vm(cpu="9"))
    ordinary = {"metadata": {"name": "ordinary"}, "spec": {"containers": [container(cpu="9")]}}
    world.admin.create(PODS.path(world.name), ordinary)
    settled = (
        f'patternvne_steered_pods_total{{policy="{world.name}", outcome="passed", instance="{operator.address}"}} == 1',
        "max(patternvne_gated_pods) == 0",
        "count(patternvne_gated_pods) == 2",
        f"patternvne_waiting_requests{ours} > 0",
        f'patternvne_requests{{policy="{world.name}", phase="Pending"}} == 1',
        f'patternvne_requests{{policy="{world.name}", phase="Running"}} == 2',
        f"patternvne_scheme_nodes{ours}",
        "count(patternvne_leader) == 2",
    )
    moment = prometheus.wait_for(" and on () ".join(settled))

    def ask(expression):
        return prometheus.query(expression.replace("$policy", world.name).replace("$__rate_interval", "1m"), moment)

    def of_the_leader(expression):
        scoped = re.sub(r"(patternvne_\w+)(?![\w{])", r"\1{}", expression)
        return re.sub(r"(patternvne_\w+\{)", rf'\1instance="{operator.address}", ', scoped)

    answers = {panel: ask(expression) for panel, expression in QUERIES.items()}
    assert [panel for panel, found in answers.items() if not found or any(map(math.isnan, found.values()))] == []
    differing = [panel for panel, expression in QUERIES.items() if ask(of_the_leader(expression)) != answers[panel]]
    assert differing == [("Replicas", "standing by")]
    assert answers["Replicas", "leading"] == answers["Replicas", "standing by"] == {(): 1}
    assert answers["Allocated now", "{{policy}} {{resource}}"][world.name, "cpu"] == 6 / 16
    assert answers["Requests, by phase", "{{phase}}"] == {("Running",): 2, ("Pending",): 1}
    assert answers["Waiting, by reason", "{{reason}}"] == {("InsufficientResources",): 1}
    assert list(answers["Busiest links now", "{{from}} – {{to}}"].values()) == [0.8]
    from_the_standby = f'count by (__name__) ({{__name__=~"patternvne_.+", instance!="{operator.address}"}})'
    of_every_replica = ("leader", "steered_pods_total", "gated_pods", "longest_gated_seconds")
    assert ask(from_the_standby).keys() == {(f"patternvne_{name}",) for name in of_every_replica}
    assert answers["Pods a minute, by outcome", "{{outcome}}"]["passed",] > 0
    metric, label = re.findall(r"label_values\((\w+), (\w+)\)", json.dumps(DASHBOARD["templating"]))[0]
    assert (world.name,) in ask(f"count by ({label}) ({metric})")
