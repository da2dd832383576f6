"""Events. Each repeats what a status or a log says, so one that is lost is not worth a retry."""

import time
from contextlib import suppress
from typing import NamedTuple

from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import timestamp
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import EVENTS
from pattern_vne.model.resources import Json


class Event(NamedTuple):
    type: str
    reason: str
    message: str


async def post_event(api: Api, about: Json, event: Event) -> None:
    """`about` has the object's apiVersion, kind, namespace, name and uid."""
    now = timestamp(time.time())
    body = {
        "metadata": {"generateName": f"{about['name'][:200]}-"},
        "involvedObject": about,
        "source": {"component": "pattern-vne"},
        "firstTimestamp": now,
        "lastTimestamp": now,
        "count": 1,
        **event._asdict(),
    }
    with suppress(ApiError):
        await api.create(EVENTS.path(about["namespace"]), body)
