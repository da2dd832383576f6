"""Keeping one pool packed: plan a round, carry out its moves one at a time, and say in the status how it stands.

A round stops at the first surprise and is planned again from what is there, so it needs no memory of its own.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from pattern_vne.controller import clock
from pattern_vne.controller.disruption import search
from pattern_vne.controller.disruption.mover import Candidate, Harm, Mover
from pattern_vne.controller.disruption.record import read_record
from pattern_vne.controller.disruption.search import Answer, Move, Question, Waiter
from pattern_vne.controller.disruption.workloads import NotGated, Objection
from pattern_vne.controller.state.pools import PolicyState
from pattern_vne.controller.state.state import State
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import Verdict, apply_policy_status, conditions_of, timestamp
from pattern_vne.kube.errors import ApiError
from pattern_vne.model.errors import UserError
from pattern_vne.model.policy import Policy
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import count, listing

log = logging.getLogger(__name__)

CONDITION = "Repacking"
OUTCOMES = ("moved", "harmed")
_MANAGER = "pattern-vne-repack"
_TICK = 0.2
_MOST_PLANS = 8
_SAME_ANSWER_FOR = 30.0
_WATCHED_FOR = 3600.0
_PATIENCE = 10  # times the policy's bindTimeout
_NO_GATE = "pods are not gated, so a replacement could not be steered: apply `vne manifests --pack-pods`"


class Services(NamedTuple):
    api: Api
    state: State
    mover: Mover
    one_search: asyncio.Lock
    is_synced: Callable[[], bool]
    has_gate: Callable[[], bool]
    changes: Callable[[], int]
    """Goes up with whatever could change a plan."""
    waiters: Callable[[str], Sequence[Waiter]]
    """A policy's requests that wait for room, in the queue's order."""
    is_waiting: Callable[[str], bool]


class _Replan(Exception):
    """The cluster is no longer as the plan took it to be."""


class _Stop(Exception):
    def __init__(self, verdict: Verdict | None) -> None:
        self.verdict = verdict


class Repacker:
    def __init__(self, services: Services, known: PolicyState) -> None:
        self.known = known
        self.record = read_record(known.status.get("repack", {}))
        self.answer: Answer | None = None
        self.outcomes = Counter[str]()
        self._with, self._state = services, services.state
        self._verdict: Verdict | None = None
        self._written: object = None
        self._emptied: dict[str, float] = {}
        self._refilled: set[str] = set()
        self._held: dict[str, str] = {}
        self._generation = 0

    def see_arrival(self, node: str, namespace: str) -> None:
        """Of a pod that we did not place."""
        now, policy = clock.now(), self.known.policy
        if policy and now < self._emptied.get(node, 0.0) + _WATCHED_FOR:
            is_another = node not in self._refilled
            self.record = self.record.with_refill(namespace, is_another, policy.repack.every, now)
            self.outcomes["refilled"] += is_another
            self._refilled.add(node)

    async def run(self) -> None:
        looked_at, looked_for = -float("inf"), None
        while self._state.pools.policies.get(self.known.name) is self.known:
            now, policy = clock.now(), self.known.policy
            if self._with.is_synced():
                is_quiet = (
                    looked_for == (self.known.generation, self._with.changes()) and now < looked_at + _SAME_ANSWER_FOR
                )
                is_edited = self._generation != self.known.generation
                if hindrance := self._hindrance():
                    self._verdict, looked_at = hindrance, -float("inf")
                elif policy and (is_edited or (now >= looked_at + policy.repack.every and not is_quiet)):
                    looked_for, self._generation = (self.known.generation, self._with.changes()), self.known.generation
                    self._verdict = await self._round(policy) or self._verdict
                    looked_at = clock.now()
                try:
                    await self._report()
                except ApiError as error:
                    log.warning("Cannot write the status of policy %s yet: %s", self.known.name, error)
                    await asyncio.sleep(5)
            await asyncio.sleep(_TICK)

    def _hindrance(self) -> Verdict | None:
        policy, refills = self.known.policy, self.record.refills
        if not (policy and policy.repack.enabled):
            return Verdict(False, "Disabled", "spec.repack.enabled is false" if policy else "the policy is invalid")
        if not self._with.has_gate():
            return Verdict(False, "GateNotInstalled", _NO_GATE)
        if clock.now() < refills.until:
            culprits = f"pods that we do not place, in {listing(refills.namespaces, 5)}, refill the nodes that we empty"
            return Verdict(
                False, "Refilled", f"{culprits}: opt them in. Nothing moves until {timestamp(refills.until)}"
            )
        return None

    def _check(self) -> None:
        """Last thing before each eviction."""
        is_same = (
            self._state.pools.policies.get(self.known.name) is self.known and self._generation == self.known.generation
        )
        if (hindrance := self._hindrance()) or not (is_same and self._with.is_synced()):
            raise _Stop(hindrance)

    async def _round(self, policy: Policy) -> Verdict | None:
        # A round that ran out of plans hands on what it has learned, or each would stumble on the same pods.
        held = self._held = self._held if self.answer and self.answer.steps else {}
        try:
            for _ in range(_MOST_PLANS):
                answer = self.answer = await self._plan(policy, held)
                if not answer.steps:
                    break
                try:
                    await self._carry_out(policy, answer, held)
                except (_Replan, Harm) as surprise:
                    log.info("Planning the round of policy %s again: %s", policy.name, surprise)
                finally:
                    self._state.moves.end(policy.name)
        except _Stop as stop:
            return stop.verdict
        except UserError as error:
            log.warning("The round of policy %s failed: %s", policy.name, error)
            return Verdict(False, "Failed", str(error))
        return _at_rest(answer, self.record.moves_left(policy.repack.max_moves_per_hour, clock.now()))

    async def _plan(self, policy: Policy, held: dict[str, str]) -> Answer:
        async with self._with.one_search:
            self._check()
            now, record, pool = clock.now(), self.record, self.known.pool
            harmed = (uid for uid in record.left_alone if record.is_left_alone(uid, now))
            question = Question(
                self._with.api.credentials.source,
                policy,
                frozenset(pool.ledger.rows if pool else ()),
                record.moves_left(policy.repack.max_moves_per_hour, now),
                held | dict.fromkeys(harmed, "belongs to a workload that came to harm in an earlier move"),
                self._with.waiters(policy.name),
            )
            return await search.ask(question)

    async def _carry_out(self, policy: Policy, answer: Answer, held: dict[str, str]) -> None:
        renamed: dict[str, str] = {}  # a pod may wait on one node until there is room on another
        if answer.room_for:
            self._state.moves.keep(policy.name, answer.room_for, answer.room_on)
        else:
            self._state.moves.empty(policy.name, (node for node, _ in answer.steps))
        for node, moves in answer.steps:
            purpose = f"to make room for {answer.waiter}" if answer.room_for else f"to empty {node}"
            first_moves = {move.pod: move._replace(pod=renamed.get(move.pod, move.pod)) for move in reversed(moves)}
            if not answer.room_for:
                self._check_node(node, {move.pod for move in first_moves.values()})
            for move in first_moves.values():  # a node is not begun unless all its pods can go
                await self._examine(move, held)
            self._verdict = Verdict(True, "Moving", f"moving {count(len(moves), 'pod')} {purpose}")
            with nullcontext() if answer.room_for else self._watching(node):
                for move in moves:
                    current = move._replace(pod=renamed.get(move.pod, move.pod))
                    renamed[move.pod] = await self._move(policy, current, purpose, held)
                    self._emptied.pop(move.target, None)
        if answer.room_for:
            await self._see_room_taken(policy, answer.room_for, answer.waiter)

    @contextmanager
    def _watching(self, node: str) -> Iterator[None]:
        """For refills, from its first move on; and no longer if it is not emptied after all."""
        self._emptied = {name: at for name, at in self._emptied.items() if clock.now() < at + _WATCHED_FOR}
        self._refilled = (self._refilled & self._emptied.keys()) - {node}
        self._emptied[node] = clock.now()
        try:
            yield
        except Exception:
            self._emptied.pop(node, None)
            raise

    def _check_node(self, node: str, moving: set[str]) -> None:
        """The plan is as old as its search and the steps before this one."""
        known = self._state.pools.nodes.get(node)
        if known is None or known.is_draining:
            raise _Replan(f"another tool is taking {node} away")
        if arrived := self._state.pods.residents(node) - moving:
            raise _Replan(f"{min(arrived)} has come to {node}")

    async def _examine(self, move: Move, held: dict[str, str]) -> Candidate:
        self._check()
        try:
            return await self._with.mover.examine(move)
        except NotGated:
            raise _Stop(Verdict(False, "GateNotInstalled", _NO_GATE)) from None
        except Objection as objection:
            raise self._hold(move, objection, held) from None

    def _hold(self, move: Move, objection: Objection, held: dict[str, str]) -> _Replan:
        if pod := self._state.pods.parsed(move.pod):
            held[pod.controller_uid] = str(objection)
        return _Replan(f"{move.pod} {objection}")

    async def _move(self, policy: Policy, move: Move, purpose: str, held: dict[str, str]) -> str:
        mover, patience = self._with.mover, _PATIENCE * max(policy.bind_timeout, 1.0)
        if pod := self._state.pods.parsed(move.pod):
            await mover.wait_for_room(move, pod, patience)
        if any(node is None or node.is_draining for node in map(self._state.pools.nodes.get, move[1:])):
            raise _Replan(f"another tool is taking {move.source} or {move.target} away")
        candidate, before, now = await self._examine(move, held), self.record, clock.now()
        controller = candidate.pod.controller_uid
        # Written first, and as harm until it is seen to be none, so that both hold if we die midway.
        self.record = before.with_move(now).with_harm(controller, candidate.workload.name, now)
        try:
            await self._report()
            replacement = await mover.carry_out(move, candidate, purpose, patience, self._check)
        except (Objection, _Stop) as untouched:
            self.record = before._replace(refills=self.record.refills)
            raise self._hold(move, untouched, held) if isinstance(untouched, Objection) else untouched from None
        except Harm:
            self.outcomes["harmed"] += 1
            raise
        self.record = self.record.without_harm(controller, before)
        self.outcomes["moved"] += 1
        return replacement

    async def _see_room_taken(self, policy: Policy, uid: str, waiter: str) -> None:
        deadline = clock.now() + _PATIENCE * max(policy.bind_timeout, 1.0)
        while self._with.is_waiting(uid):
            self._check()
            if clock.now() > deadline:
                self.record = self.record.with_harm(uid, waiter, clock.now())
                raise _Replan(f"the room that was made did not let {waiter} in")
            await asyncio.sleep(_TICK)

    async def _report(self) -> None:
        known, verdict, answer = self.known, self._verdict, self.answer
        if verdict is None:
            return
        repack = self.record.stored() | (_findings(answer) if answer else {})
        if self._written != (news := (repack, verdict, known.generation)):
            status = {
                "repack": repack,
                "conditions": conditions_of([(CONDITION, verdict)], known.generation, known.status),
            }
            self._state.see_policy(await apply_policy_status(self._with.api, known.name, known.uid, _MANAGER, status))
            self._written = news


def _findings(answer: Answer) -> Json:
    blockers = [{"reason": each.reason, "nodes": each.nodes, "example": each.example} for each in answer.blockers]
    return {"nodesInUse": answer.nodes_in_use, "nodesNeeded": answer.nodes_needed, "blockedBy": blockers}


def _at_rest(answer: Answer, moves_left: int) -> Verdict:
    nodes = f"{count(answer.nodes_in_use, 'node')} in use, and {answer.nodes_needed:,} needed"
    if answer.steps:
        return Verdict(True, "Moving", f"{nodes}; the rest follows in the next round")
    if answer.nodes_needed < answer.nodes_in_use:
        return Verdict(True, "MoveLimit", f"{nodes}; the {count(moves_left, 'move')} left this hour would empty none")
    held = next((each for each in answer.blockers if each.stays), None)
    return Verdict(
        True, "Packed", nodes + (f"; {count(held.nodes, 'node')} held by a pod that {held.reason}" if held else "")
    )
