"""The promise, checked against what the API server shows. It shares no logic with the operator.

It knows only the soak's own requests: short-form VMs with whole cores, and links in whole Mbit/s.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kubernetes.utils import parse_quantity

from benchmarks.soak import room
from benchmarks.soak.pods import (
    QUEUE,
    REQUEST_GATE,
    cores_of,
    evicted_at,
    has_failed,
    has_gate,
    is_live,
    is_running,
    is_vm,
    labels_of,
    owner_of,
    pin_of,
    vm_of,
)
from pattern_vne.model.resources import Json

GRACE = 20.0
"""How long a fault may last while the operator is up and the API server answers."""
URGENT = "-urgent"
"""How the name of a request ends whose pods have a high priority."""
RACE = 2.0
"""How long before its write the operator may have decided, so that it cannot know what has happened since."""
LAUNCH = 5.0
"""The same for a new pod, which may first have to wait for the one that it replaces."""


@dataclass(frozen=True)
class Limits:
    cores: int
    nic: int
    uplink: int


def vms_of(spec: Json) -> dict[str, tuple[str, int]]:
    """Each VM's image and cores."""
    return {
        f"{entry['name']}-{index}": (entry["image"], int(entry["resources"]["cpu"]))
        for entry in spec["vms"]
        for index in range(entry["replicas"])
    }


def _runs(pod: Json) -> tuple[str, int]:
    return pod["spec"]["containers"][0]["image"], cores_of(pod)


def _ready(request: Json) -> Json:
    return next((each for each in request.get("status", {}).get("conditions", ()) if each["type"] == "Ready"), {})


