"""The headless Service, NetworkPolicies and PodDisruptionBudget that a request should have while it is placed."""

from collections.abc import Sequence

from pattern_vne.controller.requests.actions import Connect
from pattern_vne.controller.requests.memory import Launch
from pattern_vne.controller.requests.rolling import yet_to_add
from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.connections import spec_hash
from pattern_vne.controller.vm_pods import DNS_LABEL, Owner, VmPod
from pattern_vne.kube.kinds import BUDGETS, NETWORK_POLICIES, SERVICES, Kind
from pattern_vne.model.names import REQUEST_UID_LABEL, VM_GROUP_LABEL
from pattern_vne.model.request import Request
from pattern_vne.model.resources import Json


def keep_connected(turn: Turn, adoptions: Sequence[tuple[VmPod, Json]]) -> None:
    """Adopted pods take a new label, so the policies that select by it come first."""
    memory = turn.memory
    changes = _changes(turn, memory.applied or (memory.wanted if adoptions else None))
    changes = changes._replace(relabel=[*adoptions, *_dns_changes(turn)])
    if any(changes):
        turn.actions.append(changes)
    else:
        turn.remember(connect_problem=None)


def connect_before_launch(turn: Turn, launch: Launch) -> Connect:
    """A launch can still fail, and the pods that then remain need their old policies."""
    revision = turn.memory.applied if turn.memory.is_previous(launch.revision) else launch.revision
    return _changes(turn, revision)._replace(delete={})


def _dns_changes(turn: Turn) -> list[tuple[VmPod, Json]]:
    """A Service that publishes unready pods publishes terminating ones too, so a replaced pod is taken out of it."""
    if not (turn.memory.applied and turn.memory.applied.request.links):
        return []
    live = turn.live
    vms = {pod.vm for pod in live}
    replaced = (pod for pod in turn.pods if pod.is_terminating and pod.is_bound and pod.vm in vms)
    return [
        *((pod, {"labels": {DNS_LABEL: "true"}}) for pod in live if not pod.is_in_dns),
        *((pod, {"labels": {DNS_LABEL: None}}) for pod in replaced if pod.is_in_dns),
    ]


def _changes(turn: Turn, revision: Revision | None) -> Connect:
    existing, policy, strays = turn.around.connections, turn.around.policy, turn.around.strays
    if revision and policy:
        # Pods that were made before the request had links get the label first, or their names would lapse.
        by_label = all(pod.is_in_dns for pod in turn.live)
        wanted = _wanted(turn.spec.owner, revision.request, isolation=policy.network.isolation, by_label=by_label)
        if revision.budget is not None:
            wanted[BUDGETS, turn.spec.owner.budget] = _budget(turn, revision, revision.budget)
    elif revision or turn.live or strays:
        return Connect({}, {})  # with the policy or the running spec unknown, isolation stays as it was
    else:
        wanted = {}
    hashes = {key: each.spec_hash for key, each in existing.items()}
    return Connect(
        {key: spec for key, spec in wanted.items() if hashes.get(key) != spec_hash(key[0], spec)},
        # One with no owner may be all that isolates a stray pod.
        {key: each.uid for key, each in existing.items() if key not in wanted and (each.spec_hash or not strays)},
    )


def _budget(turn: Turn, revision: Revision, max_unavailable: int) -> Json:
    """As a number that must be available, which is the one form that needs no scale subresource."""
    pods = turn.compare(revision)
    running = revision.request.size - len(pods.done) - len(yet_to_add(turn.memory, pods))
    return {
        "selector": {"matchLabels": {REQUEST_UID_LABEL: turn.spec.owner.uid}},
        "minAvailable": max(running - max_unavailable, 0),
        "unhealthyPodEvictionPolicy": "AlwaysAllow",  # a VM that is down already must not hold up a drain
    }


def _wanted(owner: Owner, request: Request, *, isolation: bool, by_label: bool) -> dict[tuple[Kind, str], Json]:
    wanted: dict[tuple[Kind, str], Json] = {}
    ours, ends = {REQUEST_UID_LABEL: owner.uid}, [(link.source, link.target) for link in request.links]
    if request.links:
        selector = ours | {DNS_LABEL: "true"} if by_label else ours
        # Peers often need each other's addresses in order to become ready.
        wanted[SERVICES, owner.service] = {"clusterIP": "None", "selector": selector, "publishNotReadyAddresses": True}
    for group in request.groups if isolation else ():
        peers = sorted({b if a == group.name else a for a, b in ends if group.name in (a, b)})
        spec: Json = {"podSelector": {"matchLabels": {**ours, VM_GROUP_LABEL: group.name}}, "policyTypes": ["Ingress"]}
        if peers:
            linked = {"key": VM_GROUP_LABEL, "operator": "In", "values": peers}
            spec["ingress"] = [{"from": [{"podSelector": {"matchLabels": ours, "matchExpressions": [linked]}}]}]
        wanted[NETWORK_POLICIES, owner.network_policy(group.name)] = spec
    return wanted
