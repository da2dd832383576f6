"""Creating pods, and following each through the gate to its node, as a user's watch sees it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from hack.local_cluster import LocalCluster
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.resources import Json

_PATIENCE = 120.0


@dataclass
class Journey:
    """Times are on the monotonic clock."""

    sent: float
    gated: float | None = None
    released: float | None = None
    settled: float | None = None
    """When it was bound, or found unschedulable."""
    nominated: str | None = None
    node: str | None = None

    def see(self, pod: Json, now: float) -> None:
        if self.settled is not None:
            return
        spec, status = pod["spec"], pod.get("status", {})
        if spec.get("schedulingGates"):
            self.gated = self.gated or now
        elif self.released is None:
            self.released, self.nominated = now, status.get("nominatedNodeName")
        self.node = spec.get("nodeName")
        if self.node or any(each.get("reason") == "Unschedulable" for each in status.get("conditions", ())):
            self.settled = now


class Feed:
    def __init__(self, api: Api, namespace: str) -> None:
        self.journeys: dict[str, Journey] = {}
        """By name, in the order of creation."""
        self._api = api
        self._path = PODS.path(namespace)
        self._changed = asyncio.Event()
        self._unsettled: set[str] = set()
        self._has_refusal = False

    async def watch(self, version: str) -> None:
        while True:
            async for events in self._api.watch(self._path, {"resourceVersion": version}):
                now = time.monotonic()
                for event in events:
                    if event["type"] == "ERROR":
                        raise RuntimeError(f"the benchmark's watch failed: {event['object']['message']}")
                    version = event["object"]["metadata"]["resourceVersion"]
                    self._see(event["object"], now)
                self._changed.set()

    def _see(self, pod: Json, now: float) -> None:
        name = pod["metadata"].get("name")
        if journey := self.journeys.get(name):
            journey.see(pod, now)
            if journey.settled is not None:
                self._unsettled.discard(name)
                self._has_refusal |= journey.node is None

    async def in_turn(self, pods: Sequence[Json], in_flight: int) -> None:
        """In order, until one must wait. At most `in_flight` are on their way at a time."""
        for pod in pods:
            await self._until(lambda: len(self._unsettled) < in_flight)
            if self._has_refusal:
                break
            await self._create(pod)
        await self._until(lambda: not self._unsettled)

    async def at_once(self, pods: Sequence[Json]) -> None:
        await asyncio.gather(*map(self._create, pods))
        await self._until(lambda: not self._unsettled)

    async def _create(self, pod: Json) -> None:
        self.journeys[pod["metadata"]["name"]] = Journey(time.monotonic())
        self._unsettled.add(pod["metadata"]["name"])
        await self._api.create(self._path, pod)

    async def _until(self, is_so: Callable[[], bool]) -> None:
        while not is_so():
            self._changed.clear()
            try:
                await asyncio.wait_for(self._changed.wait(), _PATIENCE)
            except TimeoutError:
                raise TimeoutError(f"{min(self._unsettled)} was neither bound nor found unschedulable") from None


@asynccontextmanager
async def feeding(cluster: LocalCluster, namespace: str) -> AsyncIterator[Feed]:
    async with Api(Credentials(str(cluster.kubeconfig))) as api, asyncio.TaskGroup() as tasks:
        listed = await api.send_once("GET", PODS.path(namespace), params={"limit": "1"})
        feed = Feed(api, namespace)
        watch = tasks.create_task(feed.watch(listed["metadata"]["resourceVersion"]))
        yield feed
        watch.cancel()


def feed_in_turn(cluster: LocalCluster, namespace: str, pods: Sequence[Json], in_flight: int) -> list[Journey]:
    async def run() -> list[Journey]:
        async with feeding(cluster, namespace) as feed:
            await feed.in_turn(pods, in_flight)
        return list(feed.journeys.values())

    return asyncio.run(run())


def feed_at_once(cluster: LocalCluster, namespace: str, pods: Sequence[Json]) -> list[Journey]:
    async def run() -> list[Journey]:
        async with feeding(cluster, namespace) as feed:
            await feed.at_once(pods)
        return list(feed.journeys.values())

    return asyncio.run(run())
