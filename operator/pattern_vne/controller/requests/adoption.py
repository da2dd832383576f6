"""Pods that have outlived their request's uid, as after a restore from a backup. No VM may run twice."""

from collections.abc import Collection, Iterable

from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.revision import Cause, Obstacle
from pattern_vne.controller.vm_pods import ORIGIN_ANNOTATION, VmPod
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import listing


def adopt(turn: Turn) -> list[tuple[VmPod, Json]]:
    """The patches that take back each pod that we made for this name, that has no owner, and is what the spec asks."""
    orphans = [pod for pod in turn.around.strays if not pod.owner.uid]
    revisions = turn.memory.revisions if orphans else []
    wanted = {(vm, each.hashes[group.name]) for each in revisions for group in each.request.groups for vm in group.vms}
    ours = [pod for pod in orphans if (pod.vm, pod.template) in wanted]
    if not turn.memory.has_started and any(pod.is_bound or not pod.is_gated for pod in ours):
        turn.remember(started_generation=turn.memory.generation)  # they ran before, so they are never rolled back
    metadata = turn.spec.owner.metadata
    return [(pod, metadata(pod.name) | {"annotations": {ORIGIN_ANNOTATION: pod.origin}}) for pod in ours]


def in_the_way(strays: Iterable[VmPod], vms: Collection[str]) -> Obstacle | None:
    if names := sorted(pod.name for pod in strays if pod.vm in vms and not pod.ending):
        message = (
            f"pods of an earlier request of this name run its VMs, and are not taken over: delete {listing(names)}"
        )
        return Obstacle(Cause.PODS_IN_THE_WAY, message)
    return None
