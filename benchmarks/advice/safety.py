"""The made-up cluster with each thing that a move must keep, to show what keeping it costs."""

import random
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.advice.large import large_state
from benchmarks.advice.states import State
from pattern_vne.model.resources import MEMORY

_SHARE = 0.2
_TRAITS: dict[str, dict[str, Any]] = {
    "StatefulSets": {"owner": "StatefulSet"},
    "a preferred anti-affinity and spread": {"prefers_apart": True},
    "no requests": {"demand": {}},
    "a memory limit of 100Gi": {"limits": {MEMORY: 100 << 30}},
}


def safety_states(nodes: int, pods: int, seed: int) -> Iterator[tuple[str, State]]:
    """Each trait is given to a fifth of the Deployments, and a fifth of the nodes are spot."""
    plain, chance = replace(large_state(nodes, pods), types={}), random.Random(seed)  # with no price, so no rent
    workloads = sorted({pod.workload for pod in plain.pods if pod.owner == "ReplicaSet"})
    yield "none", plain
    together = plain
    for name, trait in _TRAITS.items():
        chosen = set(chance.sample(workloads, round(_SHARE * len(workloads))))
        yield name, _with(plain, chosen, trait)
        together = _with(together, chosen, trait)
    spot = frozenset(chance.sample(list(plain.nodes), round(_SHARE * nodes)))
    yield "spot nodes", replace(plain, spot=spot)
    yield "all five", replace(together, spot=spot)


def _with(state: State, workloads: set[str], trait: dict[str, Any]) -> State:
    return replace(state, pods=[replace(pod, **trait) if pod.workload in workloads else pod for pod in state.pods])
