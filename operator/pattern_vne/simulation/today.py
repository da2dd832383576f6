"""Where a dump's pods are now, measured as a replay is."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from pattern_vne.model.node import Node
from pattern_vne.model.resources import Shape, total_of
from pattern_vne.simulation.replay import counted
from pattern_vne.simulation.stream import Stream


class Today(NamedTuple):
    pods: int
    nodes_in_use: int
    capacity_in_use: float
    utilization: float


def measure_today(pods: Sequence[tuple[str, Shape]], nodes: Sequence[Node], stream: Stream) -> Today | None:
    """None if no pod is on a node of the pool."""
    capacities = {node.name: node.capacity for node in nodes}
    bound = [(node, demand) for node, demand in pods if node in capacities]
    if not bound:
        return None
    in_use = {node for node, _ in bound}
    occupied, used = total_of(capacities[node] for node in in_use), total_of(dict(demand) for _, demand in bound)
    if not (resources := counted(stream.resources)):
        return Today(len(bound), len(in_use), len(in_use) / len(nodes), 0.0)
    shares = (fmean(each.get(name, 0) / stream.capacity[name] for name in resources) for each in (occupied, used))
    return Today(len(bound), len(in_use), *shares)
