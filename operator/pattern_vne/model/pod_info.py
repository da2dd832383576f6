"""One pod by name: where it is, how far it has come, and what it says about being evicted."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from enum import Enum, auto
from functools import lru_cache
from sys import intern
from typing import NamedTuple

from pattern_vne.model import marks
from pattern_vne.model.fields import at, typed
from pattern_vne.model.gating import GATE, POLICY_ANNOTATION, STEERING_ANNOTATION, is_system_pod, never_gated_because
from pattern_vne.model.names import REQUEST_KIND, REQUEST_UID_LABEL
from pattern_vne.model.pod import Pod
from pattern_vne.model.pods import belongs_to_node, controller_of
from pattern_vne.model.resources import Json
from pattern_vne.model.sharing import shared
from pattern_vne.model.stand_in import StandIn, stand_in_of

_LONG_AGO, _NEVER = -math.inf, math.inf
_STUCK_AFTER = 60.0


class Stage(Enum):
    UNSCHEDULED = auto()
    UNSCHEDULABLE = auto()
    """The scheduler has turned it down."""
    BOUND = auto()


class Traits(NamedTuple):
    """What replicas have in common, and scheduling does not read."""

    controller_name: str = ""
    controller_type: str = ""
    """As `Kind.group`."""
    policy: str = ""
    """The one that it names itself."""
    belongs_to_node: bool = False
    """A DaemonSet's pod or a mirror pod: it takes room, and goes when the node goes."""
    is_never_gated: bool = False
    is_system_pod: bool = False
    is_steered: bool = False
    runs_to_completion: bool = False
    protected_for: float = 0.0
    is_safe_to_evict: bool = False
    local_data: frozenset[str] = frozenset()
    grace_period: int = 30
    stand_in: StandIn | None = None
    """Then the pod counts as its ReplicaSet's already, which it is to the rules on spreading."""


class PodInfo(NamedTuple):
    key: str
    """As `namespace/name`."""
    uid: str
    node: str
    """Where it is bound, or else nominated or pinned as a VM is. It is empty if there is no such node."""
    pod: Pod
    traits: Traits = Traits()
    stage: Stage = Stage.BOUND
    created: float = _LONG_AGO
    started: float = _LONG_AGO
    ready_since: float = _LONG_AGO
    """Infinite while it is not Ready."""
    deleted_by: float = _NEVER
    """The end of its grace period, once it is terminating."""

    @property
    def name(self) -> str:
        return self.key.partition("/")[2]

    @property
    def is_bound(self) -> bool:
        return self.stage is Stage.BOUND

    @property
    def is_ready(self) -> bool:
        return self.ready_since < _NEVER and not self.pod.is_terminating

    @property
    def is_vm(self) -> bool:
        return self.pod.controller_kind == REQUEST_KIND

    def is_available(self, min_ready_seconds: float, now: float) -> bool:
        """With no such wait, a kubelet whose clock is ahead of ours makes no difference."""
        return self.is_ready and (not min_ready_seconds or self.ready_since + min_ready_seconds <= now)

    def is_on_its_way_out(self, now: float) -> bool:
        """It is terminating, and not stuck."""
        return self.pod.is_terminating and now < self.deleted_by + _STUCK_AFTER


def read_pod_info(key: str, manifest: Json, pod: Pod) -> PodInfo:
    """Of a pod that has not finished. One that was typed by hand, with no status, is taken to be old and Ready."""
    metadata, status = manifest["metadata"], manifest.get("status") or {}
    conditions = {each["type"]: each for each in status.get("conditions") or ()}
    node, stage = typed(manifest["spec"], "nodeName", str, ""), Stage.BOUND
    if not node:
        is_pinned_vm = pod.controller_kind == REQUEST_KIND or REQUEST_UID_LABEL in pod.labels
        node = (is_pinned_vm and pod.pinned_to) or typed(status, "nominatedNodeName", str, "")
        is_turned_down = conditions.get("PodScheduled", {}).get("reason") == "Unschedulable"
        stage = Stage.UNSCHEDULABLE if is_turned_down else Stage.UNSCHEDULED
    is_pending = status.get("phase") == "Pending"
    created = _moment(metadata, "creationTimestamp", _LONG_AGO)
    if "Ready" not in conditions:
        ready_since = _NEVER if is_pending or stage is not Stage.BOUND else _LONG_AGO
    elif str(conditions["Ready"].get("status")) == "True":
        ready_since = _moment(conditions["Ready"], "lastTransitionTime", _LONG_AGO)
    else:
        ready_since = _NEVER
    traits = _traits_of(manifest, pod)
    if traits.stand_in:
        pod = replace(pod, controller_kind="ReplicaSet", controller_uid=traits.stand_in.replica_set_uid)
    return PodInfo(
        key,
        metadata.get("uid") or key,
        intern(node),
        pod,
        traits,
        stage,
        created,
        _moment(status, "startTime", _NEVER if is_pending else created),
        ready_since,
        _moment(metadata, "deletionTimestamp", _NEVER),
    )


def _traits_of(manifest: Json, pod: Pod) -> Traits:
    spec, given = manifest["spec"], marks.marks_of(manifest["metadata"])
    is_gated = any(each.get("name") == GATE for each in spec.get("schedulingGates") or ())
    controller = controller_of(manifest) or {}
    group = str(controller.get("apiVersion") or "").rpartition("/")[0]
    traits = Traits(
        controller_name=str(controller.get("name") or ""),
        controller_type=f"{pod.controller_kind}.{group}" if group else pod.controller_kind,
        policy=str(given.get(POLICY_ANNOTATION) or ""),
        belongs_to_node=belongs_to_node(manifest) or "kubernetes.io/config.mirror" in given,
        is_never_gated=never_gated_because(manifest) is not None,
        is_system_pod=is_system_pod(manifest),
        is_steered=is_gated or STEERING_ANNOTATION in given,
        runs_to_completion=pod.controller_kind == "Job" or spec.get("restartPolicy") in ("Never", "OnFailure"),
        protected_for=marks.protected_for(given),
        is_safe_to_evict=marks.is_safe_to_evict(given),
        local_data=marks.local_data_of(spec, given),
        grace_period=typed(spec, "terminationGracePeriodSeconds", int, 30),
        stand_in=stand_in_of(manifest) if pod.controller_kind == "Deployment" else None,
    )
    return shared(traits)


def _moment(parent: Json, field: str, default: float) -> float:
    given = parent.get(field)
    return _seconds(field, str(given)) if given else default


@lru_cache(maxsize=4096)
def _seconds(field: str, text: str) -> float:
    with at(field):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
