"""What the files of requests hold, whichever their format."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from pattern_vne.model.pod import Pod
from pattern_vne.model.request import Arrival, Request
from pattern_vne.model.resources import Shape
from pattern_vne.placement.constraints.cluster import Cluster


@dataclass(frozen=True, slots=True)
class Scope:
    """Which part of a cluster's dump concerns one pool."""

    policy: str | None = None
    other_nodes: Collection[str] = ()


EVERYTHING = Scope()


@dataclass(frozen=True, slots=True)
class OrdinaryPods(Arrival):
    """One owner's pods, which are placed one by one. Its request only counts their shapes."""

    pods: tuple[tuple[str, Pod], ...] = ()
    """With their names."""
    follows_others: bool = False
    """Their affinity is to pods that arrive before them."""


@dataclass
class Workload:
    arrivals: list[Arrival] = field(default_factory=list)
    """In order of arrival. No two requests share a name."""
    first_use: dict[str, str] = field(default_factory=dict)
    """Where in the files each resource is first asked for."""
    overhead: dict[str, list[Pod]] = field(default_factory=dict)
    """By node, its DaemonSet and static pods."""
    on_every_node: list[Pod] = field(default_factory=list)
    """A pod for each DaemonSet whose own pods are not in the files."""
    elsewhere: list[tuple[str, Pod]] = field(default_factory=list)
    """Pods on nodes outside the pool, with their nodes. They still attract and repel."""
    today: list[tuple[str, Shape]] = field(default_factory=list)
    """The node and the demand of each pod that has a node, and is to be placed again."""
    cluster: Cluster = field(default_factory=Cluster)
    """It knows the files' namespaces, claims and volumes."""
    has_pods: bool = False
    pod_names: dict[tuple[str, str], str] = field(default_factory=dict)
    """By request and VM, for a VirtualNetworkRequest that is known only by its pods."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what was left out."""

    @property
    def requests(self) -> list[Request]:
        return [arrival.request for arrival in self.arrivals]

    @cached_property
    def needs_cluster(self) -> bool:
        """Whether anything to be placed has rules about other pods, or volumes."""
        pods = (group.pod for request in self.requests for group in request.groups)
        return self.has_pods or any(pod and (pod.relations or pod.volumes) for pod in pods)

    def note_use(self, demand: Shape, where: str) -> None:
        for resource, _ in demand:
            self.first_use.setdefault(resource, where)
