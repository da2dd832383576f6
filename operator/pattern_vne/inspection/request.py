"""Explaining a request from its status, and for one that waits, from the nodes as they are now."""

import heapq
from collections import Counter
from dataclasses import replace

from pattern_vne.controller.requests.stored_status import restored
from pattern_vne.controller.revision import Cause
from pattern_vne.controller.snapshot import read_cluster
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.inspection.steps import WHY, pattern_shapes
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import REQUESTS
from pattern_vne.model.embedding import Reason
from pattern_vne.model.errors import UserError
from pattern_vne.model.quantities import describe_amount, describe_shape
from pattern_vne.model.request import VmGroup, group_of
from pattern_vne.model.resources import Json
from pattern_vne.placement.usage import NodeUsage

_NEAREST = 3

REMEDIES: dict[str, str] = {
    Reason.NO_ELIGIBLE_NODE: "Add or uncordon a node that its selectors match, or tolerate the nodes' taints.",
    Reason.INSUFFICIENT_RESOURCES: "Free or add what is short, or ask for less.",
    Reason.TOO_FEW_NODES: "Add nodes, free room on more of them, or raise maxPerNode.",
    Reason.NO_SLOT: "Wait for a VM of the same pattern to leave, run `vne replan`, or use Open admission.",
    Reason.SHARE_USED: "Wait for VMs of this size to leave, replan with a lower overload, or use Open admission.",
    Reason.LINK_FULL: "Delete a request that crosses that link, lower the links' bandwidth, or add fabric capacity.",
    Reason.NO_ROUTE: "Give the nodes their leaf label, and connect their leaves in the policy's fabric.",
    Reason.SEARCH_LIMIT: "Free some room, or split the request into smaller ones.",
    Cause.INVALID_SPEC: "Correct the spec and apply it again.",
    Cause.POLICY_NOT_FOUND: "Create that PatternPolicy.",
    Cause.POLICY_INVALID: "Correct that PatternPolicy.",
    Cause.QUOTA_EXCEEDED: "Raise the quota, or delete pods in the namespace.",
    Cause.POD_REFUSED: "Change the template, or the namespace's rules, so that admission accepts the pod.",
    Reason.VOLUME_NOT_READY: "Create the claim, or wait for it to be bound.",
    Cause.EVICTION_REFUSED: "Let the budget recover, or remove what refuses the eviction. It is tried again by itself.",
    Cause.PODS_IN_THE_WAY: "Delete those pods, or change the spec back to the one that they were made from.",
    Cause.CANNOT_BIND: "Remove what the scheduler objects to. Any edit of the spec tries again at once.",
    Cause.ROOM_HELD: "Let the earlier request in or delete it, or raise the policy's holdRoomAfter.",
    Cause.API_ERROR: "Restore the API server or the webhook that fails. It is tried again by itself.",
}


async def explain_request(api: Api, namespace: str, name: str) -> Json:
    request = await api.get(REQUESTS.path(namespace, name))
    if request is None:
        raise UserError(f"there is no VirtualNetworkRequest {name} in namespace {namespace}")
    status, policy = request.get("status") or {}, request["spec"].get("policy", "default")
    embedded, ready = find_condition(status, "Embedded"), find_condition(status, "Ready")
    connected, network = find_condition(status, "Connected"), status.get("network", {})
    patterns = await pattern_shapes(api, policy)
    found: Json = {
        "version": 1,
        "name": name,
        "namespace": namespace,
        "policy": policy,
        "phase": status.get("phase"),
        "isCurrent": status.get("observedGeneration") == request["metadata"]["generation"],
        "reason": ready.get("reason"),
        "message": ready.get("message"),
        "remedy": REMEDIES.get(embedded.get("reason", "")),
        "placements": [
            {**each, "why": _why(each), "patternShape": patterns.get(each.get("pattern"))}
            for each in status.get("placements", ())
        ],
        "nics": network.get("nics", []),
        "routes": network.get("routes", []),
        "networkProblem": connected["message"] if connected.get("status") == "False" else None,
        "groups": [],
    }
    if embedded.get("reason") in list(Reason):
        try:
            found["groups"] = _room_for(await read_cluster(api), Owner(namespace, name, request["metadata"]["uid"]))
        except ApiError as error:
            if error.code != 403:  # a tenant may not read nodes, and the status still says the most
                raise
            found["groups"] = None
    return found


def _why(placement: Json) -> str:
    return str(placement["outcome"]).lower() if "outcome" in placement else WHY.get(placement.get("step", ""), "")


def _room_for(state: State, owner: Owner) -> list[Json]:
    spec, pods = state.requests.get(owner), state.pods.of(owner)
    pool = state.pools.pool(spec.policy) if spec else None
    if not (spec and spec.revision and pool):
        return []
    request, usage = spec.revision.request, pool.node_usage()
    found = restored(spec, pods, 0).compare(pods, spec.revision)
    missing, held = Counter(map(group_of, found.missing)), Counter(found.nodes.values())
    allowed = {node.name: (request.max_per_node or request.size) - held[node.name] for node in usage}
    return [
        _room_for_group(
            group,
            missing[group.name],
            [node for node in usage if group.constraints.admits(state.pools.nodes[node.name])],
            allowed,
        )
        for group in request.groups
        if missing[group.name]
    ]


def _room_for_group(group: VmGroup, missing: int, eligible: list[NodeUsage], allowed: dict[str, int]) -> Json:
    """Each group on its own, by size and maxPerNode. Links, ports and the plan can only leave less."""
    room = {node.name: max(min(_fitting(node, group), allowed[node.name]), 0) for node in eligible}
    lacking = {
        node.name: _lacks(node, group, room[node.name] + 1)
        for node in eligible
        if room[node.name] < min(_fitting(replace(node, used={}), group), allowed[node.name])
    }
    nearest = heapq.nsmallest(
        _NEAREST if sum(room.values()) < missing else 0,
        (node for node in eligible if node.name in lacking),
        key=lambda node: sum(amount / node.capacity[name] for name, amount in lacking[node.name].items()),
    )
    return {
        "name": group.name,
        "missing": missing,
        "asks": describe_shape(group.demand),
        "room": sum(room.values()),
        "eligibleNodes": len(eligible),
        "nodesWithRoom": sum(map(bool, room.values())),
        "nearest": [
            {
                "node": node.name,
                "lacks": {name: describe_amount(name, amount) for name, amount in lacking[node.name].items()},
            }
            for node in nearest
        ],
    }


def _free(node: NodeUsage, resource: str) -> int:
    return node.capacity.get(resource, 0) - node.used.get(resource, 0)


def _fitting(node: NodeUsage, group: VmGroup) -> int:
    return min(_free(node, name) // amount for name, amount in group.demand if amount)


def _lacks(node: NodeUsage, group: VmGroup, vms: int) -> dict[str, int]:
    short = {name: vms * amount - _free(node, name) for name, amount in group.demand}
    return {name: amount for name, amount in short.items() if amount > 0}
