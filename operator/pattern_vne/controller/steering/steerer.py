"""The leader's part in packing ordinary pods: choose a node, nominate it, lift the gate, and see what comes of it.

A wrong choice costs packing and nothing else, so whatever goes wrong here ends in a release with no node named.
"""

import asyncio
import itertools
import json
import logging
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.history import Histories
from pattern_vne.controller.state.state import State
from pattern_vne.controller.steering.choice import Choice, choose
from pattern_vne.controller.steering.turns import Turns
from pattern_vne.controller.writer import Writer
from pattern_vne.kube import gate
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS, key_of
from pattern_vne.model.history import History
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.request import Request, VmGroup
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_AT_ONCE = 24
_TICK = 0.1
_CLAIM_LAG = 1.0  # a StatefulSet's pod can reach us before its claim does
_CONFLICTS = 3
_RENEW_EVERY = 1.5  # well within the backstop's patience
_TURNED_DOWN = ("Unschedulable", "SchedulerError")
# The scheduler says that a pod does not fit before its victims are deleted, and tries it again up to 10 s after.
_PREEMPTION_LAG, _SCHEDULER_BACK_OFF = 2.0, 12.0


@dataclass(eq=False, slots=True)
class _Steered:
    """A pod, from when ours is its last gate until it is bound."""

    key: str
    uid: str
    since: float
    manifest: Json
    """Only what a write needs."""
    pod: Pod
    policy: str
    exemption: str | None
    """Why it should not have been gated: a webhook has the last word on a pod."""
    node: str | None = None
    is_decided: bool = False
    failed_at: float | None = None
    """When the scheduler turned our nomination down, for as long as that stands."""
    renewed_at: float = -math.inf
    """When we last said on the pod that we hold it on purpose."""