@dataclass
class Checker:
    limits: Limits
    violations: list[str] = field(default_factory=list)
    longest: dict[str, float] = field(default_factory=dict)
    """For each kind of passing fault, the most calm seconds that one lasted."""
    pods_made: int = 0
    rollbacks: set[str] = field(default_factory=set)
    pods: dict[str, Json] = field(default_factory=dict)
    requests: dict[str, Json] = field(default_factory=dict)
    excused: set[str] = field(default_factory=set)
    """The uids of pods that the soak takes down, and of requests that it deletes."""
    edits: defaultdict[str, list[Json]] = field(default_factory=lambda: defaultdict(list))
    """For each request, every spec that the soak has sent, in order."""
    counts: Counter[str] = field(default_factory=Counter)
    _taken_down: set[tuple[str, str]] = field(default_factory=set)
    _lasted: dict[tuple[str, str], float] = field(default_factory=dict)

    _now: float = 0.0
    """In calm seconds, as the times below are."""
    _foreign_since: dict[str, float] = field(default_factory=dict)
    """By uid: since when each foreign pod is bound, with nothing to keep the operator from seeing it."""
    _orphaned_at: dict[str, float] = field(default_factory=dict)
    _lost_at: dict[tuple[str, str], float] = field(default_factory=dict)
    """The VMs that the soak has taken down, until they run again."""
    _unsettled_since: dict[str, float] = field(default_factory=dict)
    """The requests whose pods are not those of their latest spec."""
    _room_wanted_at: float = -math.inf

    def see_request(self, request: Json) -> None:
        self.requests[request["metadata"]["name"]] = request

    def forget_request(self, key: str) -> None:
        self._note_wanted_room()
        del self.requests[key.partition("/")[2]]

    def see_pod(self, pod: Json) -> None:
        name = pod["metadata"]["name"]
        if name in self.pods and self.pods[name]["metadata"]["uid"] != pod["metadata"]["uid"]:
            self.forget_pod(f"/{name}")  # a relist shows no deletion between namesakes
        before, self.pods[name] = self.pods.get(name), pod
        if not is_vm(pod):
            if pod["spec"].get("nodeName"):
                self._foreign_since.setdefault(pod["metadata"]["uid"], self._now)
            return
        if owner_of(pod) is None:
            self._orphaned_at.setdefault(pod["metadata"]["uid"], self._now)
        else:
            self._orphaned_at.pop(pod["metadata"]["uid"], None)
        if is_running(pod) and evicted_at(pod) is None:
            self._taken_down.discard(vm_of(pod))
            self._lost_at.pop(vm_of(pod), None)
        if before is None:
            self._check_new(pod)
        elif has_gate(before, REQUEST_GATE) and not has_gate(pod, REQUEST_GATE):
            self.counts["gates lifted"] += 1
            self._check_room(pod, "released")
        elif is_running(before) and not is_running(pod):
            self._check_cause(pod)
        if pod["spec"].get("nodeName") not in (None, pin_of(pod)):
            self.violations.append(f"pod {name} is bound away from its pin")

    def forget_pod(self, key: str) -> None:
        pod = self.pods.pop(key.partition("/")[2])
        self._foreign_since.pop(pod["metadata"]["uid"], None)
        if is_vm(pod) and is_running(pod):
            self._check_cause(pod)

    def _ours(self) -> list[Json]:
        return list(filter(is_vm, self.pods.values()))

    def _standing(self) -> list[Json]:
        return [pod for pod in self._ours() if is_live(pod) and not has_failed(pod)]

    def running_vms(self) -> list[Json]:
        return sorted(filter(is_running, self._ours()), key=vm_of)

    def ownerless(self) -> list[Json]:
        return [pod for pod in self._standing() if owner_of(pod) is None]

    def is_named(self, pod: Json) -> bool:
        """By the request of its name, which lists the first three and counts the rest."""
        message = _ready(self.requests.get(vm_of(pod)[0], {})).get("message", "")
        names = sorted(each["metadata"]["name"] for each in self.ownerless() if vm_of(each)[0] == vm_of(pod)[0])
        return pod["metadata"]["name"] in message or (names[0] in message and f"and {len(names) - 3} more" in message)

    def _check_new(self, pod: Json) -> None:
        self.pods_made += 1
        self._check_room(pod, "made")
        if any(each is not pod and vm_of(each) == vm_of(pod) for each in self.running_vms()):
            self.violations.append(f"pod {pod['metadata']['name']} was made for a VM that runs")

    def _check_room(self, pod: Json, event: str) -> None:
        node = pin_of(pod)
        here = [each for each in self.pods.values() if self._holds_room(each, node)]
        if room.fits(here, self.limits.cores):
            return
        if room.fits_but_for_a_preemption(here, self.limits.cores):
            self.counts[f"pods {event} during a preemption on their node"] += 1
        else:
            held = ", ".join(map(room.describe, here))
            self.violations.append(f"pod {pod['metadata']['name']} was {event}, and overcommits {node}: {held}")

    def _holds_room(self, pod: Json, node: str) -> bool:
        """A pin reserves nothing, so the scheduler may give a foreign pod the room that was just decided on."""
        if has_failed(pod):
            return False
        if is_vm(pod):
            return pin_of(pod) == node
        return pod["spec"].get("nodeName") == node and self._now > self._foreign_since[pod["metadata"]["uid"]] + LAUNCH

    def _check_cause(self, pod: Json) -> None:
        request, vm = vm_of(pod)
        if {pod["metadata"]["uid"], owner_of(pod)} & self.excused:
            self._lost_at[request, vm] = self._now
            return
        if owner_of(pod) is None:
            if self._now > self._orphaned_at[pod["metadata"]["uid"]] + RACE:
                self.violations.append(f"running pod {pod['metadata']['name']} was taken down, though it had no owner")
            return
        status = self.requests.get(request, {}).get("status", {})
        since_applied = self.edits[request][max(status.get("appliedGeneration", 1) - 1, 0) :]
        # A request that never started loses all its pods when it goes back to waiting, whatever an edit has changed.
        is_rolled_back = "startedGeneration" not in status and status.get("phase") == "Pending"
        if not is_rolled_back and any(vms_of(spec).get(vm) != _runs(pod) for spec in since_applied):
            self._check_step(pod, since_applied)
            return
        if evicted_at(pod) is not None:
            self._check_eviction(pod)
            return
        if "startedGeneration" in status:
            self.violations.append(f"running pod {pod['metadata']['name']} was deleted without cause")
        else:
            self.rollbacks.add(request)

    def _down(self, pod: Json, vms: Iterable[str], taken_down: set[tuple[str, str]]) -> int:
        """Of those VMs of its request, how many were taken down and do not run again yet."""
        request, running = vm_of(pod)[0], {vm_of(each) for each in self.running_vms()}
        return sum((request, vm) not in running and (request, vm) in taken_down for vm in vms)

    def _check_step(self, pod: Json, specs: list[Json]) -> None:
        (request, vm), group = vm_of(pod), labels_of(pod)["patternvne.io/vm-group"]
        entries = [entry for spec in specs for entry in spec["vms"] if entry["name"] == group]
        if all("rollingUpdate" in entry for entry in entries) and all(vm in vms_of(spec) for spec in specs):
            self._taken_down.add((request, vm))
            vms = [
                name
                for name in vms_of(specs[-1])
                if name.startswith(f"{group}-") and all(name in vms_of(each) for each in specs)
            ]
            self.counts["VMs replaced by a rolling update"] += 1
            if self._down(pod, vms, self._taken_down) > entries[-1]["rollingUpdate"]["maxUnavailable"]:
                self.violations.append(f"the update of {request} took down {vm} beyond maxUnavailable")
            self._check_budget(pod)

    def _check_eviction(self, pod: Json) -> None:
        """In this pool the operator evicts only to preempt, or to move a VM whose request has a budget."""
        name, request = pod["metadata"]["name"], vm_of(pod)[0]
        self._note_wanted_room()
        self.counts["VMs preempted or moved"] += 1
        if request.endswith(URGENT) or self._now > self._room_wanted_at + RACE:
            if "disruptionBudget" not in self.edits[request][-1]:
                self.violations.append(f"running pod {name} was evicted without cause")
            elif self._now > self._unsettled_since.get(request, self._now) + RACE:
                self.violations.append(f"pod {name} was moved, though {request} is not at rest")
        self._taken_down.add(vm_of(pod))
        self._check_budget(pod)

    def _check_budget(self, pod: Json) -> None:
        """VMs that others have taken down draw on it too."""
        request = vm_of(pod)[0]
        spec = self.edits[request][-1]
        if "disruptionBudget" not in spec:
            return
        lost = {vm for vm, moment in self._lost_at.items() if self._now > moment + RACE}
        if self._down(pod, vms_of(spec), self._taken_down | lost) > spec["disruptionBudget"]["maxUnavailable"]:
            self.violations.append(f"the budget of {request} was broken for pod {pod['metadata']['name']}")

    def _unsettled(self) -> list[str]:
        has: defaultdict[str, dict[str, tuple[str, int]]] = defaultdict(dict)
        for pod in self._standing():
            request, vm = vm_of(pod)
            has[request][vm] = _runs(pod)
        return [name for name in self.requests if has[name] != vms_of(self.edits[name][-1])]

    def _note_wanted_room(self) -> None:
        waiting = [vm_of(pod)[0] for pod in self._standing() if not is_running(pod)]
        if any(name.endswith(URGENT) for name in [*self._unsettled(), *waiting]):
            self._room_wanted_at = self._now

    def tick(self, calm_seconds: float) -> None:
        """Faults that must pass. Only the time in which the operator could act counts against it."""
        self._now += calm_seconds
        if not calm_seconds:  # a write that is being retried can be older than any pod
            self._foreign_since = dict.fromkeys(self._foreign_since, self._now)
        self._note_wanted_room()
        self._unsettled_since = {name: self._unsettled_since.get(name, self._now) for name in self._unsettled()}
        for request, vm in [*self._lost_at, *self._taken_down]:
            if vm not in vms_of(self.edits[request][-1]):  # if an edit brings it back, it is a new VM
                self._lost_at.pop((request, vm), None)
                self._taken_down.discard((request, vm))
        self._lasted = {fault: self._lasted.get(fault, 0.0) + calm_seconds for fault in self.faults()}
        for (kind, subject), seconds in self._lasted.items():
            self.longest[kind] = max(self.longest.get(kind, 0.0), seconds)
            if seconds > GRACE >= seconds - calm_seconds:
                self.violations.append(f"{subject} stayed {kind}: {self.requests.get(subject, {}).get('status')}")

    def faults(self) -> Iterator[tuple[str, str]]:
        families: defaultdict[str, list[Json]] = defaultdict(list)
        for pod in filter(owner_of, self._standing()):
            families[vm_of(pod)[0]].append(pod)
        # With no request of its name, it is what `--cascade=orphan` asked for.
        unclaimed = (pod for pod in self.ownerless() if vm_of(pod)[0] in self.requests and not self.is_named(pod))
        for name in {vm_of(pod)[0] for pod in unclaimed}:
            yield "with a pod that is neither taken back nor named", name
        for name in families.keys() - self.requests.keys():
            yield "orphaned", name
        carried: Counter[tuple[str, ...]] = Counter()
        for name, request in self.requests.items():
            yield from ((kind, name) for kind in self._faults_of(request, families[name]))
            carried += self._traffic(request, families[name])
        for wire, bandwidth in carried.items():
            if bandwidth > (self.limits.nic if len(wire) == 1 else self.limits.uplink):
                yield "oversubscribed", "-".join(wire)

    def _faults_of(self, request: Json, pods: list[Json]) -> Iterator[str]:
        status = request.get("status", {})
        applied = status.get("appliedSpec", request["spec"])
        placed = sorted((labels_of(pod)["patternvne.io/vm"], pin_of(pod)) for pod in pods)
        is_whole = [vm for vm, _ in placed] == sorted(vms_of(applied)) and all(map(is_running, pods))
        is_queued = any(has_gate(pod, QUEUE) for pod in pods) and (
            "startedGeneration" in status or not any(map(is_running, pods))
        )
        if pods and not (is_whole or is_queued or ("startedGeneration" in status and all(map(is_running, pods)))):
            yield "half-started"
        claimed = sorted((each["vm"], each["node"]) for each in status.get("placements", ()))
        ready = _ready(request)
        is_explained = ready.get("reason") not in (None, "Placing", "Replacing") and ready["message"]
        if status.get("observedGeneration") != request["metadata"]["generation"] or not is_explained:
            yield "without a reason"
        elif claimed != placed or (ready["status"] == "True" and not is_whole):
            yield "misreported"
        if max(Counter(node for _, node in placed).values(), default=0) > applied.get("maxPerNode", len(placed)):
            yield "crowded"

    def _traffic(self, request: Json, pods: list[Json]) -> Counter[tuple[str, ...]]:
        """NIC load from where the pods really are, pair by pair; uplink load from the routes in the status."""
        status = request.get("status", {})
        carried: Counter[tuple[str, ...]] = Counter()
        for link in status.get("appliedSpec", request["spec"]).get("links", ()):
            for pair in itertools.combinations(pods, 2):
                groups = sorted(labels_of(pod)["patternvne.io/vm-group"] for pod in pair)
                if groups == sorted((link["from"], link["to"])) and pin_of(pair[0]) != pin_of(pair[1]):
                    carried.update({(pin_of(pod),): int(parse_quantity(link["bandwidth"])) for pod in pair})
        for route in status.get("network", {}).get("routes", ()):
            hops = (tuple(sorted(hop)) for hop in itertools.pairwise(route["path"]))
            carried.update(dict.fromkeys(hops, int(parse_quantity(route["bandwidth"]))))
        return carried
