"""Nodes by column, so that a rule is tested once for each distinct value rather than once for each node."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pattern_vne.model.node import Node
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.placement.ledger import Floats, Mask

T = TypeVar("T", bound=Hashable)

_FIELDS = ("name", "taints", "soft_taints", "features")


class Verdict(NamedTuple):
    """One rule's answer for one pod."""

    rule: str
    """Worded to go before `rules out 3 nodes`."""
    allowed: Mask


class Column(Generic[T]):
    """One value for each row, stored as codes."""

    def __init__(self, values: Iterable[T]) -> None:
        self._code_of: dict[T, int] = {}
        self.codes = np.array([self._code_of.setdefault(each, len(self._code_of)) for each in values], dtype=np.intp)

    def where(self, test: Callable[[T], bool]) -> Mask:
        return np.array([test(value) for value in self._code_of], dtype=np.bool_)[self.codes]

    def measured(self, measure: Callable[[T], float]) -> Floats:
        return np.array([measure(value) for value in self._code_of], dtype=np.float64)[self.codes]

    def among(self, values: Iterable[T]) -> Mask:
        wanted = np.zeros(len(self._code_of), dtype=np.bool_)
        wanted[[self._code_of[value] for value in values if value in self._code_of]] = True
        return wanted[self.codes]

    @cached_property
    def has_value(self) -> Mask:
        """Not the caller's to change."""
        return self.where(lambda value: value is not None)

    def totals(self, by_row: Floats) -> Floats:
        """For each row, the sum over its domain: the rows that have its value. Those with none form no domain."""
        return np.bincount(self.codes, by_row).astype(np.float64, copy=False)[self.codes] * self.has_value

    def totals_of(self, rows: NDArray[np.intp], amounts: Floats) -> Floats:
        """The same for amounts on a few rows, without summing over all the others."""
        by_code = np.bincount(self.codes[rows], amounts * self.has_value[rows], len(self._code_of))
        return by_code.astype(np.float64, copy=False)[self.codes]

    def beyond(self, bound: int, *, above: bool) -> Mask:
        """Rows whose value is a whole number above, or else below, the bound."""
        numbers, codes = self._numbers
        wanted = np.zeros(len(self._code_of), dtype=np.bool_)
        wanted[codes[bisect_right(numbers, bound) :] if above else codes[: bisect_left(numbers, bound)]] = True
        return wanted[self.codes]

    @cached_property
    def _numbers(self) -> tuple[list[int], NDArray[np.intp]]:
        ordered = sorted((number, code) for value, code in self._code_of.items() for number in whole_numbers([value]))
        return [number for number, _ in ordered], np.array([code for _, code in ordered], dtype=np.intp)


def whole_numbers(values: Iterable[object]) -> Iterator[int]:
    for value in values:
        with suppress(ValueError):
            yield int(str(value))


class NodeTable:
    def __init__(self, nodes: Sequence[Node | None]) -> None:
        """`nodes` is its owner's own list, by row. The owner reports each change."""
        self.nodes = nodes
        self._label_keys: set[str] = set()
        self._labels: dict[str | None, Column[str | None]] = {}
        self._fields: dict[str, Column[Any]] = {}
        self._allocatable: dict[str, Floats] = {}
        self._spot: Mask | None = None

    def __len__(self) -> int:
        return len(self.nodes)

    def node_changed(self, before: Node | None, after: Node | None) -> set[str] | None:
        """Returns the keys of the labels that changed, or None if more than labels did."""
        if after is not None:
            self._label_keys.update(after.labels)
        if before is None or after is None or before.capacity != after.capacity:
            self._allocatable.clear()
        if before is None or after is None or is_spot(before) != is_spot(after):
            self._spot = None
        if before is None or after is None:
            self._labels.clear()
            self._fields.clear()
            return None
        keys = {key for key, _ in before.labels.items() ^ after.labels.items()}
        fields = [name for name in _FIELDS if getattr(before, name) != getattr(after, name)]
        for key in keys:
            self._labels.pop(key, None)
        for name in fields:
            self._fields.pop(name, None)
        return None if fields else keys

    def label(self, key: str) -> Column[str | None]:
        known = key if key in self._label_keys else None  # users choose keys, so all unknown ones share a column
        if known not in self._labels:
            self._labels[known] = Column(None if node is None else node.labels.get(key) for node in self.nodes)
        return self._labels[known]

    def field(self, name: str) -> Column[Any]:
        """A field of `Node`. It is None in a row that has no node."""
        if name not in self._fields:
            self._fields[name] = Column(None if node is None else getattr(node, name) for node in self.nodes)
        return self._fields[name]

    def allocatable(self, resource: str) -> Floats:
        """Not the caller's to change."""
        if resource not in self._allocatable:
            amounts = [0 if node is None else node.capacity.get(resource, 0) for node in self.nodes]
            self._allocatable[resource] = np.array(amounts, dtype=np.float64)
        return self._allocatable[resource]

    @property
    def spot(self) -> Mask:
        """Not the caller's to change."""
        if self._spot is None:
            self._spot = np.array([node is not None and is_spot(node) for node in self.nodes], dtype=np.bool_)
        return self._spot

    def everywhere(self) -> Mask:
        return self.field("name").has_value.copy()

    def only(self, rows: Iterable[int] = ()) -> Mask:
        mask = np.zeros(len(self), dtype=np.bool_)
        mask[list(rows)] = True
        return mask

    def spread_out(self, counts: Iterable[dict[int, int]]) -> Floats:
        """The sum of counts by row, as an array."""
        rows, amounts = flattened(counts)
        return np.bincount(rows, amounts, len(self)).astype(np.float64, copy=False)


def flattened(counts: Iterable[dict[int, int]]) -> tuple[NDArray[np.intp], Floats]:
    """Counts by row, as the rows and their amounts. A row may repeat."""
    rows: list[int] = []
    amounts: list[int] = []
    for each in counts:
        rows += each
        amounts += each.values()
    return np.array(rows, dtype=np.intp), np.array(amounts, dtype=np.float64)
