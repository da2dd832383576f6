"""The promise, checked against what the API server shows. It shares no logic with the operator.

It knows only the soak's own requests: short-form VMs with whole cores, and links in whole Mbit/s.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kubernetes.utils import parse_quantity

from pattern_vne.model.resources import Json

GRACE = 20.0
"""How long a fault may last while the operator is up and the API server answers."""
QUEUE = "example.com/queue"


@dataclass(frozen=True)
class Limits:
    cores: int
    nic: int
    uplink: int


def _labels(pod: Json) -> Json:
    labels: Json = pod["metadata"].get("labels", {})
    return labels


def _node(pod: Json) -> str:
    terms = pod["spec"]["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    return str(terms["nodeSelectorTerms"][0]["matchFields"][0]["values"][0])


def _cores(pod: Json) -> int:
    return int(pod["spec"]["containers"][0]["resources"]["requests"]["cpu"])


def _priority(pod: Json) -> int:
    return int(pod["spec"].get("priority", 0))


def _may_preempt(pod: Json, other: Json) -> bool:
    is_gated = {"name": "patternvne.io/whole-request"} in pod["spec"].get("schedulingGates", ())
    return is_gated and _priority(pod) > _priority(other)


def _describe(pod: Json) -> str:
    metadata = pod["metadata"]
    facts = (pod["status"]["phase"], metadata["creationTimestamp"], "" if _is_live(pod) else "terminating")
    return f"{metadata['name']}: {_cores(pod)} cores {' '.join(facts)}"


def _is_live(pod: Json) -> bool:
    return "deletionTimestamp" not in pod["metadata"]


def _is_queued(pod: Json) -> bool:
    return {"name": QUEUE} in pod["spec"].get("schedulingGates", ())


def _was_evicted(pod: Json) -> bool:
    return any(each.get("reason") == "EvictionByEvictionAPI" for each in pod["status"].get("conditions", ()))


def _vm(pod: Json) -> tuple[str, str]:
    return _labels(pod)["patternvne.io/request"], _labels(pod)["patternvne.io/vm"]


def _is_running(pod: Json) -> bool:
    return _is_live(pod) and pod["status"]["phase"] == "Running"


def vms_of(spec: Json) -> dict[str, tuple[str, int]]:
    """Each VM's image and cores."""
    return {
        f"{entry['name']}-{index}": (entry["image"], int(entry["resources"]["cpu"]))
        for entry in spec["vms"]
        for index in range(entry["replicas"])
    }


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
    """Pods that the soak evicts, and requests that it deletes."""
    edits: defaultdict[str, list[Json]] = field(default_factory=lambda: defaultdict(list))
    """For each request, every spec that the soak has sent, in order."""
    counts: Counter[str] = field(default_factory=Counter)
    _taken_down: set[tuple[str, str]] = field(default_factory=set)
    _lasted: dict[tuple[str, str], float] = field(default_factory=dict)

    def see_request(self, request: Json) -> None:
        self.requests[request["metadata"]["name"]] = request

    def forget_request(self, key: str) -> None:
        del self.requests[key.partition("/")[2]]

    def see_pod(self, pod: Json) -> None:
        name = pod["metadata"]["name"]
        before, self.pods[name] = self.pods.get(name), pod
        if "patternvne.io/vm" not in _labels(pod):
            return
        if _is_running(pod):
            self._taken_down.discard(_vm(pod))
        if before is None:
            self._check_new(pod)
        elif _is_running(before) and not _is_live(pod):
            self._check_cause(pod)
        if pod["spec"].get("nodeName") not in (None, _node(pod)):
            self.violations.append(f"pod {name} is bound away from its pin")

    def forget_pod(self, key: str) -> None:
        pod = self.pods.pop(key.partition("/")[2])
        if "patternvne.io/vm" in _labels(pod) and _is_running(pod):
            self._check_cause(pod)

    def _ours(self) -> list[Json]:
        return [pod for pod in self.pods.values() if "patternvne.io/vm" in _labels(pod)]

    def running_vms(self) -> list[Json]:
        return sorted(filter(_is_running, self._ours()), key=_vm)

    def _check_new(self, pod: Json) -> None:
        """The scheduler never overcommits with bound pods, so the test of the operator is to count pinned ones too."""
        self.pods_made += 1
        ours, name = self._ours(), pod["metadata"]["name"]
        # A pod that preempts is made while its victims are still there, and behind our gate until they have gone.
        here = [each for each in ours if _node(each) == _node(pod) and each["status"]["phase"] != "Failed"]
        counted = [each for each in here if _priority(each) >= _priority(pod)]
        if sum(map(_cores, counted)) > self.limits.cores:
            # Room that was booked before a preemption can get its pod during it.
            if sum(_cores(each) for each in counted if not _may_preempt(each, pod)) <= self.limits.cores:
                self.counts["pods made beside a preemption"] += 1
            else:
                self.violations.append(f"pod {name} overcommits {_node(pod)}, which has {list(map(_describe, here))}")
        if any(each is not pod and _vm(each) == _vm(pod) and _is_running(each) for each in ours):
            self.violations.append(f"pod {name} was made for a VM that runs")

    def _check_cause(self, pod: Json) -> None:
        request, vm = _labels(pod)["patternvne.io/request"], _labels(pod)["patternvne.io/vm"]
        if {request, pod["metadata"]["uid"]} & self.excused:
            return
        status = self.requests.get(request, {}).get("status", {})
        runs = (pod["spec"]["containers"][0]["image"], _cores(pod))
        since_applied = self.edits[request][max(status.get("appliedGeneration", 1) - 1, 0) :]
        if any(vms_of(spec).get(vm) != runs for spec in since_applied):
            self._check_step(pod, since_applied)
            return
        if _was_evicted(pod):
            self._check_eviction(pod)
            return
        if "startedGeneration" in status:
            self.violations.append(f"running pod {pod['metadata']['name']} was deleted without cause")
        else:
            self.rollbacks.add(request)

    def _down(self, pod: Json, vms: Iterable[str]) -> int:
        """Of those VMs of its request, how many the operator has taken down and not brought back."""
        request, running = _vm(pod)[0], {_vm(each) for each in self.running_vms()}
        return sum((request, vm) not in running and (request, vm) in self._taken_down for vm in vms)

    def _check_step(self, pod: Json, specs: list[Json]) -> None:
        (request, vm), group = _vm(pod), _labels(pod)["patternvne.io/vm-group"]
        entries = [entry for spec in specs for entry in spec["vms"] if entry["name"] == group]
        if all("rollingUpdate" in entry for entry in entries) and all(vm in vms_of(spec) for spec in specs):
            self._taken_down.add((request, vm))
            vms = [
                name
                for name in vms_of(specs[-1])
                if name.startswith(f"{group}-") and all(name in vms_of(each) for each in specs)
            ]
            self.counts["VMs replaced by a rolling update"] += 1
            if self._down(pod, vms) > entries[-1]["rollingUpdate"]["maxUnavailable"]:
                self.violations.append(f"the update of {request} took down {vm} beyond maxUnavailable")
            self._check_budget(pod)

    def _check_eviction(self, pod: Json) -> None:
        """In this pool the operator evicts only to preempt, or to move a VM whose request has a budget."""
        request, spec = _vm(pod)[0], self.edits[_vm(pod)[0]][-1]
        is_wanted = any(name.endswith("-urgent") for name in self.edits) and not request.endswith("-urgent")
        self.counts["VMs preempted or moved"] += 1
        if not (is_wanted or "disruptionBudget" in spec):
            self.violations.append(f"running pod {pod['metadata']['name']} was evicted without cause")
        self._taken_down.add(_vm(pod))
        self._check_budget(pod)

    def _check_budget(self, pod: Json) -> None:
        request, spec = _vm(pod)[0], self.edits[_vm(pod)[0]][-1]
        if "disruptionBudget" in spec and self._down(pod, vms_of(spec)) > spec["disruptionBudget"]["maxUnavailable"]:
            self.violations.append(f"the budget of {request} was broken for pod {pod['metadata']['name']}")

    def tick(self, calm_seconds: float) -> None:
        """Faults that must pass. Only the time in which the operator could act counts against it."""
        self._lasted = {fault: self._lasted.get(fault, 0.0) + calm_seconds for fault in self.faults()}
        for (kind, subject), seconds in self._lasted.items():
            self.longest[kind] = max(self.longest.get(kind, 0.0), seconds)
            if seconds > GRACE >= seconds - calm_seconds:
                self.violations.append(f"{subject} stayed {kind}: {self.requests.get(subject, {}).get('status')}")

    def faults(self) -> Iterator[tuple[str, str]]:
        families: defaultdict[str, list[Json]] = defaultdict(list)
        for pod in (each for each in self._ours() if _is_live(each) and each["status"]["phase"] != "Failed"):
            families[_labels(pod)["patternvne.io/request"]].append(pod)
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
        placed = sorted((_labels(pod)["patternvne.io/vm"], _node(pod)) for pod in pods)
        is_whole = [vm for vm, _ in placed] == sorted(vms_of(applied)) and all(map(_is_running, pods))
        is_queued = any(map(_is_queued, pods)) and ("startedGeneration" in status or not any(map(_is_running, pods)))
        if pods and not (is_whole or is_queued or ("startedGeneration" in status and all(map(_is_running, pods)))):
            yield "half-started"
        claimed = sorted((each["vm"], each["node"]) for each in status.get("placements", ()))
        ready: Json = next((each for each in status.get("conditions", ()) if each["type"] == "Ready"), {})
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
                groups = sorted(_labels(pod)["patternvne.io/vm-group"] for pod in pair)
                if groups == sorted((link["from"], link["to"])) and _node(pair[0]) != _node(pair[1]):
                    carried.update({(_node(pod),): int(parse_quantity(link["bandwidth"])) for pod in pair})
        for route in status.get("network", {}).get("routes", ()):
            hops = (tuple(sorted(hop)) for hop in itertools.pairwise(route["path"]))
            carried.update(dict.fromkeys(hops, int(parse_quantity(route["bandwidth"]))))
        return carried
