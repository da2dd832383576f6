"""How fast requests become pods, against a bare client that makes the same pods with no operator between."""

import asyncio
import itertools
import json
import time
from collections.abc import Awaitable, Callable, Iterator

from benchmarks.testbed import fresh_cluster, percentile, plain_pod, request_manifest
from hack.admin import eventually
from hack.installation import Installation, Operator
from pattern_vne.kube.client import STRATEGIC, Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import PODS, REQUESTS
from pattern_vne.kube.mirror import Mirror
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

VMS = 5
_CORES = 4
_NODES = [Node(f"n{index}", {"cpu": 64_000, "memory": 256 << 30}) for index in range(100)]
_PATH = PODS.path("default")

_Start = Callable[[Api, int], Awaitable[None]]


def _request(index: int) -> Json:
    vms = [{"name": "main", "replicas": VMS, "image": "example.com/app:1", "resources": {"cpu": _CORES}}]
    return request_manifest(f"r{index}", {"vms": vms})


async def _by_request(api: Api, index: int) -> None:
    await api.create(REQUESTS.path("default"), _request(index))


async def _gated_and_pinned(api: Api, index: int) -> None:
    def pod(number: int) -> Json:
        pin = {"key": "metadata.name", "operator": "In", "values": [_NODES[number % len(_NODES)].name]}
        required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [{"matchFields": [pin]}]}}
        return plain_pod(f"p{number}", _CORES, affinity={"nodeAffinity": required}, schedulingGates=[{"name": "gate"}])

    numbers, lift = range(index * VMS, (index + 1) * VMS), {"spec": {"schedulingGates": None}}
    await asyncio.gather(*(api.create(_PATH, pod(number)) for number in numbers))
    await asyncio.gather(*(api.patch(f"{_PATH}/p{number}", lift, STRATEGIC) for number in numbers))


async def _plain(api: Api, index: int) -> None:
    await asyncio.gather(*(api.create(_PATH, plain_pod(f"p{index}-{vm}", _CORES)) for vm in range(VMS)))


class _Pods:
    def __init__(self) -> None:
        self.phases: dict[str, str] = {}
        self.running: set[str] = set()
        self._changed = asyncio.Event()

    def see(self, pod: Json) -> None:
        self.phases[pod["metadata"]["name"]] = pod["status"]["phase"]
        if pod["status"]["phase"] == "Running":
            self.running.add(pod["metadata"]["name"])
        self._changed.set()

    async def until(self, is_reached: Callable[[], bool]) -> None:
        async with asyncio.timeout(600):
            while not is_reached():
                self._changed.clear()
                await self._changed.wait()


async def _measure(installation: Installation, start: _Start, singles: int, burst: int) -> tuple[list[float], float]:
    """The seconds until each lone request's pods exist, and the pods a second that a burst gets Running."""
    pods, latencies = _Pods(), []
    async with Api(Credentials(str(installation.cluster.kubeconfig))) as api, asyncio.TaskGroup() as tasks:
        watch = tasks.create_task(Mirror(api, _PATH, pods.see, lambda key: None).run())
        await asyncio.sleep(3)
        for index in range(singles):
            began, total = time.perf_counter(), (index + 1) * VMS
            starting = tasks.create_task(_call(start, api, index))
            await pods.until(lambda: len(pods.phases) == total)  # noqa: B023
            latencies.append(time.perf_counter() - began)
            await starting
            await pods.until(lambda: len(pods.running) == total)  # noqa: B023
            await asyncio.sleep(0.3)
        began = time.perf_counter()
        if start is _by_request and burst:  # as users do: one after the other, each read before it is created
            listed = {
                "apiVersion": "v1",
                "kind": "List",
                "items": [_request(singles + index) for index in range(burst)],
            }
            await asyncio.to_thread(installation.cluster.kubectl, "apply", "-f", "-", stdin=json.dumps(listed))
        else:
            await asyncio.gather(*(start(api, singles + index) for index in range(burst)))
        await pods.until(lambda: len(pods.running) == (singles + burst) * VMS)
        watch.cancel()
        return latencies, burst * VMS / (time.perf_counter() - began)


async def _call(start: _Start, api: Api, index: int) -> None:
    await start(api, index)


def _on_fresh_cluster(start: _Start, singles: int, burst: int) -> tuple[list[float], float, float]:
    """Also the operator's writes for each request."""
    with fresh_cluster(_NODES) as installation:
        operator = Operator(installation).start() if start is _by_request else None
        latencies, rate = asyncio.run(_measure(installation, start, singles, burst))
        if operator is None:
            return latencies, rate, 0
        eventually(lambda: operator.metric("patternvne_requests", phase="Running") == singles + burst, "the statuses")
        time.sleep(3)
        return latencies, rate, (operator.metric("patternvne_api_writes_total") or 0) / (singles + burst)


def throughput(requests: int, rounds: int) -> Iterator[str]:
    rates: dict[_Start, list[float]] = {_by_request: [], _gated_and_pinned: [], _plain: []}
    writes = []
    for _, start in itertools.product(range(rounds), rates):
        _, rate, written = _on_fresh_cluster(start, 0, requests)
        rates[start].append(rate)
        writes += [written] if written else []
    ours, gated, plain = (sum(each) / rounds for each in rates.values())
    spread = ", ".join(f"{a / b:.2f}" for a, b in zip(rates[_by_request], rates[_gated_and_pinned], strict=True))
    yield f"{requests} requests of {VMS} VMs, from `kubectl apply` until Running: {ours:.0f} pods/s"
    yield f"  {ours / gated:.2f} × a bare client with gates and pins ({gated:.0f} pods/s); by round {spread}"
    yield f"  {ours / plain:.2f} × plain pods ({plain:.0f} pods/s)"
    yield f"  {sum(writes) / rounds:.1f} API writes a request, of which {2 * VMS} are the pods' and 1 is a dry run"


def latency(requests: int) -> Iterator[str]:
    for name, start in (("One request", _by_request), ("  the bare client", _gated_and_pinned)):
        seconds, _, _ = _on_fresh_cluster(start, requests, 0)
        median, slow = (1000 * percentile(seconds, share) for share in (0.5, 0.95))
        yield f"{name}, until its {VMS} pods exist: median {median:.0f} ms, 95th percentile {slow:.0f} ms"
