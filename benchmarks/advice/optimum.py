"""The fewest nodes for a small set of pods, from exact solvers that share no code with the search."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from benchmarks.advice.states import State


def least_nodes(state: State) -> int:
    """Gilmore and Gomory's bound, rounded up, over every content that a node can have. The nodes must be alike."""
    capacity = next(iter(state.nodes.values()))
    demand = np.array([[pod.demand[name] for name in capacity] for pod in state.pods])
    contents = _contents(demand, np.array(list(capacity.values())))
    chosen = list(range(len(demand)))
    while True:
        columns = (contents[chosen][:, :, None] == np.arange(len(demand))).any(axis=1).T
        solved = linprog(np.ones(len(chosen)), A_ub=-1.0 * columns, b_ub=-np.ones(len(demand)))
        worth = np.append(-solved.ineqlin.marginals, 0)[contents].sum(axis=1)
        if worth.max() < 1 + 1e-7:
            return int(np.ceil(solved.fun - 1e-6))
        chosen += np.argpartition(-worth, 50)[:50].tolist()


def _contents(demand: NDArray[np.int64], capacity: NDArray[np.int64]) -> NDArray[np.int16]:
    """A row for each set of pods that fits, padded with -1. The single pods come first."""
    levels, sets, used = [], np.arange(len(demand), dtype=np.int16)[:, None], demand
    while len(sets):
        levels.append(sets)
        fitting = [
            np.flatnonzero((sets[:, -1] < pod) & (used + each <= capacity).all(axis=1))
            for pod, each in enumerate(demand)
        ]
        rows, added = np.concatenate(fitting), np.repeat(np.arange(len(demand)), [len(each) for each in fitting])
        sets, used = np.column_stack([sets[rows], added.astype(np.int16)]), used[rows] + demand[added]
    return np.vstack([np.pad(each, ((0, 0), (0, len(levels) - each.shape[1])), constant_values=-1) for each in levels])
