"""The pods that Deployments, StatefulSets, Jobs and their like would have, where the files do not hold them already."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from pattern_vne.files.amounts import check_typed_pod
from pattern_vne.files.manifests import Manifest
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, text_map, typed, whole_number
from pattern_vne.model.names import digest
from pattern_vne.model.pods import controller_of, is_finished
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import count, listing

MAX_PODS = 1_000_000
AUTOSCALER = "HorizontalPodAutoscaler"
KINDS = ("Deployment", "ReplicaSet", "ReplicationController", "StatefulSet", "DaemonSet", "Job", "CronJob")

_Key = tuple[str, str, str]
"""Kind, namespace and name. The namespace is empty where a manifest leaves it to `kubectl apply`."""

_OWNER_OF_PODS = {"Deployment": "ReplicaSet", "CronJob": "Job"}
_API_VERSIONS = {"Job": "batch/v1", "ReplicationController": "v1"}
_DAEMON_TOLERATIONS = [
    {"key": f"node.kubernetes.io/{name}", "operator": "Exists", "effect": effect}
    for effect, names in (
        ("NoExecute", "not-ready unreachable"),
        ("NoSchedule", "disk-pressure memory-pressure pid-pressure unschedulable"),
    )
    for name in names.split()
]


class Controllers:
    """Is shown the objects as they stream past, and then makes the pods that were missing."""

    def __init__(self) -> None:
        self._workloads: dict[_Key, Manifest] = {}
        self._least_replicas: dict[_Key, int] = {}
        self._pods: Counter[_Key] = Counter()
        self._has_real_pods = False

    def add(self, workload: Manifest) -> None:
        body, namespace = workload.body, typed(workload.body["metadata"], "namespace", str, "")
        spec = typed(body, "spec", dict)
        if workload.kind == AUTOSCALER:
            target = typed(spec, "scaleTargetRef", dict)
            key = (typed(target, "kind", str), namespace, typed(target, "name", str))
            self._least_replicas[key] = whole_number(spec, "minReplicas", 1, 0, MAX_PODS)
            return
        metadata = {key: value for key, value in body["metadata"].items() if key != "managedFields"}
        slim = replace(workload, body=body | {"metadata": metadata})
        if workload.kind != "ReplicaSet" or spec.get("replicas") != 0:  # a cluster keeps ten old ones a Deployment
            self._workloads[workload.kind, namespace, workload.name] = slim

    def see_pod(self, pod: Manifest) -> None:
        self._has_real_pods |= pod.is_from_cluster
        if not (owner := controller_of(pod.body)):
            return
        kind, name = typed(owner, "kind", str), typed(owner, "name", str)
        if kind != "Job" and is_finished(pod.body):
            return
        # A dump of pods holds no ReplicaSet or Job, but each is named for its own owner and a suffix.
        above = [(upper, name.rpartition("-")[0]) for upper, lower in _OWNER_OF_PODS.items() if lower == kind]
        for each_kind, each_name in ((kind, name), *(() if is_finished(pod.body) else above)):
            self._pods.update([(each_kind, pod.namespace, each_name), (each_kind, "", each_name)])

    def missing_pods(self, claims: Collection[tuple[str, str]], notes: list[str]) -> Iterator[Manifest]:
        """`claims` are the namespaces and names of the PersistentVolumeClaims that exist."""
        expanded: Counter[str] = Counter()
        made, short = 0, []
        for key, workload in self._workloads.items():
            with at(workload.where):
                wanted = 0 if self._is_spoken_for(workload) else self._replicas(key, workload)
                if present := self._pods[key]:
                    if present < wanted and workload.kind not in ("Job", "CronJob"):
                        short.append(f"{workload.name} ({present:,} of {wanted:,})")
                    continue
                if (made := made + wanted) > MAX_PODS:
                    raise InputError(f"the workloads come to more than the limit of {MAX_PODS:,} pods")
                if wanted:
                    expanded[workload.kind] += 1
                    yield from _pods_of(workload, wanted, claims)
        if expanded:
            kinds = listing([count(number, kind) for kind, number in expanded.items()], len(KINDS))
            runs = " A CronJob counts as one run under way." if expanded["CronJob"] else ""
            notes.append(f"Made the pods of {kinds} from the templates.{runs}")
        if short:
            notes.append(f"Fewer pods are in the files than are asked for, and only those count: {listing(short)}.")

    def _is_spoken_for(self, workload: Manifest) -> bool:
        if workload.kind == "CronJob":  # a dump shows the runs that are under way
            return workload.is_from_cluster and self._has_real_pods
        owner = controller_of(workload.body) or {}
        above = self._workloads.get((owner.get("kind", ""), workload.namespace, owner.get("name", "")))
        if above is None or _OWNER_OF_PODS.get(above.kind) != workload.kind:
            return False
        return above.kind == "Deployment" or not self._is_spoken_for(above)

    def _replicas(self, key: _Key, workload: Manifest) -> int:
        spec, status = workload.body["spec"], typed(workload.body, "status", dict, {})
        if workload.body["metadata"].get("deletionTimestamp") or spec.get("suspend"):
            return 0
        if workload.kind == "DaemonSet":
            return 1
        if workload.kind not in ("Job", "CronJob"):
            return whole_number(spec, "replicas", self._least_replicas.get(key, 1), 0, MAX_PODS)
        ended = (each for each in status.get("conditions") or () if each["type"] in ("Complete", "Failed"))
        if any(str(each["status"]) == "True" for each in ended):
            return 0
        spec = _pod_maker(workload)
        at_once = whole_number(spec, "parallelism", 1, 0, 2**31)
        return min(at_once, whole_number(spec, "completions", at_once, 0, 2**31))


def _pod_maker(workload: Manifest) -> Json:
    """The spec that holds the pod template."""
    spec: Json = workload.body["spec"]
    return typed(typed(spec, "jobTemplate", dict), "spec", dict) if workload.kind == "CronJob" else spec


def _pods_of(workload: Manifest, replicas: int, claims: Collection[tuple[str, str]]) -> Iterator[Manifest]:
    maker, kind = _pod_maker(workload), _OWNER_OF_PODS.get(workload.kind, workload.kind)
    template = typed(maker, "template", dict)
    with at("template"):
        spec, metadata = typed(template, "spec", dict), typed(template, "metadata", dict, {})
        if not typed(spec, "containers", list):
            raise InputError("spec.containers is empty")
        if not workload.is_from_cluster:
            check_typed_pod(spec)
        labels = text_map(metadata, "labels")
    revision = digest([workload.namespace, workload.kind, workload.name])
    name = workload.name
    labels |= {
        "Deployment": {"pod-template-hash": revision},
        "StatefulSet": {"controller-revision-hash": f"{name}-{revision}"},
        "Job": {"job-name": name, "batch.kubernetes.io/job-name": name},
    }.get("Job" if kind == "Job" else workload.kind, {})
    if kind == "DaemonSet":
        spec = spec | {"tolerations": [*typed(spec, "tolerations", list, []), *_DAEMON_TOLERATIONS]}
    owner = {"apiVersion": _API_VERSIONS.get(kind, "apps/v1"), "kind": kind, "name": name, "uid": revision}
    shared = {
        "namespace": workload.namespace,
        "labels": labels,
        "annotations": typed(metadata, "annotations", dict, {}),
        "ownerReferences": [owner | {"controller": True}],
    } | {key: value for key, value in workload.body["metadata"].items() if key == "creationTimestamp"}
    first = whole_number(typed(maker, "ordinals", dict, {}), "start", 0, 0, 2**31)
    for index in range(first, first + replicas):
        own = shared | {"name": name if kind == "DaemonSet" else f"{name}-{index}"}
        if workload.is_from_cluster:
            own["uid"] = f"{revision}-{index}"
        body: Json = {"apiVersion": "v1", "kind": "Pod", "metadata": own, "spec": spec, "status": {"phase": "Pending"}}
        if kind == "StatefulSet":
            _give_identity(body, maker, index, claims)
        yield Manifest("Pod", body, workload.where, on_every_node=kind == "DaemonSet")


def _give_identity(pod: Json, stateful_set: Json, index: int, claims: Collection[tuple[str, str]]) -> None:
    """A claim that does not exist yet would be provisioned wherever the pod goes, so it is left off."""
    metadata = pod["metadata"]
    own_labels = {"statefulset.kubernetes.io/pod-name": metadata["name"], "apps.kubernetes.io/pod-index": str(index)}
    metadata["labels"] = metadata["labels"] | own_labels
    volumes = [
        {"name": template["metadata"]["name"], "persistentVolumeClaim": {"claimName": claim}}
        for template in typed(stateful_set, "volumeClaimTemplates", list, [])
        if (metadata["namespace"], claim := f"{template['metadata']['name']}-{metadata['name']}") in claims
    ]
    if volumes:
        pod["spec"] = pod["spec"] | {"volumes": [*typed(pod["spec"], "volumes", list, []), *volumes]}
