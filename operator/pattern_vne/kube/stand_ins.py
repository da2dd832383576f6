"""The writes in a stand-in's life: starting it, handing it over, and settling one that is left."""

import asyncio
import time
from contextlib import suppress

from pattern_vne.kube import gate
from pattern_vne.kube.client import METADATA_ONLY, STRATEGIC, Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, WORKLOADS, key_of
from pattern_vne.model.inventory import Inventory
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.pod_info import PodInfo, read_pod_info
from pattern_vne.model.pods import controller_of, is_finished
from pattern_vne.model.resources import Json
from pattern_vne.model.settlement import Fate, Settlement, settlement_of
from pattern_vne.model.stand_in import STAND_IN_ANNOTATION, STAND_IN_GATE, StandIn, owner_reference, stand_in_of
from pattern_vne.model.workload import parse_workload

# Far below this, Karpenter would take the pod's node for empty.
_GOES_FIRST = {"controller.kubernetes.io/pod-deletion-cost": "-1"}
_NOTICE = 3.0
"""For a running operator to see that a stand-in is called off, and for an eviction on its way to arrive."""
_CONFLICTS = 5


async def start(api: Api, manifest: Json, node: str) -> None:
    """Create it behind its gate, nominate it, and lift that gate and the packing gate."""
    namespace, name = manifest["metadata"]["namespace"], manifest["metadata"]["name"]
    path = PODS.path(namespace, name)
    try:
        pod = await api.create(PODS.path(namespace), manifest)
    except ApiError as error:
        found = await api.get(path) if error.reason == "AlreadyExists" else None
        if found is None or stand_in_of(found) != stand_in_of(manifest):
            raise
        pod = found  # the answer to an earlier try was lost
    that_pod = {"metadata": {"uid": pod["metadata"]["uid"]}}
    await api.patch(f"{path}/status", that_pod | {"status": {"nominatedNodeName": node}})
    lifted = [{"name": each, "$patch": "delete"} for each in (STAND_IN_GATE, gate.GATE)]
    await api.patch(path, that_pod | {"spec": {"schedulingGates": lifted}}, STRATEGIC)


async def hand_over(api: Api, stand_in: PodInfo, deployment_uid: str) -> None:
    """One patch changes its controller, so it is never without one. Any other owner stays."""
    mark = stand_in.traits.stand_in
    assert mark
    owners = [
        {"uid": deployment_uid, "$patch": "delete"},
        owner_reference("ReplicaSet", mark.replica_set, mark.replica_set_uid),
    ]
    metadata = {"uid": stand_in.uid, "ownerReferences": owners, "annotations": {STAND_IN_ANNOTATION: None}}
    await api.patch(_path_of(stand_in), {"metadata": metadata}, STRATEGIC)


async def settle(api: Api, key: str, *, is_withdrawn: bool) -> Fate | None:
    """By a fresh reading, which needs no watch of workloads. None if it is no stand-in any more."""
    for _ in range(_CONFLICTS):
        pod = await api.get(PODS.path(*key.split("/")))
        if pod is None or stand_in_of(pod) is None or "deletionTimestamp" in pod["metadata"]:
            return None
        if fate := await _settle_as_read(api, key, pod, is_withdrawn):
            return fate
    raise ApiError(409, "Conflict", "it keeps changing")


async def _settle_as_read(api: Api, key: str, pod: Json, is_withdrawn: bool) -> Fate | None:
    """None if it has changed since."""
    info, deployment = read_pod_info(key, pod, parse_pod(pod)), controller_of(pod) or {}
    if is_finished(pod):
        settlement = Settlement(Fate.DELETE)
    else:
        family = await _family_of(api, info.pod.namespace, deployment["name"])
        settlement = settlement_of(info, deployment["uid"], family, time.time(), is_withdrawn=is_withdrawn)
    if settlement.fate is Fate.DELETE:
        # By its version, so not one that has been handed over or has turned Ready meanwhile.
        if not await api.delete(_path_of(info), info.uid, resourceVersion=pod["metadata"]["resourceVersion"]):
            return None
    elif settlement.fate is Fate.HAND_OVER:
        if surplus := settlement.surplus:
            with suppress(ApiError):  # it only guides the ReplicaSet's choice
                await api.patch(_path_of(surplus), {"metadata": {"uid": surplus.uid, "annotations": _GOES_FIRST}})
        await hand_over(api, info, deployment["uid"])
    return settlement.fate


async def _family_of(api: Api, namespace: str, name: str) -> Inventory:
    """The Deployment, its ReplicaSets and their pods. The pods are read last, since they change the fastest."""
    family = Inventory()
    by_name = {"fieldSelector": f"metadata.name={name}"}
    async for deployment in api.items(WORKLOADS["Deployment"].path(namespace), by_name):
        family.set_workload("Deployment", key_of(deployment), parse_workload("Deployment", deployment))
        labels = deployment["spec"]["selector"].get("matchLabels") or {}
        selected = {"labelSelector": ",".join(f"{key}={value}" for key, value in labels.items())}
        async for each in api.items(WORKLOADS["ReplicaSet"].path(namespace), selected):
            family.set_workload("ReplicaSet", key_of(each), parse_workload("ReplicaSet", each))
        async for pod in api.items(PODS.path(namespace), selected):
            if not is_finished(pod):
                family.set_pod(key_of(pod), read_pod_info(key_of(pod), pod, parse_pod(pod)))
    return family


def _path_of(info: PodInfo) -> str:
    return PODS.path(info.pod.namespace, info.name)


async def settle_all(api: Api, namespace: str | None = None) -> tuple[int, dict[str, ApiError]]:
    """How many were settled, and why each of the others was not. It is safe beside a running operator."""
    found: dict[str, StandIn] = {}
    async for page in api.pages(PODS.path(namespace), accept=METADATA_ONLY):
        live = (pod for pod in page["items"] if "deletionTimestamp" not in pod["metadata"])
        found |= {key_of(pod): mark for pod in live if (mark := stand_in_of(pod))}
    failures: dict[str, ApiError] = {}
    for key, mark in found.items():
        try:
            await _call_off(api, key, mark)
        except ApiError as error:
            failures[key] = error
    if len(found) > len(failures):
        await asyncio.sleep(_NOTICE)
    for key in sorted(found.keys() - failures.keys()):
        try:
            await _settle_for_good(api, key)
        except ApiError as error:
            failures[key] = error
    return len(found) - len(failures), failures


async def _call_off(api: Api, key: str, mark: StandIn) -> None:
    """Its time is up from now on, so no eviction counts on it."""
    annotations = mark._replace(settle_by=min(mark.settle_by, time.time())).annotation
    path = PODS.path(*key.split("/"))
    for conflicts in range(1, _CONFLICTS + 1):
        pod = await api.get(path)
        if pod is None or stand_in_of(pod) is None:
            return
        try:
            version = pod["metadata"]["resourceVersion"]
            await api.patch(path, {"metadata": {"resourceVersion": version, "annotations": annotations}})
            return
        except ApiError as error:
            if error.code not in (404, 409) or conflicts == _CONFLICTS:
                raise


async def _settle_for_good(api: Api, key: str) -> None:
    if await settle(api, key, is_withdrawn=True) is Fate.WAIT:
        raise ApiError(409, "Conflict", "it is its Deployment's only available pod: mend the rollout, or delete it")
