"""kopf's part: it watches both CRDs and hands on every event.

`on.event` costs no writes, and needs no finalizer. kopf is never told to write: statuses and Events are ours.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import aiohttp
import kopf

from pattern_vne.kube.client import METADATA_ONLY, Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import POLICIES, Kind, version_of
from pattern_vne.kube.mirror import Pulse
from pattern_vne.model.names import GROUP, VERSION
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_SWEEP_EVERY = 300.0
_DISCOVERY_SECONDS = 10.0
_IDENTITY: Any = "pattern-vne"  # or kopf looks up the user's name, and a pod's user id may have none
_KOPF_TASK_LOGGERS = ("kopf._core.reactor.orchestration", "kopf._core.reactor.running")


@dataclass(slots=True)
class _Receiver:
    on_see: Callable[[Json], None]
    on_forget: Callable[[Json], None]
    known: dict[str, tuple[str | None, str, int]] = field(default_factory=dict)
    """Each uid's namespace and name, and a version at which it existed."""

    def see(self, manifest: Json) -> None:
        metadata = manifest["metadata"]
        self.known.setdefault(metadata["uid"], (metadata.get("namespace"), metadata["name"], version_of(manifest)))
        self.on_see(manifest)

    def forget(self, metadata: Json) -> None:
        self.known.pop(metadata["uid"], None)
        self.on_forget(metadata)


