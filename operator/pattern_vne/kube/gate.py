"""The scheduling gate that holds an ordinary pod while we choose its node. manifests/pack-pods/ puts it on."""

import asyncio
import json
from collections.abc import Mapping

from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, key_of
from pattern_vne.model.gating import GATE as GATE
from pattern_vne.model.gating import PACK_LABEL as PACK_LABEL
from pattern_vne.model.gating import POLICY_ANNOTATION as POLICY_ANNOTATION
from pattern_vne.model.gating import STEERING_ANNOTATION as STEERING_ANNOTATION
from pattern_vne.model.gating import never_gated_because as never_gated_because
from pattern_vne.model.resources import Json

SERVICE = ADMISSION_POLICY = "pattern-vne-pack"
OUR_SERVICE = {"fieldSelector": f"metadata.name={SERVICE}", "labelSelector": "app.kubernetes.io/name=pattern-vne"}
"""It is where the replicas are, which Helm may put in any namespace."""
WAITS_FOR = "waitsFor"
"""In the note on a pod that the leader holds until its predecessor has gone."""
SURPLUS = "surplus"
"""Beside that, if it waits for a stand-in to take its place."""
OUTCOMES = ("followed", "overruled", "passed")
UNBOUND = {"fieldSelector": "spec.nodeName="}
"""No selector finds gated pods, but each of them is among these."""

_CONFLICTS = 10


def gates_of(pod: Json) -> list[str]:
    return [gate["name"] for gate in pod["spec"].get("schedulingGates") or ()]


def is_gated(pod: Json) -> bool:
    return GATE in gates_of(pod)


def is_last_gate(pod: Json) -> bool:
    return gates_of(pod) == [GATE]


def steering_of(pod: Json) -> Json:
    """What was noted at its release. Whoever may edit the pod may have written anything there."""
    try:
        noted = json.loads(pod["metadata"]["annotations"][STEERING_ANNOTATION])
    except (KeyError, TypeError, ValueError, RecursionError):
        return {}
    return noted if isinstance(noted, dict) and noted.get("version") == 1 else {}


async def lift(api: Api, pod: Json, annotations: Mapping[str, str] | None = None) -> Json | None:
    """Returns the released pod, or None if it is gone or was released already: of rivals, only one gets it."""
    return await _lift(api, pod, annotations, keep_nomination=True)


async def pass_on(api: Api, pod: Json, by: str, why: str, policy: str | None = None) -> Json | None:
    """Release it in the leader's place. Nobody would take back a nomination that failed, so none is left."""
    noted = {"version": 1, **({"policy": policy} if policy else {}), "by": by, "why": why}
    return await _lift(api, pod, {STEERING_ANNOTATION: json.dumps(noted)}, keep_nomination=False)


async def _lift(api: Api, pod: Json, annotations: Mapping[str, str] | None, keep_nomination: bool) -> Json | None:
    uid, path = pod["metadata"]["uid"], PODS.path(pod["metadata"]["namespace"], pod["metadata"]["name"])
    current: Json | None = pod
    conflicts = 0
    while current and current["metadata"]["uid"] == uid and is_gated(current):
        try:
            if not keep_nomination and (current.get("status") or {}).get("nominatedNodeName"):
                current = await _without_nomination(api, path, current)
            return await _remove_gate(api, path, current, annotations)
        except ApiError as error:
            conflicts += 1
            if error.code not in (404, 409) or conflicts > _CONFLICTS:
                raise
        current = await api.get(path)
    return None


async def _without_nomination(api: Api, path: str, pod: Json) -> Json:
    patch = {"metadata": {"resourceVersion": pod["metadata"]["resourceVersion"]}, "status": {"nominatedNodeName": None}}
    try:
        return await api.patch(f"{path}/status", patch)
    except ApiError as error:
        if error.code in (404, 409):
            raise
        return pod  # its start matters more


async def _remove_gate(api: Api, path: str, pod: Json, annotations: Mapping[str, str] | None) -> Json:
    metadata: Json = {"resourceVersion": pod["metadata"]["resourceVersion"]}
    spec = {"schedulingGates": [{"name": name} for name in gates_of(pod) if name != GATE] or None}
    if annotations:
        try:
            return await api.patch(path, {"metadata": metadata | {"annotations": dict(annotations)}, "spec": spec})
        except ApiError as error:
            # Its annotations may be at their size limit, or an admission rule may forbid ours.
            if error.code not in (400, 403, 413, 422) or error.is_transient:
                raise
    return await api.patch(path, {"metadata": metadata, "spec": spec})


async def release_all(api: Api, namespace: str | None = None) -> tuple[int, dict[str, ApiError]]:
    """How many pods were released, and why each of the others was not. Other gates stay."""
    released, failures = 0, {}

    async def release(pod: Json) -> None:
        nonlocal released
        try:
            if await pass_on(api, pod, "release", "`vne release` was run"):
                released += 1
        except ApiError as error:
            failures[key_of(pod)] = error

    async for page in api.pages(PODS.path(namespace), UNBOUND):
        await asyncio.gather(*(release(pod) for pod in page["items"] if is_gated(pod)))
    return released, failures
