"""Dry runs before a move: would the pod's eviction be admitted, and would it get a new pod that we can steer?"""

import logging
from dataclasses import replace

from pattern_vne.controller.disruption.account import Takedown, stay_for
from pattern_vne.controller.disruption.progress import Trial
from pattern_vne.controller.disruption.services import Services
from pattern_vne.kube import gate
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, WORKLOADS
from pattern_vne.model.eviction import Stay
from pattern_vne.model.gating import is_for_kube_scheduler
from pattern_vne.model.inventory import Inventory
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pod_info import PodInfo, read_pod_info
from pattern_vne.model.pods import controller_of
from pattern_vne.model.policy import Policy
from pattern_vne.model.resources import Json
from pattern_vne.model.stand_in import (
    STAND_IN_GATE,
    StandIn,
    name_for,
    stand_in_manifest,
    stand_in_of,
    stand_in_template,
)

log = logging.getLogger(__name__)

ABOUT_THE_REPLACEMENT = frozenset(
    (
        Stay.CONTROLLER_LOST,
        Stay.OVER_QUOTA,
        Stay.NOT_ADMITTED,
        Stay.NOT_GATED,
        Stay.OTHER_GATE,
        Stay.NO_STAND_IN,
        Stay.TEMPLATE_NOT_OPTED_IN,
    )
)


async def try_out(services: Services, policy: Policy, info: PodInfo) -> Trial:
    try:
        trial = _try_request(services, info) if info.is_vm else await _try_new_pod(services, policy, info)
    except ApiError as error:
        log.warning("Cannot try the replacement of the pod %s: %s", info.key, error)
        return Trial(Stay.UNCHECKED)
    if trial.stay:
        return trial
    try:
        await services.account.evict(Takedown(info.name, info.uid, info.pod), dry_run=True)
    except ApiError as error:
        # Admission is asked before the budget is. That may be spent by our own last move, and its status is watched.
        if not error.is_for_a_budget:
            return Trial(stay_for(error))
    return trial


def _try_request(services: Services, info: PodInfo) -> Trial:
    vm = services.state.pods.vm(info.key)
    if vm is None or not services.requests.can_move(vm):
        return Trial(Stay.REQUEST_BUSY)
    name = f"{info.pod.namespace}/{info.pod.controller_kind}/{vm.owner.name}"
    return Trial(None, name, replace(info.pod, pinned_to=""))


async def _try_new_pod(services: Services, policy: Policy, info: PodInfo) -> Trial:
    """In a namespace that is over its quota, the eviction would succeed and nothing would come back."""
    api, namespace = services.api, info.pod.namespace
    pod = await api.get(PODS.path(namespace, info.name))
    reference = controller_of(pod) if pod else None
    if pod is None or reference is None:
        return Trial(Stay.CONTROLLER_LOST if pod else Stay.TERMINATING)
    # A controller of another kind is known only by its pod, which its author has marked safe to evict.
    owner = None
    if reference.get("apiVersion") == "apps/v1" and reference["kind"] in WORKLOADS:
        owner = await api.get(WORKLOADS[reference["kind"]].path(namespace, reference["name"]))
        if owner is None or owner["metadata"]["uid"] != reference["uid"]:
            return Trial(Stay.CONTROLLER_LOST)
    top = (owner and controller_of(owner)) or reference
    name = f"{namespace}/{top['kind']}/{top['name']}"
    admitted = await _dry_run(services, info, _replacement(pod, owner, reference))
    if isinstance(admitted, Stay):
        return Trial(admitted)
    plain = Trial(_why_not_steered(services.state.inventory, admitted), name, parse_pod(admitted))
    if not (owner and top["kind"] == "Deployment" and services.account.candidates(policy).may_surge(info)):
        return plain
    if plain.stay is Stay.TEMPLATE_NOT_OPTED_IN and not info.traits.is_system_pod:
        return plain
    return await _try_stand_in(services, policy, info, pod, stand_in_template(owner), plain)


