"""A baseline that knows about racks: one rack if it can, else a few, and other nodes whenever a route fails."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.network.workload import RACK_LABEL
from benchmarks.scenarios import demand_of
from pattern_vne.model.embedding import Embedding, Reason, Refusal
from pattern_vne.model.node import Node
from pattern_vne.model.policy import Policy
from pattern_vne.model.request import Request
from pattern_vne.model.resources import CPU, MEMORY, shape_of
from pattern_vne.placement.pool import Pool

_TRIES_FOR_EACH_COUNT = 8
"""Of sets of racks of one size. With eight racks, that is every single one."""


class RackFirst(Pool):
    """Best fit picks the nodes within the racks on offer. The roomiest rack comes first: the tightest did worse."""

    def __init__(self, policy: Policy, nodes: Sequence[Node]) -> None:
        super().__init__(policy, nodes, strategy="best-fit")
        self._rack_names, self._racks = np.unique([node.labels[RACK_LABEL] for node in nodes], return_inverse=True)
        self._names = np.array([node.name for node in nodes])

    def place_near(self, request: Request) -> Embedding | Refusal:
        outcome: Embedding | Refusal = Refusal(Reason.INSUFFICIENT_RESOURCES, "No set of racks has the room.")
        for racks in self._offers(request):
            outcome = self.place(request, avoid=self._names[~np.isin(self._racks, racks)].tolist())
            if isinstance(outcome, Embedding):
                break
        return outcome

    def _lacks_nodes(self, request: Request) -> bool:
        """Then no set of racks need be tried: it is refused even without its links."""
        outcome = self.place(replace(request, links=()))
        if isinstance(outcome, Embedding):
            self.release(outcome)
        return isinstance(outcome, Refusal)

    def _offers(self, request: Request) -> Iterator[tuple[int, ...]]:
        """Sets of racks, the fewest first, without those that plainly lack the room."""
        ledger, asked = self.ledger, demand_of(request)
        # By rack, how many times over it has each thing that the request needs.
        needs = [ledger.free[:, ledger.resources.index(name)] / asked[name] for name in (CPU, MEMORY) if name in asked]
        anywhere = np.zeros(len(self._racks))
        for group in request.groups:
            sized = shape_of({name: amount for name, amount in group.demand if name in (CPU, MEMORY)})
            places = np.min([ledger.free[:, at] // amount for at, amount in ledger.terms[sized]], axis=0)
            needs.append(np.minimum(places, request.max_per_node or group.replicas) / group.replicas)
            anywhere = np.maximum(anywhere, places > 0)
        needs.append(anywhere * (request.max_per_node or request.size) / request.size)
        times = np.array([np.bincount(self._racks, each) for each in needs])
        room = times[:2].min(axis=0)
        singles = np.argsort(-room, kind="stable").tolist()
        yield from ((rack,) for rack in singles if times[:, rack].min() >= 1 - 1e-9)
        if times.sum(axis=1).min() < 1 - 1e-9 or self._lacks_nodes(request):
            return
        spare = dict.fromkeys(self._rack_names.tolist(), 0)
        for link in self.link_usage():
            spare[link.source if link.source in spare else link.target] += link.capacity - link.used
        uplinks = list(spare.values())
        for count in sorted({2, 3, 4, len(room) - 1, len(room)} & set(range(2, len(room) + 1))):
            ample = [each for each in combinations(singles, count) if times[:, each].sum(axis=1).min() >= 1 - 1e-9]
            ample.sort(key=lambda racks: -min(uplinks[rack] for rack in racks))
            yield from ample[:_TRIES_FOR_EACH_COUNT]
