"""Whether a launch still has its room, on one node of 8 cores."""

import pytest

from pattern_vne.controller.requests.lost_room import cannot_bind, has_lost_room
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Launch, Memory, Network, Preemption
from pattern_vne.controller.requests.preemption import victims_left
from pattern_vne.controller.revision import NEVER
from pattern_vne.controller.state.requests import read_spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import read_vm_pod
from pattern_vne.model.embedding import Load, Placement
from tests.controller.objects import OWNER, foreign_pod, node, policy, request, spec, vm_pod

NEIGHBOUR = OWNER._replace(name="neighbour", uid="uid-2")


class OneNode:
    def __init__(self):
        self.state = State()
        self.state.see_node(node("n0"))
        self.state.see_policy(policy())
        self.memories = Memories(self.state)

    def book(self, owner, cores, replaces=0, victim=0):
        """A launch of one VM, which counts on its own old pod and on a victim, each of that many cores."""
        given = read_spec(request(spec(1, str(cores))))._replace(owner=owner)
        demand, old, preemption = given.revision.request.groups[0].demand, [], None
        if replaces:
            old = [vm_pod("vm-0", "n0", spec(1, str(replaces)), owner=owner)]
            self.state.pods.see(old[0])
        if victim:
            self.state.pods.see(foreign_pod("victim", "n0", victim))
            preemption = Preemption([], {"other/victim": "uid-of-victim"}, NEVER)
        placements = {"vm-0": Placement("n0", Load(demand, demand))}
        launch = Launch(given.revision, placements, {"vm-0": 1}, tuple(map(read_vm_pod, old)), Network(), bool(victim))
        self.memories.set(given, Memory(launch=launch._replace(preemption=preemption)))
        return preemption

    def has_lost_room(self):
        return has_lost_room(self.state, self.memories.launches, OWNER, "vm-0")

    def cores_used(self):
        (usage,) = self.state.pools.pool("default").node_usage()
        return usage.used["cpu"] // 1000


BESIDE_A_NEIGHBOUR = {
    "a booking": ({"cores": 4}, 2),
    "a step of the same size": ({"cores": 4, "replaces": 4}, 2),
    "a step that grows counts as its new pod": ({"cores": 5, "replaces": 1}, 1),
    "a step that shrinks counts as its old pod": ({"cores": 1, "replaces": 5}, 1),
    "a preemptor counts on top of its victim": ({"cores": 3, "victim": 2}, 1),
}


@pytest.mark.parametrize("is_made", [False, True], ids=["booked", "made"])
@pytest.mark.parametrize(("neighbour", "spare"), BESIDE_A_NEIGHBOUR.values(), ids=BESIDE_A_NEIGHBOUR)
def test_two_cores_are_lost_only_once_another_pod_takes_more_than_is_spare(neighbour, spare, is_made):
    one, pod = OneNode(), vm_pod("vm-0", "n0", spec(1, "2"))
    if is_made:
        one.state.pods.see(pod)
    else:
        one.book(OWNER, 2)
    one.book(NEIGHBOUR, **neighbour)

    for taken in (spare, spare + 1):
        one.state.pods.see(foreign_pod("taker", "n0", taken))
        used = one.cores_used()
        lost = cannot_bind(one.state, one.memories.launches, read_vm_pod(pod), None) if is_made else one.has_lost_room()
        assert (lost, one.cores_used()) == (taken > spare, used)


@pytest.mark.parametrize("counts_on", ["replaces", "victim"])
def test_a_launch_may_stand_on_what_makes_way_for_it(counts_on):
    one = OneNode()
    one.book(OWNER, 7, **{counts_on: 6})
    assert not one.has_lost_room()

    one.state.pods.see(foreign_pod("taker", "n0", 2))
    assert one.has_lost_room()


def test_two_preemptors_on_one_node_both_keep_their_room():
    one = OneNode()
    one.book(OWNER, 4, victim=8)
    one.book(NEIGHBOUR, 4, victim=8)

    assert not any(has_lost_room(one.state, one.memories.launches, each, "vm-0") for each in (OWNER, NEIGHBOUR))


def test_a_victims_namesake_is_not_waited_for_and_its_nomination_is_charged_once():
    one, namesake = OneNode(), foreign_pod("victim", None, 3)
    preemption = one.book(OWNER, 7, victim=3)
    assert victims_left(one.state, preemption) == ["other/victim"]
    namesake["metadata"]["uid"], namesake["spec"]["priority"] = "another", -1
    one.state.pods.see(namesake | {"status": {"phase": "Pending", "nominatedNodeName": "n0"}})

    assert victims_left(one.state, preemption) == []
    assert not one.has_lost_room()
    assert one.cores_used() == 10
