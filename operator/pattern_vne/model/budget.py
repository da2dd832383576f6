"""A PodDisruptionBudget, and its way of giving a number of pods as a count or a percentage."""

from dataclasses import dataclass

from pattern_vne.model.constraints import parse_requirements
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import text_map, typed
from pattern_vne.model.relations import PodSelector
from pattern_vne.model.resources import Json


@dataclass(frozen=True, slots=True)
class Budget:
    selector: PodSelector
    min_available: int | str | None
    max_unavailable: int | str | None
    expected: int = 0
    """The pods that its controller counts on, where it has said."""

    @property
    def needs_scale(self) -> bool:
        """Kubernetes must ask the pods' controller how many it wants, which a request cannot tell it."""
        return self.max_unavailable is not None or isinstance(self.min_available, str)

    def can_allow(self, pods: int) -> bool:
        """Whether one may go while all are healthy. Kubernetes rounds a percentage up."""
        pods = max(pods, self.expected)
        if self.max_unavailable is not None:
            return scaled(self.max_unavailable, pods) > 0
        return self.min_available is not None and scaled(self.min_available, pods) < pods


def parse_budget(manifest: Json) -> Budget:
    spec, namespace = typed(manifest, "spec", dict, {}), manifest["metadata"].get("namespace") or "default"
    selector = PodSelector()
    if (given := spec.get("selector")) is not None:
        labels = tuple(sorted(text_map(given, "matchLabels").items()))
        expressions = parse_requirements({"matchExpressions": given.get("matchExpressions")})
        selector = PodSelector((namespace,), None, labels, expressions)
    expected = typed(typed(manifest, "status", dict, {}), "expectedPods", int, 0)
    return Budget(selector, pod_count(spec, "minAvailable"), pod_count(spec, "maxUnavailable"), expected)


def pod_count(spec: Json, key: str) -> int | str | None:
    value: object = spec.get(key)
    if value is None or (type(value) is int and value >= 0):
        return value
    if isinstance(value, str) and value.endswith("%") and value[:-1].isdecimal():
        return value
    raise InputError(f"{key} must be a whole number or a percentage, not {str(value)[:40]!r}")


def scaled(amount: int | str, pods: int) -> int:
    return amount if isinstance(amount, int) else -(-int(amount[:-1]) * pods // 100)
