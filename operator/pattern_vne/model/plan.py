"""A plan: the patterns learned from history, and the schemes that fill nodes with them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from typing import TypeVar

from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, number, one_of, typed, whole_number
from pattern_vne.model.names import digest
from pattern_vne.model.policy import Admission
from pattern_vne.model.quantities import format_amount, parse_amounts
from pattern_vne.model.resources import Json, Shape, shape_of

PLAN_VERSION = 1
MAX_PATTERNS = 256
MAX_CLASSES = 64
MAX_SCHEMES = 1024
MAX_SLOTS = 1_000_000
SAME_PRICE = 0.02
"""A price within this fraction of a pattern's worth counts as equal to it."""

_LARGEST = 1e18
_LABEL_VALUE = re.compile(r"[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?", re.ASCII)


def pattern_id(shape: Shape) -> str:
    return f"p-{digest(shape, 8)}"


def class_id(capacity: Shape) -> str:
    return f"c-{digest(capacity, 8)}"


def scheme_id(node_class: str, slots: Mapping[str, int]) -> str:
    return f"s-{digest([node_class, dict(slots)], 8)}"


@dataclass(frozen=True, slots=True)
class Allowance:
    """What a Selective plan expects of a pattern under overload."""

    offered: float
    admitted: float
    """Both are VMs at a time, for the pool as it was planned."""
    worth: float
    """What one VM adds to the objective, where the average VM adds 1."""
    price: float
    """The worth of the VMs that one would crowd out: the LP's dual price."""


@dataclass(frozen=True, slots=True)
class Pattern:
    id: str
    shape: Shape
    share: float
    """Its share of the VMs in the history."""
    allowance: Allowance | None = None


@dataclass(frozen=True, slots=True)
class NodeClass:
    id: str
    capacity: Shape
    nodes: int


@dataclass(frozen=True, slots=True)
class Scheme:
    id: str
    node_class: str
    slots: Mapping[str, int]
    """How many of each pattern, by id."""
    quota: int


