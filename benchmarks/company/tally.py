"""What a watch of all pods shows. It is pure, and shares no logic with the operator, whose judge it is."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from kubernetes.utils import parse_quantity

from pattern_vne.model.resources import Json


@dataclass(frozen=True)
class Lack:
    """Summed over the workloads of one kind."""

    workloads: int
    moments: int
    seconds: float


@dataclass(frozen=True)
class Reading:
    nodes_in_use: int
    evictions: int
    pods_made: int
    short: Lack
    """Deployments with fewer Ready pods than they want."""
    down: Lack
    """Deployments with none."""
    stateful_short: Lack
    fullest_cpu: float
    fullest_memory: float
    """The largest shares of a node that its Ready pods requested, whenever a new one turned Ready there."""
    stand_ins: int
    seconds: float
    """Until a pod last came, turned Ready, changed hands or went."""


@dataclass(frozen=True)
class _Pod:
    node: str | None
    controller: str | None
    """Its kind."""
    is_live: bool
    is_serving: bool
    requests: Mapping[str, float]


class _Spells:
    """The times during which something was so."""

    def __init__(self) -> None:
        self.count = 0
        self.since: float | None = None
        self._ended = 0.0

    def note(self, is_so: bool, now: float) -> None:
        if is_so and self.since is None:
            self.count, self.since = self.count + 1, now
        elif not is_so and self.since is not None:
            self._ended, self.since = self.seconds(now), None

    def seconds(self, now: float) -> float:
        return self._ended + (0 if self.since is None else now - self.since)


class _Workload:
    def __init__(self, manifest: Json) -> None:
        self.kind: str = manifest["kind"]
        self.short, self.down = _Spells(), _Spells()
        self.serving: set[str] = set()
        self._namespace: str = manifest["metadata"]["namespace"]
        self._selector: Json = manifest["spec"]["selector"]
        self._replicas: int = manifest["spec"].get("replicas", 1)

    def selects(self, pod: Json) -> bool:
        """By labels, as a Service does, so a stand-in counts."""
        if pod["metadata"]["namespace"] != self._namespace:
            return False
        labels = pod["metadata"].get("labels", {})
        has_labels = self._selector.get("matchLabels", {}).items() <= labels.items()
        return has_labels and all(_meets(labels, each) for each in self._selector.get("matchExpressions", ()))

    def judge(self, now: float) -> None:
        self.short.note(len(self.serving) < self._replicas, now)
        self.down.note(self._replicas > 0 and not self.serving, now)


class Tally:
    def __init__(self, nodes: Iterable[Json], workloads: Iterable[Json], pods: Sequence[Json], now: float) -> None:
        """`workloads` are the Deployments and StatefulSets, and `pods` are those at the start."""
        self._room = {node["metadata"]["name"]: node["status"]["allocatable"] for node in nodes}
        self._workloads = [_Workload(each) for each in workloads]
        self._pods = {pod["metadata"]["uid"]: _summary(pod) for pod in pods}
        self._first = set(self._pods)
        self._made: set[str] = set()
        self._evicted: set[str] = set()
        self._fullest = {"cpu": 0.0, "memory": 0.0}
        self._began = self.last_change = now
        for workload in self._workloads:
            selected = (pod["metadata"]["uid"] for pod in pods if workload.selects(pod))
            workload.serving = {uid for uid in selected if self._pods[uid].is_serving}
            workload.judge(now)

    def see(self, event: str, pod: Json, now: float) -> None:
        uid = pod["metadata"]["uid"]
        before, after = self._pods.pop(uid, None), None if event == "DELETED" else _summary(pod)
        if after:
            self._pods[uid] = after
        if after != before:
            self.last_change = now
        if uid not in self._first:
            self._made.add(uid)
        if _condition(pod, "DisruptionTarget").get("reason") == "EvictionByEvictionAPI":
            self._evicted.add(uid)
        if after and after.is_serving and after.node and uid in self._made and not (before and before.is_serving):
            self._weigh(after.node)
        for workload in self._workloads:
            workload.serving.discard(uid)
            if after and after.is_serving and workload.selects(pod):
                workload.serving.add(uid)
            workload.judge(now)

    def is_settled(self) -> bool:
        """Whether every workload is whole, and no pod is starting or ending."""
        are_whole = all(workload.short.since is None for workload in self._workloads)
        return are_whole and all(pod.is_serving for pod in self._pods.values())

    def reading(self, now: float) -> Reading:
        live = [pod for pod in self._pods.values() if pod.is_live]
        deployments = [each for each in self._workloads if each.kind == "Deployment"]
        return Reading(
            nodes_in_use=len({pod.node for pod in live if pod.node and pod.controller != "DaemonSet"}),
            evictions=len(self._evicted),
            pods_made=len(self._made),
            short=_lack([each.short for each in deployments], now),
            down=_lack([each.down for each in deployments], now),
            stateful_short=_lack([each.short for each in self._workloads if each.kind == "StatefulSet"], now),
            fullest_cpu=self._fullest["cpu"],
            fullest_memory=self._fullest["memory"],
            stand_ins=sum(pod.controller == "Deployment" for pod in live),
            seconds=self.last_change - self._began,
        )

    def _weigh(self, node: str) -> None:
        # Only Ready pods: with no gate, a ReplicaSet's own new pod is bound anywhere for a moment, and never starts.
        pods = [pod for pod in self._pods.values() if pod.node == node and pod.is_serving]
        for resource, fullest in self._fullest.items():
            share = sum(pod.requests[resource] for pod in pods) / float(parse_quantity(self._room[node][resource]))
            self._fullest[resource] = max(fullest, share)


def _lack(spells: list[_Spells], now: float) -> Lack:
    counts = [each.count for each in spells if each.count]
    return Lack(len(counts), sum(counts), sum(each.seconds(now) for each in spells))


def _summary(pod: Json) -> _Pod:
    owners = pod["metadata"].get("ownerReferences", ())
    controller = next((each["kind"] for each in owners if each.get("controller")), None)
    is_live = "deletionTimestamp" not in pod["metadata"] and pod["status"].get("phase") not in ("Succeeded", "Failed")
    asked = [each.get("resources", {}).get("requests", {}) for each in pod["spec"]["containers"]]
    requests = {name: float(sum(parse_quantity(each.get(name, 0)) for each in asked)) for name in ("cpu", "memory")}
    return _Pod(pod["spec"].get("nodeName"), controller, is_live, is_live and bool(_condition(pod, "Ready")), requests)


def _condition(pod: Json, kind: str) -> Json:
    """Empty unless it is true."""
    conditions = pod["status"].get("conditions", ())
    return next((each for each in conditions if each["type"] == kind and each["status"] == "True"), {})


def _meets(labels: Json, expression: Json) -> bool:
    key, operator = expression["key"], expression["operator"]
    if operator in ("In", "NotIn"):
        return (labels.get(key) in expression["values"]) == bool(operator == "In")
    return (key in labels) == bool(operator == "Exists")
