"""A VM's pod: how we write one, and the little we keep of one that we read."""

import copy
import hashlib
from sys import intern
from typing import NamedTuple

import orjson

from pattern_vne.controller.pod_health import Crash, Ending, crash_of, ending_of, trouble_of
from pattern_vne.controller.revision import NEVER
from pattern_vne.kube.conditions import find_condition
from pattern_vne.model.constraints import REQUIRED
from pattern_vne.model.embedding import Load, Placement
from pattern_vne.model.names import (
    API_VERSION,
    GROUP,
    REQUEST_KIND,
    REQUEST_LABEL,
    REQUEST_UID_LABEL,
    VM_GROUP_LABEL,
    VM_LABEL,
    as_label,
    digest,
)
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pods import controller_of, pod_limits
from pattern_vne.model.quantities import MAX_AMOUNT, format_amount
from pattern_vne.model.request import group_of
from pattern_vne.model.resources import BANDWIDTH, Json, Shape, shape_of, total_of
from pattern_vne.model.sharing import shared

GATE = f"{GROUP}/whole-request"
PLACEMENT_ANNOTATION = f"{GROUP}/placement"
PLACEMENT_VERSION = 1
ORIGIN_ANNOTATION = f"{GROUP}/origin-uid"
DNS_LABEL = f"{GROUP}/dns"

_SHAPING_ANNOTATIONS = ("kubernetes.io/ingress-bandwidth", "kubernetes.io/egress-bandwidth")
_LEAST_SHAPED = 1000  # the kubelet refuses to start a pod with a lower cap


class Owner(NamedTuple):
    namespace: str
    name: str
    uid: str

    @property
    def service(self) -> str:
        """A Service's name must start with a letter."""
        return self.name if self.name[0].isalpha() else as_label(f"vnr-{self.name}")

    def metadata(self, name: str) -> Json:
        """Nothing is copied from the request, so Argo CD's tracking label and annotation stay off its objects."""
        reference = {"apiVersion": API_VERSION, "kind": REQUEST_KIND, "name": self.name, "uid": self.uid}
        return {
            "name": name,
            "labels": {REQUEST_LABEL: self.name, REQUEST_UID_LABEL: self.uid},
            "ownerReferences": [{**reference, "controller": True, "blockOwnerDeletion": True}],
        }

    def pod_name(self, vm: str, attempt: int) -> str:
        """The same on every retry, so a create whose answer was lost cannot make a second pod."""
        suffix = hashlib.sha256(f"{self.uid}/{vm}/{attempt}".encode()).hexdigest()[:10]
        return f"{f'{self.name}-{vm}'[:52].rstrip('-')}-{suffix}"

    @property
    def budget(self) -> str:
        """Not the request's own name, which its author may want for a PodDisruptionBudget of their own."""
        return f"{self.name}-{digest([self.uid], 6)}"

    def network_policy(self, group: str) -> str:
        return f"{self.name}-{group}-{digest([self.uid, group], 6)}"


def owner_of(manifest: Json) -> Owner | None:
    """Labels prove nothing: anyone can copy them."""
    reference = controller_of(manifest)
    if not reference or reference["kind"] != REQUEST_KIND or not reference["apiVersion"].startswith(f"{GROUP}/"):
        return None
    return Owner(manifest["metadata"]["namespace"], reference["name"], reference["uid"])


def former_owner_of(manifest: Json) -> Owner | None:
    """For an object with no controller, the request that its labels name. The proof is the caller's to find."""
    metadata = manifest["metadata"]
    labels = metadata.get("labels") or {}
    if not (labels.get(REQUEST_UID_LABEL) and labels.get(REQUEST_LABEL)) or controller_of(manifest):
        return None
    return Owner(metadata["namespace"], labels[REQUEST_LABEL], "")


