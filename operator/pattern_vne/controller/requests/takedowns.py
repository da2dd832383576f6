"""Taking down the pods that a launch needs out of its way. The API server has the last word on each."""

from collections.abc import Sequence
from functools import partial

from pattern_vne.controller.disruption.account import Account, Takedown
from pattern_vne.controller.requests.admission import Blocked
from pattern_vne.controller.revision import Cause, Obstacle
from pattern_vne.controller.vm_pods import VmPod, read_vm_pod
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS

_MOST_READS = 5


async def evict_all(account: Account, takedowns: Sequence[Takedown], *, dry_run: bool = False) -> None:
    try:
        await for_each(takedowns, partial(account.evict, dry_run=dry_run))
    except ApiError as error:
        raise _cannot_go(str(error)) from None


async def delete_while_down(api: Api, pod: VmPod) -> bool:
    """False if it has come up. The watch may lag, so the deletion names the version that we have just seen down."""
    path = PODS.path(pod.owner.namespace, pod.name)
    for _ in range(_MOST_READS):
        manifest = await api.get(path)
        if not (manifest and (now := read_vm_pod(manifest))) or now.uid != pod.uid or now.is_terminating:
            return True
        if now.is_ready:
            return False
        await api.delete(path, pod.uid, resourceVersion=manifest["metadata"]["resourceVersion"])
    raise _cannot_go(f"each deletion of {pod.name} met a conflict")


def _cannot_go(why: str) -> Blocked:
    return Blocked(Obstacle(Cause.EVICTION_REFUSED, f"a pod that must make way cannot go: {why}"))
