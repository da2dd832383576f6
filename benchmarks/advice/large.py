"""A made-up cluster of any size, for timing the whole command."""

import random
from dataclasses import replace
from pathlib import Path

import orjson

from benchmarks.advice.states import Replica, State, manifests_of
from pattern_vne.model.resources import CPU, MEMORY, PODS

_MIB = 1 << 20
_MODELS = [{CPU: 31_850, MEMORY: mib * _MIB, PODS: 110} for mib in (57_691, 118_312, 239_554)]
_TYPES = ("c7i.8xlarge", "m7i.8xlarge", "r7i.8xlarge")
"""Those that have the models' sizes."""


def large_state(nodes: int, pods: int) -> State:
    """Three models in three zones, a DaemonSet, and workloads of many shapes that lie spread at random.

    One workload in ten has anti-affinity, one in ten a spread over zones, and one in fifty is a Job of one pod.
    """
    chance = random.Random(0)
    models = [chance.choice(_MODELS) for _ in range(nodes)]
    agent = {CPU: 100, MEMORY: 128 * _MIB}
    placed = [Replica(f"agent-{n}", "agent", agent, node=f"n{n}", owner="DaemonSet") for n in range(nodes)]
    free = [(model[CPU] - agent[CPU], model[MEMORY] - agent[MEMORY]) for model in models]
    for number in range(10 * pods):
        trait, cpu = chance.random(), min(50 * round(chance.lognormvariate(2, 0.9) + 1), 8000)
        memory = 64 * _MIB * round(cpu * chance.lognormvariate(1, 0.6) / 64 + 1)
        owner, replicas = ("Job", 1) if trait > 0.98 else ("ReplicaSet", chance.choice([1, 2, 3, 3, 5, 10, 20, 40]))
        demand, taken = {CPU: cpu, MEMORY: memory}, set[int]()
        for replica in range(min(replicas, nodes // 3, pods - len(placed))):
            tried = (chance.choice(range((number + replica) % 3, nodes, 3)) for _ in range(50))
            node = next((n for n in tried if n not in taken and free[n][0] >= cpu and free[n][1] >= memory), None)
            if node is None:
                break
            free[node] = (free[node][0] - cpu, free[node][1] - memory)
            taken.add(node)
            name = f"w{number}"
            placed.append(
                Replica(f"{name}-{replica}", name, demand, trait < 0.1, f"n{node}", 0.1 <= trait < 0.2, owner)
            )
        if len(placed) == pods:
            break
    return State(
        {f"n{n}": model for n, model in enumerate(models)},
        placed,
        zones={f"n{n}": f"z{n % 3}" for n in range(nodes)},
        types={f"n{n}": _TYPES[_MODELS.index(model)] for n, model in enumerate(models)},
    )


def with_scratch(state: State) -> State:
    """One Deployment in twenty gets an emptyDir, so that one more option needs a search of its own."""
    workloads = sorted({pod.workload for pod in state.pods if pod.owner == "ReplicaSet"})
    chosen = set(random.Random(0).sample(workloads, len(workloads) // 20))
    return replace(state, pods=[replace(pod, has_scratch=pod.workload in chosen) for pod in state.pods])


def write_dump(path: Path, state: State) -> None:
    with path.open("wb") as file:
        file.write(b'{"apiVersion":"v1","kind":"List","items":[')
        for number, manifest in enumerate(manifests_of(state)):
            file.write(b",\n" * bool(number) + orjson.dumps(manifest))
        file.write(b"]}")
