"""Whether an ordinary pod's workload can spare it now, and would get a pod back that we can steer."""

from collections.abc import Sequence
from typing import NamedTuple

from pattern_vne.kube import gate
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, Kind
from pattern_vne.model.gating import PACK_LABEL
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pods import controller_of, is_finished
from pattern_vne.model.resources import Json

_KINDS = {kind: Kind("apps/v1", f"{kind.lower()}s") for kind in ("ReplicaSet", "StatefulSet", "Deployment")}


class Objection(Exception):
    """Why a pod cannot be moved now, worded to follow its name."""


class NotGated(Objection):
    """Admission leaves our gate off a pod that should have it."""


class Workload(NamedTuple):
    name: str
    pods: frozenset[str]
    """The uids of all that it has now."""
    replacement: Pod


def is_ready(pod: Json) -> bool:
    is_live = "deletionTimestamp" not in pod["metadata"]
    return is_live and find_condition(pod.get("status") or {}, "Ready").get("status") == "True"


def is_rolling_out(workload: Json) -> bool:
    status, wanted = workload.get("status") or {}, workload["spec"].get("replicas", 1)
    if (
        "deletionTimestamp" in workload["metadata"]
        or status.get("observedGeneration") != workload["metadata"]["generation"]
    ):
        return True
    counts = ["replicas"] if workload["kind"] == "ReplicaSet" else ["replicas", "updatedReplicas"]
    return any(status.get(each, 0) != wanted for each in counts)


def unready_siblings(pod: Json, pods: Sequence[Json], wanted: int) -> int:
    return wanted - 1 - sum(is_ready(each) for each in pods if each["metadata"]["uid"] != pod["metadata"]["uid"])


async def inspect(api: Api, pod: Json, *, has_budget: bool, namespace_opts_in: bool) -> Workload:
    """Read afresh, since it comes last before an eviction. Raises an Objection."""
    namespace, reference = pod["metadata"]["namespace"], controller_of(pod) or {}
    owner = await _read(api, namespace, reference)
    top = await _read(api, namespace, controller_of(owner) or {}) if owner else None
    if any(map(is_rolling_out, filter(None, (owner, top)))):
        raise Objection("belongs to a workload that is rolling out or scaling")
    # A controller of another kind is known only by its pods, which their author has marked safe to evict.
    labels = (owner["spec"]["selector"].get("matchLabels") or {}) if owner else {}
    selected = api.items(PODS.path(namespace), {"labelSelector": ",".join(f"{k}={v}" for k, v in labels.items())})
    pods = [each async for each in selected if (controller_of(each) or {}).get("uid") == reference.get("uid")]
    wanted = owner["spec"].get("replicas", 1) if owner else sum(not is_finished(each) for each in pods)
    if not has_budget and unready_siblings(pod, pods, wanted) > 0:
        raise Objection("has no disruption budget, and not all its siblings are Ready")
    named = (owner and top and controller_of(owner)) or reference
    name = f"{namespace}/{named['kind']}/{named['name']}"
    replacement = await _dry_run(api, _replacement(pod, owner, reference), namespace_opts_in)
    return Workload(name, frozenset(each["metadata"]["uid"] for each in pods), parse_pod(replacement))


async def _read(api: Api, namespace: str, reference: Json) -> Json | None:
    if reference.get("apiVersion") != "apps/v1" or reference["kind"] not in _KINDS:
        return None
    found = await api.get(_KINDS[reference["kind"]].path(namespace, reference["name"]))
    if found is None or found["metadata"]["uid"] != reference["uid"]:
        raise Objection("has lost its controller")
    return found


def _replacement(pod: Json, owner: Json | None, reference: Json) -> Json:
    template = owner["spec"]["template"] if owner else pod
    given, spec = template.get("metadata") or {}, {**template["spec"], "nodeName": None}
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


async def _dry_run(api: Api, pod: Json, namespace_opts_in: bool) -> Json:
    """In a namespace that is over its quota, the eviction would succeed and nothing would come back."""
    try:
        admitted = await api.create(PODS.path(pod["metadata"]["namespace"]), pod, dryRun="All")
    except ApiError as error:
        if error.is_transient:
            raise
        cause = "its quota" if "quota" in str(error) else "admission"
        raise Objection(f"would have its replacement refused by {cause}") from None
    if why := gate.never_gated_because(admitted):
        raise Objection(f"would get a replacement that we do not steer: {why}")
    if not (namespace_opts_in or (pod["metadata"]["labels"] or {}).get(PACK_LABEL) == "true"):
        raise Objection("has opted in to packing, but its template has not")
    if not gate.is_gated(admitted):
        raise NotGated("would get a replacement that is not gated")
    if not gate.is_last_gate(admitted):
        raise Objection("would get a replacement that another scheduling gate holds")
    return admitted
