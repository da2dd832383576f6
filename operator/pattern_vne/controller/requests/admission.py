"""Asking the cluster what a template really amounts to, before any pod is made or deleted for it.

A dry run passes through admission, so it shows a LimitRange's defaults, injected sidecars and tolerations, and a
refusal by Pod Security. Volumes then narrow the nodes to those that can reach them.
"""

from collections.abc import Collection
from dataclasses import replace

from pattern_vne.controller.revision import NEVER, Cause, Obstacle, Revision
from pattern_vne.controller.vm_pods import Owner, unpinned_pod
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import CLAIMS, PODS, STORAGE_CLASSES, VOLUMES
from pattern_vne.model.constraints import Requirement, Term, parse_node_selector
from pattern_vne.model.errors import InputError
from pattern_vne.model.pods import pod_limits
from pattern_vne.model.request import VmGroup
from pattern_vne.model.request_spec import group_from_pod
from pattern_vne.model.resources import Json, shape_of

_DRY_RUN_ATTEMPT = -1
_ZONE_LABELS = ("topology.kubernetes.io/zone", "topology.kubernetes.io/region")


class Blocked(Exception):
    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


def obstacle_of(error: ApiError) -> Obstacle:
    if error.code in (400, 413, 422):
        return Obstacle(Cause.INVALID_SPEC, str(error), NEVER)
    if error.code == 403 and not error.is_unauthorized:
        return Obstacle(Cause.QUOTA_EXCEEDED if _is_over_quota(error) else Cause.POD_REFUSED, str(error))
    return Obstacle(Cause.API_ERROR, str(error))


def _is_over_quota(error: ApiError) -> bool:
    return error.code == 403 and "exceeded quota" in str(error)


async def admitted(api: Api, owner: Owner, revision: Revision, groups: Collection[str], *, replacing: bool) -> Revision:
    """The revision, with those groups in their real form."""
    templates, real, limits = revision.templates(), {}, dict(revision.limits)

    async def dry_run(name: str) -> None:
        pod, before = unpinned_pod(owner, f"{name}-0", _DRY_RUN_ATTEMPT, templates[name]), revision.group(name)
        try:
            pod = await api.create(PODS.path(owner.namespace), pod, dryRun="All", fieldValidation="Strict")
        except ApiError as error:
            # Quota is admission's last check, so the rest has passed, and the pods to be replaced will free some.
            if not (replacing and _is_over_quota(error)):
                raise ApiError(error.code, error.reason, f"{name}: {_without_pod_name(error, pod)}") from None
        group = await _admitted_group(api, owner, before, pod["spec"])
        real[name] = replace(group, demand=before.demand) if name in revision.outgrown else group
        limits[name] = shape_of(pod_limits(pod["spec"]))

    await for_each(groups, dry_run)
    return revision.with_groups(real)._replace(limits=limits, is_checked=True)


def _without_pod_name(error: ApiError, pod: Json) -> str:
    """The dry run's pod never exists, so its name would only mislead."""
    name = pod["metadata"]["name"]
    return str(error).replace(f'pods "{name}"', "the pod").replace(f'Pod "{name}"', "the pod")


async def _admitted_group(api: Api, owner: Owner, before: VmGroup, spec: Json) -> VmGroup:
    try:
        group = group_from_pod(before.name, before.replicas, _without_eviction_grace(spec))
    except InputError as error:
        raise Blocked(Obstacle(Cause.INVALID_SPEC, f"{before.name}: {error}", NEVER)) from None
    constraints = group.constraints
    for volume in spec.get("volumes") or ():
        for terms in await _reach_of(api, owner.namespace, volume):
            constraints = constraints.narrowed(terms)
    return replace(group, constraints=constraints)


def _without_eviction_grace(spec: Json) -> Json:
    """Admission gives every pod five minutes on a failed node. That is for pods already there, not for new ones."""
    return {**spec, "tolerations": [each for each in spec.get("tolerations") or () if not _is_eviction_grace(each)]}


def _is_eviction_grace(toleration: Json) -> bool:
    is_failure = toleration.get("key") in ("node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable")
    return is_failure and toleration.get("tolerationSeconds") is not None


async def _reach_of(api: Api, namespace: str, volume: Json) -> list[tuple[Term, ...]]:
    if template := (volume.get("ephemeral") or {}).get("volumeClaimTemplate"):
        return _topologies(await _storage_class(api, template["spec"]))
    if not volume.get("persistentVolumeClaim"):
        return []
    name = volume["persistentVolumeClaim"]["claimName"]
    claim = await api.get(CLAIMS.path(namespace, name))
    if claim is None or "deletionTimestamp" in claim["metadata"]:
        raise Blocked(Obstacle(Cause.VOLUME_NOT_READY, f"PersistentVolumeClaim {name} does not exist"))
    if claim.get("status", {}).get("phase") == "Bound" and (
        bound := await api.get(VOLUMES.path(None, claim["spec"]["volumeName"]))
    ):
        labels, required = bound["metadata"].get("labels") or {}, bound["spec"].get("nodeAffinity", {}).get("required")
        zones = [Requirement(key, "In", frozenset(labels[key].split("__"))) for key in _ZONE_LABELS if key in labels]
        return [(Term((zone,)),) for zone in zones] + ([parse_node_selector(required)] if required else [])
    storage_class = await _storage_class(api, claim["spec"])
    if storage_class.get("volumeBindingMode") != "WaitForFirstConsumer":
        raise Blocked(Obstacle(Cause.VOLUME_NOT_READY, f"PersistentVolumeClaim {name} is not bound yet"))
    return _topologies(storage_class)


async def _storage_class(api: Api, claim_spec: Json) -> Json:
    name = claim_spec.get("storageClassName")
    return (name and await api.get(STORAGE_CLASSES.path(None, name))) or {}


def _topologies(storage_class: Json) -> list[tuple[Term, ...]]:
    terms = tuple(
        Term(tuple(Requirement(each["key"], "In", frozenset(each["values"])) for each in term["matchLabelExpressions"]))
        for term in storage_class.get("allowedTopologies") or ()
        if term.get("matchLabelExpressions")
    )
    return [terms] if terms else []
