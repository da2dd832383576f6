"""The placement loop, and the watches that feed it. It runs only on the replica that holds the Lease."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from prometheus_client import CollectorRegistry

from pattern_vne.controller import metrics
from pattern_vne.controller.connections import Connections
from pattern_vne.controller.decider import Decider
from pattern_vne.controller.demand import Demand
from pattern_vne.controller.launcher import Launcher
from pattern_vne.controller.pod_writes import PodWrites
from pattern_vne.controller.pool_writes import PoolWrites
from pattern_vne.controller.quotas import Quotas
from pattern_vne.controller.reconciler import Reconciler
from pattern_vne.controller.state import State
from pattern_vne.controller.status_writer import StatusWriter
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.controller.waiting import TIME_SLICE, Waiting
from pattern_vne.controller.watches import Watches
from pattern_vne.controller.writer import Writer
from pattern_vne.kube import kinds
from pattern_vne.kube.client import Api
from pattern_vne.kube.lease import Lease
from pattern_vne.model.history import History
from pattern_vne.model.names import NAMESPACE, REQUEST_UID_LABEL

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
        self._beat = time.monotonic()
        state = self._state = State()
        writer, quotas = Writer(tasks), Quotas(api)
        self.demand = Demand(api, state)
        self._counters = metrics.Counters(registry, state)
        pods, connections = PodWrites(api, state, writer), Connections(api, state, writer)
        launcher = Launcher(api, state, writer, pods, quotas, connections, self.demand, self._counters)
        decider = Decider(state, launcher, pods, quotas, self.demand, self._counters)
        self._waiting = Waiting(state, decider)
        self._reconciler = Reconciler(
            state, pods, connections, decider, self._waiting, StatusWriter(api, state, writer)
        )
        self._pool_writes = PoolWrites(api, state, writer, self.demand)
        quotas.on_change = self._waiting.quota_changed
        state.on_removed = lambda record: self.demand.count(record, record.wanted)
        watches.add(kinds.NODES.path(), state.see_node, state.forget_node)
        watches.add(kinds.PODS.path(), state.see_pod, state.forget_pod)
        watches.add(kinds.QUOTAS.path(), quotas.see, quotas.forget)
        watches.add(kinds.CONFIG_MAPS.path(NAMESPACE), self.demand.see, self.demand.forget)
        for kind in (kinds.SERVICES, kinds.NETWORK_POLICIES):
            see, forget = partial(connections.see, kind), partial(connections.forget, kind)
            watches.add(kind.path(), see, forget, {"labelSelector": REQUEST_UID_LABEL})
        watches.add_custom(
            kinds.REQUESTS,
            state.see_request,
            lambda gone: state.forget_request(Owner(gone["namespace"], gone["name"], gone["uid"])),
        )
        # Policies come last, so that each pool is built once, around all that it holds.
        watches.add_custom(
            kinds.POLICIES, state.see_policy, lambda gone: state.forget_policy(gone["name"], gone["uid"])
        )

    async def run(self) -> None:
        await self._load()
        self._tasks.create_task(self.demand.run())
        state = self._state
        while True:
            self._beat = time.monotonic()
            state.fire_timers()
            state.woken.clear()
            if not (self._lease.is_trusted and self._watches.is_synced):
                await asyncio.sleep(0.2)
                continue
            await self._reconcile_dirty()
            await self._waiting.serve()
            self._pool_writes.flush()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(state.fire_timers() - time.monotonic(), _HEARTBEAT)):
                    await state.woken.wait()
            await asyncio.sleep(0)

    async def _load(self) -> None:
        started = time.monotonic()
        await self._watches.load()
        state = self._state
        log.info(
            "In sync with %d nodes and %d requests after %.1f s",
            len(state.books.nodes),
            len(state.records),
            time.monotonic() - started,
        )

    async def _reconcile_dirty(self) -> None:
        records, self._state.dirty = self._state.dirty, {}
        slice_ends = time.monotonic() + TIME_SLICE
        for record in records:
            self._reconciler.reconcile(record)
            if time.monotonic() > slice_ends:
                await asyncio.sleep(0)
                self._beat = time.monotonic()
                slice_ends = self._beat + TIME_SLICE

    def problems(self) -> list[str]:
        """Why a restart is due; empty while healthy."""
        is_stalled = time.monotonic() - max(self._beat, self._waiting.last_served) > _STALLED_AFTER
        return ["the placement loop has stalled"] if is_stalled else []

    async def save(self) -> None:
        await self.demand.save()

    def samples(self) -> Iterator[metrics.Sample]:
        yield from metrics.request_samples(self._state)
        for name, state in self._state.books.policies.items():
            yield "policy_ready", (name,), self._pool_writes.verdict(state).holds
            yield "nodes_held", (name,), self._waiting.held_nodes(name)
            if state.pool:
                yield from metrics.pool_samples(state, state.pool, self.demand.stored.get(name) or History())
        self._counters.start_at_zero()
