"""The operator as a process: its HTTP endpoints, the Lease, signals and a clean exit."""

import asyncio
import logging
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest

from pattern_vne.controller.loop import Loop
from pattern_vne.controller.metrics import Readings, Sample
from pattern_vne.controller.watches import Watches
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import POLICIES, REQUESTS
from pattern_vne.kube.lease import Lease
from pattern_vne.model.errors import UserError

log = logging.getLogger(__name__)

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class Operator:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._lease = Lease(api)
        self._loop: Loop | None = None
        self._watches: Watches | None = None
        self._steered: Counter[tuple[str, str]] = Counter()
        self._stop = asyncio.Event()
        self._own_metrics, self._leader_metrics = CollectorRegistry(), CollectorRegistry()
        self._own_metrics.register(Readings(self._samples))
        ProcessCollector(registry=self._own_metrics)
        api.before_write = self._lease.check

    async def run(self) -> None:
        self._catch_signals()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._lead(tasks))
                await self._stop.wait()
                if self._loop:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._loop.save(), 3)
                raise _Stopped
        except ExceptionGroup as group:
            for error in group.exceptions:
                if not isinstance(error, _Stopped):
                    raise error from None
        finally:
            await self._lease.release()

    def _catch_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)

    async def _lead(self, tasks: asyncio.TaskGroup) -> None:
        log.info("Waiting for the Lease as %s", self._lease.identity)
        await self._lease.acquire()
        log.info("Leading")
        tasks.create_task(self._lease.keep())
        self._watches = Watches(self._api, tasks, self._catch_signals)
        self._loop = Loop(self._api, self._lease, tasks, self._leader_metrics, self._watches, self._steered)
        await self._loop.run()

    @property
    def _is_loaded(self) -> bool:
        return self._watches is not None and self._watches.is_loaded

    def _samples(self) -> Iterator[Sample]:
        yield "leader", (), self._lease.is_trusted
        if self._loop and self._lease.is_trusted:
            yield from (("api_writes_total", (method,), count) for method, count in self._api.writes.items())
            if self._is_loaded:
                yield from self._loop.samples()

    def endpoints(self) -> web.Application:
        async def metrics(_: web.Request) -> web.Response:
            body = generate_latest(self._own_metrics)
            if self._lease.is_trusted:
                body += generate_latest(self._leader_metrics)
            return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})

        async def healthz(_: web.Request) -> web.Response:
            problems = self._watches.problems() if self._watches else []
            problems += self._loop.problems() if self._loop and self._is_loaded else []
            return web.Response(status=500 if problems else 200, text="\n".join(problems) or "ok")

        async def readyz(_: web.Request) -> web.Response:
            # A standby is ready, or a rolling update could never finish.
            if self._loop:
                is_ready = self._is_loaded
                return web.Response(
                    status=200 if is_ready else 503, text="leading" if is_ready else "reading the cluster"
                )
            return web.Response(status=200 if self._lease.has_rival else 503, text="standing by")

        app = web.Application()
        app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
        return app


class _Stopped(Exception):
    """Raised inside the task group, to cancel all that runs in it."""


async def run_operator(credentials: Credentials, address: str, port: int | None) -> None:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    async with Api(credentials) as api:
        for kind in (REQUESTS, POLICIES):
            await api.probe(kind.path())
        operator = Operator(api)
        runner = web.AppRunner(operator.endpoints(), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            if port is not None:
                await _listen(runner, address, port)
            await operator.run()
        finally:
            await runner.cleanup()


async def _listen(runner: web.AppRunner, address: str, port: int) -> None:
    try:
        await web.TCPSite(runner, address, port).start()
    except OSError as error:
        raise UserError(f"cannot serve metrics on {address}:{port}: {error.strerror}") from None
