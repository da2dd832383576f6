"""What the life cycle can ask for."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from pattern_vne.controller.requests.memory import Launch, Memory
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.kube.kinds import Kind
from pattern_vne.model.history import History
from pattern_vne.model.resources import Json


class Remember(NamedTuple):
    memory: Memory


class Rank(NamedTuple):
    """The least goes first."""

    inverse_priority: int
    can_wait: bool
    since: float
    arrival: int


class Place(NamedTuple):
    """Stand in the queue. Like Connect and Report, it holds for as long as it is repeated."""

    rank: Rank
    situation: object
    """A change in this is a reason to try again."""


class Reroute(NamedTuple):
    """Reserve the links again for the VMs where they are."""

    revision: Revision


class Check(NamedTuple):
    """Ask admission what those groups amount to and, for a launch, whether it can go ahead."""

    revision: Revision
    groups: Sequence[str]
    launch: Launch | None


class Connect(NamedTuple):
    write: Mapping[tuple[Kind, str], Json]
    delete: Mapping[tuple[Kind, str], str]
    """Specs and uids, by kind and name."""
    relabel: Sequence[tuple[VmPod, Json]] = ()
    """Patches of pods' metadata, which come after the writes and before the deletions."""


class Create(NamedTuple):
    launch: Launch
    connect: Connect
    """Comes first, so that the pods never run unisolated."""


class Release(NamedTuple):
    pods: Sequence[VmPod]


class Delete(NamedTuple):
    pods: Sequence[VmPod]
    why: str


class Count(NamedTuple):
    asked: History


class Report(NamedTuple):
    status: Json


class WakeAt(NamedTuple):
    moment: float


Action: TypeAlias = Remember | Place | Reroute | Check | Connect | Create | Release | Delete | Count | Report | WakeAt
