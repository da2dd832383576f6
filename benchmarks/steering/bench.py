"""A scenario's cluster, with packing installed and a plan made from the scenario's history."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.scenarios import Scenario
from benchmarks.steering.plain_pods import one_by_one
from benchmarks.testbed import fresh_cluster
from hack.admin import eventually
from hack.installation import Installation, Operator
from pattern_vne.kube.gate import PACK_LABEL
from pattern_vne.kube.kinds import NAMESPACES, PODS
from pattern_vne.model.errors import UserError
from pattern_vne.model.history import History
from pattern_vne.model.quantities import format_amount
from pattern_vne.model.request import Request
from pattern_vne.model.resources import PODS as POD_COUNT

PACKED, PLAIN = "packed", "plain"
"""The namespaces."""


class Bench:
    def __init__(self, installation: Installation, scenario: Scenario) -> None:
        self.installation, self.cluster, self.scenario = installation, installation.cluster, scenario

    def prepare(self) -> None:
        admin = self.installation.admin
        for name, labels in ((PACKED, {PACK_LABEL: "true"}), (PLAIN, {})):
            admin.create(NAMESPACES.path(), {"metadata": {"name": name, "labels": labels}})
        for name in (PACKED, PLAIN):
            account = f"/api/v1/namespaces/{name}/serviceaccounts/default"
            eventually(lambda: admin.get(account), "a service account")  # noqa: B023
        history = History.of(one_by_one(self.scenario.past))
        self._vne("replan", "--history", self._write("history.json", json.dumps(history.to_dict())))
        # A bound pod has its room whether or not it starts, and a bare one needs no controller.
        self.cluster.forget("kwok")
        self.cluster.forget("kube-controller-manager")

    @contextmanager
    def operator(self) -> Iterator[Operator]:
        replica = Operator(self.installation).start()
        try:
            eventually(lambda: replica.metric("patternvne_plan_age_seconds") is not None, "the plan")
            eventually(self.installation.is_gating, "gating to begin")
            yield replica
        finally:
            replica.stop()

    def simulated_headroom(self, pods: list[Request]) -> int:
        """By the command itself, from the cluster's nodes and plan."""
        names = [name for name in self.scenario.capacity if name != POD_COUNT]
        rows = [["request", *names]]
        for index, pod in enumerate(pods):
            demand = dict(pod.groups[0].demand)
            rows.append([f"p{index}", *(format_amount(name, demand.get(name, 0)) for name in names)])
        files = {
            "nodes": self.cluster.kubectl("get", "nodes", "--output=json").stdout,
            "plan": self.cluster.kubectl("get", "ppol/default", "--output=json").stdout,
            "requests": "\n".join(map(",".join, rows)),
        }
        flags = [f"--{flag}={self._write(flag, content)}" for flag, content in files.items()]
        result = json.loads(self._vne("simulate", *flags, "--strategy=pattern", "--output=json"))
        return int(result["strategies"][0]["headroom"])

    def clear(self, namespace: str, operator: Operator | None = None) -> None:
        admin, some = self.installation.admin, PODS.path(namespace) + "?limit=250&gracePeriodSeconds=0"
        while admin.call("DELETE", some)["items"]:  # all at once could outlast the server's time limit
            pass
        if operator:
            eventually(lambda: not operator.metric("patternvne_nodes_in_use"), "the operator to see the nodes empty")

    def _write(self, name: str, content: str) -> str:
        (self.cluster.state / name).write_text(content)
        return str(self.cluster.state / name)

    def _vne(self, *arguments: str) -> str:
        done = self.installation.vne(*arguments)
        if done.returncode:
            raise UserError(done.stderr.strip())
        return done.stdout


@contextmanager
def bench_for(scenario: Scenario) -> Iterator[Bench]:
    with fresh_cluster(scenario.nodes) as installation, installation.pack_pods():
        bench = Bench(installation, scenario)
        bench.prepare()
        yield bench
