"""Whether the ledger still shows the room that a VM was given. A pin holds nothing against the scheduler."""

from collections.abc import Iterable, Mapping

from pattern_vne.controller.requests.memory import Launch
from pattern_vne.controller.requests.preemption import victims_left
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner, VmPod
from pattern_vne.model.embedding import Load
from pattern_vne.model.request import group_of


def has_lost_room(state: State, launches: Mapping[Owner, Launch], owner: Owner, vm: str) -> bool:
    """Of a VM that the owner's launch has booked."""
    launch = launches[owner]
    placement = launch.placements[vm]
    return _is_short(state, launches, placement.node, placement.load, launch.revision.priority, owner)


def cannot_bind(state: State, launches: Mapping[Owner, Launch], pod: VmPod, revision: Revision | None) -> bool:
    """Whether the ledger shows that a pod will not get the node that it is pinned to."""
    is_its_template = revision and revision.hashes.get(group_of(pod.vm)) == pod.template
    groups = revision.request.groups if revision and revision.is_checked and is_its_template else ()
    group, pool = next((each for each in groups if each.name == group_of(pod.vm)), None), state.pools.pool_of(pod.node)
    if group and pool and not pool.admits(group, pod.node):
        return True
    return _is_short(state, launches, pod.node, pod.load, pod.parsed.priority, None)


def _is_short(
    state: State, launches: Mapping[Owner, Launch], node: str, load: Load, priority: int, own: Owner | None
) -> bool:
    """A launch is charged both for its new pods and for those that make way, which is no lack of room.

    So the node must fit twice: as it is before the other launches, and as it will be after them.
    """
    if not state.pools.is_short(node, load):
        return False
    lesser = state.pods.nominated_below(priority)

    def is_short_without(charges: Iterable[Charge | None]) -> bool:
        with state.pools.set_aside([each for each in (*lesser, *charges) if each and each.node == node]):
            return state.pools.is_short(node, load)

    leaving = {owner: _making_way(state, launch) for owner, launch in launches.items()}
    # The scheduler counts a preemptor's nomination on top of its victims, and would preempt to find the rest.
    # A gate keeps a pod from that, and two preemptors must not take turns to give way to each other.
    is_gated = own is not None and launches[own].is_gated
    later = [owner for owner, launch in launches.items() if owner != own and (is_gated or not launch.preemption)]
    here = [owner for owner in later if any(each.node == node for each in launches[owner].placements.values())]
    to_come = [key for owner in here for key in launches[owner].pod_keys(owner).values()]
    before = [*map(state.pods.booking, to_come), *map(state.pods.charge_of, leaving[own] if own else ())]
    after = map(state.pods.charge_of, set[str]().union(*leaving.values()))
    return is_short_without(before) or is_short_without(after)


def _making_way(state: State, launch: Launch) -> list[str]:
    replaced = [f"{pod.owner.namespace}/{pod.name}" for pod in launch.replaces]
    return [*replaced, *(victims_left(state, launch.preemption) if launch.preemption else ())]
