"""A placement in the making. Its VMs are charged to the ledger as it goes, so that the strategy sees them."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pattern_vne.model.embedding import Placement
from pattern_vne.model.quantities import MAX_AMOUNT
from pattern_vne.placement.budget import Budget
from pattern_vne.placement.choosing import choose_liked
from pattern_vne.placement.followers import with_room_for_followers
from pattern_vne.placement.ledger import Mask
from pattern_vne.placement.network.traffic import Counts
from pattern_vne.placement.strategies.base import Choice, Strategy
from pattern_vne.placement.task import Task

RELATION_STEPS = 20


class Impasse(NamedTuple):
    placed: int
    group: int
    rules: list[str]


def steps_per_choice(task: Task) -> int:
    """A strategy may scan every node."""
    return 3 + len(task.ledger.nodes) // 400


class Draft:
    def __init__(self, task: Task, strategy: Strategy) -> None:
        self.task = task
        self.budget: Budget | None = None
        self.left = list(task.wanted)
        self.impasse: Impasse | None = None
        """The furthest that it has come before volumes or rules between pods left a VM no node."""
        self.on_node = {row: dict(counts) for row, counts in task.kept.items()}
        self.nics = {row: task.traffic.leaving(counts) for row, counts in self.on_node.items()}
        """What leaves each node if no more VMs join it."""
        self._held = Counter({row: sum(counts.values()) for row, counts in self.on_node.items()})
        self._strategy = strategy
        self._steps: list[tuple[int, Choice]] = []
        self._choice_steps = steps_per_choice(task)
        self._own_bandwidth = task.demand[:, task.nic_column].tolist()
        self._has_leaf = task.now.has_leaf if task.traffic else None

    def __len__(self) -> int:
        return len(self._steps)

    def spend(self, steps: int) -> None:
        if self.budget:
            self.budget.spend(steps)

    def put(self, group: int, allowed: Mask) -> int | None:
        """Place one VM where the strategy likes, among the allowed nodes."""
        self.spend(self._choice_steps)
        load, interplay = self.task.loads[group], self.task.interplay
        if interplay.has_relations:
            choice = self._choose_among_others(group, allowed)
        else:
            choice = choose_liked(self._strategy, load, allowed, self.task.liked[group])
            if choice and not interplay.has_volumes_for(group, choice.row):
                choice = choose_liked(self._strategy, load, self._still_open(group, allowed), self.task.liked[group])
        if choice is None:
            return None
        row = choice.row
        counts = self.on_node.setdefault(row, {})
        self.nics[row] = self.nics.get(row, 0) + self.task.traffic.growth(group, counts)
        counts[group] = counts.get(group, 0) + 1
        self._held[row] += 1
        self.left[group] -= 1
        self._steps.append((group, choice))
        self.task.ledger.add(row, load)
        interplay.count(group, row, 1)
        return row

    def _choose_among_others(self, group: int, allowed: Mask) -> Choice | None:
        task = self.task
        if task.interplay.must_wait(group, self.left):
            return None
        self.spend(RELATION_STEPS)
        allowed = self._still_open(group, allowed)
        liked = task.substrate.liking_now(task.interplay.pods[group], allowed, pool_bounds_spread=True)
        roomy = with_room_for_followers(task, group, self.left, self.on_node, allowed)
        choice = choose_liked(self._strategy, task.loads[group], roomy, liked)
        return choice if choice or roomy is allowed else choose_liked(self._strategy, task.loads[group], allowed, liked)

    def _still_open(self, group: int, allowed: Mask) -> Mask:
        with_room = allowed & self.task.ledger.fits(self.task.loads[group].demand)
        still_open, rules = self.task.interplay.still_open(group, with_room)
        if rules and not still_open.any() and (self.impasse is None or len(self) > self.impasse.placed):
            self.impasse = Impasse(len(self), group, rules)
        return still_open

    def put_on(self, group: int, row: int) -> bool:
        """The strategy is still asked: it labels the node, and under Strict it may say no."""
        only = np.zeros(len(self.task.ledger.nodes), dtype=np.bool_)
        only[row] = True
        return self.put(group, only) is not None

    def put_in_order(self, groups: Iterable[int], within: Mask | None = None) -> int | None:
        """Algorithm 3's pass. Returns the group that found no node, if any did not."""
        waiting = list(groups)
        while True:
            before, stuck = len(self), []
            for group in waiting:
                if not self._put_all(group, within):
                    if not self.task.interplay.could_open(group):
                        return group
                    stuck.append(group)  # the VMs that it waits for may be still to come
            if not stuck or len(self) == before:
                return stuck[0] if stuck else None
            waiting = stuck

    def _put_all(self, group: int, within: Mask | None) -> bool:
        allowed = self.welcoming(group, within)
        while self.left[group]:
            if (row := self.put(group, allowed)) is None:
                return False
            allowed[row] = self.welcomes(group, row)
        return True

    def undo(self, length: int = 0) -> None:
        """Take back the VMs placed since the draft had this length."""
        while len(self._steps) > length:
            group, choice = self._steps.pop()
            row, counts = choice.row, self.on_node[choice.row]
            self.task.ledger.remove(row, self.task.loads[group])
            self.task.interplay.count(group, row, -1)
            self.left[group] += 1
            self._held[row] -= 1
            counts[group] -= 1
            if not counts[group]:
                del counts[group]
            self.nics[row] -= self.task.traffic.growth(group, counts)
            if not counts:
                del self.on_node[row], self.nics[row]

    def leave_cluster(self) -> None:
        """At the end: it is for the caller to add the VMs to the Cluster for good."""
        for group, choice in self._steps if self.task.interplay.pods else ():
            self.task.interplay.count(group, choice.row, -1)

    def welcoming(self, group: int, within: Mask | None = None) -> Mask:
        """The eligible nodes for which `welcomes` holds."""
        task = self.task
        self.spend(1 + len(self.on_node) // 4)
        allowed = task.eligible(group)
        if within is not None:
            allowed &= within
        if ports := task.groups[group].host_ports:
            allowed[list(task.substrate.eligibility.ports.rows_using(ports))] = False
        ours = [row for row in self.on_node if allowed[row]]
        if traffic := task.traffic.per_vm[group]:
            allowed &= (
                task.now.nic_free >= min(traffic + self._own_bandwidth[group], MAX_AMOUNT + 1)
            ) & task.now.has_leaf
        for row in ours:
            allowed[row] = self.welcomes(group, row)
        return allowed

    def welcomes(self, group: int, row: int) -> bool:
        """Whether one more VM keeps to maxPerNode and host ports, and leaves the node's traffic within its NIC."""
        if not self.has_place_for(group, row):
            return False
        if self._has_leaf is None:
            return True
        traffic = self.nics.get(row, 0) + self.task.traffic.growth(group, self.on_node.get(row, {}))
        return self._nic_carries(row, traffic, self._own_bandwidth[group])

    def has_place_for(self, group: int, row: int) -> bool:
        ports = self.task.groups[group].host_ports
        return (
            self._held[row] < self.task.limit
            and (not ports or self.task.substrate.eligibility.ports.are_free(row, ports))
            and self.task.interplay.has_volumes_for(group, row)
        )

    def nic_suffices(self, row: int) -> bool:
        return self._nic_carries(row, self.nics.get(row, 0), 0)

    def _nic_carries(self, row: int, traffic: int, beside: int) -> bool:
        if not traffic or self._has_leaf is None:
            return True
        free = self.task.ledger.free_by_column[self.task.nic_column][row]
        return bool(self._has_leaf[row]) and traffic <= min(free - beside, MAX_AMOUNT)

    def by_leaf(self) -> dict[int, Counts]:
        return counts_by_leaf(self.task, self.on_node)

    def placements(self) -> dict[str, Placement]:
        task = self.task
        names = [iter(vms) for vms in task.new_vms]
        return {
            next(names[group]): Placement(task.substrate.name_of(row), task.loads[group], pattern, step)
            for group, (row, pattern, step) in self._steps
        }


def counts_by_leaf(task: Task, on_node: dict[int, Counts]) -> dict[int, Counts]:
    leaves = task.fabric.leaves
    by_leaf: dict[int, Counts] = {}
    for row, counts in on_node.items():
        total = by_leaf.setdefault(int(leaves[row]), {})
        for group, count in counts.items():
            total[group] = total.get(group, 0) + count
    return by_leaf
