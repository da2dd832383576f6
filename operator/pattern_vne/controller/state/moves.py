"""What repacking has booked, which everyone who places a pod must heed. None of it outlives the process."""

from collections.abc import Iterable

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pods import Pods
from pattern_vne.controller.state.pools import Charge, Pools


class Moves:
    def __init__(self, pools: Pools, pods: Pods, agenda: Agenda) -> None:
        self._pools = pools
        self._pods = pods
        self._agenda = agenda
        self._emptying: dict[str, frozenset[str]] = {}
        self._kept: dict[str, tuple[str, frozenset[str]]] = {}
        self._targets: dict[str, str] = {}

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

    def expect(self, controller: str, charge: Charge) -> None:
        """Book room for the next pod that this controller makes."""
        self._targets[controller] = charge.node
        self._pods.book(f"move {controller}", charge)

    def take(self, controller: str) -> str | None:
        """The node where room was booked for that controller's pod, which is now free for it."""
        if node := self._targets.pop(controller, None):
            self._pods.book(f"move {controller}", None)
        return node
