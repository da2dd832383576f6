"""Which nodes a pod may use: selectors, node affinity, tolerations and features, as the scheduler reads them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import text_map, typed
from pattern_vne.model.node import Node, Taint
from pattern_vne.model.resources import Json

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"

_OPERATORS = ("In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt")


@dataclass(frozen=True, slots=True)
class Requirement:
    key: str
    operator: str
    values: frozenset[str] = frozenset()

    def matches(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        match self.operator:
            case "In":
                return value in self.values
            case "NotIn":
                return value not in self.values
            case "Exists":
                return value is not None
            case "DoesNotExist":
                return value is None
        return any(_compares(value or "", self.operator, bound) for bound in self.values)


def _compares(value: str, operator: str, bound: str) -> bool:
    try:
        return int(value) > int(bound) if operator == "Gt" else int(value) < int(bound)
    except ValueError:
        return False


@dataclass(frozen=True, slots=True)
class Term:
    """Requirements that must all hold. With none, it matches every node."""

    labels: tuple[Requirement, ...] = ()
    fields: tuple[Requirement, ...] = ()

    def matches(self, node: Node) -> bool:
        return all(each.matches(node.labels) for each in self.labels) and all(
            each.matches({"metadata.name": node.name}) for each in self.fields
        )


@dataclass(frozen=True, slots=True)
class Toleration:
    key: str = ""
    operator: str = "Equal"
    value: str = ""
    effect: str = ""
    expires: bool = False
    """It has `tolerationSeconds`, after which the pod is evicted."""

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect) or self.key not in ("", taint.key):
            return False
        if self.operator in ("Gt", "Lt"):
            return _compares(taint.value, self.operator, self.value)
        return self.operator == "Exists" or self.value == taint.value


@dataclass(frozen=True, slots=True)
class Constraints:
    """Hashable, so that the set of nodes it admits can be cached."""

    selectors: tuple[tuple[Term, ...], ...] = ()
    """A node must match one term of each."""
    tolerations: tuple[Toleration, ...] = ()
    preferences: tuple[tuple[int, Term], ...] = ()
    """Preferred node affinity: weights and terms."""
    features: frozenset[str] = frozenset()
    """Those that a node must declare."""

    def selects(self, node: Node) -> bool:
        return all(any(term.matches(node) for term in terms) for terms in self.selectors)

    def toleration_of(self, taint: Taint) -> Toleration | None:
        """The first that matches, which is the one that the taint eviction controller goes by."""
        return next((each for each in self.tolerations if each.tolerates(taint)), None)

    def endures(self, taint: Taint) -> bool:
        """Whether the pod could come and stay. A toleration that expires is a grace for pods already there."""
        toleration = self.toleration_of(taint)
        return toleration is not None and not (toleration.expires and taint.effect == "NoExecute")

    def tolerates(self, node: Node) -> bool:
        return all(map(self.endures, node.taints))

    def admits(self, node: Node) -> bool:
        return self.tolerates(node) and self.selects(node) and self.features <= node.features

    def narrowed(self, terms: tuple[Term, ...]) -> "Constraints":
        return replace(self, selectors=(*self.selectors, terms))


def _requirements(expressions: Iterable[Json] | None) -> tuple[Requirement, ...]:
    parsed = tuple(
        Requirement(typed(each, "key", str), each["operator"], frozenset(map(str, typed(each, "values", list, []))))
        for each in expressions or ()
    )
    for requirement in parsed:
        if requirement.operator not in _OPERATORS:
            raise InputError(f"operator must be one of {', '.join(_OPERATORS)}, not {requirement.operator!r}")
    return parsed


def parse_requirements(label_selector: Json) -> tuple[Requirement, ...]:
    labels = sorted(text_map(label_selector, "matchLabels").items())
    equal = tuple(Requirement(key, "In", frozenset({value})) for key, value in labels)
    return equal + _requirements(label_selector.get("matchExpressions"))


def parse_label_selector(selector: Json) -> Term:
    return Term(parse_requirements(selector))


def parse_node_selector(selector: Json) -> tuple[Term, ...]:
    terms = (
        Term(_requirements(term.get("matchExpressions")), _requirements(term.get("matchFields")))
        for term in selector.get("nodeSelectorTerms") or ()
    )
    return tuple(term for term in terms if term != Term())  # in Kubernetes an empty term matches no node


def parse_constraints(pod_spec: Json) -> Constraints:
    selectors: list[tuple[Term, ...]] = []
    if pod_spec.get("nodeSelector"):
        selectors.append((parse_label_selector({"matchLabels": text_map(pod_spec, "nodeSelector")}),))
    affinity = (pod_spec.get("affinity") or {}).get("nodeAffinity") or {}
    if required := affinity.get(REQUIRED):
        selectors.append(parse_node_selector(required))
    tolerations = tuple(
        Toleration(
            typed(each, "key", str, ""),
            typed(each, "operator", str, "Equal"),
            typed(each, "value", str, ""),
            typed(each, "effect", str, ""),
            each.get("tolerationSeconds") is not None,
        )
        for each in pod_spec.get("tolerations") or ()
    )
    preferences = tuple(
        (typed(each, "weight", int), term)
        for each in affinity.get(PREFERRED) or ()
        for term in parse_node_selector({"nodeSelectorTerms": [each.get("preference") or {}]})
    )
    return Constraints(tuple(selectors), tolerations, preferences, required_features(pod_spec))


def required_features(pod_spec: Json) -> frozenset[str]:
    """What the scheduler infers from a pod, and looks for in a node's `status.declaredFeatures`."""
    features = set()
    if pod_spec.get("hostNetwork") and pod_spec.get("hostUsers") is False:
        features.add("UserNamespacesHostNetworkSupport")
    for container in (*(pod_spec.get("containers") or ()), *(pod_spec.get("initContainers") or ())):
        for rule in container.get("restartPolicyRules") or ():
            if rule.get("action") == "RestartAllContainers":
                features.add("RestartAllContainersOnContainerExits")
        for mount in container.get("volumeMounts") or ():
            if mount.get("bindMountOptions"):
                features.add("VolumeBindMountOptions")
    return frozenset(features)