def unpinned_pod(owner: Owner, vm: str, attempt: int, template: Json) -> Json:
    given, metadata = template.get("metadata") or {}, owner.metadata(owner.pod_name(vm, attempt))
    metadata["labels"] |= {**(given.get("labels") or {}), VM_GROUP_LABEL: group_of(vm), VM_LABEL: as_label(vm)}
    metadata["annotations"] = dict(given.get("annotations") or {})
    metadata["finalizers"] = given.get("finalizers") or []
    # Set even without links: they cannot be added to a pod later, when an edit brings links and the Service.
    spec = {"hostname": as_label(vm), "subdomain": owner.service, **template["spec"]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def pinned_pod(
    owner: Owner,
    vm: str,
    attempt: int,
    template: Json,
    template_hash: str,
    placement: Placement,
    *,
    gated: bool,
    shaped: bool,
    linked: bool = False,
) -> Json:
    pod = unpinned_pod(owner, vm, attempt, template)
    bandwidth = dict(placement.load.shape or ()).get(BANDWIDTH, 0)
    note = {
        "version": PLACEMENT_VERSION,
        "vm": vm,
        "attempt": attempt,
        "template": template_hash,
        "node": placement.node,
        "pattern": placement.pattern,
        "step": placement.step.value,
        "bandwidth": bandwidth,
    }
    pod["metadata"]["annotations"][PLACEMENT_ANNOTATION] = orjson.dumps(note).decode()
    if linked:
        pod["metadata"]["labels"][DNS_LABEL] = "true"
    if shaped and bandwidth:
        cap = format_amount(BANDWIDTH, max(bandwidth, _LEAST_SHAPED))
        pod["metadata"]["annotations"] |= dict.fromkeys(_SHAPING_ANNOTATIONS, cap)
    pod["spec"]["affinity"] = _pin(pod["spec"].get("affinity") or {}, placement.node)
    if spreads := pod["spec"].get("topologySpreadConstraints"):
        pod["spec"]["topologySpreadConstraints"] = [_for_one_node(each) for each in spreads]
    if gated:
        pod["spec"]["schedulingGates"] = [{"name": GATE}]
    return pod


def _for_one_node(spread: Json) -> Json:
    """We have judged it, for the whole request. Pinned, it has one domain and passes, but for these two fields.

    With `minDomains` it would never bind, and with the affinity ignored it would bind only in our order.
    """
    return {field: value for field, value in spread.items() if field not in ("minDomains", "nodeAffinityPolicy")}


def _pin(given: Json, node: str) -> Json:
    """By the node's name, since its hostname label can differ. Terms are alternatives, so each gets the pin."""
    affinity = copy.deepcopy(given)
    node_affinity = affinity["nodeAffinity"] = affinity.get("nodeAffinity") or {}
    terms = (node_affinity.get(REQUIRED) or {}).get("nodeSelectorTerms") or [{}]
    pin = {"key": "metadata.name", "operator": "In", "values": [node]}
    pinned = [{**term, "matchFields": [*(term.get("matchFields") or ()), pin]} for term in terms]
    node_affinity[REQUIRED] = {"nodeSelectorTerms": pinned}
    return affinity


class VmPod(NamedTuple):
    owner: Owner
    """With no uid if it has lost its owner reference."""
    origin: str
    """The uid of the request that it was made for, from which its name follows."""
    name: str
    uid: str
    vm: str
    attempt: int
    template: str
    node: str
    pattern: str | None
    step: str
    load: Load
    parsed: Pod
    limits: Shape
    phase: str
    is_gated: bool
    other_gates: tuple[str, ...]
    is_bound: bool
    is_unschedulable: bool
    is_ready: bool
    is_in_dns: bool
    is_terminating: bool
    ending: Ending | None
    crash: Crash | None
    trouble: str
    ungated_at: float = NEVER
    """When the watch first showed it free for the scheduler, while it is unbound."""


def read_vm_pod(pod: Json) -> VmPod | None:
    """None unless we made it: its name must be the one that its request's uid, its VM and its attempt give."""
    metadata, spec, status = pod["metadata"], pod["spec"], pod.get("status") or {}
    if (owner := owner_of(pod) or former_owner_of(pod)) is None:
        return None
    labels = metadata.get("labels") or {}
    try:
        note = orjson.loads(metadata["annotations"][PLACEMENT_ANNOTATION])
        vm, attempt, template = str(note["vm"]), int(note["attempt"]), str(note["template"])
        node, bandwidth = spec.get("nodeName") or str(note["node"]), int(note["bandwidth"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    origin = metadata["annotations"].get(ORIGIN_ANNOTATION) or owner.uid or labels[REQUEST_UID_LABEL]
    is_sane = 0 <= attempt < 2**31 and 0 <= bandwidth <= MAX_AMOUNT and len(vm) + len(template) + len(node) < 400
    if not is_sane or metadata["name"] != owner._replace(uid=origin).pod_name(vm, attempt):
        return None
    parsed, scheduled = parse_pod(pod), find_condition(status, "PodScheduled")
    shape = shape_of(total_of((dict(parsed.demand), {BANDWIDTH: bandwidth}))) if bandwidth else parsed.demand
    is_unschedulable = scheduled.get("reason") in ("Unschedulable", "SchedulerError")
    gates = [gate["name"] for gate in spec.get("schedulingGates") or ()]
    return VmPod(
        owner=shared(owner),
        origin=shared(origin),
        name=metadata["name"],
        uid=metadata["uid"],
        vm=intern(vm),
        attempt=attempt,
        template=intern(template),
        node=intern(node),
        pattern=intern(str(note["pattern"])[:63]) if note.get("pattern") else None,
        step=intern(str(note.get("step"))[:63]),
        load=shared(Load(parsed.demand, shape, parsed.host_ports)),
        parsed=parsed,
        limits=shared(shape_of(pod_limits(spec))),
        phase=intern(status.get("phase", "Pending")),
        is_gated=GATE in gates,
        other_gates=tuple(name for name in gates if name != GATE),
        is_bound=bool(spec.get("nodeName")),
        is_unschedulable=is_unschedulable,
        is_ready=find_condition(status, "Ready").get("status") == "True",
        is_in_dns=labels.get(DNS_LABEL) == "true",
        is_terminating="deletionTimestamp" in metadata,
        ending=ending_of(pod),
        crash=crash_of(pod),
        trouble=(scheduled.get("message", "") if is_unschedulable else trouble_of(status))[:400],
    )
