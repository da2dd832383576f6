"""A PatternPolicy's spec. The defaults here and in the CRD are kept equal by a test."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from pattern_vne.model.constraints import Term, parse_label_selector
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, number, one_of, only, typed, whole_number
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import parse_amount, parse_duration
from pattern_vne.model.resources import BANDWIDTH, Json
from pattern_vne.model.windows import Window

_OWNER = re.compile(r"[A-Z][A-Za-z0-9]*(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*")
_HEADROOM = re.compile(r"[0-9]{1,2}(\.[0-9]{1,3})?%")


class Admission(StrEnum):
    OPEN = "Open"
    SELECTIVE = "Selective"
    STRICT = "Strict"


class Objective(StrEnum):
    VMS = "VMs"
    UTILIZATION = "Utilization"


class Permission(StrEnum):
    EMPTY_DIR = "EmptyDir"
    SYSTEM_PODS = "SystemPods"


@dataclass(frozen=True, slots=True)
class FabricLink:
    source: str
    target: str
    bandwidth: int


@dataclass(frozen=True, slots=True)
class Network:
    node_bandwidth: int | None = None
    leaf_label: str | None = None
    fabric: tuple[FabricLink, ...] = ()
    isolation: bool = False
    shaping: bool = False


@dataclass(frozen=True, slots=True)
class Repack:
    enabled: bool = False
    every: float = 300.0
    min_age: float = 600.0
    max_moves_per_hour: int = 60
    single_replicas: bool = False
    keeps_preferences: bool = True
    surge: bool = False
    allow: frozenset[Permission] = frozenset()
    owners: frozenset[str] = frozenset()
    """As `Kind.group`."""
    headroom: float = 0.0
    """As a share of a node."""
    max_parallel_moves: int = 1
    windows: tuple[Window, ...] = ()


@dataclass(frozen=True, slots=True)
class Policy:
    name: str = "default"
    selector: Term = field(default_factory=Term)
    admission: Admission = Admission.OPEN
    maximize: Objective = Objective.VMS
    overload: float = 2.0
    hold_room_after: float = 300.0
    bind_timeout: float = 30.0
    threshold: float = 0.01
    max_patterns: int = 64
    planning_deadline: float = 60.0
    utilization_targets: Mapping[str, float] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    """Empty means that every resource weighs the same; otherwise one left out weighs nothing."""
    network: Network = field(default_factory=Network)
    repack: Repack = field(default_factory=Repack)
    preempts: bool = False

    def with_nic(self, node: Node) -> Node:
        """The node with the policy's bandwidth, unless it states its own."""
        if BANDWIDTH in node.capacity or self.network.node_bandwidth is None:
            return node
        return replace(node, capacity={**node.capacity, BANDWIDTH: self.network.node_bandwidth})


_FIELDS = (
    "nodeSelector admission selective holdRoomAfter bindTimeout patterns planning utilizationTargets weights network"
    " repack preemption"
)
_REPACK_FIELDS = (
    "enabled every minAge maxMovesPerHour singleReplicas preferences surge allow owners headroom maxParallelMoves"
    " windows"
)


def parse_policy(manifest: Json) -> Policy:
    with at("metadata"):
        name = typed(typed(manifest, "metadata", dict, {}), "name", str, "default")
    with at("spec"):
        spec, default = only(typed(manifest, "spec", dict, {}), *_FIELDS.split()), Policy()
        selective = only(typed(spec, "selective", dict, {}), "maximize", "overload")
        patterns = only(typed(spec, "patterns", dict, {}), "threshold", "max")
        planning = only(typed(spec, "planning", dict, {}), "deadline")
        targets, weights = typed(spec, "utilizationTargets", dict, {}), typed(spec, "weights", dict, {})
        return Policy(
            name=name,
            selector=parse_label_selector(
                only(typed(spec, "nodeSelector", dict, {}), "matchLabels", "matchExpressions")
            ),
            admission=Admission(one_of(spec, "admission", list(Admission), default.admission)),
            maximize=Objective(one_of(selective, "maximize", list(Objective), default.maximize)),
            overload=number(selective, "overload", default.overload, 1, 100),
            hold_room_after=_duration(spec, "holdRoomAfter", default.hold_room_after),
            bind_timeout=_duration(spec, "bindTimeout", default.bind_timeout),
            threshold=number(patterns, "threshold", default.threshold, 0, 10),
            max_patterns=whole_number(patterns, "max", default.max_patterns, 1, 256),
            planning_deadline=_duration(planning, "deadline", default.planning_deadline),
            utilization_targets={resource: number(targets, resource, None, 0, 1) for resource in targets},
            weights={resource: number(weights, resource, None, 0, 1e6) for resource in weights},
            network=_network(typed(spec, "network", dict, {})),
            repack=_repack(typed(spec, "repack", dict, {})),
            preempts=one_of(spec, "preemption", ("Never", "LowerPriority"), "Never") != "Never",
        )


