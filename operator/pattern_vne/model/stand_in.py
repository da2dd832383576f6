"""A stand-in: a pod that we make from a ReplicaSet's template, to serve before one of that set's pods is evicted.

Its controller is the Deployment, so the ReplicaSet ignores it, while Services and budgets count it. It is settled by
being handed over to the ReplicaSet, or deleted.
"""

import json
from datetime import UTC, datetime
from typing import NamedTuple

from pattern_vne.model.gating import STEERING_ANNOTATION
from pattern_vne.model.names import GROUP
from pattern_vne.model.pods import controller_of
from pattern_vne.model.resources import Json

STAND_IN_ANNOTATION = f"{GROUP}/stand-in"
STAND_IN_GATE = f"{GROUP}/stand-in"
"""Not the packing gate, which any replica lifts in the end: a stand-in runs in its booked room, or not at all."""
STANDS_IN_FOR = "standsInFor"
"""In its steering note, which it keeps after the hand-over."""

_LONGEST_PREFIX = 58  # as the API server cuts a generateName


class StandIn(NamedTuple):
    replica_set: str
    replica_set_uid: str
    replaces: str
    replaces_uid: str
    settle_by: float
    """No eviction counts on it after this."""

    @property
    def annotation(self) -> dict[str, str]:
        note = {
            "version": 1,
            "replicaSet": self.replica_set,
            "replicaSetUid": self.replica_set_uid,
            "replaces": self.replaces,
            "replacesUid": self.replaces_uid,
            "settleBy": datetime.fromtimestamp(self.settle_by, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        }
        return {STAND_IN_ANNOTATION: json.dumps(note)}


def stand_in_of(pod: Json) -> StandIn | None:
    """None for any other pod. One whose mark was spoiled stands in for nothing, and is due to be settled."""
    mark = (pod["metadata"].get("annotations") or {}).get(STAND_IN_ANNOTATION)
    if mark is None or (controller_of(pod) or {}).get("kind") != "Deployment":
        return None
    try:
        note = json.loads(mark)
        names = [str(note[key]) for key in ("replicaSet", "replicaSetUid", "replaces", "replacesUid")]
        return StandIn(names[0], names[1], names[2], names[3], datetime.fromisoformat(note["settleBy"]).timestamp())
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return StandIn("", "", "", "", 0.0)


def owner_reference(kind: str, name: str, uid: str) -> Json:
    """Without `blockOwnerDeletion`, for which some clusters ask the right to update the owner's finalizers."""
    return {"apiVersion": "apps/v1", "kind": kind, "name": name, "uid": uid, "controller": True}


def stand_in_template(replica_set: Json) -> Json:
    """The pod that the ReplicaSet would make, but for its owner and our gate."""
    template, deployment = replica_set["spec"]["template"], controller_of(replica_set)
    assert deployment
    given, spec = template.get("metadata") or {}, template["spec"]
    metadata = {
        "generateName": f"{replica_set['metadata']['name']}-",
        "namespace": replica_set["metadata"]["namespace"],
        "labels": given.get("labels") or {},
        "annotations": given.get("annotations") or {},
        "finalizers": given.get("finalizers") or [],
        "ownerReferences": [owner_reference("Deployment", deployment["name"], deployment["uid"])],
    }
    gates = [*(spec.get("schedulingGates") or ()), {"name": STAND_IN_GATE}]
    return {"metadata": metadata, "spec": {**spec, "schedulingGates": gates}}


def name_for(template: Json, suffix: str) -> str:
    """We name it ourselves, so that a create which is sent twice makes one pod."""
    prefix: str = template["metadata"]["generateName"]
    return prefix[:_LONGEST_PREFIX] + suffix


def stand_in_manifest(template: Json, name: str, mark: StandIn, policy: str, node: str) -> Json:
    steering = {"version": 1, "policy": policy, "node": node, STANDS_IN_FOR: mark.replaces}
    annotations = template["metadata"]["annotations"] | mark.annotation | {STEERING_ANNOTATION: json.dumps(steering)}
    return template | {"metadata": template["metadata"] | {"name": name, "annotations": annotations}}
