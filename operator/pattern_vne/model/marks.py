"""What users have told other tools about evicting a pod or emptying a node. It binds us too."""

import math
from collections.abc import Mapping

from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import typed
from pattern_vne.model.quantities import parse_duration
from pattern_vne.model.resources import Json

_SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
_SAFE_VOLUMES = "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"
_DO_NOT_DISRUPT = "karpenter.sh/do-not-disrupt"
_DESCHEDULER_MAY_EVICT = "descheduler.alpha.kubernetes.io/evict"
_REMOVAL_DISABLED = "autoscaling.cast.ai/removal-disabled"

_POD_MARKS = {
    _DO_NOT_DISRUPT: ("true",),
    "karpenter.sh/do-not-evict": ("true",),
    _SAFE_TO_EVICT: ("false", "on-completion"),
    "spotinst.io/restrict-scale-down": ("true",),
    _REMOVAL_DISABLED: ("true",),
}
# The descheduler reads no value. Under the second, an eviction starts a live migration instead.
_POD_MARKS_OF_ANY_VALUE = (
    "descheduler.alpha.kubernetes.io/prefer-no-eviction",
    "descheduler.alpha.kubernetes.io/request-evict-only",
)
_NODE_MARKS = (
    _DO_NOT_DISRUPT,
    "karpenter.sh/do-not-consolidate",
    "cluster-autoscaler.kubernetes.io/scale-down-disabled",
    _REMOVAL_DISABLED,
)
_LABELS = ("spotinst.io/restrict-scale-down", _REMOVAL_DISABLED)


def marks_of(metadata: Json) -> Mapping[str, object]:
    """Its annotations, and the few marks that are labels."""
    annotations = typed(metadata, "annotations", dict, {})
    labels = metadata.get("labels") or {}
    labelled = {key: labels[key] for key in _LABELS if key in labels}
    return labelled | annotations if labelled else annotations


def _value(marks: Mapping[str, object], key: str) -> str:
    """Typed without quotes, `true` is a boolean."""
    return str(marks.get(key)).lower()


def protected_for(marks: Mapping[str, object]) -> float:
    """For how many seconds after its start a pod is not to be evicted."""
    if any(_value(marks, key) in values for key, values in _POD_MARKS.items() if key in marks):
        return math.inf
    if any(key in marks for key in _POD_MARKS_OF_ANY_VALUE):
        return math.inf
    if _DO_NOT_DISRUPT not in marks:
        return 0.0
    try:
        return parse_duration(str(marks[_DO_NOT_DISRUPT]).removeprefix("+"))
    except InputError:
        return 0.0  # as Karpenter reads it


def is_safe_to_evict(marks: Mapping[str, object]) -> bool:
    return _value(marks, _SAFE_TO_EVICT) == "true" or _DESCHEDULER_MAY_EVICT in marks


def local_data_of(spec: Json, marks: Mapping[str, object]) -> frozenset[str]:
    """Which of `hostPath` and `emptyDir` it has on disk, but for volumes that are named as safe to lose."""
    kinds = set()
    for volume in spec.get("volumes") or ():
        is_on_disk = "emptyDir" in volume and not (volume["emptyDir"] or {}).get("medium")
        if is_on_disk or "hostPath" in volume:
            safe = [name.strip() for name in str(marks.get(_SAFE_VOLUMES, "")).split(",")]
            if volume.get("name") not in safe:
                kinds.add("emptyDir" if is_on_disk else "hostPath")
    return frozenset(kinds)


def is_node_kept(metadata: Json) -> bool:
    marks = marks_of(metadata)
    return any(_value(marks, key) == "true" for key in _NODE_MARKS)
