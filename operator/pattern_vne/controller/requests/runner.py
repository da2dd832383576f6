"""Showing each request to the life cycle, and having its actions carried out. Writes run behind the loop."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.account import Account
from pattern_vne.controller.history import Histories
from pattern_vne.controller.metrics import Counters
from pattern_vne.controller.requests import actions, outcomes
from pattern_vne.controller.requests.connector import Connector
from pattern_vne.controller.requests.launcher import Launcher
from pattern_vne.controller.requests.life_cycle import newly_asked, next_actions
from pattern_vne.controller.requests.lost_room import cannot_bind
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Decision, Memory
from pattern_vne.controller.requests.placing import Placing
from pattern_vne.controller.requests.preemption import victims_left
from pattern_vne.controller.requests.queue import Queue
from pattern_vne.controller.requests.reporter import Reporter
from pattern_vne.controller.requests.turn import Surroundings
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import GATE, Owner, VmPod
from pattern_vne.controller.writer import Writer, for_each
from pattern_vne.kube.client import STRATEGIC, Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.budget import Cover
from pattern_vne.model.embedding import Embedding
from pattern_vne.repacking.rounds.messages import Waiter

log = logging.getLogger(__name__)

_WATCH_LAG = 0.25
_MOST_WAITERS = 8


class Runner:
    def __init__(
        self, api: Api, state: State, writer: Writer, account: Account, histories: Histories, counters: Counters
    ) -> None:
        self._api, self._state, self._writer, self._histories, self._counters = api, state, writer, histories, counters
        self._account = account
        self._memories = Memories(state)
        self._connector = Connector(api, state, self._memories)
        self._reporter = Reporter(api, state, self._memories, writer)
        self.launcher = Launcher(api, state, self._memories, self._connector, account, counters)
        self.queue = Queue(state, self._memories, self._decide)

    def look_at(self, owner: Owner) -> None:
        spec, memory = self._state.requests.get(owner), self._memories.get(owner)
        departed = self._state.pods.take_departed(owner)
        for standing in ("status", "connections"):
            self._writer.withdraw(standing, owner)
        todo = []
        if spec:
            pods = self._state.pods.of(owner)
            around = self._surroundings(spec)._replace(
                departed=departed,
                budgets=self._budgets(spec, pods),
                evicted=self._account.reasons(pod.uid for pod in (*pods, *departed)),
                victims_left=victims_left(self._state, memory.preemption) if memory and memory.preemption else (),
                displaced=self._displaced(pods, memory),
                changed_at=self._state.pools.last_change(memory.bind_failures.nodes if memory else ()),
            )
            todo = next_actions(spec, pods, memory, around, clock.now())
            for action in todo:
                self._carry_out(spec, action)
        elif memory and not memory.is_busy:  # pods on their way stay booked
            policy = self._memories.drop(owner)
            if policy in self._state.pools.policies:
                self._histories.count(policy, newly_asked(memory))
        if not any(isinstance(action, actions.Place) for action in todo):
            self.queue.leave(owner)

    def _surroundings(self, spec: Spec) -> Surroundings:
        state, known = self._state, self._state.pools.policies.get(spec.policy)
        return Surroundings(
            nodes=state.pools.nodes,
            has_policy=known is not None,
            policy=known.policy if known else None,
            fabric_hash=known.fabric_hash if known else "",
            connections=state.connections.of(spec.owner),
            last_bound_at=state.pods.last_bound_at,
            strays=state.pods.strays(spec.owner),
            waiting=len(self.queue),
            is_burst=state.pods.is_burst,
        )

    def _budgets(self, spec: Spec, pods: list[VmPod]) -> dict[str, list[Cover]]:
        if not self._state.inventory.has_budgets_in(spec.owner.namespace):
            return {}
        candidates = self._account.candidates()
        return {pod.uid: candidates.covers_of(pod.parsed) for pod in pods if not pod.ending}

    def _displaced(self, pods: list[VmPod], memory: Memory | None) -> frozenset[str]:
        released, revision = (memory.released_at, memory.applied or memory.wanted) if memory else ({}, None)
        waiting = (pod for pod in pods if pod.is_unschedulable or (pod.is_gated and pod.uid not in released))
        return frozenset(pod.uid for pod in waiting if cannot_bind(self._state, self._memories.launches, pod, revision))

    def _carry_out(self, spec: Spec, action: actions.Action) -> None:
        owner = spec.owner
        match action:
            case actions.Remember(memory):
                self._memories.set(spec, memory)
            case actions.WakeAt(moment):
                self._state.agenda.add_at(owner, moment)
            case actions.Place():
                self.queue.join(spec, action)
            case actions.Check():
                self._writer.spawn(self.launcher.check(spec, action))
            case actions.Create():
                self._writer.spawn(self.launcher.create(spec, action))
            case actions.Release(pods):
                self._write_to(spec, pods, "release", self._release)
            case actions.Delete(pods, why):
                log.info("%s: deleting %s in %s", why, ", ".join(pod.name for pod in pods[:5]), owner.namespace)
                self._write_to(spec, pods, "deletion", self._delete)
            case actions.Reroute(revision):
                self._reroute(spec, revision)
            case actions.Connect():
                self._while_wanted("connections", owner, partial(self._connector.connect, spec, action))
            case actions.Count(asked):
                self._histories.count(spec.policy, asked)
            case actions.Report(status):
                self._while_wanted("status", owner, partial(self._reporter.report, owner, status))

    def _while_wanted(self, kind: str, owner: Owner, write: Callable[[], Awaitable[None]]) -> None:
        async def job() -> None:
            await write()
            self._writer.withdraw(kind, owner)  # what waits behind this write was worked out without it
            self._state.agenda.add_at(owner, clock.now() + _WATCH_LAG)

        self._writer.submit(kind, owner, job)

    def _placing(self, spec: Spec, revision: Revision) -> Placing:
        return Placing(self._state, self._account, self._counters, spec, self._memories[spec.owner], revision)

    def _decide(self, spec: Spec, held: frozenset[str], may_take: Callable[[Embedding], bool]) -> bool:
        """Try its edit and, failing that, its lost VMs and the next step of its rolling update."""
        memories, now = self._memories, clock.now()
        for revision in memories[spec.owner].revisions:
            placing = self._placing(spec, revision)
            if not placing.is_needed or (revision.obstacle and revision.obstacle.retry_at > now):
                continue
            outcome = placing.outcome(held)
            if isinstance(outcome, Decision):
                if is_taken := may_take(outcome.embedding):
                    _log_placements(spec.owner, outcome.embedding)
                    memories.update(spec, outcomes.placed, revision, outcome, self._surroundings(spec))
                placing.release(outcome.embedding)
                return is_taken
            if outcome.lacks_room and not revision.is_checked:
                # Admission may give it another size, a priority, or a toleration that lets it in.
                memories.update(spec, Memory._replace, is_busy=True)
                self._carry_out(spec, actions.Check(revision, list(revision.hashes), None))
                return False
            self._counters.refused(spec.policy, revision.obstacle, outcome)
            memories.update(spec, outcomes.refused, revision, outcome, now)
        return True

    def _reroute(self, spec: Spec, revision: Revision) -> None:
        placing = self._placing(spec, revision)
        outcome, inputs = placing.reroute(), self._surroundings(spec).network_inputs(revision, placing.pods.nodes)
        self._memories.update(spec, outcomes.rerouted, outcome, inputs, clock.now())
        if isinstance(outcome, Embedding):
            placing.release(outcome)

    def waiters(self, policy: str) -> list[Waiter]:
        specs = self.queue.waiting_for_room(policy)[:_MOST_WAITERS]
        placings = (self._placing(spec, each) for spec in specs for each in self._memories[spec.owner].revisions)
        return [waiter for placing in placings if (waiter := placing.waiter())]

    def is_waiting(self, uid: str) -> bool:
        return any(owner.uid == uid for owner in self.queue)

    def can_move(self, pod: VmPod) -> bool:
        memory = self._memories.get(pod.owner)
        if not (memory and memory.applied and memory.is_applied and pod.owner in self._state.requests):
            return False
        pods = memory.compare(self._state.pods.of(pod.owner), memory.applied)
        is_at_rest = not (memory.launch or memory.is_busy or pods.missing or pods.stale or pods.outdated)
        return is_at_rest and bool(memory.applied.budget)

    def is_kept_off(self, pod: VmPod, target: str) -> bool:
        """False while its request is not at rest, since nothing can be told then."""
        if not (self.can_move(pod) and (applied := self._memories[pod.owner].applied)):
            return False
        return not self._placing(self._state.requests[pod.owner], applied).would_fit(pod, target)

    def move(self, pod: VmPod, target: str, event: Event) -> bool:
        if not (self.can_move(pod) and (applied := self._memories[pod.owner].applied)):
            return False
        spec = self._state.requests[pod.owner]
        placing = self._placing(spec, applied)
        if decision := placing.move(pod, target, event):
            self._memories.update(spec, outcomes.placed, applied, decision, self._surroundings(spec))
            placing.release(decision.embedding)
        return decision is not None

    def is_launching(self, pod: VmPod) -> bool:
        return bool((memory := self._memories.get(pod.owner)) and memory.launch)

    async def _delete(self, pod: VmPod) -> None:
        await self._api.delete(PODS.path(pod.owner.namespace, pod.name), pod.uid)

    async def _release(self, pod: VmPod) -> None:
        memory = self._memories.get(pod.owner)
        if memory and pod.uid in memory.released_at and pod.uid not in memory.deleting:
            patch = {"metadata": {"uid": pod.uid}, "spec": {"schedulingGates": [{"name": GATE, "$patch": "delete"}]}}
            await self._api.patch(PODS.path(pod.owner.namespace, pod.name), patch, STRATEGIC)

    def _write_to(
        self, spec: Spec, pods: Sequence[VmPod], kind: str, write: Callable[[VmPod], Awaitable[None]]
    ) -> None:
        left = {pod.uid: pod for pod in pods}

        async def write_one(pod: VmPod) -> None:
            try:
                await write(pod)
            except ApiError as error:
                if error.code != 404:
                    raise
            del left[pod.uid]

        async def job() -> None:
            problem = ""
            try:
                await for_each(left.values(), write_one)
            except ApiError as error:
                problem = "" if error.is_transient else f"the {kind} of a pod was refused: {error}"
                raise
            finally:
                self._memories.update(spec, Memory._replace, write_problem=problem)

        self._writer.submit(kind, f"pod {pods[0].name} ({pods[0].uid})", job)


def _log_placements(owner: Owner, embedding: Embedding) -> None:
    for vm, each in embedding.placements.items() if log.isEnabledFor(logging.DEBUG) else ():
        log.debug("The VM %s of %s/%s goes to %s, by the step %s", vm, *owner[:2], each.node, each.step.value)
