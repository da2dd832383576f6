"""What a requests file holds, whichever its format."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pattern_vne.model.request import Arrival, Request
from pattern_vne.model.resources import Shape


@dataclass(frozen=True, slots=True)
class Scope:
    """Which part of a cluster's dump concerns one pool."""

    policy: str | None = None
    other_nodes: Collection[str] = ()


EVERYTHING = Scope()


@dataclass
class Workload:
    arrivals: list[Arrival] = field(default_factory=list)
    """In order of arrival. No two requests share a name."""
    first_use: dict[str, str] = field(default_factory=dict)
    """Where in the file each resource is first asked for."""
    overhead: dict[str, list[Shape]] = field(default_factory=dict)
    """By node, the demands of its DaemonSet and static pods."""
    pod_names: dict[tuple[str, str], str] = field(default_factory=dict)
    """By request and VM, for the VMs that are pods of a dump."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what was left out."""

    @property
    def requests(self) -> list[Request]:
        return [arrival.request for arrival in self.arrivals]

    def note_use(self, demand: Shape, where: str) -> None:
        for resource, _ in demand:
            self.first_use.setdefault(resource, where)
