"""A request's links as arithmetic on counts of VMs, so that a mesh of 1,000 costs no more to reckon than a pair."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pattern_vne.model.request import Request

Counts: TypeAlias = dict[int, int]
"""VMs in one place, a node or a leaf, by the index of their group."""


class Flow(NamedTuple):
    """Pairs of VMs between two leaves that each need the same bandwidth."""

    source: int
    target: int
    bandwidth: int
    pairs: int


class Traffic:
    def __init__(self, request: Request, live: Sequence[int]) -> None:
        """`live` is the number of VMs of each group whose links carry anything."""
        self.live = live
        self.peers: list[dict[int, int]] = [{} for _ in live]
        """For each group, the bandwidth between one of its VMs and one of another group. Repeated links add up."""
        index = {group.name: number for number, group in enumerate(request.groups)}
        for link in request.links:
            source, target = index[link.source], index[link.target]
            if link.bandwidth and live[source] and live[target] > (source == target):
                self.peers[source][target] = self.peers[target][source] = (
                    self.peers[source].get(target, 0) + link.bandwidth
                )
        self.per_vm = [
            sum(bandwidth * (live[peer] - (peer == group)) for peer, bandwidth in peers.items())
            for group, peers in enumerate(self.peers)
        ]
        """What a VM sends off its node when it is alone there."""

    def __bool__(self) -> bool:
        return any(self.per_vm)

    def attachment(self, group: int, counts: Counts) -> int:
        """Between one more VM of the group and those VMs."""
        return sum(bandwidth * counts[peer] for peer, bandwidth in self.peers[group].items() if peer in counts)

    def growth(self, group: int, counts: Counts) -> int:
        """How `leaving` changes when a VM of the group joins them: its links to them stop crossing."""
        return self.per_vm[group] - 2 * self.attachment(group, counts)

    def leaving(self, counts: Counts) -> int:
        """Between those VMs and all the others."""
        return sum(
            count * bandwidth * (self.live[peer] - counts.get(peer, 0))
            for group, count in counts.items()
            for peer, bandwidth in self.peers[group].items()
        )

    def components(self) -> list[list[int]]:
        """The sets of groups that links join, the heaviest first."""
        components: list[list[int]] = []
        unseen = {group for group, peers in enumerate(self.peers) if peers}
        while unseen:
            component = [min(unseen)]
            for group in component:
                component.extend(peer for peer in self.peers[group] if peer not in component)
            unseen.difference_update(component)
            components.append(component)
        return sorted(components, key=lambda groups: -sum(self.per_vm[each] * self.live[each] for each in groups))

    def flow_count(self, by_leaf: Mapping[int, Counts]) -> int:
        """At least the work that `flows` would do, found without doing it."""
        leaves = Counter(group for counts in by_leaf.values() for group in counts)
        return sum(leaves[group] * leaves[peer] for group in leaves for peer in self.peers[group])

    def flows(self, by_leaf: Mapping[int, Counts]) -> list[Flow]:
        """The widest first, since they have the fewest paths to choose from."""
        places: list[list[tuple[int, int]]] = [[] for _ in self.live]
        for leaf, counts in by_leaf.items():
            for group, count in counts.items():
                places[group].append((leaf, count))
        pairs: Counter[tuple[int, int, int]] = Counter()
        for group, peers in enumerate(self.peers):
            for peer, bandwidth in peers.items():
                for source, here in places[group]:
                    for target, there in places[peer]:
                        if source < target:
                            pairs[-bandwidth, source, target] += here * there
        return [Flow(source, target, -negated, count) for (negated, source, target), count in sorted(pairs.items())]

    def totals(self, by_leaf: Mapping[int, Counts]) -> list[Flow]:
        """Like `flows`, with all that passes between two leaves taken as one pair: fewer, but harder to fit."""
        leaves, groups = sorted(by_leaf), range(len(self.live))
        counts = np.array([[by_leaf[leaf].get(group, 0) for group in groups] for leaf in leaves], dtype=np.int64)
        bandwidths = np.array([[peers.get(peer, 0) for peer in groups] for peers in self.peers], dtype=np.int64)
        between = np.triu(counts @ bandwidths @ counts.T, 1)
        pairs = np.argwhere(between).tolist()
        flows = [Flow(leaves[first], leaves[second], int(between[first, second]), 1) for first, second in pairs]
        return sorted(flows, key=lambda flow: -flow.bandwidth)
