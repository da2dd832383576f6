"""What repacking has booked, which everyone who places a pod must heed. None of it outlives the process."""

from collections.abc import Iterable
from typing import NamedTuple

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pods import Pods
from pattern_vne.controller.state.pools import Charge, Pools
from pattern_vne.model.embedding import Load
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo


class Booking(NamedTuple):
    charge: Charge
    predecessor: PodInfo
    waiter: str | None = None
    """The key of the new pod that waits for it at the gate."""


class Surplus(NamedTuple):
    """The pod that a ReplicaSet makes just before it is handed a stand-in, and then deletes if it has no node."""

    stand_in: str
    key: str | None = None


class Moves:
    def __init__(self, pools: Pools, pods: Pods, agenda: Agenda) -> None:
        self._pools = pools
        self._pods = pods
        self._agenda = agenda
        self._emptying: dict[str, frozenset[str]] = {}
        self._kept: dict[str, tuple[str, frozenset[str]]] = {}
        self._bookings: dict[str, Booking] = {}
        self._surplus: dict[str, Surplus] = {}

    @property
    def emptying(self) -> frozenset[str]:
        """Nodes that take new pods only if no other has room."""
        return frozenset().union(*self._emptying.values())

    def kept_from(self, waiter: str) -> frozenset[str]:
        """Nodes where room is being made for another."""
        return frozenset().union(*(nodes for name, nodes in self._kept.values() if name != waiter))

    def empty(self, policy: str, nodes: Iterable[str]) -> None:
        self._emptying[policy] = frozenset(nodes)

    def keep(self, policy: str, waiter: str, nodes: Iterable[str]) -> None:
        self._kept[policy] = waiter, frozenset(nodes)

    def end(self, policy: str) -> None:
        self._emptying.pop(policy, None)
        if self._kept.pop(policy, None):
            self._pools.news.rebuilt.add(policy)
            self._agenda.woken.set()

    def book(self, predecessor: PodInfo, node: str, replacement: Pod) -> None:
        """Room for the pod that its controller makes in its place."""
        controller = predecessor.pod.controller_uid
        charge = charge_for(node, replacement)
        self._bookings[controller] = Booking(charge, predecessor)
        self._pods.book(f"move {controller}", charge)

    def booking_for(self, pod: Pod) -> Booking | None:
        """A StatefulSet's booking is for the pod of that ordinal alone."""
        booking = self._bookings.get(pod.controller_uid)
        return booking if booking and booking.predecessor.pod.own_labels == pod.own_labels else None

    def wait_for_booking(self, controller: str, key: str) -> None:
        self._bookings[controller] = self._bookings[controller]._replace(waiter=key)

    def book_stand_in(self, key: str, node: str, pod: Pod) -> None:
        self._pods.book(key, charge_for(node, pod))

    def unbook_stand_in(self, key: str) -> None:
        self._pods.book(key, None)

    def expect_surplus(self, controller: str, stand_in: str) -> None:
        self._surplus[controller] = Surplus(stand_in)

    def hold_as_surplus(self, key: str, pod: Pod) -> str | None:
        """The stand-in that takes its place. Only one pod is held: any other is needed, and must start at once."""
        surplus = self._surplus.get(pod.controller_uid)
        if surplus is None or surplus.key not in (None, key):
            return None
        self._surplus[pod.controller_uid] = surplus._replace(key=key)
        return surplus.stand_in

    def unbook(self, controller: str) -> None:
        self._surplus.pop(controller, None)
        if self._bookings.pop(controller, None):
            self._pods.book(f"move {controller}", None)


def charge_for(node: str, pod: Pod) -> Charge:
    return Charge(node, Load(pod.demand, pod.demand, pod.host_ports), pod)
