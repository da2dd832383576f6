"""Explaining a pod from what was noted on it at its release, or from why nothing was."""

from contextlib import suppress

from pattern_vne.inspection.steps import WHY, pattern_shapes
from pattern_vne.kube import gate
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import NAMESPACES, PODS, REQUESTS, SERVICES
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import REQUEST_KIND, VM_LABEL
from pattern_vne.model.resources import Json
from pattern_vne.model.stand_in import STANDS_IN_FOR
from pattern_vne.model.wording import listing

_NOTED = ("policy", "node", "step", "pattern", "why", gate.WAITS_FOR, STANDS_IN_FOR)


async def explain_pod(api: Api, namespace: str, name: str) -> Json:
    pod = await api.get(PODS.path(namespace, name))
    if pod is None:
        raise UserError(f"there is no pod {name} in namespace {namespace}")
    owners = pod["metadata"].get("ownerReferences") or ()
    request = next((owner["name"] for owner in owners if owner["kind"] == REQUEST_KIND), None)
    raw = await _placement_of(api, pod, request) if request else gate.steering_of(pod)
    noted = {key: raw[key] for key in _NOTED if isinstance(raw.get(key), str) and raw[key]}
    outcome, why = ("request", WHY.get(noted.get("step", ""))) if request else outcome_of(pod, noted)
    if outcome == "unsteered":
        why = why or await _why_not_gated(api, pod)
    if outcome in ("unsteered", "gated"):
        noted = {}  # a copy of another pod brings that one's note along
    shapes = await pattern_shapes(api, noted["policy"]) if {"policy", "pattern"} <= noted.keys() else {}
    scheduled = find_condition(pod.get("status") or {}, "PodScheduled")
    return {
        "version": 1,
        "kind": "Pod",
        "name": name,
        "namespace": namespace,
        "outcome": outcome,
        "why": why,
        "request": request,
        "node": pod["spec"].get("nodeName"),
        "chosenNode": noted.get("node"),
        "policy": noted.get("policy"),
        "step": noted.get("step"),
        "pattern": noted.get("pattern"),
        "patternShape": shapes.get(noted.get("pattern", "")),
        "gates": gate.gates_of(pod),
        "schedulerMessage": scheduled.get("message") if scheduled.get("reason") == "Unschedulable" else None,
    }


def outcome_of(pod: Json, noted: dict[str, str]) -> tuple[str, str | None]:
    if gate.is_last_gate(pod) and gate.WAITS_FOR in noted and gate.SURPLUS in gate.steering_of(pod):
        return "gated", f"the stand-in {noted[gate.WAITS_FOR]} is taking its place, and it will be deleted"
    if gate.is_last_gate(pod) and gate.WAITS_FOR in noted:
        return "gated", f"it replaces {noted[gate.WAITS_FOR]}, which must end before it can take its booked room"
    if gate.is_last_gate(pod):
        return "gated", "a node is being chosen for it"
    if gate.is_gated(pod):
        others = [name for name in gate.gates_of(pod) if name != gate.GATE]
        return "gated", f"its node is chosen once it is past {listing(others)}"
    if "node" in noted:
        node = pod["spec"].get("nodeName")
        outcome = "followed" if node == noted["node"] else "overruled" if node else "nominated"
        if STANDS_IN_FOR in noted:
            return outcome, f"it was started there in a move, to replace {noted[STANDS_IN_FOR]}"
        return outcome, WHY.get(noted.get("step", ""))
    return ("passed", noted["why"]) if "why" in noted else ("unsteered", gate.never_gated_because(pod))


async def _placement_of(api: Api, pod: Json, name: str) -> Json:
    request = await _if_allowed(api, REQUESTS.path(pod["metadata"]["namespace"], name))
    if not request:
        return {}
    vm = (pod["metadata"].get("labels") or {}).get(VM_LABEL)
    placement: Json = next((each for each in request.get("status", {}).get("placements", ()) if each["vm"] == vm), {})
    return placement | {"policy": request["spec"].get("policy", "default")}


async def _why_not_gated(api: Api, pod: Json) -> str:
    def opts_in(manifest: Json) -> bool:
        return (manifest["metadata"].get("labels") or {}).get(gate.PACK_LABEL) == "true"

    if not opts_in(pod):
        namespace = await _if_allowed(api, NAMESPACES.path(None, pod["metadata"]["namespace"]))
        if not namespace:
            return f"it has no label {gate.PACK_LABEL}=true, and you may not read whether its namespace has"
        if not opts_in(namespace):
            return f"neither it nor its namespace has the label {gate.PACK_LABEL}=true"
    with suppress(ApiError):  # a tenant may not look
        ours = [each["metadata"]["namespace"] async for each in api.items(SERVICES.path(), gate.OUR_SERVICE)]
        if not ours:
            return "packing is not installed: apply `vne manifests --pack-pods`"
        if pod["metadata"]["namespace"] in ours:
            return "it is in the operator's own namespace"
    return "it was created before it opted in, while no replica was ready, or with its node already named"


async def _if_allowed(api: Api, path: str) -> Json | None:
    """Empty if the caller may not read it, and None if it is not there."""
    try:
        return await api.get(path)
    except ApiError as error:
        if error.code != 403:
            raise
        return {}
