"""Writing a request's status, and an Event if the change deserves one."""

import logging
from functools import partial

from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.controller.writer import Writer
from pattern_vne.kube.client import JSON_PATCH, Api
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event, post_event
from pattern_vne.kube.kinds import REQUESTS
from pattern_vne.model.names import API_VERSION, REQUEST_KIND
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)


class Reporter:
    def __init__(self, api: Api, state: State, memories: Memories, writer: Writer) -> None:
        self._api = api
        self._state = state
        self._memories = memories
        self._writer = writer

    async def report(self, owner: Owner, status: Json) -> None:
        if (spec := self._state.requests.get(owner)) is None:
            return
        # The version is a precondition: a leader that was frozen cannot overwrite its successor's work.
        patch = [
            {"op": "replace", "path": "/metadata/resourceVersion", "value": str(spec.version)},
            {"op": "add", "path": "/status", "value": status},
        ]
        try:
            reply = await self._api.patch(REQUESTS.path(owner.namespace, owner.name, "status"), patch, JSON_PATCH)
        except ApiError as error:
            if error.code not in (404, 409):
                raise
            self._state.refresh_request(owner, await self._api.get(REQUESTS.path(owner.namespace, owner.name)))
        else:
            self._memories.update(spec, Memory._replace, unreported_since=None)
            self._state.see_request(reply)
            if news := _news(spec.status, status):
                log.info("%s/%s: %s: %s", owner.namespace, owner.name, news.reason, news.message)
                about = {"apiVersion": API_VERSION, "kind": REQUEST_KIND, **owner._asdict()}
                self._writer.submit("event", owner, partial(post_event, self._api, about, news))


def _news(before: Json, after: Json) -> Event | None:
    was, now = find_condition(before, "Embedded"), find_condition(after, "Embedded")
    is_new = any(was.get(key) != now[key] for key in ("reason", "observedGeneration"))
    if is_new and now["status"] == "True":
        return Event("Normal", "Embedded", now["message"])
    if is_new and now["reason"] not in ("Placing", "Replacing"):
        return Event("Normal" if now["reason"] == "Updating" else "Warning", now["reason"], now["message"])
    if after["phase"] != before.get("phase") and after["phase"] in ("Succeeded", "Failed", "Degraded"):
        kind = "Normal" if after["phase"] == "Succeeded" else "Warning"
        return Event(kind, after["phase"], find_condition(after, "Ready")["message"])
    if now["status"] == "True" and before.get("placements") and _nodes(before) != _nodes(after):
        return Event("Normal", "PlacedAgain", now["message"])
    return None


def _nodes(status: Json) -> list[str]:
    return [each["node"] for each in status.get("placements", ())]
