"""The operator on a large, full cluster: its start, its memory, and a long queue at rest."""

import asyncio
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.scale.realistic import NODE_CORES, realistic_node, realistic_template, with_affinities
from benchmarks.scale.replayed import Recording, ReplayServer
from benchmarks.testbed import fresh_cluster, request_manifest
from hack.admin import eventually
from hack.installation import Installation, Operator
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import EVENTS, NODES, PODS, POLICIES, REQUESTS
from pattern_vne.model.resources import Json

_VMS = 5
_VM_CORES = 2
_OURS_PER_NODE = 2
_FOREIGN_PER_NODE = 2
_FOREIGN_CORES = (NODE_CORES - _OURS_PER_NODE * _VM_CORES) // _FOREIGN_PER_NODE
_IDLE_SECONDS = 60
_FREED_SLOTS = 5
_OUR_SHARES = (0.0, 1.0)
_RECORDED_NODES = 100
_PATIENCE = 3600


def _create_all(installation: Installation, path: str, manifests: Iterator[Json]) -> None:
    async def create() -> None:
        async with Api(Credentials(str(installation.cluster.kubeconfig)), timeout=120) as api:

            async def work() -> None:
                for manifest in manifests:
                    await api.create(path, manifest)

            await asyncio.gather(*(work() for _ in range(16)))

    asyncio.run(create())


def _request(name: str, replicas: int, cores: int) -> Json:
    return request_manifest(
        name, {"vms": [{"name": "app", "replicas": replicas, "template": realistic_template(name, cores)}]}
    )


def _foreign_pods(nodes: int) -> Iterator[Json]:
    for index in range(nodes * _FOREIGN_PER_NODE):
        template = with_affinities(realistic_template(f"service-{index // 20}", _FOREIGN_CORES))
        spec = {**template["spec"], "nodeName": realistic_node(index % nodes).name}
        yield {"metadata": {**template["metadata"], "name": f"foreign-{index}"}, "spec": spec}


def _wait_until_running(operator: Operator, count: int) -> None:
    def is_reached() -> bool:
        time.sleep(2)
        return operator.metric("patternvne_requests", phase="Running") == count

    eventually(is_reached, f"{count} requests to be Running", _PATIENCE)


def _wait_for_reasons(installation: Installation, waiting: int) -> None:
    """A request counts as Pending before anything is written about it. Its Event comes last, after its status."""

    def have_all_been_told() -> bool:
        time.sleep(5)
        events = installation.admin.items(EVENTS.path("default") + "?fieldSelector=source=pattern-vne,type=Warning")
        names = {event["involvedObject"]["name"] for event in events}
        return sum(name.startswith("wait-") for name in names) == waiting

    eventually(have_all_been_told, f"an Event on each of {waiting} waiting requests", _PATIENCE)


def _cpu_seconds(operator: Operator) -> float:
    assert operator.process
    return sum(operator.process.cpu_times()[:2])


def _start_up(operator: Operator) -> str:
    """Timed from the start of the process. Memory is the kernel's high-water mark, read once it has gone quiet."""
    started = time.monotonic()
    operator.start()
    seconds = time.monotonic() - started

    def is_quiet() -> bool:
        before = _cpu_seconds(operator)
        time.sleep(5)
        return _cpu_seconds(operator) - before < 0.25

    eventually(is_quiet, "the operator to go quiet", 600)
    return f"in sync after {seconds:.0f} s, peak {_peak_megabytes(operator)} MB"


def _peak_megabytes(operator: Operator) -> int:
    assert operator.process
    kibibytes = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{operator.process.pid}/status").read_text())[0]
    return round(int(kibibytes) * 1024 / 1e6)


@contextmanager
def _full_cluster(nodes: int) -> Iterator[tuple[Installation, Operator]]:
    """With the operator stopped."""
    running = nodes * _OURS_PER_NODE // _VMS
    with fresh_cluster([realistic_node(index) for index in range(nodes)]) as installation:
        _create_all(installation, PODS.path("default"), _foreign_pods(nodes))
        operator = Operator(installation).start()
        requests = (_request(f"run-{n}", _VMS, _VM_CORES) for n in range(running))
        _create_all(installation, REQUESTS.path("default"), requests)
        _wait_until_running(operator, running)
        operator.stop()
        yield installation, operator


