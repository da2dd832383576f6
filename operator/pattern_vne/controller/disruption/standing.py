"""How a pool's repacking stands: what it remembers between rounds, and what its policy's status says."""

import asyncio
import logging
from collections import Counter
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.record import read_record
from pattern_vne.controller.disruption.services import Services
from pattern_vne.controller.disruption.verdicts import findings, for_earlier_crd
from pattern_vne.controller.state.pools import PolicyState
from pattern_vne.kube.conditions import Verdict, apply_policy_status, conditions_of
from pattern_vne.kube.errors import ApiError
from pattern_vne.model.eviction import Stay
from pattern_vne.model.resources import Json
from pattern_vne.repacking.rounds.messages import Answer

log = logging.getLogger(__name__)

CONDITION = "Repacking"
_MANAGER = "pattern-vne-repack"
_WATCHED_FOR = 3600.0
_EXCUSED_FOR = 15.0


class Standing:
    def __init__(self, services: Services, known: PolicyState) -> None:
        self.known = known
        self.record = read_record(known.status.get("repack", {}))
        self.answer: Answer | None = None
        self.outcomes = Counter[str]()
        self.under_way: list[Json] = []
        self.held: dict[str, Stay] = {}
        """What trying has shown, by controller."""
        self.generation = 0
        """Of the policy that is being acted on."""
        self._with = services
        self._verdict: tuple[Verdict, int] | None = None
        self._written: object = None
        self._outdated_at: int | None = None
        self._one_write = asyncio.Lock()
        self._emptied: dict[str, float] = {}
        self._refilled: set[str] = set()
        self._excused: dict[str, float] = {}

    def say(self, verdict: Verdict) -> None:
        self._verdict = verdict, self.generation

    async def write(self) -> bool:
        """Returns whether the status now has it all."""
        async with self._one_write:
            if self._verdict is None:
                return True
            known, (verdict, generation) = self.known, self._verdict
            repack = self.record.stored() | (findings(self.answer) if self.answer else {})
            repack |= {"underWay": self.under_way} if self.under_way else {}
            if self._written == (repack, verdict, generation):
                return True
            conditions = conditions_of([(CONDITION, verdict)], generation, known.status)
            self._written = None  # a write that fails may still take effect
            try:
                policy = await self._apply(repack, conditions)
            except ApiError as error:
                log.warning("Cannot write the status of policy %s yet: %s", known.name, error)
                return False
            self._with.state.see_policy(policy)
            self._written = repack, verdict, generation
            return True

    async def _apply(self, repack: Json, conditions: list[Json]) -> Json:
        """Helm does not upgrade CRDs, and an earlier one refuses a field that it does not know."""
        apply = partial(apply_policy_status, self._with.api, self.known.name, self.known.uid, _MANAGER)
        if self._has_current_crd:
            try:
                return await apply({"repack": repack, "conditions": conditions})
            except ApiError as error:
                if "field not declared in schema" not in str(error):
                    raise
                log.warning("The status of policy %s is cut short: apply the CRDs of this release", self.known.name)
                self._outdated_at = self.known.generation
        return await apply({"repack": for_earlier_crd(repack), "conditions": conditions})

    @property
    def _has_current_crd(self) -> bool:
        """It is tried again after an edit, which may have set a new field."""
        return self._outdated_at != self.known.generation

    def excuse(self, controller: str) -> None:
        """The pod that it makes at a hand-over may reach an emptied node before it is deleted, and is no refill."""
        now = clock.now()
        self._excused = {uid: until for uid, until in self._excused.items() if now < until}
        self._excused[controller] = now + _EXCUSED_FOR

    def watch_for_refills(self, node: str) -> None:
        now = clock.now()
        self._emptied = {name: since for name, since in self._emptied.items() if now < since + _WATCHED_FOR}
        self._refilled = (self._refilled & self._emptied.keys()) - {node}
        self._emptied[node] = now

    def stop_watching(self, node: str) -> None:
        self._emptied.pop(node, None)

    def see_arrival(self, node: str, namespace: str, controller: str) -> None:
        """Of a pod that we did not place."""
        now, policy = clock.now(), self.known.policy
        if now < self._excused.get(controller, 0.0):
            return
        if policy and now < self._emptied.get(node, 0.0) + _WATCHED_FOR:
            is_another = node not in self._refilled
            self.record = self.record.with_refill(namespace, is_another, policy.repack.every, now)
            self.outcomes["refilled"] += is_another
            self._refilled.add(node)