class Handlers:
    def __init__(self, api: Api, on_start: Callable[[], None]) -> None:
        """`on_start` is called after each start of kopf, which takes over the signal handlers."""
        self.kinds: dict[Kind, _Receiver] = {}
        self.pulses: dict[str, Pulse] = {}
        self._api = api
        self._on_start = on_start
        self._unasked: set[Pulse] = set()
        self._listing: set[Pulse] = set()
        self._watchers: set[asyncio.Task[Any]] = set()
        self._relisted = asyncio.Event()
        self._fault: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def add(self, kind: Kind, see: Callable[[Json], None], forget: Callable[[Json], None]) -> None:
        self.kinds[kind], self.pulses[kind.path()] = _Receiver(see, forget), Pulse()

    async def list(self, kind: Kind) -> None:
        """kopf does not say when its first list is complete, so the start rests on a list of our own."""
        if kind == POLICIES:  # the older of two policies keeps the nodes that both select
            policies = [policy async for policy in self._api.items(kind.path())]
            for policy in sorted(policies, key=lambda each: each["metadata"]["creationTimestamp"]):
                self.kinds[kind].see(policy)
            return
        async for manifest in self._api.items(kind.path()):
            self.kinds[kind].see(manifest)
            self.pulses[kind.path()].progress()

    async def run(self) -> None:
        """An error in a watch stream ends kopf. Start it again: staying up without it would be worst."""
        for name in _KOPF_TASK_LOGGERS:
            logging.getLogger(name).addFilter(_is_more_than_api_trouble)
        while True:
            self._unasked = set(self.pulses.values())
            spawned = await kopf.spawn_tasks(
                registry=self._registry(), settings=_settings(), clusterwide=True, standalone=True, identity=_IDENTITY
            )
            tasks = [*spawned, asyncio.create_task(self._expect_watchers())]
            self._on_start()
            try:
                done, _ = await asyncio.wait([*tasks, self._fault], return_when=asyncio.FIRST_COMPLETED)
            finally:
                # When one watcher fails, kopf abandons the other without stopping it.
                ending, self._watchers = {*tasks, *self._watchers}, set()
                for task in ending:
                    task.cancel()
                await asyncio.gather(*ending, return_exceptions=True)
            if self._fault.done():
                self._fault.result()
            for pulse in self.pulses.values():
                pulse.down()
            log.warning("kopf stopped, and is started again: %s", [t.exception() for t in done if not t.cancelled()])
            await asyncio.sleep(1)

    async def _expect_watchers(self) -> None:
        """kopf looks our kinds up once, and idles for good if a starting API server has not published them yet."""
        await asyncio.sleep(_DISCOVERY_SECONDS)
        if self._unasked:
            raise ApiError(404, "NotFound", f"the API server does not list the resources of {GROUP} yet")
        await asyncio.Event().wait()

    def _registry(self) -> kopf.OperatorRegistry:
        registry = kopf.OperatorRegistry()

        @kopf.on.login(registry=registry)
        async def login(**_: Any) -> kopf.AiohttpSession:
            session = self._api.new_session(self._take_pulse)
            return kopf.AiohttpSession(server=self._api.credentials.server, aiohttp_session=session)

        receivers = {kind.plural: receiver for kind, receiver in self.kinds.items()}

        async def on_event(event: kopf.RawEvent, resource: kopf.Resource, **_: Any) -> None:
            self._deliver(event, receivers[resource.plural])

        for plural in receivers:
            kopf.on.event(GROUP, VERSION, plural, id=plural, registry=registry)(on_event)
        return registry

    def _deliver(self, event: kopf.RawEvent, receiver: _Receiver) -> None:
        manifest: Json = dict(event["object"])
        try:
            if event["type"] == "DELETED":
                receiver.forget(manifest["metadata"])
            else:
                receiver.see(manifest)
        except Exception as error:  # kopf would log it and go on, with the event lost
            if not self._fault.done():
                self._fault.set_exception(error)

    async def _take_pulse(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """kopf reports neither a failing watch nor a relist, but its requests show both."""
        pulse = next((pulse for path, pulse in self.pulses.items() if request.url.path.endswith(path)), None)
        if pulse is None:
            return await send(request)
        self._unasked.discard(pulse)
        if watcher := asyncio.current_task():
            self._watchers.add(watcher)
        pulse.down()
        response = await send(request)
        if response.ok and "watch" in request.url.query:
            pulse.up()
            if pulse in self._listing:
                self._listing.remove(pulse)
                self._relisted.set()
        elif response.ok:
            pulse.progress()
            self._listing.add(pulse)
        else:
            pulse.down(ApiError(response.status, "", f"the API server answered {response.status}"))
        return response

    async def sweep(self) -> None:
        """kopf relists without reporting what was deleted meanwhile."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_SWEEP_EVERY):
                    await self._relisted.wait()
            await asyncio.sleep(1)
            self._relisted.clear()
            try:
                await self._sweep_once()
            except ApiError as error:
                log.warning("Will retry the sweep for deleted objects: %s", error)
                self._relisted.set()

    async def _sweep_once(self) -> None:
        for kind, receiver in self.kinds.items():
            present, as_of = await self._uids(kind.path())
            for uid in receiver.known.keys() - present:
                namespace, name, version = receiver.known[uid]
                if version <= as_of:
                    receiver.forget({"namespace": namespace, "name": name, "uid": uid})

    async def _uids(self, path: str) -> tuple[set[str], int]:
        uids, as_of = set[str](), 0
        async for page in self._api.pages(path, accept=METADATA_ONLY):
            uids.update(item["metadata"]["uid"] for item in page["items"])
            as_of = version_of(page)
        return uids, as_of


def _is_more_than_api_trouble(record: logging.LogRecord) -> bool:
    """kopf logs a traceback for each task that a failed call ends. Our one warning at its restart names the cause."""
    error = record.exc_info[1] if record.exc_info else None
    is_from_api = type(error).__module__.startswith("kopf._cogs.clients.")
    return not (is_from_api or isinstance(error, aiohttp.ClientError | TimeoutError))


class _NoDiffs(kopf.AnnotationsDiffBaseStorage):
    """kopf copies each object three times to find changes, which `on.event` has no use for."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.scanning.disabled = True  # it would need to watch CRDs and namespaces
    settings.process.ultimate_exiting_timeout = None  # it would kill the process ten minutes after a restart of kopf
    settings.networking.error_backoffs = (0.2, 0.5, 1, 2)
    settings.networking.connect_timeout = 5
    settings.watching.server_timeout = 300
    settings.watching.chunk_size = 100
    settings.queueing.idle_timeout = 0.1  # an idle worker keeps its last object in memory
    return settings
