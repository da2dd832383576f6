"""A machine type with its price, and a list of them."""

from collections.abc import Iterator
from dataclasses import dataclass

from pattern_vne.model.node import Node

DOLLARS = "USD"


@dataclass(frozen=True, slots=True)
class MachineType:
    node: Node
    """Named for the type. Its capacity is what is allocatable, and is empty where a list gives only a price."""
    price: float
    """For an hour."""


@dataclass(frozen=True)
class PriceList:
    """What `--prices` gave."""

    types: tuple[MachineType, ...]
    name: str
    currency: str | None = None
    has_whole_sizes: bool = False
    """As in a cloud's own table: the kubelet's reservations are yet to be taken off."""

    def __iter__(self) -> Iterator[MachineType]:
        return iter(self.types)

    def __len__(self) -> int:
        return len(self.types)
