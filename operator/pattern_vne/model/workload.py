"""What keeps pods in being: a Deployment, a ReplicaSet or a StatefulSet, or one of our requests."""

from sys import intern
from typing import NamedTuple

from pattern_vne.model.budget import pod_count, scaled
from pattern_vne.model.fields import is_status_stale, typed, whole_number
from pattern_vne.model.pods import controller_of
from pattern_vne.model.resources import Json

WORKLOAD_KINDS = ("Deployment", "ReplicaSet", "StatefulSet")

# Argo Rollouts puts this on a ReplicaSet that it is about to scale down.
_SCALE_DOWN_DEADLINE = "scale-down-deadline"


class Workload(NamedTuple):
    kind: str
    uid: str
    owner_uid: str
    replicas: int
    min_ready_seconds: int = 0
    is_changing: bool = False
    """It is rolling out, scaling or being deleted."""
    is_warming_up: bool = False
    """By its own status, it has a pod that is Ready and not yet available."""
    is_ordered: bool = False
    """It makes no pod while one before it is unavailable."""
    owner_kind: str = ""
    allows_surge: bool = False
    """It is a Deployment whose strategy lets an old pod and a new one run at once."""


def parse_workload(kind: str, manifest: Json) -> Workload | None:
    """None for one with no pods and none wanted, as most ReplicaSets are, and for one that was typed by hand."""
    metadata = manifest["metadata"]
    if not metadata.get("uid"):
        return None
    spec, status = typed(manifest, "spec", dict), typed(manifest, "status", dict, {})
    wanted = typed(spec, "replicas", int, 1)
    if not (wanted or status.get("replicas")):
        return None
    owner = controller_of(manifest) or {}
    counts = ["replicas"] if kind == "ReplicaSet" else ["replicas", "updatedReplicas"]
    is_off_target = bool(status) and any(status.get(each, 0) != wanted for each in counts)
    is_to_end = (
        bool(metadata.get("deletionTimestamp"))
        or bool((metadata.get("annotations") or {}).get(_SCALE_DOWN_DEADLINE))
        or owner.get("kind") == "Experiment"
    )
    min_ready_seconds = typed(spec, "minReadySeconds", int, 0)
    unavailable = typed(status, "readyReplicas", int, 0) - typed(status, "availableReplicas", int, 0)
    return Workload(
        kind=intern(kind),
        uid=metadata["uid"],
        owner_uid=owner.get("uid") or "",
        replicas=wanted,
        min_ready_seconds=min_ready_seconds,
        is_changing=is_status_stale(manifest) or is_off_target or is_to_end,
        is_warming_up=min_ready_seconds > 0 and unavailable > 0,
        is_ordered=kind == "StatefulSet" and spec.get("podManagementPolicy") != "Parallel",
        owner_kind=intern(str(owner.get("kind") or "")),
        allows_surge=kind == "Deployment" and _allows_surge(typed(spec, "strategy", dict, {})),
    )


def _allows_surge(strategy: Json) -> bool:
    most = pod_count(typed(strategy, "rollingUpdate", dict, {}), "maxSurge")
    return strategy.get("type") != "Recreate" and (most is None or scaled(most, 1) > 0)


class RequestTerms(NamedTuple):
    """What a request says about moving its VMs."""

    policy: str = "default"
    has_budget: bool = False
    allows_disruption: bool = False
    has_links: bool = False
    max_per_node: int | None = None


def parse_request_terms(spec: Json) -> RequestTerms:
    allowed = pod_count(typed(spec, "disruptionBudget", dict, {}), "maxUnavailable")
    is_limited = spec.get("maxPerNode") is not None
    return RequestTerms(
        policy=typed(spec, "policy", str, "default"),
        has_budget=allowed is not None,
        allows_disruption=allowed is not None and scaled(allowed, 1) > 0,
        has_links=bool(spec.get("links")),
        max_per_node=whole_number(spec, "maxPerNode", None, 1, 2**31) if is_limited else None,
    )
