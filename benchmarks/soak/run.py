"""One soak from start to end."""

import asyncio
import random
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from benchmarks.soak import apps, ordinary
from benchmarks.soak.admission import install_admission
from benchmarks.soak.chaos import PROBE, Chaos, probe_node
from benchmarks.soak.checker import GRACE, Checker, Limits
from benchmarks.soak.logs import Journal, keep_logs
from benchmarks.soak.slow_endings import end_slowly
from benchmarks.soak.upsets import Upsets
from benchmarks.soak.workload import NAMESPACE, POOL_LABEL, Workload
from benchmarks.testbed import fresh_cluster
from hack.fault_proxy import FaultProxy
from hack.installation import Installation
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import NAMESPACES, PODS, POLICIES, REQUESTS
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

LIMITS = Limits(cores=16, nic=2 * 10**9, uplink=10**9)
_RACK_LABEL = "example.com/rack"
_RACKS = ("rack-0", "rack-1", "rack-2")
_NODES = [
    Node(f"n{index}", {"cpu": LIMITS.cores * 1000, "memory": 1 << 36}, {POOL_LABEL: "default", _RACK_LABEL: rack})
    for index, rack in enumerate(_RACKS * 5)
]
_STEP_EVERY = 0.25
_TICK = 0.2
_SLOW_VM, _SLOW_POD = 1.5, 10.0
"""How long they take to end. The second outlasts the limit at the packing gate."""
_READY_AFTER = 0.3
"""So that a stand-in is bound for a while before it is Ready."""


@dataclass
class Soak:
    violations: list[str]
    done: Counter[str]
    seconds: dict[str, list[float]]
    longest: dict[str, float]
    upsets: Counter[tuple[str, str]]
    """By the step of a surge, and what went wrong just then."""
    logs: Path | None = None
    """Where they are kept, if there was a violation."""


def soak(seconds: float, seed: int, logs_in: Path | None = None) -> Soak:
    """If it fails, its logs are kept in a new folder under `logs_in`, by default among the temporary files."""
    with fresh_cluster([*_NODES, *ordinary.NODES, probe_node(PROBE)], ready_after=_READY_AFTER) as installation:
        state = installation.cluster.state
        try:
            with Journal(state) as journal:
                result = _soak_on(installation, journal, seconds, seed)
        except BaseException as error:
            error.add_note(f"The logs are in {keep_logs(state, logs_in, [repr(error)])}")
            raise
        if result.violations:
            result.logs = keep_logs(state, logs_in, result.violations)
        return result


def _soak_on(installation: Installation, journal: Journal, seconds: float, seed: int) -> Soak:
    with FaultProxy(installation.cluster) as proxy:
        _set_policies(installation)
        install_admission(installation.admin)
        chaos = Chaos(installation, proxy, journal, random.Random(f"chaos {seed}"))
        try:
            with installation.pack_pods():
                result = asyncio.run(_run(installation, chaos, journal, seconds, seed))
        finally:
            logs = [replica.log.read_text() for replica in chaos.replicas]
            for replica in chaos.replicas:
                replica.kill()
    result.violations += [
        f"an operator crashed:\n{log[log.index('Traceback') :][:4000]}" for log in logs if "\nTraceback" in log
    ]
    return result


def _set_policies(installation: Installation) -> None:
    fabric = [{"from": rack, "to": spine, "bandwidth": LIMITS.uplink} for rack in _RACKS for spine in ("s0", "s1")]
    spec = {
        "nodeSelector": {"matchLabels": {POOL_LABEL: "default"}},
        "holdRoomAfter": "20s",
        "bindTimeout": "10s",
        "preemption": "LowerPriority",
        "repack": {"enabled": True, "every": "45s", "minAge": "5s", "maxMovesPerHour": 3600},
        "planning": {"deadline": "5s"},
        "network": {"nodeBandwidth": LIMITS.nic, "leafLabel": _RACK_LABEL, "fabric": fabric, "isolation": True},
    }
    admin = installation.admin
    admin.patch(POLICIES.path(None, "default"), {"spec": spec})
    probe = {"metadata": {"name": PROBE}, "spec": {"nodeSelector": {"matchLabels": {POOL_LABEL: PROBE}}}}
    admin.create(POLICIES.path(), {"apiVersion": API_VERSION, "kind": POLICY_KIND, **probe})
    admin.create(NAMESPACES.path(), {"metadata": {"name": PROBE}})


