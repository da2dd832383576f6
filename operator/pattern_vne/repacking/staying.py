"""Which pods must stay where they are, and why."""

from collections.abc import Mapping
from enum import StrEnum

from pattern_vne.model.budget import pod_count, scaled
from pattern_vne.model.fields import typed
from pattern_vne.model.gating import PACK_LABEL, never_gated_because
from pattern_vne.model.names import REQUEST_KIND
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import Json

_SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
_DO_NOT_DISRUPT = "karpenter.sh/do-not-disrupt"
_NO_EVICTION = "descheduler.alpha.kubernetes.io/prefer-no-eviction"
_NO_SCALE_DOWN = "cluster-autoscaler.kubernetes.io/scale-down-disabled"


class Stay(StrEnum):
    """Each is worded to follow `it`."""

    TERMINATING = "is terminating"
    BARE = "has no controller"
    WORK = "has a controller, such as a Job, that would lose its work"
    OPTED_OUT = "has opted out of packing"
    NOT_STEERED = "is a system pod, or another scheduler's"
    MARKED = "is marked not to be evicted"
    NODE_MARKED = "is on a node that is marked not to be emptied"
    SCRATCH = "has a hostPath, or an emptyDir on disk"
    LOCAL_VOLUME = "has a local volume, or a claim that is not in sight"
    SHARED_CLAIM = "shares a claim that only one node can mount"
    BUDGET = "has a disruption budget that can never allow it"
    REQUEST = "belongs to a request that allows no disruption"
    LINKS = "belongs to a request that has links"
    UNJUDGEABLE = "has a resource claim, or is scheduled with a group"
    SINGLE = "is its workload's only replica"
    YOUNG = "is younger than minAge"
    NOWHERE = "is admitted by no other node"
    NAMED = "is held for now"


def stay_of(manifest: Json, pod: Pod) -> Stay | None:
    """As far as the pod's own manifest tells."""
    annotations = typed(manifest["metadata"], "annotations", dict, {})
    is_safe = _says(annotations, _SAFE_TO_EVICT, "true")
    if pod.is_terminating:
        return Stay.TERMINATING
    if not pod.controller_kind:
        return Stay.BARE
    if pod.controller_kind not in ("ReplicaSet", "StatefulSet", REQUEST_KIND) and not is_safe:
        return Stay.WORK
    if pod.labels.get(PACK_LABEL) == "false":
        return Stay.OPTED_OUT
    if pod.controller_kind != REQUEST_KIND and never_gated_because(manifest):
        return Stay.NOT_STEERED
    if _says(annotations, _DO_NOT_DISRUPT, "true") or _says(annotations, _SAFE_TO_EVICT, "false"):
        return Stay.MARKED
    if _NO_EVICTION in annotations:
        return Stay.MARKED
    if not is_safe and any(map(_is_on_the_node, manifest["spec"].get("volumes") or ())):
        return Stay.SCRATCH
    return Stay.UNJUDGEABLE if pod.unjudgeable else None


def is_marked(node: Json) -> bool:
    annotations = typed(node["metadata"], "annotations", dict, {})
    return _says(annotations, _DO_NOT_DISRUPT, "true") or _says(annotations, _NO_SCALE_DOWN, "true")


def _says(annotations: Mapping[str, object], key: str, value: str) -> bool:
    """Typed without quotes, the value is a boolean."""
    return str(annotations.get(key)).lower() == value


def _is_on_the_node(volume: Json) -> bool:
    return "hostPath" in volume or ("emptyDir" in volume and not (volume["emptyDir"] or {}).get("medium"))


def stay_of_request(spec: Json) -> Stay | None:
    allowed = pod_count(typed(spec, "disruptionBudget", dict, {}), "maxUnavailable")
    if allowed is None or not scaled(allowed, 1):
        return Stay.REQUEST
    return Stay.LINKS if spec.get("links") else None