async def _try_stand_in(
    services: Services, policy: Policy, info: PodInfo, old: Json, template: Json, plain: Trial
) -> Trial:
    mark = StandIn(info.traits.controller_name, info.pod.controller_uid, info.name, info.uid, 0.0)
    manifest = stand_in_manifest(template, name_for(template, "trial"), mark, policy.name, info.node)
    admitted = await _dry_run(services, info, manifest)
    if admitted is Stay.OVER_QUOTA:
        return Trial(admitted)
    if not isinstance(admitted, Stay) and _can_stand_in(admitted, old):
        replacement = read_pod_info("", admitted, parse_pod(admitted)).pod
        if _counts_for_budgets(services.state.inventory, replacement, info.pod):
            return Trial(None, plain.workload, replacement, template, without_surge=plain.stay)
    return Trial(Stay.NO_STAND_IN) if services.account.candidates(policy).needs_surge(info) else plain


def _can_stand_in(admitted: Json, old: Json) -> bool:
    """Admission sees our account and another owner than usual, and may have left out a sidecar for that."""

    def containers(pod: Json) -> set[str]:
        return {each["name"] for kind in ("containers", "initContainers") for each in pod["spec"].get(kind) or ()}

    is_ours_to_release = set(gate.gates_of(admitted)) - {gate.GATE} == {STAND_IN_GATE}
    is_steerable = is_ours_to_release and is_for_kube_scheduler(admitted["spec"])
    return is_steerable and stand_in_of(admitted) is not None and containers(admitted) >= containers(old)


def _counts_for_budgets(inventory: Inventory, stand_in: Pod, old: Pod) -> bool:
    """A budget may select a label that the old pod got as it ran, such as a leader's."""
    counting = inventory.budgets_of(stand_in)
    return all(each.allows or each in counting for each in inventory.budgets_of(old))


async def _dry_run(services: Services, info: PodInfo, manifest: Json) -> Json | Stay:
    try:
        return await services.api.create(PODS.path(info.pod.namespace), manifest, dryRun="All")
    except ApiError as error:
        if not is_refusal(error):
            raise
        log.debug("A new pod for %s would be refused: %s", info.key, error)
        return Stay.OVER_QUOTA if error.is_over_quota else Stay.NOT_ADMITTED


def is_refusal(error: ApiError) -> bool:
    """Admission has answered a create, as against the API server's having failed."""
    return not error.is_transient or (error.code == 429 and not error.is_throttled)


def _why_not_steered(inventory: Inventory, admitted: Json) -> Stay | None:
    if not inventory.has_opted_in(parse_pod(admitted)):
        return Stay.TEMPLATE_NOT_OPTED_IN
    if gate.never_gated_because(admitted) or not gate.is_gated(admitted):
        return Stay.NOT_GATED
    return None if gate.is_last_gate(admitted) else Stay.OTHER_GATE


def _replacement(pod: Json, owner: Json | None, reference: Json) -> Json:
    template = owner["spec"]["template"] if owner else pod
    given, spec = template.get("metadata") or {}, dict(template["spec"])
    if owner is None:  # what the scheduler and kubectl have added to the running pod
        spec |= {"nodeName": None, "ephemeralContainers": None}
    if owner and owner["kind"] == "StatefulSet":
        claims = {each["metadata"]["name"] for each in owner["spec"].get("volumeClaimTemplates") or ()}
        volumes = (
            *(each for each in spec.get("volumes") or () if each["name"] not in claims),
            *(each for each in pod["spec"].get("volumes") or () if each["name"] in claims),
        )
        spec["volumes"] = list(volumes)
    metadata = {
        "generateName": pod["metadata"].get("generateName") or "replacement-",
        "namespace": pod["metadata"]["namespace"],
        "labels": pod["metadata"].get("labels") if owner and owner["kind"] == "StatefulSet" else given.get("labels"),
        "annotations": given.get("annotations"),
        "ownerReferences": [{**reference, "blockOwnerDeletion": None}],
    }
    return {"metadata": metadata, "spec": spec}
