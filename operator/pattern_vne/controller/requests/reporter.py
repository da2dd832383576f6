"""Writing a request's status, and an Event if the change deserves one."""

import logging
from contextlib import suppress
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.requests.status import LINGER
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.controller.writer import Writer
from pattern_vne.kube.client import JSON_PATCH, Api
from pattern_vne.kube.conditions import find_condition, timestamp
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import EVENTS, REQUESTS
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
                log.info("%s/%s: %s: %s", owner.namespace, owner.name, news[1], news[2])
                self._writer.submit("event", owner, partial(self._post, owner, *news))

    async def _post(self, owner: Owner, kind: str, reason: str, message: str) -> None:
        now = timestamp(clock.now())
        event = {
            "metadata": {"generateName": f"{owner.name}-"},
            "involvedObject": {"apiVersion": API_VERSION, "kind": REQUEST_KIND, **owner._asdict()},
            "type": kind,
            "reason": reason,
            "message": message,
            "source": {"component": "pattern-vne"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        with suppress(ApiError):  # the status says the same, so a lost Event is not worth a retry
            await self._api.create(EVENTS.path(owner.namespace), event)


def _news(before: Json, after: Json) -> tuple[str, str, str] | None:
    """The type, reason and message of an Event, if the change deserves one."""
    was, now, ready = (
        find_condition(before, "Embedded"),
        find_condition(after, "Embedded"),
        find_condition(after, "Ready"),
    )
    if now["reason"] not in LINGER and any(was.get(key) != now[key] for key in ("reason", "observedGeneration")):
        return (
            ("Normal", "Embedded", now["message"])
            if now["status"] == "True"
            else ("Warning", now["reason"], now["message"])
        )
    if after["phase"] != before.get("phase") and after["phase"] in ("Succeeded", "Failed", "Degraded"):
        return "Normal" if after["phase"] == "Succeeded" else "Warning", after["phase"], ready["message"]
    if now["status"] == "True" and before.get("placements") and _nodes(before) != _nodes(after):
        return "Normal", "PlacedAgain", now["message"]
    return None


def _nodes(status: Json) -> list[str]:
    return [each["node"] for each in status.get("placements", ())]
