"""What the pool's nodes cost: all of them, and those that would remain."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from pattern_vne.model.node import Node
from pattern_vne.repacking.advice.figures import Arrangement
from pattern_vne.repacking.snapshot import Snapshot


@dataclass(frozen=True)
class Bill:
    nodes: tuple[Node, ...]
    prices: Mapping[str, float]
    """By name, for an hour. A node of an unknown type has none."""
    in_use: frozenset[str]

    @classmethod
    def of(cls, snapshot: Snapshot, prices: Mapping[str, float]) -> "Bill":
        return cls(tuple(node for node in snapshot.nodes if node.name in snapshot.pool), prices, snapshot.nodes_in_use)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(node.name for node in self.nodes)

    @cached_property
    def fixed(self) -> frozenset[str]:
        """They remain even with no pod, so emptying one saves nothing."""
        return frozenset(node.name for node in self.nodes if node.is_control_plane or node.is_kept or node.is_virtual)

    @cached_property
    def idle(self) -> frozenset[str]:
        """They could go with no move."""
        return self.names - self.in_use - self.fixed

    @property
    def per_hour(self) -> float | None:
        return self.price_of(self.names)

    def price_of(self, names: Iterable[str]) -> float | None:
        """Of those that have one. None if no node of the pool has."""
        return sum(self.prices.get(name, 0.0) for name in sorted(names)) if self.prices else None

    def remaining(self, outcome: Arrangement) -> frozenset[str]:
        return self.fixed | {each.name for each in outcome.changes if each.after.pods}
