"""Whole DRA devices, counted by node as the extended resources that DeviceClasses name."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pattern_vne.model.device_selector import is_understood, selects
from pattern_vne.model.devices import Allocation, Device, DeviceClass, PoolId, Slice, TaintRule
from pattern_vne.model.node import Node
from pattern_vne.placement.constraints.tally import tally


class Devices:
    def __init__(self) -> None:
        self.slices: dict[str, Slice] = {}
        self.classes: dict[str, DeviceClass] = {}
        self.allocations: dict[str, Allocation] = {}
        self.taint_rules: dict[str, TaintRule] = {}
        self._slices_of: dict[PoolId, dict[str, int]] = {}
        self._held: dict[PoolId, dict[str, int]] = {}
        self._stale: set[PoolId] = set()
        self._by_pool: dict[PoolId, Counter[tuple[str, str]]] = {}
        """By node and resource."""
        self._by_node: dict[str, dict[str, int]] = {}

    def index(self, key: str, item: object, change: int) -> None:
        """To be told of each object that enters one of the tables above, or leaves it. `recount` follows."""
        match item:
            case Slice():
                tally(self._slices_of, item.pool, key, change)
                self._stale.add(item.pool)
            case Allocation():
                for pool, device in item.devices:
                    tally(self._held, pool, device, change)
                    self._stale.add(pool)
            case DeviceClass() | TaintRule():
                self._stale.update(self._slices_of)

    def recount(self) -> frozenset[str]:
        """Returns the nodes whose counts changed."""
        changes: Counter[tuple[str, str]] = Counter()
        while self._stale:
            pool = self._stale.pop()
            changes.subtract(self._by_pool.pop(pool, ()))
            if counts := self._count(pool):
                changes.update(self._by_pool.setdefault(pool, counts))
        for (node, resource), change in changes.items():
            tally(self._by_node, node, resource, change)
        return frozenset(node for (node, _), change in changes.items() if change)

    def added_to(self, node: Node) -> Node:
        """Where a device plugin offers the resource too, the scheduler goes by the plugin."""
        counts = {name: n for name, n in self._by_node.get(node.name, {}).items() if not node.capacity.get(name)}
        return replace(node, capacity={**node.capacity, **counts}) if counts else node

    def problems(self) -> list[str]:
        return [
            f"DeviceClass {name} has a selector that is not understood, so none of its {each.resource} is counted"
            for name, each in sorted(self.classes.items())
            if not all(map(is_understood, each.selectors))
        ]

    def _count(self, pool: PoolId) -> Counter[tuple[str, str]]:
        slices = [self.slices[key] for key in sorted(self._slices_of.get(pool, ()))]
        newest = max((each.generation for each in slices), default=0)
        slices = [each for each in slices if each.generation == newest]
        if not slices or len(slices) != slices[0].slices_in_pool:  # the scheduler waits until a pool is whole
            return Counter()
        return Counter(
            (device.node, resource)
            for resource, selectors in self._selectors().items()
            for device in self._free(pool, slices, selectors)
        )

    def _selectors(self) -> dict[str, tuple[str, ...]]:
        """Of classes that name the same resource, the newest stands for it, and then the first by name."""
        ordered = sorted(sorted(self.classes, reverse=True), key=lambda name: self.classes[name].created)
        return {self.classes[name].resource: self.classes[name].selectors for name in ordered}

    def _free(self, pool: PoolId, slices: list[Slice], selectors: Iterable[str]) -> Iterator[Device]:
        """Partitions of one device draw on the same counters, and only those count that can be had together."""
        held, devices = self._held.get(pool, {}), [device for each in slices for device in each.devices]
        left = Counter(dict(counter for each in slices for counter in each.counters))
        for device in devices:
            if device.name in held:
                left.subtract(dict(device.consumes))
        for device in devices:
            if (
                device.node
                and not (device.name in held or device.is_tainted)
                and not any(rule.selects(pool, device.name) for rule in self.taint_rules.values())
                and all(selects(each, pool[0], device.traits) for each in selectors)
                and all(left[counter] >= amount for counter, amount in device.consumes)
            ):
                left.subtract(dict(device.consumes))
                yield device