def large_cluster(nodes: int, waiting: int) -> Iterator[str]:
    with _full_cluster(nodes) as (installation, operator):
        pods = nodes * (_OURS_PER_NODE + _FOREIGN_PER_NODE)
        yield f"Real control plane, {nodes:,} nodes and {pods:,} pods, half of them ours: {_start_up(operator)}"
        yield f"  a bare client lists and parses them in {asyncio.run(_bare_list(installation, None)):.0f} s"
        yield from _long_queue(installation, operator, waiting)


def replayed_cluster(nodes: int, pods: int) -> Iterator[str]:
    with _full_cluster(_RECORDED_NODES) as (installation, _):
        recording = asyncio.run(Recording.of(installation.cluster))
        yield f"Replayed pages of {nodes:,} nodes, and pods of {recording.pod_bytes / 1000:.1f} kB:"
        for share in _OUR_SHARES:
            with ReplayServer(installation.cluster, recording, nodes, pods, share) as server:
                replica = Operator(installation, "replayed", server.url)
                figures, writes = _start_up(replica), sum(call.is_write for call in server.calls)
                counted = replica.metric("patternvne_utilization_ratio", resource="pods") or 0
                counted *= replica.metric("patternvne_allocatable", resource="pods") or 0
                replica.stop()
                bare = asyncio.run(_bare_list(installation, server.url))
            yield f"  {counted:,.0f} pods counted, {share:.0%} of them VMs: {figures}, {writes} writes"
            yield f"    a bare client lists and parses them in {bare:.0f} s"


async def _bare_list(installation: Installation, server: str | None) -> float:
    kubeconfig = installation.kubeconfig_for("pattern-vne-operator", server=server)
    async with Api(Credentials(str(kubeconfig))) as api:
        started = time.monotonic()
        for kind in (NODES, PODS, REQUESTS):
            async for _ in api.pages(kind.path()):
                pass
        return time.monotonic() - started


def _long_queue(installation: Installation, operator: Operator, waiting: int) -> Iterator[str]:
    """The requests differ in size and count. A freed slot holds one VM of any, but all the VMs of only a few.

    Those few are spread evenly, up to the very end of the queue, so each slot has more requests to pass than the last.
    """
    admin = installation.admin
    admin.patch(POLICIES.path(None, "default"), {"spec": {"holdRoomAfter": "24h"}})
    fitting = {waiting * (slot + 1) // _FREED_SLOTS - 1 for slot in range(_FREED_SLOTS)}
    sizes = ((1, _FOREIGN_CORES) if n in fitting else (2 + n % 7, _FOREIGN_CORES - n % 13) for n in range(waiting))
    _create_all(installation, REQUESTS.path("default"), (_request(f"wait-{n}", *size) for n, size in enumerate(sizes)))
    created = time.monotonic()
    _wait_for_reasons(installation, waiting)
    yield f"  {waiting:,} requests say why they wait {time.monotonic() - created:.0f} s after the last is created"
    time.sleep(20)
    writes, cpu = operator.metric("patternvne_api_writes_total") or 0, _cpu_seconds(operator)
    time.sleep(_IDLE_SECONDS)
    share = (_cpu_seconds(operator) - cpu) / _IDLE_SECONDS
    written = (operator.metric("patternvne_api_writes_total") or 0) - writes
    yield f"  {waiting:,} waiting, for {_IDLE_SECONDS} s: {written:.0f} writes but the Lease's, {share:.2%} of a core"
    fills = [asyncio.run(_fill_time(installation, index)) for index in range(_FREED_SLOTS)]
    yield f"  a freed slot has a pod after {', '.join(f'{seconds:.2f}' for seconds in fills)} s"
    yield f"  peak with that queue: {_peak_megabytes(operator)} MB"


async def _fill_time(installation: Installation, index: int) -> float:
    await asyncio.sleep(5)
    async with Api(Credentials(str(installation.cluster.kubeconfig))) as api, asyncio.timeout(120):
        now = await api.send_once("GET", PODS.path("default"), params={"limit": "1"})
        started = time.monotonic()
        await api.send_once("DELETE", PODS.path("default", f"foreign-{index}"), params={"gracePeriodSeconds": "0"})
        async for batch in api.watch(PODS.path("default"), {"resourceVersion": now["metadata"]["resourceVersion"]}):
            if any(event["type"] == "ADDED" for event in batch):
                break
        return time.monotonic() - started
