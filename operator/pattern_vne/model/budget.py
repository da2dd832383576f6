"""A PodDisruptionBudget, and its way of giving a number of pods as a count or a percentage."""

from dataclasses import dataclass
from typing import NamedTuple

from pattern_vne.model.constraints import parse_requirements
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import is_status_stale, text_map, typed
from pattern_vne.model.relations import PodSelector
from pattern_vne.model.resources import Json


@dataclass(frozen=True, slots=True)
class Budget:
    name: str
    selector: PodSelector
    min_available: int | str | None
    max_unavailable: int | str | None
    expected: int = 0
    """The pods that its controller counts on, where it has said."""
    allows: int = 1
    """The disruptions that it allows now. One that was typed by hand has no status to say otherwise."""
    lets_unready_go: bool = False
    is_met: bool = True
    """It has the healthy pods that it asks for, so one more would let one go."""

    @property
    def needs_scale(self) -> bool:
        """Kubernetes must ask the pods' controller how many it wants, which a request cannot tell it."""
        return self.max_unavailable is not None or isinstance(self.min_available, str)

    def can_allow(self, pods: int, stand_ins: int = 0) -> bool:
        """Whether one may go while all are healthy. Kubernetes rounds a percentage up."""
        if self.max_unavailable is not None:
            return scaled(self.max_unavailable, pods) + stand_ins > 0
        return self.min_available is not None and scaled(self.min_available, pods) < pods + stand_ins


class Cover(NamedTuple):
    """A budget that selects a pod, less the evictions that its status may not show yet."""

    name: str
    allows: int
    needs_scale: bool
    lets_unready_go: bool = False

    def is_spent_by(self, is_ready: bool) -> bool:
        return is_ready or not self.lets_unready_go


def parse_budget(manifest: Json) -> Budget:
    spec, namespace = typed(manifest, "spec", dict, {}), manifest["metadata"].get("namespace") or "default"
    selector = PodSelector()
    if (given := spec.get("selector")) is not None:
        labels = tuple(sorted(text_map(given, "matchLabels").items()))
        expressions = parse_requirements({"matchExpressions": given.get("matchExpressions")})
        selector = PodSelector((namespace,), None, labels, expressions)
    status = typed(manifest, "status", dict, {})
    # `kubectl create --dry-run` prints a status of zeros.
    if status.get("expectedPods") == 0 and not manifest["metadata"].get("uid"):
        status = {}
    is_stale = is_status_stale(manifest)
    # A budget whose controller has failed to count allows nothing, however many pods are healthy.
    has_failed = any(each.get("reason") == "SyncFailed" for each in typed(status, "conditions", list, []))
    has_enough = typed(status, "currentHealthy", int, 0) >= typed(status, "desiredHealthy", int, 0)
    return Budget(
        name=manifest["metadata"]["name"],
        selector=selector,
        min_available=pod_count(spec, "minAvailable"),
        max_unavailable=pod_count(spec, "maxUnavailable"),
        expected=typed(status, "expectedPods", int, 0),
        allows=0 if is_stale else max(typed(status, "disruptionsAllowed", int, 1), 0),
        lets_unready_go=spec.get("unhealthyPodEvictionPolicy") == "AlwaysAllow",
        is_met=has_enough and not (is_stale or has_failed),
    )


def pod_count(spec: Json, key: str) -> int | str | None:
    value: object = spec.get(key)
    if value is None or (type(value) is int and value >= 0):
        return value
    if isinstance(value, str) and value.endswith("%") and value[:-1].isdecimal():
        return value
    raise InputError(f"{key} must be a whole number or a percentage, not {str(value)[:40]!r}")


def scaled(amount: int | str, pods: int) -> int:
    return amount if isinstance(amount, int) else -(-int(amount[:-1]) * pods // 100)