@dataclass(frozen=True, slots=True)
class Plan:
    time: float
    patterns: tuple[Pattern, ...]
    node_classes: tuple[NodeClass, ...]
    schemes: tuple[Scheme, ...]
    bound: float
    """The LP's bound on the objective: VMs, or for Selective's other objective, utilization."""
    gap: float
    """How far the quotas fall short of the bound, as a fraction of it."""
    threshold_met: bool
    targets_met: bool
    notes: tuple[str, ...]
    """Sentences for the user: θ missed, Ψ relaxed and by how much, the deadline reached."""
    admission: Admission = Admission.OPEN
    """The mode it was made for."""
    waste: Mapping[str, float] = field(default_factory=dict)
    """By resource, what rounding VMs up to their patterns adds, as a fraction of what they ask for."""
    rule: str = "best-fit"
    """The way of placing that won the replay."""
    scores: Mapping[str, float] = field(default_factory=dict)
    """What each rule scored in the replay, in VMs or, like the bound, in utilization."""
    open_until: float = 1.0
    """Selective turns nothing away until this much of some resource is taken."""

    width: int = 0
    """Room is kept on this many nodes at once, for requests that put one VM on each."""

    @property
    def score(self) -> float | None:
        return self.scores.get(self.rule)

    def to_dict(self) -> Json:
        return {
            "version": PLAN_VERSION,
            "time": datetime.fromtimestamp(self.time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            "admission": self.admission.value,
            "bound": self.bound,
            "gap": self.gap,
            "thresholdMet": self.threshold_met,
            "targetsMet": self.targets_met,
            "notes": list(self.notes),
            "waste": dict(self.waste),
            "replay": {"winner": self.rule, "scores": dict(self.scores)}
            | ({"width": self.width} if self.width else {}),
            "openUntil": self.open_until,
            "patterns": [
                {"id": each.id, "resources": _quantities(each.shape), "share": each.share}
                | ({"allowance": asdict(each.allowance)} if each.allowance else {})
                for each in self.patterns
            ],
            "nodeClasses": [
                {"id": each.id, "capacity": _quantities(each.capacity), "nodes": each.nodes}
                for each in self.node_classes
            ],
            "schemes": [
                {"id": each.id, "nodeClass": each.node_class, "slots": dict(each.slots), "quota": each.quota}
                for each in self.schemes
            ],
        }

    @classmethod
    def from_dict(cls, stored: Json) -> "Plan":
        """Unknown fields are ignored, so a later release may add to a version without breaking a rollback."""
        with at("plan"):
            if not isinstance(stored, dict):
                raise InputError("must be a map, as `vne plan` writes it")
            if typed(stored, "version", int) != PLAN_VERSION:
                raise InputError(f"version {stored['version']} is not one that this release reads; plan again")
            notes, replay = typed(stored, "notes", list, []), typed(stored, "replay", dict, {})
            if not all(isinstance(note, str) for note in notes):
                raise InputError("notes must be a list of text")
            plan = cls(
                time=_time(typed(stored, "time", str)),
                patterns=_entries(stored, "patterns", _pattern, MAX_PATTERNS),
                node_classes=_entries(stored, "nodeClasses", _node_class, MAX_CLASSES),
                schemes=_entries(stored, "schemes", _scheme, MAX_SCHEMES),
                bound=number(stored, "bound", None, 0, _LARGEST),
                gap=number(stored, "gap", None, 0, 1),
                threshold_met=typed(stored, "thresholdMet", bool),
                targets_met=typed(stored, "targetsMet", bool),
                notes=tuple(notes),
                admission=Admission(one_of(stored, "admission", list(Admission), Admission.OPEN)),
                waste=_numbers(stored, "waste"),
                rule=typed(replay, "winner", str, "best-fit"),
                scores=_numbers(replay, "scores"),
                open_until=number(stored, "openUntil", 1, 0, 1),
                width=whole_number(replay, "width", 0, 0, 10**7),
            )
            _check_references(plan)
            return plan


_Entry = TypeVar("_Entry", Pattern, NodeClass, Scheme)


def _quantities(shape: Shape) -> dict[str, str]:
    return {name: format_amount(name, amount) for name, amount in shape}


def _time(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 <= moment.year < 9999:
        raise InputError(f"time must look like 2026-01-31T08:00:00Z, not {text[:40]!r}")
    return moment.timestamp()


def _numbers(parent: Json, key: str) -> dict[str, float]:
    values = typed(parent, key, dict, {})
    with at(key):
        return {name: number(values, name, None, 0, _LARGEST) for name in values}


def _entries(stored: Json, key: str, parse: Callable[[Json], _Entry], limit: int) -> tuple[_Entry, ...]:
    entries = typed(stored, key, list)
    if not 1 <= len(entries) <= limit:
        raise InputError(f"{key} must have from 1 to {limit} entries, not {len(entries)}")
    by_id: dict[str, _Entry] = {}
    for index, entry in enumerate(entries):
        with at(f"{key}[{index}]"):
            parsed = parse(entry)
            if not _LABEL_VALUE.fullmatch(parsed.id):
                raise InputError(f"id {parsed.id[:70]!r} is not a valid label value")
            if by_id.setdefault(parsed.id, parsed) is not parsed:
                raise InputError(f"id {parsed.id!r} is used twice")
    return tuple(by_id.values())


def _shape(entry: Json, key: str) -> Shape:
    amounts = typed(entry, key, dict)
    if not all(isinstance(name, str) for name in amounts) or not (shape := shape_of(parse_amounts(amounts))):
        raise InputError(f"{key} must give an amount of at least one named resource")
    return shape


def _pattern(entry: Json) -> Pattern:
    allowance = None
    if stored := typed(entry, "allowance", dict, {}):
        with at("allowance"):
            allowance = Allowance(*(number(stored, each.name, None, 0, _LARGEST) for each in fields(Allowance)))
    return Pattern(typed(entry, "id", str), _shape(entry, "resources"), number(entry, "share", None, 0, 1), allowance)


def _node_class(entry: Json) -> NodeClass:
    return NodeClass(typed(entry, "id", str), _shape(entry, "capacity"), whole_number(entry, "nodes", None, 1, 10**7))


def _scheme(entry: Json) -> Scheme:
    stored = typed(entry, "slots", dict)
    if not stored:
        raise InputError("slots is empty")
    slots = {pattern: whole_number(stored, pattern, None, 1, MAX_SLOTS) for pattern in stored}
    quota = whole_number(entry, "quota", None, 0, 10**7)
    return Scheme(typed(entry, "id", str), typed(entry, "nodeClass", str), slots, quota)


def _check_references(plan: Plan) -> None:
    patterns, classes = {each.id for each in plan.patterns}, {each.id for each in plan.node_classes}
    if not any(each.share for each in plan.patterns):
        raise InputError("patterns: every share is 0")
    for index, scheme in enumerate(plan.schemes):
        if scheme.node_class not in classes:
            raise InputError(f"schemes[{index}]: nodeClass {scheme.node_class[:70]!r} is not in nodeClasses")
        for pattern in scheme.slots:
            if pattern not in patterns:
                raise InputError(f"schemes[{index}]: slots names {str(pattern)[:70]!r}, which is not in patterns")
