"""Seven scenarios from four public traces, and the streams drawn from them. docs/packing.md credits each trace."""

import csv
import json
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice
from pathlib import Path

from pattern_vne.model.errors import InputError
from pattern_vne.model.history import History
from pattern_vne.model.node import Node
from pattern_vne.model.request import Request, VmGroup
from pattern_vne.model.resources import BANDWIDTH, CPU, MEMORY, PODS, shape_of, total_of

GPU = "nvidia.com/gpu"
TESTBED_NODES = 103
MAX_REPLICAS = 8
UNHURRIED = 3600.0
"""Seconds to plan in. A deadline that was reached would make the figures depend on how busy the machine is."""

_MIB, _GIB, _GBIT = 1 << 20, 1 << 30, 10**9


@dataclass(frozen=True)
class Scenario:
    name: str
    nodes: list[Node]
    past: list[Request]
    """The half that planners and baselines may learn from."""
    future: list[Request]
    """The half that streams are drawn from."""
    seed: int = 0

    @classmethod
    def split(cls, name: str, nodes: list[Node], requests: Iterable[Request], seed: int = 0) -> "Scenario":
        capacities = [dict(shape) for shape in {shape_of(node.capacity) for node in nodes}]
        usable = [request for request in requests if any(fits(request, capacity) for capacity in capacities)]
        random.Random(seed).shuffle(usable)
        return cls(name, nodes, usable[: len(usable) // 2], usable[len(usable) // 2 :], seed)

    @cached_property
    def history(self) -> History:
        return History.of(self.past)

    @cached_property
    def capacity(self) -> dict[str, int]:
        return total_of(node.capacity for node in self.nodes)

    @cached_property
    def requests_to_fill(self) -> float:
        """How many requests ask, on average, for all of the scarcest resource."""
        asked = total_of(map(demand_of, self.future))
        return len(self.future) * min(self.capacity[name] / amount for name, amount in asked.items())

    def draws(self, index: int) -> Iterator[Request]:
        generator = random.Random(f"{self.seed}/{index}")
        while True:
            yield generator.choice(self.future)

    def stream(self, index: int, overload: float = 2.0) -> list[Request]:
        """Requests until the scarcest resource has been asked for `overload` times over."""
        left = {name: overload * amount for name, amount in self.capacity.items() if amount}
        requests = []
        for request in self.draws(index):
            requests.append(request)
            for name, amount in demand_of(request).items():
                left[name] -= amount
            if min(left.values()) <= 0:
                break
        return requests


def demand_of(request: Request) -> dict[str, int]:
    return total_of(
        {name: amount * group.replicas for name, amount in group.demand if name != PODS} for group in request.groups
    )


def fits(request: Request, capacity: Mapping[str, int]) -> bool:
    return all(
        capacity.get(name, 0) >= amount for group in request.groups for name, amount in group.demand if name != PODS
    )


def amounts(cores: float, gib: float, gpus: int = 0, gbits: float = 0) -> dict[str, int]:
    stated = {CPU: cores * 1000, MEMORY: gib * _GIB, GPU: gpus, BANDWIDTH: gbits * _GBIT}
    return {name: round(amount) for name, amount in stated.items() if amount}


def request_of(demand: Mapping[str, int], replicas: int = 1, max_per_node: int | None = None) -> Request:
    return Request("request", (VmGroup("vm", replicas, shape_of({**demand, PODS: 1})),), (), max_per_node)


def nodes_of(capacities: Iterable[Mapping[str, int]]) -> list[Node]:
    return [Node(f"n{index}", capacity) for index, capacity in enumerate(capacities)]


def _rows(path: Path, delimiter: str = ",") -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


_Trace = tuple[list[Node], list[Request]]


def _lra(traces: Path, count: int, models: list[dict[str, int]]) -> _Trace:
    requests = [
        request_of(amounts(float(row["cpu"]), float(row["memory"])), min(int(row["instance_num"]), MAX_REPLICAS), 1)
        for row in _rows(traces / "alibaba-2018-lra/processed_data.csv", "\t")
    ]
    return nodes_of(islice(cycle(models), count)), requests


def _openb_amounts(row: Mapping[str, str], gpus: str) -> dict[str, int]:
    return amounts(int(row["cpu_milli"]) / 1000, int(row["memory_mib"]) * _MIB / _GIB, int(row[gpus]))


def _gpu(traces: Path, count: int, seed: int, pods: str) -> _Trace:
    folder = traces / "alibaba-2023-gpu"
    listed = [_openb_amounts(row, "gpu") for row in _rows(folder / "openb_node_list_all_node.csv")]
    drawn = random.Random(seed).sample(listed, min(count, len(listed)))
    requests = [request_of(_openb_amounts(row, "num_gpu")) for row in _rows(folder / f"openb_pod_list_{pods}.csv")]
    return nodes_of(islice(cycle(drawn), count)), requests


def _dlrm(traces: Path, count: int, with_gpus: bool) -> _Trace:
    columns = ("cpu_request", "memory_request", "gpu_request", "rdma_request")
    requests = []
    for row in _rows(traces / "alibaba-2025-dlrm/disaggregated_DLRM_trace.csv"):
        if with_gpus or row["role"] == "CN":
            cores, gib, gpus, gbits = (float(row[column]) for column in columns)
            requests.append(request_of(amounts(cores, gib, int(gpus), gbits)))
    gpu_nodes = round(count * 15 / TESTBED_NODES) if with_gpus else 0
    models = [amounts(192, 1024, 0, 100)] * (count - gpu_nodes) + [amounts(128, 1024, 8, 400)] * gpu_nodes
    return nodes_of(models), requests


def _bytedance(traces: Path, count: int) -> _Trace:
    trace = json.loads((traces / "bytedance-m3/M3.json").read_text())
    cores, gib = 6400, 28000  # the trace is normalized; these totals are our assumption
    requests = [
        request_of(
            amounts(each["RequestCPU"] * cores, each["RequestMem"] * gib), min(len(each["ContainerList"]), MAX_REPLICAS)
        )
        for each in trace["ServiceList"]
    ]
    machines = [amounts(each["TotalCPU"] * cores, each["TotalMem"] * gib) for each in trace["MachineList"]]
    return nodes_of(islice(cycle(machines), round(count * len(machines) / TESTBED_NODES))), requests


_LOADERS: dict[str, Callable[[Path, int, int], _Trace]] = {
    "lra-paper": lambda traces, count, _: _lra(traces, count, [amounts(64, 256)]),
    "lra-mixed": lambda traces, count, _: _lra(traces, count, [amounts(32, 64), amounts(92, 288)]),
    "gpu": lambda traces, count, seed: _gpu(traces, count, seed, "default"),
    "gpu-cpu": lambda traces, count, seed: _gpu(traces, count, seed, "cpu250"),
    "dlrm-cpu": lambda traces, count, _: _dlrm(traces, count, with_gpus=False),
    "dlrm": lambda traces, count, _: _dlrm(traces, count, with_gpus=True),
    "bytedance": lambda traces, count, _: _bytedance(traces, count),
}
SCENARIOS = tuple(_LOADERS)


def load_scenario(traces: Path, name: str, *, nodes: int = TESTBED_NODES, seed: int = 0) -> Scenario:
    """`seed` picks the split, the streams, and the nodes where they are drawn from a list."""
    try:
        pool, requests = _LOADERS[name](traces, nodes, seed)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}; docs/packing.md says where each trace is published") from None
    return Scenario.split(name, pool, [replace(each, name=f"r{at}") for at, each in enumerate(requests)], seed)
