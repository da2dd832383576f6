"""The machines that could be rented in place of a pool's nodes."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from pattern_vne.model.node import Node
from pattern_vne.model.resources import CPU, MEMORY
from pattern_vne.model.wording import listing
from pattern_vne.prices.catalog import catalog_of, find_type
from pattern_vne.prices.in_sight import NodesInSight
from pattern_vne.prices.labels import ARCH_LABEL, BETA_ARCH_LABEL
from pattern_vne.prices.machine_type import MachineType, PriceList
from pattern_vne.prices.reservations import MIB, allocatable_of
from pattern_vne.prices.siblings import choices_for, largest_size
from pattern_vne.prices.sizing import Sizer, size_in_sight
from pattern_vne.prices.type_labels import labels_for


class Rentable:
    def __init__(self, nodes: Sequence[Node] = (), listed: PriceList | None = None) -> None:
        self._cluster = NodesInSight(nodes)
        self._listed = listed

    def types_for(self, nodes: Sequence[Node]) -> list[MachineType]:
        pool = NodesInSight(nodes)
        return self._built_in(pool) if self._listed is None else self._from(self._listed, pool)

    def notes(self) -> list[str]:
        """On the sizes of the user's types."""
        if self._listed is None:
            return []
        unsized: list[str] = []
        guessed: list[str] = []
        for each in self._listed:
            if each.node.capacity and not self._listed.has_whole_sizes:
                continue
            known = find_type(each.node.name)
            if not (known and known.allocatable) and not size_in_sight(self._cluster.of_type(each.node.name)):
                (guessed if each.node.capacity else unsized).append(each.node.name)
        notes = []
        if self._listed.has_whole_sizes:
            notes.append(
                f"{self._listed.name} gives each machine's whole size, so what is left for pods is taken from "
                "your nodes of that type, or else from the built-in lists."
            )
        if guessed:
            notes.append(f"A typical reservation for the kubelet is taken off the size of {listing(guessed)}.")
        if unsized:
            notes.append(
                f"The rent leaves out {listing(unsized)}, whose size is not known: "
                f"give {self._listed.name} the columns cpu and memory."
            )
        return notes

    @cached_property
    def _largest(self) -> tuple[int, int]:
        return largest_size(self._cluster)

    def _built_in(self, pool: NodesInSight) -> list[MachineType]:
        sizer, types = Sizer(pool, self._cluster), []
        for known in choices_for(pool, self._largest):
            size = sizer.in_sight(known.name, known)
            if not size and known.allocatable:
                size = sizer.from_list(known.allocatable)
            if _holds_pods(size):
                region = catalog_of(known.parsed.cloud).priced_region(known, pool.region)
                node = Node(known.name, size, labels_for(known.name, known, pool, self._cluster))
                types.append(MachineType(node, known.prices[region]))
        return types

    def _from(self, listed: PriceList, pool: NodesInSight) -> list[MachineType]:
        sizer, types = Sizer(pool, self._cluster), []
        for each in listed:
            name, size = each.node.name, each.node.capacity
            if listed.has_whole_sizes or not size:
                size = _allocatable(each.node, sizer)
                if not _holds_pods(size):
                    continue
            labels = labels_for(name, find_type(name), pool, self._cluster) | dict(each.node.labels)
            if BETA_ARCH_LABEL in pool.label_keys and ARCH_LABEL in labels:
                labels[BETA_ARCH_LABEL] = labels[ARCH_LABEL]
            types.append(MachineType(Node(name, size, labels), each.price))
        return types


def _allocatable(whole: Node, sizer: Sizer) -> dict[str, int]:
    known = find_type(whole.name)
    if size := sizer.in_sight(whole.name, known):
        return size
    if known and known.allocatable:
        return sizer.from_list(known.allocatable)
    if not whole.capacity:
        return {}
    left = allocatable_of(whole.name, whole.capacity[CPU], whole.capacity[MEMORY] / MIB)
    return sizer.with_pod_limit({**whole.capacity, **left})


def _holds_pods(size: Mapping[str, int]) -> bool:
    return bool(size.get(CPU) and size.get(MEMORY))
