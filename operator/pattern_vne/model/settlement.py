"""What becomes of a stand-in that no move is counting on any more. It is pure."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from pattern_vne.model.inventory import Inventory
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.workload import Workload


class Fate(Enum):
    WAIT = auto()
    DELETE = auto()
    HAND_OVER = auto()


class Settlement(NamedTuple):
    fate: Fate
    surplus: PodInfo | None = None
    """The pod that the ReplicaSet should then delete, rather than one that is available."""


def settlement_of(
    info: PodInfo, deployment_uid: str, inventory: Inventory, now: float, *, is_withdrawn: bool = False
) -> Settlement:
    """It is withdrawn if no eviction that counts on it can still arrive."""
    mark = info.traits.stand_in
    assert mark
    if not info.is_bound:
        return Settlement(Fate.DELETE)
    replica_set = inventory.workloads.get(mark.replica_set_uid)
    if replica_set and replica_set.owner_uid == deployment_uid:
        pods = _own_pods(inventory, replica_set)
        late = [each for each in pods if not each.is_available(replica_set.min_ready_seconds, now)]
        if len(pods) - len(late) < replica_set.replicas:
            has_surplus = len(pods) >= replica_set.replicas
            newest = max(late, key=lambda each: each.created) if has_surplus else None
            return Settlement(Fate.HAND_OVER, newest if newest and newest.is_bound else None)
    if not info.is_ready or now >= mark.settle_by:
        return Settlement(Fate.DELETE)
    live = (each.uid for each in inventory.pods_of(mark.replica_set_uid) if not each.pod.is_terminating)
    may_yet_be_evicted = not is_withdrawn and mark.replaces_uid in live
    is_needed = may_yet_be_evicted or _is_short(inventory, deployment_uid, now)
    return Settlement(Fate.WAIT if is_needed else Fate.DELETE)


def _own_pods(inventory: Inventory, replica_set: Workload) -> Sequence[PodInfo]:
    return [
        each for each in inventory.pods_of(replica_set.uid) if not (each.pod.is_terminating or each.traits.stand_in)
    ]


def _is_short(inventory: Inventory, deployment_uid: str, now: float) -> bool:
    """As in a rollout, in which the stand-in's own ReplicaSet may want no more pods."""
    deployment = inventory.workloads.get(deployment_uid)
    if deployment is None:
        return False
    pods = (pod for each in inventory.workloads_of(deployment_uid) for pod in _own_pods(inventory, each))
    return sum(each.is_available(deployment.min_ready_seconds, now) for each in pods) < deployment.replicas