def _duration(parent: Json, key: str, default: float) -> float:
    with at(key):
        return parse_duration(parent[key]) if key in parent else default


def _repack(repack: Json) -> Repack:
    with at("repack"):
        only(repack, *_REPACK_FIELDS.split())
        default = Repack()
        return Repack(
            enabled=typed(repack, "enabled", bool, default.enabled),
            every=_duration(repack, "every", default.every),
            min_age=_duration(repack, "minAge", default.min_age),
            max_moves_per_hour=whole_number(repack, "maxMovesPerHour", default.max_moves_per_hour, 0, 2**31),
            single_replicas=typed(repack, "singleReplicas", bool, default.single_replicas),
            keeps_preferences=one_of(repack, "preferences", ("Respect", "Ignore"), "Respect") == "Respect",
            surge=typed(repack, "surge", bool, default.surge),
            allow=frozenset(map(_permission, typed(repack, "allow", list, []))),
            owners=frozenset(map(_owner, typed(repack, "owners", list, []))),
            headroom=_headroom(repack.get("headroom", "0%")),
            max_parallel_moves=whole_number(repack, "maxParallelMoves", default.max_parallel_moves, 1, 100),
            windows=tuple(_window(index, each) for index, each in enumerate(typed(repack, "windows", list, []))),
        )


def _permission(given: object) -> Permission:
    if given not in list(Permission):
        raise InputError(f"allow may list {' and '.join(Permission)}, not {str(given)[:40]!r}")
    return Permission(str(given))


def _owner(given: object) -> str:
    if not (isinstance(given, str) and _OWNER.fullmatch(given)):
        raise InputError(f"owners lists Kind.group, such as StrimziPodSet.core.strimzi.io, not {str(given)[:80]!r}")
    return given


def _headroom(given: object) -> float:
    if not (isinstance(given, str) and _HEADROOM.fullmatch(given)):
        raise InputError(f"headroom must be a percentage below 100%, such as 10%, not {str(given)[:40]!r}")
    return float(given[:-1]) / 100


def _window(index: int, window: Json) -> Window:
    with at(f"windows[{index}]"):
        if not isinstance(window, dict):
            raise InputError(f"must be a map with a schedule and a duration, not {str(window)[:40]!r}")
        only(window, "schedule", "duration", "timeZone")
        duration = parse_duration(typed(window, "duration", str))
        return Window(typed(window, "schedule", str), duration, typed(window, "timeZone", str, "UTC"))


def _network(network: Json) -> Network:
    with at("network"):
        only(network, "nodeBandwidth", "leafLabel", "fabric", "isolation", "shaping")
        fabric = tuple(
            FabricLink(typed(link, "from", str), typed(link, "to", str), parse_amount(BANDWIDTH, link["bandwidth"]))
            for link in typed(network, "fabric", list, [])
        )
        if fabric and not network.get("leafLabel"):
            raise InputError("fabric needs leafLabel, the node label that names each node's switch")
        if any(link.source == link.target for link in fabric):
            raise InputError("a fabric link joins two different switches")
        return Network(
            node_bandwidth=parse_amount(BANDWIDTH, network["nodeBandwidth"]) if "nodeBandwidth" in network else None,
            leaf_label=typed(network, "leafLabel", str, "") or None,
            fabric=fabric,
            isolation=typed(network, "isolation", bool, False),
            shaping=typed(network, "shaping", bool, False),
        )
