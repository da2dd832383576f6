"""A scenario as a cluster of plain pods has it."""

from collections.abc import Mapping
from dataclasses import replace

from benchmarks.scenarios import Scenario, request_of
from pattern_vne.model.quantities import format_amount
from pattern_vne.model.request import Request
from pattern_vne.model.resources import BANDWIDTH, PODS, Json

RDMA = "example.com/rdma"
"""In Mbit/s. A plain pod can ask for its part of a NIC only as an extended resource."""


def without_bandwidth(scenario: Scenario) -> Scenario:
    def converted(request: Request) -> Request:
        (group,) = request.groups
        return request_of(_with_rdma(dict(group.demand)), group.replicas)

    nodes = [replace(node, capacity=_with_rdma(node.capacity)) for node in scenario.nodes]
    return replace(
        scenario, nodes=nodes, past=[*map(converted, scenario.past)], future=[*map(converted, scenario.future)]
    )


def _with_rdma(amounts: Mapping[str, int]) -> dict[str, int]:
    others = {name: amount for name, amount in amounts.items() if name != BANDWIDTH}
    return others | ({RDMA: amounts[BANDWIDTH] // 10**6} if BANDWIDTH in amounts else {})


def one_by_one(requests: list[Request]) -> list[Request]:
    """Each replica alone, with no limit per node."""
    return [request_of(dict(group.demand)) for each in requests for group in each.groups for _ in range(group.replicas)]


def pod_manifests(pods: list[Request], **spec: object) -> list[Json]:
    manifests = []
    for index, pod in enumerate(pods):
        asked = {name: format_amount(name, amount) for name, amount in pod.groups[0].demand if name != PODS}
        resources = {"requests": asked, "limits": {name: amount for name, amount in asked.items() if "/" in name}}
        container = {"name": "main", "image": "example.com/app:1", "resources": resources}
        manifests.append({"metadata": {"name": f"p{index:05}"}, "spec": {"containers": [container], **spec}})
    return manifests