async def _run(installation: Installation, chaos: Chaos, journal: Journal, seconds: float, seed: int) -> Soak:
    checker, until = Checker(LIMITS), time.monotonic() + seconds
    async with Api(Credentials(str(installation.cluster.kubeconfig))) as api, asyncio.TaskGroup() as tasks:
        packed = ordinary.OrdinaryPods(api, random.Random(f"ordinary {seed}"))
        await packed.install()
        chance = random.Random(f"upsets {seed}")
        upsets = Upsets(api, packed.owners, chaos, tasks, chance, packed.surges.excused, journal.write)

        def see_ordinary(pod: Json) -> None:
            packed.see(pod)
            upsets.see(pod)

        throughout = (
            journal.watch(api, PODS.path(NAMESPACE), checker.see_pod, checker.forget_pod),
            journal.watch(api, REQUESTS.path(NAMESPACE), checker.see_request, checker.forget_request),
            journal.watch(api, PODS.path(apps.NAME), see_ordinary, packed.forget),
            end_slowly(api, checker.pods, _SLOW_VM),
            end_slowly(api, packed.checker.pods, _SLOW_POD),
            _check_throughout(checker, packed, chaos, journal),
        )
        watches = [tasks.create_task(each) for each in throughout]
        workload = Workload(api, checker, [node.name for node in _NODES], random.Random(f"workload {seed}"))
        disturbing = tasks.create_task(chaos.run(until))
        while not disturbing.done():
            await workload.step()
            await packed.step()
            await asyncio.sleep(_STEP_EVERY)
        await api.patch(POLICIES.path(None, "default"), {"spec": {"repack": {"enabled": False}}})
        await upsets.stop()
        await packed.come_to_rest()
        # Every passing fault must now pass, or be reported.
        settle_by = time.monotonic() + GRACE + 5
        await asyncio.sleep(2)
        while any(checker.faults()) and time.monotonic() < settle_by:
            await workload.lift_queue_gates()
            await asyncio.sleep(_TICK)
        checker.violations += [f"{subject} ended {kind}" for kind, subject in checker.faults()]
        for watch in watches:
            watch.cancel()
    seen = Counter({"VM pods made": checker.pods_made, "requests rolled back": len(checker.rollbacks)})
    surges = packed.surges
    seen["moves seen under way at once, at most"] = surges.under_way.most
    done = workload.done + packed.done + chaos.done + checker.counts + packed.checker.counts + surges.counts + seen
    longest = checker.longest | {
        "wait at the packing gate": packed.checker.longest_gated,
        "time that a stand-in was overdue": surges.longest_overdue,
    }
    violations = checker.violations + packed.checker.violations + surges.violations
    return Soak(violations, done, dict(chaos.seconds), longest, upsets.done)


async def _check_throughout(checker: Checker, packed: ordinary.OrdinaryPods, chaos: Chaos, journal: Journal) -> None:
    noted: set[str] = set()
    while True:
        before = time.monotonic()
        await asyncio.sleep(_TICK)
        passed = time.monotonic() - before
        checker.tick(passed if chaos.is_calm else 0.0)
        packed.checker.tick(passed if chaos.api_is_well else 0.0)
        packed.surges.tick(passed if chaos.is_calm else 0.0, time.time())
        for violation in {*checker.violations, *packed.checker.violations, *packed.surges.violations} - noted:
            journal.write("violation", violation)
            noted.add(violation)
