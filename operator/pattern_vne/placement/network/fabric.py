"""The switches, the links between them with what is reserved on each, and the leaf that each node hangs on."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import TypeAlias

import numpy as np
import rustworkx as rx
from numpy.typing import NDArray

from pattern_vne.model.embedding import Route
from pattern_vne.model.policy import Network
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.phrases import listed
from pattern_vne.placement.usage import LinkUsage

Indices: TypeAlias = NDArray[np.intp]


class Fabric:
    """Switches and links are known by their index. Links that join the same two switches are one bundle."""

    def __init__(self, network: Network, ledger: Ledger) -> None:
        self._ledger = ledger
        self._leaf_label = network.leaf_label or ""
        self.graph: rx.PyGraph[str, int] = rx.PyGraph()
        self.switches = list(dict.fromkeys(name for link in network.fabric for name in (link.source, link.target)))
        self._index = dict(zip(self.switches, self.graph.add_nodes_from(self.switches), strict=True))
        self.neighbours: list[dict[int, int]] = [{} for _ in self.switches]
        """For each switch, the link to each switch next to it."""
        self.ends: list[tuple[int, int]] = []
        self.capacity: list[int] = []
        for link in network.fabric:
            self._add_link(self._index[link.source], self._index[link.target], link.bandwidth)
        self.free = list(self.capacity)
        self.no_leaf = len(self.switches)
        """Stands for the leaf of a node whose label is missing or names no switch."""
        self.islands = sorted(map(sorted, rx.connected_components(self.graph)))
        self.distances_to = lru_cache(maxsize=256)(self._distances_to)
        self._leaves: Indices = np.zeros(0, dtype=np.intp)
        self._leaves_layout = -1

    def _add_link(self, source: int, target: int, bandwidth: int) -> None:
        if target not in self.neighbours[source]:
            self.neighbours[source][target] = self.neighbours[target][source] = len(self.ends)
            self.graph.add_edge(source, target, len(self.ends))
            self.ends.append((source, target))
            self.capacity.append(0)
        self.capacity[self.neighbours[source][target]] += bandwidth

    def _distances_to(self, target: int) -> dict[int, float]:
        """Hops from each switch that has a path to it."""
        return {target: 0.0, **rx.dijkstra_shortest_path_lengths(self.graph, target, lambda _: 1)}

    def __bool__(self) -> bool:
        return bool(self.switches)

    @property
    def leaves(self) -> Indices:
        """Each row's leaf."""
        if self._leaves_layout != self._ledger.layout:
            labels = (node.labels.get(self._leaf_label, "") if node else "" for node in self._ledger.nodes)
            self._leaves = np.array([self._index.get(label, self.no_leaf) for label in labels], dtype=np.intp)
            self._leaves_layout = self._ledger.layout
        return self._leaves

    def uplinks(self, free: Sequence[int]) -> list[int]:
        """For each switch, and then for `no_leaf`, the room on all its links together."""
        return [*(sum(max(free[link], 0) for link in links.values()) for links in self.neighbours), 0]

    def widest_uplink(self, leaf: int) -> int:
        return max(self.neighbours[leaf].values(), key=self.free.__getitem__)

    def link_name(self, link: int) -> str:
        return " to ".join(self.switches[end] for end in self.ends[link])

    def charge(self, routes: Iterable[Route], sign: int) -> None:
        for route in routes:
            for source, target in pairwise(map(self._index.get, route.path)):
                if source is not None and target in self.neighbours[source]:
                    self.free[self.neighbours[source][target]] -= sign * route.bandwidth

    def usage(self) -> list[LinkUsage]:
        return [
            LinkUsage(self.switches[source], self.switches[target], capacity, capacity - free)
            for (source, target), capacity, free in zip(self.ends, self.capacity, self.free, strict=True)
        ]

    def problems(self) -> list[str]:
        if not self:
            return []
        leaves, problems = self.leaves.tolist(), []
        if lost := sorted(name for name, row in self._ledger.rows.items() if leaves[row] == self.no_leaf):
            problems.append(
                f"The label {self._leaf_label} is missing or names no switch of the fabric on {listed(lost)}, "
                "so no link can enter or leave there."
            )
        if len(self.islands) > 1:
            apart = (self.switches[island[0]] for island in islice(self.islands, 1, None))
            problems.append(
                f"The fabric is in {len(self.islands)} disconnected parts: "
                f"no path joins {self.switches[0]} to {listed(list(apart))}."
            )
        return problems
