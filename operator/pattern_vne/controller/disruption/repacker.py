"""Keeping one pool packed: when a round is due, plan a command and have it run, until a plan has no move."""

import asyncio
import logging
import math
from dataclasses import replace
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.disruption import search, verdicts
from pattern_vne.controller.disruption.runner import Runner
from pattern_vne.controller.disruption.services import Services
from pattern_vne.controller.disruption.standing import Standing
from pattern_vne.controller.disruption.trials import ABOUT_THE_REPLACEMENT, try_out
from pattern_vne.controller.state.pools import PolicyState
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.conditions import Verdict
from pattern_vne.model.errors import UserError
from pattern_vne.model.eviction import Stay
from pattern_vne.model.policy import Policy
from pattern_vne.repacking.rounds.messages import Answer, Question

log = logging.getLogger(__name__)

_TICK = 0.2
_MOST_PLANS = 8
_SAME_ANSWER_FOR = 30.0
_WRITE_AGAIN_AFTER = 5.0


class Repacker:
    def __init__(self, services: Services, known: PolicyState) -> None:
        self.known = known
        self.standing = Standing(services, known)
        self.runner: Runner | None = None
        self._with, self._state = services, services.state
        self._looked_at = -math.inf
        self._looked_for: object = None

    async def run(self) -> None:
        while self._state.pools.policies.get(self.known.name) is self.known:
            if self._with.may_write():
                await self._look()
                if not await self.standing.write():
                    await asyncio.sleep(_WRITE_AGAIN_AFTER)
            await asyncio.sleep(_TICK)

    async def _look(self) -> None:
        standing, policy = self.standing, self.known.policy
        if standing.generation != self.known.generation:  # whoever edits the policy expects a fresh look
            standing.generation, self._looked_at = self.known.generation, -math.inf
            standing.held.clear()
            self._with.account.forget_refusals()
        if hindrance := self._hindrance():
            standing.say(hindrance)
            self._looked_at = -math.inf
        elif policy and self._with.sees_workloads() and self._is_due(policy):
            self._looked_for = self._changes()
            verdict = await self._round(policy)
            if verdict:
                standing.say(verdict)
                self._looked_at = clock.now()

    def _changes(self) -> object:
        return self._state.inventory.changes, self._state.pools.epoch

    def _is_due(self, policy: Policy) -> bool:
        waited = clock.now() - self._looked_at
        return waited >= policy.repack.every and (waited >= _SAME_ANSWER_FOR or self._looked_for != self._changes())

    def _hindrance(self) -> Verdict | None:
        policy, has_gate = self.known.policy, self._state.inventory.has_gate
        return verdicts.hindrance(policy, self._with.lacking(), self.standing.record, clock.now(), has_gate=has_gate)

    def _why_stop(self) -> str:
        is_same = self._state.pools.policies.get(self.known.name) is self.known
        if not is_same or self.standing.generation != self.known.generation:
            return "the policy has changed"
        if not (self._with.may_write() and self._with.sees_workloads()):
            return "the operator is not in sync with the cluster"
        hindrance = self._hindrance()
        return hindrance.message if hindrance else ""

    async def _round(self, policy: Policy) -> Verdict | None:
        """None if it was cut short, and is due again as soon as that has passed."""
        standing, surprise = self.standing, ""
        moves_before = standing.record.moves
        await self._try_held_workloads_again(policy)
        for _ in range(_MOST_PLANS):
            try:
                answer = await self._plan(policy)
            except UserError as error:
                log.warning("The round of policy %s failed: %s", policy.name, error)
                return verdicts.failed(str(error))
            if answer is None:
                return None
            standing.answer = answer
            if not answer.command.moves:
                break
            self.runner = Runner(self._with, standing, policy, answer.command, self._why_stop)
            made = standing.record.moves
            surprise, is_out_of_time = await self.runner.run()
            self.runner = None
            if surprise:
                log.info("The moves of policy %s were stopped: %s", policy.name, surprise)
            if self._why_stop():
                return None
            if is_out_of_time and not surprise and standing.record.moves == made:
                return verdicts.out_of_time(answer)
            await standing.write()
        assert answer
        moves_left = standing.record.moves_left(policy.repack.max_moves_per_hour, clock.now())
        return verdicts.after_round(answer, moves_left, standing.record.moves - moves_before, surprise)

    async def _try_held_workloads_again(self, policy: Policy) -> None:
        """A dry run costs less than the plan that would stumble on them."""
        held, last = self.standing.held, self.standing.answer
        lasting = [controller for controller, stay in held.items() if stay in ABOUT_THE_REPLACEMENT]
        # A round that ran out of plans hands the rest on, or each would stumble on the same pods.
        for controller in lasting if last and last.command.moves else list(held):
            del held[controller]

        async def try_again(controller: str) -> None:
            pods = self._state.inventory.pods_of(controller)
            live = [each for each in pods if not (each.pod.is_terminating or each.traits.stand_in)]
            stay = (await try_out(self._with, policy, live[0])).stay if live else None
            if stay and stay in ABOUT_THE_REPLACEMENT:
                held[controller] = stay

        await for_each(lasting, try_again)

    async def _plan(self, policy: Policy) -> Answer | None:
        async with self._with.one_search:
            answer = None if self._why_stop() else await search.ask(partial(self._question, policy))
        for pod, node, why in answer.explanations if answer else ():
            log.debug("The pod %s stays on %s: it %s", pod, node, why)
        return None if self._why_stop() else answer

    def _question(self, policy: Policy) -> Question:
        now, record, pool = clock.now(), self.standing.record, self.known.pool
        harmed = {uid: Stay.HARMED for uid in record.left_alone if record.is_left_alone(uid, now)}
        candidates = self._with.account.candidates(policy, self.standing.held | harmed)
        return Question(
            replace(candidates, inventory=self._state.inventory.frozen()),
            frozenset(pool.ledger.rows if pool else ()),
            record.moves_left(policy.repack.max_moves_per_hour, now),
            self._with.requests.waiters(policy.name),
            self._state.pods.booked(),
            explains=log.isEnabledFor(logging.DEBUG),
        )
