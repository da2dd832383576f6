"""Conditions in the standard shape, and applying them to a policy that two writers share."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from pattern_vne.kube.client import APPLY, Api
from pattern_vne.kube.kinds import POLICIES
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.resources import Json

_MAX_MESSAGE = 1000


class Verdict(NamedTuple):
    holds: bool
    reason: str
    message: str


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds_of(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def find_condition(status: Json, kind: str) -> Json:
    return next((each for each in status.get("conditions") or () if each["type"] == kind), {})


def conditions_of(
    verdicts: Iterable[tuple[str, Verdict]], generation: int, stored_status: Json, now: float | None = None
) -> list[Json]:
    conditions = []
    for kind, verdict in verdicts:
        before, status = find_condition(stored_status, kind), str(verdict.holds)
        since = before["lastTransitionTime"] if before.get("status") == status else timestamp(now or time.time())
        conditions.append(
            {
                "type": kind,
                "status": status,
                "reason": verdict.reason,
                "message": verdict.message[:_MAX_MESSAGE],
                "observedGeneration": generation,
                "lastTransitionTime": since,
            }
        )
    return conditions


async def apply_policy_status(api: Api, name: str, uid: str, manager: str, status: Json) -> Json:
    """By server-side apply, so the operator and the planner each keep to their own fields."""
    body = {"apiVersion": API_VERSION, "kind": POLICY_KIND, "metadata": {"name": name, "uid": uid}, "status": status}
    return await api.patch(POLICIES.path(None, name, "status"), body, APPLY, fieldManager=manager, force="true")
