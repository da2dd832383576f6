"""A group of VMs and the links between them, placed whole or not at all."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pattern_vne.model.constraints import Constraints
from pattern_vne.model.pod import Pod
from pattern_vne.model.quantities import MAX_AMOUNT
from pattern_vne.model.resources import BANDWIDTH, Shape, shape_of

MAX_GROUPS = 64
MAX_LINKS = 256
MAX_VMS = 1000


@dataclass(frozen=True, slots=True)
class VmGroup:
    name: str
    replicas: int
    demand: Shape
    """What each VM takes wherever it runs, `pods: 1` included. Links are not in it; a CSV's bandwidth is."""
    constraints: Constraints = field(default_factory=Constraints)
    host_ports: frozenset[str] = frozenset()
    pod: Pod | None = None
    """One of its VMs, for the rules that a Cluster judges: volumes, and the rules between pods."""

    @property
    def vms(self) -> list[str]:
        return [f"{self.name}-{index}" for index in range(self.replicas)]


def group_of(vm: str) -> str:
    return vm.rpartition("-")[0]


@dataclass(frozen=True, slots=True)
class Link:
    """Undirected: `bandwidth` bit/s for each pair of VMs. With both ends the same group, it is a mesh."""

    source: str
    target: str
    bandwidth: int


@dataclass(frozen=True)
class Request:
    """Two requests that ask for the same are equal, whatever their names."""

    name: str = field(compare=False)
    groups: tuple[VmGroup, ...]
    links: tuple[Link, ...] = ()
    max_per_node: int | None = None

    @cached_property
    def size(self) -> int:
        return sum(group.replicas for group in self.groups)

    @cached_property
    def link_bandwidth(self) -> Mapping[str, int]:
        """For one VM of each group, the sum of its links: what its NIC carries if no peer shares its node."""
        replicas = {group.name: group.replicas for group in self.groups}
        total = dict.fromkeys(replicas, 0)
        for link in self.links:
            if link.source == link.target:
                total[link.source] += link.bandwidth * max(replicas[link.source] - 1, 0)
            else:
                total[link.source] += link.bandwidth * replicas[link.target]
                total[link.target] += link.bandwidth * replicas[link.source]
        return total

    def shape(self, group: VmGroup) -> Shape:
        """The paper's augmented demand, which history records and patterns classify."""
        if not self.links:
            return group.demand
        amounts = dict(group.demand)
        amounts[BANDWIDTH] = min(amounts.get(BANDWIDTH, 0) + self.link_bandwidth[group.name], MAX_AMOUNT)
        return shape_of(amounts)


@dataclass(frozen=True, slots=True)
class Arrival:
    """A request in a stream. With no `end` it never departs."""

    request: Request
    start: float | None = None
    end: float | None = None
