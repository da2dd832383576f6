"""The placement loop, and the watches that feed it. It runs only on the replica that holds the Lease."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from prometheus_client import CollectorRegistry

from pattern_vne.controller import clock, metrics
from pattern_vne.controller.disruption.account import Account
from pattern_vne.controller.disruption.repackers import Repackers
from pattern_vne.controller.disruption.settler import Settler
from pattern_vne.controller.history import Histories
from pattern_vne.controller.policies import PolicyWriter
from pattern_vne.controller.requests.queue import TIME_SLICE
from pattern_vne.controller.requests.runner import Runner
from pattern_vne.controller.state.admission import BINDINGS, MUTATORS
from pattern_vne.controller.state.state import State
from pattern_vne.controller.steering.steerer import Steerer
from pattern_vne.controller.watches import Watches
from pattern_vne.controller.writer import Writer
from pattern_vne.kube import gate, kinds
from pattern_vne.kube.client import Api
from pattern_vne.kube.lease import Lease
from pattern_vne.model.history import History
from pattern_vne.model.names import NAMESPACE, REQUEST_UID_LABEL
from pattern_vne.model.resources import Json
from pattern_vne.placement.constraints.cluster import KINDS

log = logging.getLogger(__name__)

_HEARTBEAT = 5.0
_STALLED_AFTER = 60.0


class Loop:
    def __init__(
        self,
        api: Api,
        lease: Lease,
        tasks: asyncio.TaskGroup,
        registry: CollectorRegistry,
        watches: Watches,
        steered: Counter[tuple[str, str]],
    ) -> None:
        self._watches = watches
        self._lease = lease
        self._tasks = tasks
        self._beat = clock.now()
        state, writer = State(), Writer(tasks)
        self._state = state
        self._histories = Histories(api, state.agenda.woken.set)
        self._counters = metrics.Counters(registry, state.pools.policies)
        account = Account(api, state, writer)
        self._requests = Runner(api, state, writer, account, self._histories, self._counters)
        self._policies = PolicyWriter(api, state, writer, self._histories)
        self._steerer = Steerer(api, state, writer, self._histories, steered)
        self._repackers = Repackers(api, state, account, self._requests, self._is_synced)
        self._settler = Settler(api, state.stand_ins, lambda: lease.is_trusted)
        gate_service = self._repackers.see_gate_service, self._repackers.forget_gate_service
        watches.add(kinds.SERVICES.path(), *gate_service, gate.OUR_SERVICE)
        watches.add(kinds.BUDGETS.path(), state.see_budget, state.forget_budget, optional=True)
        for version, plural in KINDS:
            see, forget = partial(state.see_object, plural), partial(state.forget_object, plural)
            watches.add(kinds.Kind(version, plural).path(), see, forget, optional=True)
        for kind in MUTATORS:
            watches.add(kind.path(), state.admission.see, state.admission.forget, optional=True)
        watches.add(BINDINGS.path(), self._repackers.see_binding, self._repackers.forget_binding, optional=True)
        watches.add(kinds.NODES.path(), state.see_node, state.forget_node)
        watches.add(kinds.PODS.path(), self._see_pod, self._forget_pod)
        watches.add(kinds.QUOTAS.path(), state.quotas.see, state.quotas.forget)
        watches.add(kinds.CONFIG_MAPS.path(NAMESPACE), self._histories.see, self._histories.forget)
        for kind in (kinds.SERVICES, kinds.NETWORK_POLICIES):
            see, forget = partial(state.connections.see, kind), partial(state.connections.forget, kind)
            watches.add(kind.path(), see, forget, {"labelSelector": REQUEST_UID_LABEL})
        watches.add_custom(kinds.REQUESTS, state.see_request, state.forget_request)
        # Policies come last, so that each pool is built once, around all that it holds.
        watches.add_custom(kinds.POLICIES, state.see_policy, state.forget_policy)

    def _is_synced(self) -> bool:
        return self._lease.is_trusted and self._watches.is_synced

    def _see_pod(self, pod: Json) -> None:
        self._repackers.see_pod(pod)
        self._state.see_pod(pod)
        self._steerer.see(pod)

    def _forget_pod(self, key: str) -> None:
        self._repackers.forget_pod(key)
        self._state.forget_pod(key)
        self._steerer.forget(key)

    async def run(self) -> None:
        state, started = self._state, clock.now()
        await self._watches.load()
        sizes = len(state.pools.nodes), len(state.requests)
        log.info("In sync with %d nodes and %d requests after %.1f s", *sizes, clock.now() - started)
        state.admission.take_changed()  # a first list is no change
        self._tasks.create_task(self._steerer.run(lambda: self._lease.is_trusted, lambda: self._watches.is_synced))
        self._tasks.create_task(self._histories.run())
        self._tasks.create_task(self._settler.run())
        self._tasks.create_task(self._requests.launcher.forget_vanished_pods())
        while True:
            self._beat = clock.now()
            if not self._is_synced():
                await asyncio.sleep(0.2)
                continue
            await self._look_at_requests()
            await self._requests.queue.serve()
            self._policies.flush()
            self._repackers.start_for_new_policies(self._tasks)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(state.agenda.next_timer - clock.now(), _HEARTBEAT)):
                    await state.agenda.woken.wait()
            await asyncio.sleep(0)

    async def _look_at_requests(self) -> None:
        for owner in self._state.agenda.take(self._beat):
            self._requests.look_at(owner)
            if clock.now() > self._beat + TIME_SLICE:
                await asyncio.sleep(0)
                self._beat = clock.now()

    def problems(self) -> list[str]:
        """Why a restart is due; empty while healthy."""
        is_stalled = clock.now() - max(self._beat, self._requests.queue.last_served) > _STALLED_AFTER
        return ["the placement loop has stalled"] if is_stalled else []

    async def save(self) -> None:
        await self._histories.save()

    def samples(self) -> Iterator[metrics.Sample]:
        policies, queue = self._state.pools.policies, self._requests.queue
        yield from metrics.request_samples(policies, self._state.requests.values(), queue.waits())
        for name, state in policies.items():
            yield "policy_ready", (name,), self._policies.verdict(state).holds
            yield "nodes_held", (name,), queue.held_nodes(name)
            if state.pool:
                yield from metrics.pool_samples(state, state.pool, self._histories.stored.get(name) or History())
        yield from self._repackers.samples()
        self._counters.start_at_zero()
