"""What a stream of requests asks of a pool, whichever strategy places it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pattern_vne.model.node import Node
from pattern_vne.model.request import Arrival
from pattern_vne.model.resources import CPU, MEMORY, PODS, UNLIMITED_IF_UNSTATED, Shape, largest_of, total_of
from pattern_vne.placement.pool import NodeUsage
from pattern_vne.simulation.replay import counted, has_departures

FULL_BELOW = 0.1
"""A node is full once less than this share of the stream's VMs would fit it."""

_SIZE_NAMES = {1: ("all",), 2: ("small", "large"), 3: ("small", "medium", "large")}
_TYPICAL_SHAPES = 1000


@dataclass(frozen=True, slots=True)
class SizeClass:
    name: str
    vms: int
    smallest: float
    largest: float
    """A VM's size is the greatest share that it takes of any resource of the largest node."""
    shapes: frozenset[Shape]


class Stream:
    def __init__(self, arrivals: Sequence[Arrival], nodes: Sequence[Node]) -> None:
        self.arrivals = arrivals
        self.shapes = self._count_shapes()
        self.vms = self.shapes.total()
        self.departs = has_departures(arrivals)
        self.capacity = total_of(node.capacity for node in nodes)
        asked = {resource for shape in self.shapes for resource, _ in shape if self.capacity.get(resource)}
        self.resources = sorted(asked, key=lambda name: (name != CPU, name != MEMORY, name == PODS, name))
        """Those that are both asked for and limited. Others would only thin out every mean."""
        self.sizes = _size_classes(self.shapes, largest_of(node.capacity for node in nodes), counted(self.resources))
        self.busiest = self._busiest_position() if self.departs else len(arrivals) - 1

    def _count_shapes(self) -> Counter[Shape]:
        """VMs by shape."""
        shapes: Counter[Shape] = Counter()
        for arrival in self.arrivals:
            for group in arrival.request.groups:
                shapes[arrival.request.shape(group)] += group.replicas
        return +shapes

    def _busiest_position(self) -> int:
        """The arrival after which the most is asked for at once."""
        events = []
        for position, arrival in enumerate(self.arrivals):
            request = arrival.request
            load = sum(
                group.replicas * amount / self.capacity[resource]
                for group in request.groups
                for resource, amount in request.shape(group)
                if resource in self.resources
            )
            events.append((arrival.start or 0, position, 0, load))
            if arrival.end is not None:
                events.append((arrival.end, position, 1, -load))
        events.sort()
        return events[int(np.cumsum([load for *_, load in events]).argmax())][1]

    def full_nodes(self, nodes: Sequence[NodeUsage]) -> frozenset[str]:
        """What is free on these is stranded."""
        typical = self.shapes.most_common(_TYPICAL_SHAPES)
        free = {
            resource: np.array([_free(node, resource) for node in nodes])
            for resource in {resource for shape, _ in typical for resource, _ in shape}
        }
        fitting = np.zeros(len(nodes))
        for shape, vms in typical:
            fitting += vms * np.all([free[resource] >= amount for resource, amount in shape], axis=0)
        least = FULL_BELOW * sum(vms for _, vms in typical)
        return frozenset(node.name for node, vms in zip(nodes, fitting, strict=True) if node.vms and vms < least)


def _free(node: NodeUsage, resource: str) -> float:
    if resource in node.capacity:
        return node.capacity[resource] - node.used[resource]
    return np.inf if resource in UNLIMITED_IF_UNSTATED else 0


def _size_classes(shapes: Mapping[Shape, int], node: Mapping[str, int], resources: Sequence[str]) -> list[SizeClass]:
    """Thirds of the VMs by size, as nearly as can be without parting VMs of one size."""
    by_size: dict[float, list[Shape]] = {}
    for shape in shapes:
        size = max((amount / node[name] for name, amount in shape if name in resources), default=0.0)
        by_size.setdefault(size, []).append(shape)
    thirds: dict[int, list[float]] = {}
    total, smaller = sum(shapes.values()), 0
    for size in sorted(by_size):
        vms = sum(shapes[shape] for shape in by_size[size])
        thirds.setdefault(int(3 * (smaller + vms / 2) / total), []).append(size)
        smaller += vms
    classes = []
    for name, sizes in zip(_SIZE_NAMES[len(thirds)], thirds.values(), strict=True):
        members = frozenset(shape for size in sizes for shape in by_size[size])
        classes.append(SizeClass(name, sum(shapes[shape] for shape in members), sizes[0], sizes[-1], members))
    return classes
