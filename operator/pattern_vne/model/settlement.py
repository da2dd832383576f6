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
    if not info.is_ready:  # it serves nobody, and a ReplicaSet might keep it in place of a better pod
        return Settlement(Fate.DELETE)
    is_due = now >= mark.settle_by
    live = (each.uid for each in inventory.pods_of(mark.replica_set_uid) if not each.pod.is_terminating)
    has_old_pod = mark.replaces_uid in live
    replica_set = inventory.workloads.get(mark.replica_set_uid)
    if replica_set and replica_set.owner_uid == deployment_uid:
        pods = _own_pods(inventory, replica_set)
        late = [each for each in pods if not each.is_available(replica_set.min_ready_seconds, now)]
        if len(pods) - len(late) < replica_set.replicas:
            # Beside the old pod, a hand-over has the ReplicaSet delete one that may yet recover. So that comes last.
            if has_old_pod and not is_due:
                return Settlement(Fate.WAIT)
            others = [each for each in late if each.uid != mark.replaces_uid and len(pods) >= replica_set.replicas]
            newest = max(others, key=lambda each: each.created, default=None)
            return Settlement(Fate.HAND_OVER, newest if newest and newest.is_bound else None)
    # In a rollout its own ReplicaSet may want no more pods, and would only delete it.
    available, wanted = _count_deployment(inventory, deployment_uid, now)
    is_all_that_serves = wanted > 0 and available == 0
    may_be_needed = available < wanted or (has_old_pod and not is_withdrawn)
    return Settlement(Fate.WAIT if is_all_that_serves or (may_be_needed and not is_due) else Fate.DELETE)


def _own_pods(inventory: Inventory, replica_set: Workload) -> Sequence[PodInfo]:
    return [
        each for each in inventory.pods_of(replica_set.uid) if not (each.pod.is_terminating or each.traits.stand_in)
    ]


def _count_deployment(inventory: Inventory, deployment_uid: str, now: float) -> tuple[int, int]:
    """Its available pods, stand-ins aside, and how many it wants."""
    deployment = inventory.workloads.get(deployment_uid)
    if deployment is None:
        return 0, 0
    pods = (pod for each in inventory.workloads_of(deployment_uid) for pod in _own_pods(inventory, each))
    return sum(each.is_available(deployment.min_ready_seconds, now) for each in pods), deployment.replicas
