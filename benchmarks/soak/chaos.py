"""What goes wrong during the soak, one thing at a time, and how long the operator takes to recover."""

import asyncio
import itertools
import random
import signal
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress

from benchmarks.soak.admission import DENIAL_BINDINGS, FREEZE
from benchmarks.soak.logs import Journal
from benchmarks.soak.workload import POOL_LABEL
from benchmarks.testbed import plain_pod, request_manifest
from hack.admin import eventually
from hack.fault_proxy import TRANSIENT_FAULTS, Call, Fault, FaultProxy
from hack.installation import Installation, Operator
from hack.local_cluster import node_manifest
from pattern_vne.kube.kinds import CLAIMS, NODES, PODS, REQUESTS, VOLUMES
from pattern_vne.model.node import Node

PROBE = "probe"
"""A namespace, a policy and a node apart from the workload, where room can be made to appear on cue."""
PROBE_CORES = 4
_MOMENT = 0.5
_LAST_CALL = 30.0
"""A kill on cue must not draw the soak out, so none comes this close to its end."""


def probe_node(name: str) -> Node:
    return Node(name, {"cpu": PROBE_CORES * 1000, "memory": 1 << 34}, {POOL_LABEL: PROBE})


class Chaos:
    """Its steps block, so they run in a thread while the workload goes on."""

    def __init__(self, installation: Installation, proxy: FaultProxy, journal: Journal, chance: random.Random) -> None:
        self.is_calm = self.api_is_well = True
        self.done: Counter[str] = Counter()
        self.seconds: defaultdict[str, list[float]] = defaultdict(list)
        self._installation = installation
        self._admin = installation.admin
        self._proxy = proxy
        self._journal = journal
        self._chance = chance
        self._numbers = itertools.count()
        self._exposed: Operator | None = None
        self._killed = asyncio.Event()
        self.replicas = [Operator(installation, f"replica-{index}", proxy.url).start() for index in range(2)]

    async def run(self, until: float) -> None:
        steps = [self._api_faults, self._broken_watches, self._kill, self._room, self._replan, self._denial]
        steps += [self._room, self._claim_moves, self._freeze]
        for count, step in enumerate(itertools.cycle(steps)):
            await self._pause(self._chance.uniform(2, 6), until)
            if time.monotonic() > until and count > steps.index(self._kill):  # the shortest soak still has a kill
                return
            self._journal.write("begins", step.__name__.strip("_"))
            await asyncio.to_thread(step)
            self._journal.write("ends", step.__name__.strip("_"))

    async def _pause(self, seconds: float, until: float) -> None:
        """Only between two steps may the leader be killed on cue, so that there is always a standby."""
        leader = await asyncio.to_thread(self._leader) if time.monotonic() < until - _LAST_CALL else None
        self._exposed = leader
        with suppress(TimeoutError):
            await asyncio.wait_for(self._killed.wait(), seconds)
        self._exposed = None
        if leader and self._killed.is_set():
            self._killed.clear()
            await asyncio.to_thread(self._recover, leader, signal.SIGKILL, "kills in a surge")
            self._journal.write("ends", "kill in a surge")

    @property
    def can_be_killed(self) -> bool:
        return self._exposed is not None

    def hold_up_writes(self) -> None:
        """Those that are sent within the next moment. One whose sender is killed meanwhile never arrives."""
        self._proxy.write_latency = _MOMENT
        asyncio.get_running_loop().call_later(_MOMENT, setattr, self._proxy, "write_latency", 0.0)

    def kill_now(self) -> None:
        leader, self._exposed = self._exposed, None
        assert leader
        self._strike(leader, signal.SIGKILL)
        self._killed.set()

    def _api_faults(self) -> None:
        chance = random.Random(self._chance.random())

        def fault(call: Call) -> Fault | None:
            return chance.choice(TRANSIENT_FAULTS) if chance.random() < 0.3 else None

        self.is_calm, self.api_is_well, self._proxy.fault = False, False, fault
        time.sleep(self._chance.uniform(3, 8))
        self.is_calm, self.api_is_well, self._proxy.fault = True, True, lambda call: None
        self.done["bursts of API faults"] += 1

    def _broken_watches(self) -> None:
        for code in (None, 410, 500):
            self._proxy.end_watches(code)
            time.sleep(2)
        self.done["broken watches"] += 3

    def _denial(self) -> None:
        """Requests wait with the denial in their status, so its time counts against the operator as any other does."""
        self._admin.create(
            DENIAL_BINDINGS,
            {"metadata": {"name": FREEZE}, "spec": {"policyName": FREEZE, "validationActions": ["Deny"]}},
        )
        time.sleep(self._chance.uniform(3, 8))
        self._admin.delete(f"{DENIAL_BINDINGS}/{FREEZE}")
        self.done["spells of denial by admission"] += 1

    def _claim_moves(self) -> None:
        """A request waits on a claim whose disk is on a node that is gone, until the claim is made again."""
        admin, name = self._admin, f"claim-{next(self._numbers)}"
        paths = CLAIMS.path(PROBE, name), VOLUMES.path(None, f"{name}-lost"), VOLUMES.path(None, f"{name}-{PROBE}")

        def make_claim(node: str) -> None:
            term = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [node]}]}
            size, common = {"storage": "1Gi"}, {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
            disk = {
                "capacity": size,
                "local": {"path": "/data"},
                "nodeAffinity": {"required": {"nodeSelectorTerms": [term]}},
            }
            admin.create(VOLUMES.path(), {"metadata": {"name": f"{name}-{node}"}, "spec": common | disk})
            claim = {"resources": {"requests": size}, "volumeName": f"{name}-{node}"}
            admin.create(CLAIMS.path(PROBE), {"metadata": {"name": name}, "spec": common | claim})

        make_claim("lost")
        pod = plain_pod(name, 1, volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": name}}])
        vms = [{"name": "vm", "template": {"spec": pod["spec"]}}]
        admin.create(REQUESTS.path(PROBE), request_manifest(name, {"policy": PROBE, "vms": vms}))
        eventually(lambda: "NoEligibleNode" in str(admin.get(REQUESTS.path(PROBE, name))), f"{name} to wait")
        admin.delete(paths[0])
        eventually(lambda: admin.get(paths[0]) is None, "the claim to go")
        self._time_until_placed("its claim is made again", name, lambda: make_claim(PROBE))
        for path in paths:
            admin.delete(path)

    def _replan(self) -> None:
        result = self._installation.replan("default")
        if result.returncode:
            raise RuntimeError(f"vne replan failed: {result.stdout}{result.stderr}")
        self.done["replans"] += 1

    def _kill(self) -> None:
        self._fail_over(signal.SIGKILL, "kills")

    def _freeze(self) -> None:
        self._fail_over(signal.SIGSTOP, "freezes")

    def _leader(self) -> Operator | None:
        return next((replica for replica in self.replicas if replica.fetch("/readyz")[1] == "leading"), None)

    def _fail_over(self, fate: signal.Signals, name: str) -> None:
        leader = eventually(self._leader, "a leader")
        self._wait_for_a_write()
        self._strike(leader, fate)
        self._recover(leader, fate, name)

    def _strike(self, leader: Operator, fate: signal.Signals) -> None:
        assert leader.process
        self.is_calm = False
        leader.process.send_signal(fate)

    def _recover(self, leader: Operator, fate: signal.Signals, name: str) -> None:
        (standby,) = (replica for replica in self.replicas if replica is not leader)
        assert leader.process
        started = time.monotonic()
        eventually(lambda: standby.fetch("/readyz")[1] == "leading", "the standby to lead", 120)
        self.seconds["takeover"].append(time.monotonic() - started)
        self.is_calm = True
        if fate == signal.SIGSTOP:
            leader.process.send_signal(signal.SIGCONT)
        eventually(lambda: not leader.is_running, "the old leader to exit")
        leader.start()
        self.done[name] += 1

    def _wait_for_a_write(self) -> None:
        """An idle operator has nothing to leave half-done."""
        deadline, seen = time.monotonic() + 5, len(self._proxy.calls)
        while time.monotonic() < deadline:
            if any(call.is_write and "/pods" in call.path and not call.is_dry_run for call in self._proxy.calls[seen:]):
                return
            time.sleep(0.002)

    def _room(self) -> None:
        admin, number = self._admin, next(self._numbers)
        name, node = f"probe-{number}", NODES.path(None, PROBE)
        appear: Callable[[], object]
        if number % 3 == 0:
            admin.create(PODS.path(PROBE), plain_pod(name, PROBE_CORES, nodeName=PROBE))
            how, appear = "a foreign pod ends", lambda: admin.delete(PODS.path(PROBE, name))
        elif number % 3 == 1:
            admin.patch(node, {"spec": {"unschedulable": True}})
            how, appear = "a node is uncordoned", lambda: admin.patch(node, {"spec": {"unschedulable": False}})
        else:
            admin.delete(node)
            how, appear = "a node joins", lambda: admin.create(NODES.path(), node_manifest(probe_node(PROBE)))
        time.sleep(1)
        vms = [{"name": "vm", "image": "app:0", "resources": {"cpu": PROBE_CORES}}]
        admin.create(REQUESTS.path(PROBE), request_manifest(name, {"policy": PROBE, "vms": vms}))
        eventually(
            lambda: admin.call("GET", REQUESTS.path(PROBE, name)).get("status", {}).get("phase") == "Pending", name
        )
        self._time_until_placed(how, name, appear)

    def _time_until_placed(self, how: str, name: str, appear: Callable[[], object]) -> None:
        admin, started = self._admin, time.monotonic()
        appear()
        eventually(lambda: admin.items(f"{PODS.path(PROBE)}?labelSelector=patternvne.io/vm"), f"a pod for {name}")
        self.seconds[f"placed after {how}"].append(time.monotonic() - started)
        admin.delete(REQUESTS.path(PROBE, name))
        eventually(lambda: not admin.items(PODS.path(PROBE)), "the probe's pod to go")
