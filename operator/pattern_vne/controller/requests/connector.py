"""Writing a request's Service, its NetworkPolicies, its budget and the labels that they select."""

from collections.abc import Sequence

from pattern_vne.controller.requests.actions import Connect
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.state.connections import OUR_FIELDS, claimant_of
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner, VmPod
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.client import JSON_PATCH, STRATEGIC, Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import NETWORK_POLICIES, PODS, REQUESTS, SERVICES, Kind
from pattern_vne.model.resources import Json


class Connector:
    def __init__(self, api: Api, state: State, memories: Memories) -> None:
        self._api = api
        self._state = state
        self._memories = memories

    async def connect(self, spec: Spec, changes: Connect, *, needs_service: bool = True) -> None:
        owner, failure, is_unisolated = spec.owner, None, False
        for (kind, name), wanted in changes.write.items() if owner in self._state.requests else ():
            try:
                self._state.connections.see(kind, await self._write(owner, kind, name, wanted))
            except ApiError as error:
                failure = error if needs_service or kind is NETWORK_POLICIES else failure
                is_unisolated |= kind is NETWORK_POLICIES
                if not error.is_transient:
                    problem = ("NameTaken" if error.code == 409 else "Refused", str(error))
                    self._memories.update(spec, Memory._replace, connect_problem=problem)
        if changes.relabel and not is_unisolated:
            await self._relabel(owner, changes.relabel)
        for (kind, name), uid in changes.delete.items():
            await self._api.delete(kind.path(owner.namespace, name), uid)
            self._state.connections.forget(kind, f"{owner.namespace}/{name}")
        if failure:
            raise failure

    async def _relabel(self, owner: Owner, patches: Sequence[tuple[VmPod, Json]]) -> None:
        async def patch(change: tuple[VmPod, Json]) -> None:
            pod, metadata = change
            try:
                await self._api.patch(
                    PODS.path(owner.namespace, pod.name), {"metadata": metadata | {"uid": pod.uid}}, STRATEGIC
                )
            except ApiError as error:
                if error.code != 404:
                    raise

        if all(pod.owner.uid for pod, _ in patches) or await self._may_adopt(owner):
            await for_each(patches, patch)

    async def _may_adopt(self, owner: Owner) -> bool:
        """`kubectl delete --cascade=orphan` may free its objects before we hear that the request is going."""
        self._state.refresh_request(owner, await self._api.get(REQUESTS.path(owner.namespace, owner.name)))
        return owner in self._state.requests

    async def _write(self, owner: Owner, kind: Kind, name: str, spec: Json) -> Json:
        path = kind.path(owner.namespace, name)
        if (kind, name) not in self._state.connections.of(owner):
            try:
                return await self._api.create(
                    kind.path(owner.namespace), {"metadata": owner.metadata(name), "spec": spec}
                )
            except ApiError as error:
                if error.reason != "AlreadyExists":
                    raise
        live = await self._api.get(path)
        claimant = live and claimant_of(kind, live)
        is_adopted = claimant == owner._replace(uid="") and await self._may_adopt(owner)
        if live is None or not (claimant == owner or is_adopted):
            what = {SERVICES: "Service", NETWORK_POLICIES: "NetworkPolicy"}.get(kind, "PodDisruptionBudget")
            raise ApiError(409, "NameTaken", f"the {what} {name} belongs to something else, and is left alone")
        kept = {key: value for key, value in live["spec"].items() if key not in OUR_FIELDS[kind]}
        labels = {**(live["metadata"].get("labels") or {}), **owner.metadata(name)["labels"]}
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": live["metadata"]["uid"]},
            {"op": "add", "path": "/metadata/labels", "value": labels},
            {"op": "replace", "path": "/spec", "value": kept | spec if kind is SERVICES else spec},
        ]
        if is_adopted:
            references = [*(live["metadata"].get("ownerReferences") or ()), *owner.metadata(name)["ownerReferences"]]
            patch.append({"op": "add", "path": "/metadata/ownerReferences", "value": references})
        return await self._api.patch(path, patch, JSON_PATCH)
