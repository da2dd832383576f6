"""Whether the ledger still shows the room that a VM was given. A pin holds nothing against the scheduler."""

from collections.abc import Iterable

from pattern_vne.controller.requests.memory import Launch
from pattern_vne.controller.requests.preemption import victims_left
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.request import group_of


def without_room(state: State, launch: Launch, vms: Iterable[str]) -> list[str]:
    """Those of its VMs whose node is short, even without the pods whose room the launch counts on."""

    def is_short(vm: str) -> bool:
        return state.pools.is_short(launch.placements[vm].node, launch.placements[vm].load)

    if not (short := list(filter(is_short, vms))):
        return []
    leaving = [f"{pod.owner.namespace}/{pod.name}" for pod in launch.replaces]
    leaving += victims_left(state, launch.preemption) if launch.preemption else []
    charges = [*filter(None, map(state.pods.charge_of, leaving)), *state.pods.nominated_below(launch.revision.priority)]
    with state.pools.set_aside(charges):
        return list(filter(is_short, short))


def cannot_bind(state: State, pod: VmPod, revision: Revision | None) -> bool:
    """Whether the ledger shows that a pod will not get the node that it is pinned to."""
    is_its_template = revision and revision.hashes.get(group_of(pod.vm)) == pod.template
    groups = revision.request.groups if revision and revision.is_checked and is_its_template else ()
    group, pool = next((each for each in groups if each.name == group_of(pod.vm)), None), state.pools.pool_of(pod.node)
    if group and pool and not pool.admits(group, pod.node):
        return True
    if not state.pools.is_short(pod.node, pod.load):
        return False
    with state.pools.set_aside(state.pods.nominated_below(pod.parsed.priority)):
        return state.pools.is_short(pod.node, pod.load)
