"""What we are measured against: models of what autoscalers do. They share no code with the search."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from benchmarks.advice.states import Offer, Replica, State
from pattern_vne.model.resources import CPU, MEMORY, PODS

_Table = NDArray[np.float64]


def one_by_one(state: State) -> dict[str, str]:
    """Each pod's node, after emptying the emptiest node whose pods fit on the others in use, until there is none.

    Pods go largest first, by best fit. It keeps anti-affinity, and is not held to the half rule.
    """
    names, resources = list(state.nodes), sorted({name for each in state.nodes.values() for name in each})
    capacity = np.array([[each.get(name, 0) for name in resources] for each in state.nodes.values()], dtype=float)
    demand = np.array([[pod.demand.get(name, 0) for name in resources] for pod in state.pods], dtype=float)
    scale, row = 1 / capacity.mean(axis=0), {name: index for index, name in enumerate(names)}
    where = np.array([row[pod.node] for pod in state.pods])
    workload = np.unique([pod.workload for pod in state.pods], return_inverse=True)[1]

    def emptied(node: int, free: _Table) -> NDArray[np.int64] | None:
        trial, targets = where.copy(), np.bincount(where, minlength=len(names)) > 0
        targets[node] = False
        for pod in sorted(np.flatnonzero(where == node), key=lambda pod: -float(demand[pod] @ scale)):
            fits = targets & ((free >= demand[pod]) | (demand[pod] == 0)).all(axis=1)
            if state.pods[pod].is_apart:
                fits[trial[workload == workload[pod]]] = False
            if not fits.any():
                return None
            trial[pod] = np.where(fits, free @ scale, np.inf).argmin()
            free[trial[pod]] -= demand[pod]
        return trial

    while True:
        used = np.zeros_like(capacity)
        np.add.at(used, where, demand)
        fullness = (used / np.maximum(capacity, 1)).sum(axis=1) / (capacity > 0).sum(axis=1)
        trials = (emptied(node, capacity - used) for node in sorted(np.unique(where), key=fullness.__getitem__))
        if (after := next((trial for trial in trials if trial is not None), None)) is None:
            return {pod.name: names[node] for pod, node in zip(state.pods, where, strict=True)}
        where = after


def _tables(pods: Sequence[Replica], offers: Sequence[Offer]) -> tuple[list[Replica], _Table, _Table]:
    """The pods largest first, their demands, and the types' capacities."""
    ordered = sorted(pods, key=lambda pod: (-pod.demand[CPU], -pod.demand[MEMORY]))
    demand = np.array([[pod.demand[CPU], pod.demand[MEMORY], 1] for pod in ordered], dtype=float)
    return ordered, demand, np.array([[each.capacity[key] for key in (CPU, MEMORY, PODS)] for each in offers], float)


def grow_then_choose(pods: Sequence[Replica], offers: Sequence[Offer]) -> float:
    """Each pod onto the machine with the fewest pods that some type can still hold; then each one's cheapest type."""
    ordered, demand, capacity = _tables(pods, offers)
    loads: list[_Table] = []
    workloads: list[Counter[str]] = []
    for pod, asked in zip(ordered, demand, strict=True):
        for machine in sorted(range(len(loads)), key=lambda machine: loads[machine][2]):
            is_barred = pod.is_apart and workloads[machine][pod.workload]
            if not is_barred and (capacity >= loads[machine] + asked).all(axis=1).any():
                break
        else:
            machine = len(loads)
            loads.append(np.zeros(3))
            workloads.append(Counter())
        loads[machine] += asked
        workloads[machine][pod.workload] += 1
    prices = np.array([offer.price for offer in offers])
    return sum(float(prices[(capacity >= load).all(axis=1)].min()) for load in loads)


def best_single_type(pods: Sequence[Replica], offers: Sequence[Offer]) -> float:
    """First fit, largest first, on the one type that comes cheapest."""
    ordered, demand, capacity = _tables(pods, offers)
    costs = []
    for offer, whole in zip(offers, capacity, strict=True):
        if (demand <= whole).all():
            free, holders = np.tile(whole, (len(ordered), 1)), dict[str, list[int]]()
            for pod, asked in zip(ordered, demand, strict=True):
                fits = (free >= asked).all(axis=1)
                if pod.is_apart:
                    fits[holders.get(pod.workload, [])] = False
                free[machine := int(fits.argmax())] -= asked
                holders.setdefault(pod.workload, []).append(machine)
            costs.append(offer.price * int((free[:, 2] < whole[2]).sum()))
    return min(costs, default=np.inf)
