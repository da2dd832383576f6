"""The classic heuristics. Each scans every node with NumPy, and ties go to the lowest row."""

from abc import abstractmethod

import numpy as np

from pattern_vne.model.embedding import Load
from pattern_vne.model.resources import PODS
from pattern_vne.placement.ledger import Floats, Ledger, Mask
from pattern_vne.placement.strategies.base import Choice, Strategy


class FirstFit(Strategy):
    def choose(self, load: Load, allowed: Mask) -> Choice | None:
        fits = self.ledger.fits(load.demand) & allowed
        return Choice(int(fits.argmax())) if fits.any() else None


class RandomFit(Strategy):
    def __init__(self, ledger: Ledger, seed: int) -> None:
        super().__init__(ledger)
        self._random = np.random.default_rng(seed)

    def choose(self, load: Load, allowed: Mask) -> Choice | None:
        rows = np.flatnonzero(self.ledger.fits(load.demand) & allowed)
        return Choice(int(rows[self._random.integers(len(rows))])) if len(rows) else None


class Scan(Strategy):
    """Takes the fitting node of least cost. Arrays here have a row for each resource that some node limits."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._layout = -1

    def measure_nodes(self) -> None:
        limited, names = self.ledger.limited().T, self.ledger.resources
        # cpu and memory always come first; the pod limit is a constraint, which no source scores
        self.columns = [0, 1, *(at for at in range(2, len(names)) if limited[at].any() and names[at] != PODS)]
        self.per_capacity: Floats = (limited / np.maximum(self.ledger.capacity.T, 1))[self.columns]
        self.offered: Floats = np.maximum(limited[self.columns].sum(axis=0), 1.0)
        self._layout = self.ledger.layout

    def demand_of(self, load: Load) -> Floats:
        if self._layout != self.ledger.layout:
            self.measure_nodes()
        return self.ledger.vector(load.demand)[self.columns, None].astype(np.float64)

    def choose(self, load: Load, allowed: Mask) -> Choice | None:
        fits = self.ledger.fits(load.demand) & allowed
        if not fits.any():
            return None
        demand = self.demand_of(load)
        free = self.ledger.free.T[self.columns].astype(np.float64)
        return Choice(int(np.where(fits, self.cost(free, demand), np.inf).argmin()))

    @abstractmethod
    def cost(self, free: Floats, demand: Floats) -> Floats: ...


class BestFit(Scan):
    """The node left with the least room."""

    def cost(self, free: Floats, demand: Floats) -> Floats:
        left: Floats = ((free - demand) * self.per_capacity).sum(axis=0)
        return left


class LoadBalance(Scan):
    """The node left with the lowest mean utilization."""

    def cost(self, free: Floats, demand: Floats) -> Floats:
        left: Floats = ((free - demand) * self.per_capacity).sum(axis=0)
        return -left / self.offered


class KubeDefault(Scan):
    """kube-scheduler's LeastAllocated plus BalancedAllocation, which look at cpu and memory only."""

    def cost(self, free: Floats, demand: Floats) -> Floats:
        left = (free[:2] - demand[:2]) * self.per_capacity[:2]
        smaller: Floats = left.min(axis=0)  # equals mean(f) − |f_cpu − f_memory| ÷ 2
        return -smaller


class MostAllocated(Scan):
    """kube-scheduler's MostAllocated. It sees only cpu and memory, so it fills GPU nodes with VMs that use no GPU."""

    def cost(self, free: Floats, demand: Floats) -> Floats:
        left: Floats = ((free[:2] - demand[:2]) * self.per_capacity[:2]).sum(axis=0)
        return left


class DotProduct(Scan):
    """The node whose free resources point most nearly the way the VM does."""

    def cost(self, free: Floats, demand: Floats) -> Floats:
        room, asked = free * self.per_capacity, demand * self.per_capacity
        lengths = np.sqrt((room * room).sum(axis=0) * (asked * asked).sum(axis=0))
        cosine: Floats = (room * asked).sum(axis=0) / np.maximum(lengths, 1e-18)
        return -cosine
