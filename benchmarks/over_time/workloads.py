"""Pods that come and go: the DLRM trace at its own times, and the scenarios with drawn lifetimes."""

import csv
import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.advice.states import Replica, replicas_of
from benchmarks.packing.runs import CHURN_LOAD
from benchmarks.scenarios import Scenario, amounts, nodes_of
from pattern_vne.model.errors import InputError

TRACE = "dlrm-trace"
HOUR, DAY = 3600.0, 86400.0

_WARM_UP = 2  # lifetimes
_CPU_NODES, _GPU_NODES = 3750, 1000  # for the whole trace, which lists none


class Life(NamedTuple):
    pod: Replica
    created: float
    deleted: float


@dataclass(frozen=True)
class Workload:
    """Pods move, and nodes are counted, from time 0 until `end`. What is created before that fills the pool."""

    name: str
    nodes: dict[str, Mapping[str, int]]
    lives: list[Life]
    past: list[Replica]
    """What the plan may learn from. None of these is among `lives`."""
    end: float


def with_departures(scenario: Scenario, lifetime: float, end: float) -> Workload:
    """A request's pods come and go together, at a rate that asks for 60% of the scarcest resource in the long run."""
    chance, rate = random.Random(scenario.seed), CHURN_LOAD * scenario.requests_to_fill / lifetime
    now, lives = -_WARM_UP * lifetime, list[Life]()
    for number, request in enumerate(scenario.draws(0)):
        if (now := now + chance.expovariate(rate)) >= end:
            break
        deleted = now + chance.expovariate(1 / lifetime)
        lives += [Life(pod, now, deleted) for pod in replicas_of(number, request, [""] * request.size)]
    past = [
        pod for number, each in enumerate(scenario.past) for pod in replicas_of(-1 - number, each, [""] * each.size)
    ]
    return Workload(scenario.name, {node.name: node.capacity for node in scenario.nodes}, lives, past, end)


def dlrm_trace(traces: Path, one_in: int, seed: int) -> Workload:
    """A sample of the instances. The past is the other instances that were running when the trace began."""
    path = traces / "alibaba-2025-dlrm/disaggregated_DLRM_trace.csv"
    try:
        with path.open(newline="") as file:
            lives = [_life_of(row) for row in csv.DictReader(file)]
    except OSError:
        raise InputError(f"cannot read {path}; docs/packing.md says where each trace is published") from None
    end = max(moment for life in lives for moment in (life.created, life.deleted) if moment < math.inf)
    random.Random(seed).shuffle(lives)
    count = len(lives) // one_in
    models = [amounts(192, 1024, 0, 100)] * math.ceil(_CPU_NODES / one_in)
    models += [amounts(128, 1024, 8, 400)] * math.ceil(_GPU_NODES / one_in)
    past = [life.pod for life in lives[count:] if life.created < 0]
    return Workload(TRACE, {node.name: node.capacity for node in nodes_of(models)}, lives[:count], past, end)


def _life_of(row: Mapping[str, str]) -> Life:
    """A time that is left out lies beyond the trace."""
    cores, gib, gpus, gbits = (float(row[f"{each}_request"]) for each in ("cpu", "memory", "gpu", "rdma"))
    workload = f"{row['app_name']}-{row['role']}"
    pod = Replica(row["instance_sn"], workload, amounts(cores, gib, int(gpus), gbits))
    return Life(pod, float(row["creation_time"] or -DAY), float(row["deletion_time"] or math.inf))
