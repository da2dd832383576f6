"""What the checks read from a pod."""

import json
from datetime import datetime

from pattern_vne.model.resources import Json

QUEUE = "example.com/queue"
"""Another's scheduling gate."""
REQUEST_GATE = "patternvne.io/whole-request"
STAND_IN_GATE = STAND_IN_MARK = "patternvne.io/stand-in"


def labels_of(pod: Json) -> Json:
    labels: Json = pod["metadata"].get("labels", {})
    return labels


def app_of(pod: Json) -> str:
    return str(labels_of(pod)["app"])


def stand_in_note(pod: Json) -> Json:
    """Empty unless it is a stand-in that is yet to be handed over."""
    note: Json = json.loads(pod["metadata"].get("annotations", {}).get(STAND_IN_MARK, "{}"))
    return note


def is_vm(pod: Json) -> bool:
    return "patternvne.io/vm" in labels_of(pod)


def vm_of(pod: Json) -> tuple[str, str]:
    """Its request, and its name in that."""
    return labels_of(pod)["patternvne.io/request"], labels_of(pod)["patternvne.io/vm"]


def pin_of(pod: Json) -> str:
    terms = pod["spec"]["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    return str(terms["nodeSelectorTerms"][0]["matchFields"][0]["values"][0])


def cores_of(pod: Json) -> int:
    return int(pod["spec"]["containers"][0]["resources"]["requests"]["cpu"])


def owner_of(pod: Json) -> str | None:
    """Its uid."""
    return next((str(each["uid"]) for each in pod["metadata"].get("ownerReferences", ())), None)


def has_gate(pod: Json, gate: str) -> bool:
    return {"name": gate} in pod["spec"].get("schedulingGates", ())


def is_live(pod: Json) -> bool:
    return "deletionTimestamp" not in pod["metadata"]


def has_failed(pod: Json) -> bool:
    return bool(pod["status"]["phase"] == "Failed")


def is_running(pod: Json) -> bool:
    return is_live(pod) and pod["status"]["phase"] == "Running"


def evicted_at(pod: Json) -> float | None:
    return _since(pod, "reason", "EvictionByEvictionAPI")


def ready_since(pod: Json) -> float | None:
    return _since(pod, "type", "Ready")


def _since(pod: Json, field: str, value: str) -> float | None:
    for condition in pod["status"].get("conditions", ()):
        if condition.get(field) == value and condition["status"] == "True":
            return datetime.fromisoformat(condition["lastTransitionTime"]).timestamp()
    return None
