"""Writing a request's Service and NetworkPolicies. One that belongs to something else is left alone."""

from pattern_vne.controller.requests.actions import Connect
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.state.connections import OUR_FIELDS
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner, owner_of
from pattern_vne.kube.client import JSON_PATCH, Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import NETWORK_POLICIES, SERVICES, Kind
from pattern_vne.model.resources import Json


class Connector:
    def __init__(self, api: Api, state: State, memories: Memories) -> None:
        self._api = api
        self._state = state
        self._memories = memories

    async def connect(self, spec: Spec, changes: Connect, *, needs_service: bool = True) -> None:
        owner, failure = spec.owner, None
        for (kind, name), wanted in changes.write.items() if owner in self._state.requests else ():
            try:
                self._state.connections.see(kind, await self._write(owner, kind, name, wanted))
            except ApiError as error:
                failure = error if needs_service or kind is NETWORK_POLICIES else failure
                if not error.is_transient:
                    problem = ("NameTaken" if error.code == 409 else "Refused", str(error))
                    self._memories.update(spec, Memory._replace, connect_problem=problem)
        for (kind, name), uid in changes.delete.items():
            await self._api.delete(kind.path(owner.namespace, name), uid)
            self._state.connections.forget(kind, f"{owner.namespace}/{name}")
        if failure:
            raise failure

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
        if live is None or owner_of(live) != owner:
            what = "Service" if kind is SERVICES else "NetworkPolicy"
            raise ApiError(409, "NameTaken", f"the {what} {name} belongs to something else, and is left alone")
        kept = {key: value for key, value in live["spec"].items() if key not in OUR_FIELDS[kind]}
        labels = {**(live["metadata"].get("labels") or {}), **owner.metadata(name)["labels"]}
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": live["metadata"]["uid"]},
            {"op": "add", "path": "/metadata/labels", "value": labels},
            {"op": "replace", "path": "/spec", "value": kept | spec if kind is SERVICES else spec},
        ]
        return await self._api.patch(path, patch, JSON_PATCH)
