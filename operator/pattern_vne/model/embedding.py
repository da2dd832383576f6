"""The outcome of a decision, and what it takes from nodes and from the fabric."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from pattern_vne.model.resources import BANDWIDTH, Shape


class Load(NamedTuple):
    """Something charged to one node: a VM, another's pod, or a request's traffic."""

    demand: Shape
    shape: Shape | None = None
    """For a VM of ours, the shape by which it is classified."""
    host_ports: frozenset[str] = frozenset()
    foreign: bool = False
    """We did not place it, so we cannot expect it to leave."""


def nic_load(bandwidth: int) -> Load:
    return Load(((BANDWIDTH, bandwidth),))


class Step(StrEnum):
    """How a VM's node was found."""

    SLOT = "slot"
    LABEL = "label"
    BORROW = "borrow"
    UNPLANNED = "unplanned"


class Placement(NamedTuple):
    node: str
    load: Load
    pattern: str | None = None
    step: Step = Step.UNPLANNED


class Route(NamedTuple):
    """A request's traffic along switches: from leaf to leaf, or over one link where paths would be too many."""

    path: tuple[str, ...]
    bandwidth: int


@dataclass(frozen=True, slots=True)
class Reservation:
    """The network that one request holds. It is stored in the status, so a restart finds it unchanged."""

    nics: Mapping[str, int] = field(default_factory=dict)
    routes: tuple[Route, ...] = ()


@dataclass(frozen=True, slots=True)
class Embedding:
    placements: Mapping[str, Placement]
    """The newly placed VMs, by name."""
    reservation: Reservation = field(default_factory=Reservation)
    """For the whole request, the VMs that stayed where they were included."""


class Reason(StrEnum):
    """Why a pool refused. These are condition reasons and metric labels."""

    NO_ELIGIBLE_NODE = "NoEligibleNode"
    INSUFFICIENT_RESOURCES = "InsufficientResources"
    TOO_FEW_NODES = "TooFewNodes"
    NO_SLOT = "NoSlot"
    SHARE_USED = "ShareUsed"
    LINK_FULL = "LinkFull"
    NO_ROUTE = "NoRoute"
    SEARCH_LIMIT = "SearchLimit"
    VOLUME_NOT_READY = "VolumeNotReady"


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: Reason
    message: str
    """One sentence: which VM, what is short, and what would let it in."""