class Steerer:
    def __init__(
        self, api: Api, state: State, writer: Writer, histories: Histories, outcomes: Counter[tuple[str, str]]
    ) -> None:
        self._api, self._state, self._writer, self._histories, self._outcomes = api, state, writer, histories, outcomes
        self._pods: dict[str, _Steered] = {}
        self._waiting: dict[str, _Steered] = {}
        self._failed: dict[str, _Steered] = {}
        self._turns = Turns()
        self._writing = 0
        self._woken = asyncio.Event()

    def see(self, manifest: Json) -> None:
        node, metadata = manifest["spec"].get("nodeName"), manifest["metadata"]
        if node and not self._pods:
            return
        key, nominated = key_of(manifest), (manifest.get("status") or {}).get("nominatedNodeName")
        known = self._pods.get(key)
        if known and node and known.uid == metadata["uid"] and known.node and "by" not in gate.steering_of(manifest):
            self._count(known, "followed" if node == known.node else "overruled")
        if node or "deletionTimestamp" in metadata or (known and known.uid != metadata["uid"]):
            self.forget(key)
        if node or "deletionTimestamp" in metadata:
            return
        if gate.is_last_gate(manifest):
            if not (steered := self._follow(key, manifest)).is_decided:
                self._waiting[key] = steered
                self._woken.set()
        elif not gate.gates_of(manifest):
            self._see_released(key, manifest, nominated)

    def _see_released(self, key: str, manifest: Json, nominated: str | None) -> None:
        """It may be an earlier leader's, so its annotation counts as much as our own memory."""
        noted, known = gate.steering_of(manifest), self._pods.get(key)
        named = (known and known.node) or (nominated if nominated == noted.get("node") else None)
        if not named or "by" in noted:
            self.forget(key)
            return
        steered = self._follow(key, manifest)
        steered.node, steered.is_decided = named, True
        self._waiting.pop(key, None)
        self._failed.pop(key, None)
        if find_condition(manifest.get("status") or {}, "PodScheduled").get("reason") in _TURNED_DOWN:
            self._turns.end(key)
            self._woken.set()
            if nominated == named:
                steered.failed_at = steered.failed_at or clock.now()
                self._failed[key] = steered

    def _follow(self, key: str, manifest: Json) -> _Steered:
        metadata = manifest["metadata"]
        kept = {
            "metadata": {name: metadata[name] for name in ("name", "namespace", "uid", "resourceVersion")},
            "spec": {"schedulingGates": manifest["spec"].get("schedulingGates")},
            "status": {"nominatedNodeName": (manifest.get("status") or {}).get("nominatedNodeName")},
        }
        if (steered := self._pods.get(key)) is None:
            named = (metadata.get("annotations") or {}).get(gate.POLICY_ANNOTATION)
            policy = self._state.inventory.policy_of(metadata["namespace"], named)
            pod, exemption = parse_pod(manifest), gate.never_gated_because(manifest)
            steered = self._pods[key] = _Steered(key, metadata["uid"], clock.now(), kept, pod, policy, exemption)
        elif not steered.is_decided:
            steered.pod = parse_pod(manifest)
        steered.manifest = kept
        return steered

    def forget(self, key: str) -> None:
        if steered := self._pods.pop(key, None):
            self._state.pods.book(steered.uid, None)
            self._waiting.pop(key, None)
            self._failed.pop(key, None)
            self._turns.end(key)
            self._woken.set()

    async def run(self, may_write: Callable[[], bool], is_synced: Callable[[], bool]) -> None:
        while True:
            self._woken.clear()
            if may_write():
                self._decide(is_synced())
                self._take_back_failed_nominations()
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK if self._waiting or self._failed else None):
                    await self._woken.wait()
            await asyncio.sleep(0)

    def _decide(self, is_synced: bool) -> None:
        """In order of arrival, and only as fast as the writes go, so that each choice sees the latest."""
        now, decided = clock.now(), []
        for steered in self._waiting.values():
            if self._writing >= _AT_ONCE:
                break
            if self._turns.must_wait(steered.key, now):
                continue
            if not self._turns.begin(steered.key, self._state.pools.cluster.ties(steered.pod), now):
                continue
            if why := steered.exemption or (not is_synced and "the operator was not in sync with the cluster"):
                choice = Choice(None, {"why": why})
            else:
                choice = choose(self._state, steered.key, steered.uid, steered.pod, steered.policy)
            if choice.node is None:
                self._turns.end(steered.key)
            if choice.waits_for:
                self._hold(steered, choice, now)
                continue
            if choice.lacks_volume and now < steered.since + _CLAIM_LAG:
                continue
            self._act_on(steered, choice)
            decided.append(steered.key)
        for key in decided:
            del self._waiting[key]

    def _hold(self, steered: _Steered, choice: Choice, now: float) -> None:
        """The backstop releases a pod whose note is no longer renewed, so a leader that dies holds nothing."""
        if now >= steered.renewed_at + _RENEW_EVERY:
            log.debug("The pod %s waits at the gate for %s", steered.key, choice.waits_for)
            steered.renewed_at = now
            note = {gate.WAITS_FOR: choice.waits_for, **choice.note, "renewed": round(now, 1)}
            self._writer.spawn(self._renew(steered, note))

    async def _renew(self, steered: _Steered, note: Json) -> None:
        """By its version, so never over what was noted at its release."""
        version = steered.manifest["metadata"]["resourceVersion"]
        patch = {"metadata": {"resourceVersion": version, "annotations": self._annotation(steered, note)}}
        try:
            await self._api.patch(PODS.path(*steered.key.split("/")), patch)
        except ApiError as error:
            if error.code == 409:
                steered.renewed_at = -math.inf

    def _act_on(self, steered: _Steered, choice: Choice) -> None:
        log.debug("The pod %s %s", steered.key, choice.explanation)
        steered.is_decided = True
        if choice.is_demand:
            asked = History.of([Request("", (VmGroup("", 1, steered.pod.demand),))])
            self._histories.count(steered.policy, asked)
        self._writing += 1
        self._writer.spawn(self._carry_out(steered, choice))

    async def _carry_out(self, steered: _Steered, choice: Choice) -> None:
        try:
            note = choice.note
            if choice.node:
                try:
                    await self._nominate_and_release(steered, choice.node, note)
                    return
                except ApiError as error:
                    note = {"why": f"its nomination failed: {error}"[:400]}
            steered.node = None
            self._state.pods.book(steered.uid, None)
            self._turns.end(steered.key)
            if await gate.lift(self._api, await self._without_nomination(steered), self._annotation(steered, note)):
                self._count(steered, "passed")
        except ApiError as error:
            log.warning("Cannot release the pod %s, and leave it to the backstop: %s", steered.key, error)
        finally:
            self._writing -= 1
            self._woken.set()

    async def _nominate_and_release(self, steered: _Steered, node: str, note: Json) -> None:
        if nominated := await self._set_nomination(steered, node, while_gated=True):
            steered.node = node
            await gate.lift(self._api, nominated, self._annotation(steered, note))

    async def _without_nomination(self, steered: _Steered) -> Json:
        """One that an earlier leader left, or that we made before a failure, would hide the pod from autoscalers."""
        if steered.manifest["status"]["nominatedNodeName"]:
            with suppress(ApiError):  # its start matters more
                return await self._set_nomination(steered, None, while_gated=True) or steered.manifest
        return steered.manifest

    async def _set_nomination(self, steered: _Steered, node: str | None, *, while_gated: bool) -> Json | None:
        """By its version, so never on a pod that was released meanwhile: the scheduler's own would be overwritten."""
        pod: Json | None = steered.manifest
        path = PODS.path(*steered.key.split("/"))
        for conflicts in itertools.count(1):
            if pod is None or pod["metadata"]["uid"] != steered.uid or gate.is_gated(pod) != while_gated:
                break
            patch = {
                "metadata": {"resourceVersion": pod["metadata"]["resourceVersion"]},
                "status": {"nominatedNodeName": node},
            }
            try:
                return await self._api.patch(f"{path}/status", patch)
            except ApiError as error:
                if error.code not in (404, 409) or conflicts == _CONFLICTS:
                    raise
            pod = await self._api.get(path) if while_gated else None
        return None

    def _take_back_failed_nominations(self) -> None:
        """Autoscalers ignore a nominated pod. While the scheduler preempts there, though, the nomination is its own."""
        now = clock.now()
        for key, steered in list(self._failed.items()):
            last_victim = self._state.pods.last_victim(steered.node or "", steered.pod.priority)
            if now > max((steered.failed_at or now) + _PREEMPTION_LAG, last_victim + _SCHEDULER_BACK_OFF):
                del self._failed[key]
                self._writer.submit("nomination", key, partial(self._take_back, steered))

    async def _take_back(self, steered: _Steered) -> None:
        if steered.manifest["status"]["nominatedNodeName"] == steered.node:
            await self._set_nomination(steered, None, while_gated=False)

    def _count(self, steered: _Steered, outcome: str) -> None:
        policy = steered.policy if steered.policy in self._state.pools.policies else ""  # never a pod's own text
        self._outcomes[policy, outcome] += 1

    def _annotation(self, steered: _Steered, note: Json) -> dict[str, str]:
        return {gate.STEERING_ANNOTATION: json.dumps({"version": 1, "policy": steered.policy[:253], **note})}
