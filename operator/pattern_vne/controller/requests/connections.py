"""The headless Service and the NetworkPolicies that a request should have. They exist only while it is placed."""

from pattern_vne.controller.requests.actions import Connect
from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.connections import spec_hash
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.kube.kinds import NETWORK_POLICIES, SERVICES, Kind
from pattern_vne.model.names import REQUEST_UID_LABEL, VM_GROUP_LABEL, digest
from pattern_vne.model.request import Request
from pattern_vne.model.resources import Json


def keep_connected(turn: Turn) -> None:
    changes = _changes(turn, turn.memory.applied)
    if any(changes):
        turn.actions.append(changes)
    else:
        turn.remember(connect_problem=None)


def connect_before_launch(turn: Turn, revision: Revision) -> Connect:
    """A launch can still fail, and the pods that then remain need their old policies."""
    return _changes(turn, revision)._replace(delete={})


def _changes(turn: Turn, revision: Revision | None) -> Connect:
    existing, policy = turn.around.connections, turn.around.policy
    if revision and policy:
        wanted = _wanted(turn.spec.owner, revision.request, isolation=policy.network.isolation)
    elif revision or turn.live:
        return Connect({}, {})  # with the policy or the running spec unknown, isolation stays as it was
    else:
        wanted = {}
    hashes = {key: each.spec_hash for key, each in existing.items()}
    return Connect(
        {key: spec for key, spec in wanted.items() if hashes.get(key) != spec_hash(key[0], spec)},
        {key: each.uid for key, each in existing.items() if key not in wanted},
    )


def _wanted(owner: Owner, request: Request, *, isolation: bool) -> dict[tuple[Kind, str], Json]:
    wanted: dict[tuple[Kind, str], Json] = {}
    ours, ends = {REQUEST_UID_LABEL: owner.uid}, [(link.source, link.target) for link in request.links]
    if request.links:
        # Peers often need each other's addresses in order to become ready.
        wanted[SERVICES, owner.service] = {"clusterIP": "None", "selector": ours, "publishNotReadyAddresses": True}
    for group in request.groups if isolation else ():
        peers = sorted({b if a == group.name else a for a, b in ends if group.name in (a, b)})
        spec: Json = {"podSelector": {"matchLabels": {**ours, VM_GROUP_LABEL: group.name}}, "policyTypes": ["Ingress"]}
        if peers:
            linked = {"key": VM_GROUP_LABEL, "operator": "In", "values": peers}
            spec["ingress"] = [{"from": [{"podSelector": {"matchLabels": ours, "matchExpressions": [linked]}}]}]
        wanted[NETWORK_POLICIES, f"{owner.name}-{group.name}-{digest([owner.uid, group.name], 6)}"] = spec
    return wanted
