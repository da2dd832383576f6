"""What a pod asks about other pods: affinity, anti-affinity and topology spread."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from sys import intern
from typing import TypeAlias

from pattern_vne.model.constraints import PREFERRED, REQUIRED, Requirement, parse_requirements
from pattern_vne.model.fields import text_map, typed
from pattern_vne.model.resources import Json
from pattern_vne.model.sharing import shared

Label: TypeAlias = tuple[str, str]


@dataclass(frozen=True, slots=True)
class PodSelector:
    namespaces: tuple[str, ...] = ()
    namespace_labels: tuple[Requirement, ...] | None = None
    """The namespaces that meet these count too. With no requirement, all do."""
    labels: tuple[Label, ...] = ()
    """Requirements of one value, kept apart because pods are indexed by them."""
    expressions: tuple[Requirement, ...] = ()

    def covers(self, namespace: str, labels: Mapping[str, str]) -> bool:
        wanted = self.namespace_labels
        return namespace in self.namespaces or (wanted is not None and all(each.matches(labels) for each in wanted))

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(key) == value for key, value in self.labels) and all(
            each.matches(labels) for each in self.expressions
        )

    @property
    def keys(self) -> set[str]:
        return {key for key, _ in self.labels} | {each.key for each in self.expressions}


@dataclass(frozen=True, slots=True)
class AffinityTerm:
    selector: PodSelector
    topology_key: str
    weight: int = 0
    """For a preferred term; below zero for anti-affinity."""


@dataclass(frozen=True, slots=True)
class Spread:
    selector: PodSelector
    topology_key: str
    max_skew: int
    is_hard: bool
    min_domains: int
    honours_affinity: bool
    honours_taints: bool


@dataclass(frozen=True, slots=True)
class Relations:
    affinity: tuple[AffinityTerm, ...] = ()
    anti_affinity: tuple[AffinityTerm, ...] = ()
    preferred: tuple[AffinityTerm, ...] = ()
    spreads: tuple[Spread, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.affinity or self.anti_affinity or self.preferred or self.spreads)

    @property
    def hard(self) -> tuple[AffinityTerm | Spread, ...]:
        return (*self.affinity, *self.anti_affinity, *(each for each in self.spreads if each.is_hard))

    @property
    def depends_on_others(self) -> bool:
        """Whether a node that is closed to the pod can open when another pod comes."""
        return len(self.hard) > len(self.anti_affinity)


NO_RELATIONS = Relations()


def parse_relations(spec: Json, namespace: str, labels: Mapping[str, str]) -> Relations:
    affinity = spec.get("affinity") or {}
    near, far = affinity.get("podAffinity") or {}, affinity.get("podAntiAffinity") or {}
    spreads = spec.get("topologySpreadConstraints") or ()
    if not (near or far or spreads):
        return NO_RELATIONS

    def term(given: Json, weight: int = 0) -> AffinityTerm:
        return AffinityTerm(_selector(given, namespace, labels), intern(typed(given, "topologyKey", str)), weight)

    return Relations(
        tuple(map(term, near.get(REQUIRED) or ())),
        tuple(map(term, far.get(REQUIRED) or ())),
        tuple(
            term(each["podAffinityTerm"], sign * typed(each, "weight", int))
            for sign, terms in ((1, near), (-1, far))
            for each in terms.get(PREFERRED) or ()
        ),
        tuple(
            Spread(
                _selector(each, namespace, labels),
                intern(typed(each, "topologyKey", str)),
                typed(each, "maxSkew", int),
                each.get("whenUnsatisfiable") != "ScheduleAnyway",
                typed(each, "minDomains", int, 1),
                each.get("nodeAffinityPolicy") != "Ignore",
                each.get("nodeTaintsPolicy") == "Honor",
            )
            for each in spreads
        ),
    )


def _selector(term: Json, namespace: str, labels: Mapping[str, str]) -> PodSelector:
    given, by_labels = term.get("labelSelector"), term.get("namespaceSelector")
    if given is None:
        return PodSelector()  # of no namespace, so of no pod
    requirements = parse_requirements(given)
    # The API server has merged these keys into a stored pod's selector, but not into a template's.
    merged = {each.key for each in requirements}
    for field, operator in (("matchLabelKeys", "In"), ("mismatchLabelKeys", "NotIn")):
        keys = [key for key in term.get(field) or () if key in labels and key not in merged]
        requirements += tuple(Requirement(key, operator, frozenset({labels[key]})) for key in keys)
    single = [each for each in requirements if each.operator == "In" and len(each.values) == 1]
    return shared(
        PodSelector(
            shared(tuple(term.get("namespaces") or ([namespace] if by_labels is None else ()))),
            None if by_labels is None else parse_requirements(by_labels),
            shared_labels((each.key, *each.values) for each in single),
            tuple(each for each in requirements if each not in single),
        )
    )


def shared_labels(labels: Iterable[tuple[str, ...]]) -> tuple[Label, ...]:
    return shared(tuple(sorted(shared((intern(key), value)) for key, value in labels)))


def labels_of(metadata: Json) -> dict[str, str]:
    labels: dict[str, str] = metadata.get("labels") or {}
    return labels if all(type(value) is str for value in labels.values()) else text_map(metadata, "labels")
