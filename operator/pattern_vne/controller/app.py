"""The operator as a process: its HTTP endpoints, the Lease, signals and a clean exit."""

import asyncio
import gc
import logging
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest

from pattern_vne.controller.loop import Loop
from pattern_vne.controller.metrics import Readings, Sample
from pattern_vne.controller.steering.backstop import Backstop
from pattern_vne.controller.watches import Watches
from pattern_vne.kube.client import Api, persistently
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.errors import ApiError, Rewound
from pattern_vne.kube.kinds import POLICIES, REQUESTS
from pattern_vne.kube.lease import Lease
from pattern_vne.kube.version import too_old
from pattern_vne.model.errors import UserError

log = logging.getLogger(__name__)

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True, slots=True)
class _Term:
    """All that a leader knows. It is thrown away whole when etcd has been restored."""

    watches: Watches
    loop: Loop
    metrics: CollectorRegistry


class Operator:
    def __init__(self, api: Api, unfenced: Api) -> None:
        """`api` writes only under the Lease. `unfenced` is the backstop's, which must not queue behind the leader."""
        self._api = api
        self._lease = Lease(api)
        self._term: _Term | None = None
        self._steered: Counter[tuple[str, str]] = Counter()
        self._backstop = Backstop(unfenced, self._steered, self._on_packing_installed)
        self._stop = asyncio.Event()
        self._own_metrics = CollectorRegistry()
        self._own_metrics.register(Readings(self._samples))
        ProcessCollector(registry=self._own_metrics)
        api.before_write = self._lease.check

    async def run(self) -> None:
        self._catch_signals()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._serve(tasks))
                await self._stop.wait()
                if self._term:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._term.loop.save(), 3)
                raise _Stopped
        except ExceptionGroup as group:
            if error := _first_of(group, but=_Stopped):
                raise error from None
        finally:
            await self._lease.release()

    def _catch_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)

    async def _serve(self, tasks: asyncio.TaskGroup) -> None:
        await _check_cluster(self._api)
        tasks.create_task(self._backstop.run())
        while True:
            log.info("Waiting for the Lease as %s", self._lease.identity)
            await self._lease.acquire()
            log.info("Leading")
            try:
                await self._lead()
            except* Rewound as group:
                log.warning("Reading everything again, as after a restore of etcd: %s", group.exceptions[0])
            self._term = None
            gc.collect()  # or two clusters would be in memory at once

    async def _lead(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._lease.keep())
            watches, metrics = Watches(self._api, tasks, self._catch_signals), CollectorRegistry()
            self._term = _Term(watches, Loop(self._api, self._lease, tasks, metrics, watches, self._steered), metrics)
            await self._term.loop.run()

    def _on_packing_installed(self) -> None:
        if self._term:
            self._term.watches.look_again()

    def _samples(self) -> Iterator[Sample]:
        yield "leader", (), self._lease.is_trusted
        yield from self._backstop.samples()
        if self._term and self._lease.is_trusted:
            yield from (("api_writes_total", (method,), count) for method, count in self._api.writes.items())
            if self._term.watches.is_loaded:
                yield from self._term.loop.samples()

    def _problems(self) -> list[str]:
        """Only what a restart may cure."""
        if not (term := self._term):
            return []
        stalls = term.loop.problems() if term.watches.is_loaded else []
        return term.watches.problems(self._lease.seconds_trusted) + stalls

    def _readiness(self) -> tuple[bool, str]:
        if self._term and not self._term.watches.is_loaded:
            return False, "reading the cluster"  # a pod gated now could only wait, and be passed on
        if problem := self._backstop.problem():
            return False, problem
        if self._term:
            return True, "leading"
        if self._lease.refusal:
            return False, f"cannot stand by: {self._lease.refusal}"
        return self._lease.has_rival, "standing by"  # a standby is ready, or a rolling update could never finish

    def endpoints(self) -> web.Application:
        async def metrics(_: web.Request) -> web.Response:
            body = generate_latest(self._own_metrics)
            if self._term and self._lease.is_trusted:
                body += generate_latest(self._term.metrics)
            return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})

        async def healthz(_: web.Request) -> web.Response:
            problems = self._problems()
            return web.Response(status=500 if problems else 200, text="\n".join(problems) or "ok")

        async def readyz(_: web.Request) -> web.Response:
            is_ready, text = self._readiness()
            return web.Response(status=200 if is_ready else 503, text=text)

        app = web.Application()
        app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
        return app


class _Stopped(Exception):
    """Raised inside the task group, to cancel all that runs in it."""


def _first_of(error: BaseException, but: type[Exception]) -> BaseException | None:
    if isinstance(error, BaseExceptionGroup):
        return next(filter(None, (_first_of(each, but) for each in error.exceptions)), None)
    return None if isinstance(error, but) else error


async def _check_cluster(api: Api) -> None:
    """A person who names the wrong server is told at once. A pod has no wrong server, and waits out an outage."""
    try:
        for kind in (REQUESTS, POLICIES):
            await persistently(partial(api.probe, kind.path()), wait_for_server=api.credentials.is_in_pod)
    except ApiError as error:
        if error.reason == "NoCrd" and (problem := await too_old(api)):
            raise UserError(problem) from None
        raise
    if problem := await too_old(api):
        log.warning("Going on, although %s", problem)


async def run_operator(credentials: Credentials, address: str, port: int | None) -> None:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    async with Api(credentials) as api, Api(credentials, attempts=2, timeout=10) as unfenced:
        operator = Operator(api, unfenced)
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
