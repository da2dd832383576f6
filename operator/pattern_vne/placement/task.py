"""One call to `place`, as numbers: what is still to be placed, what stays, and the room there is for it."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from pattern_vne.model.embedding import Load
from pattern_vne.model.quantities import MAX_AMOUNT
from pattern_vne.model.request import Request
from pattern_vne.model.resources import BANDWIDTH
from pattern_vne.placement.constraints.ports import clash
from pattern_vne.placement.constraints.wishes import best_liked
from pattern_vne.placement.interplay import Interplay
from pattern_vne.placement.ledger import Amounts, Mask
from pattern_vne.placement.network.traffic import Counts, Traffic
from pattern_vne.placement.substrate import Substrate


class Task:
    """Groups are known by their index in the request."""

    def __init__(
        self,
        substrate: Substrate,
        request: Request,
        kept: Mapping[str, str],
        done: Collection[str],
        avoid: Collection[str],
    ) -> None:
        self.substrate, self.ledger, self.fabric = substrate, substrate.ledger, substrate.fabric
        self.request, self.groups = request, request.groups
        self.limit = min(request.max_per_node or request.size, request.size)
        self.loads = [Load(group.demand, request.shape(group), group.host_ports) for group in self.groups]
        self.avoided = [self.ledger.rows[name] for name in avoid if name in self.ledger.rows]
        finished = set(done)
        live = [[vm for vm in group.vms if vm not in finished] for group in self.groups]
        self.new_vms = [[vm for vm in vms if vm not in kept] for vms in live]
        self.wanted = [len(vms) for vms in self.new_vms]
        self.kept: dict[int, Counts] = {}
        in_pool = list(self.wanted)
        for group, vms in enumerate(live if kept else ()):
            for row, count in Counter(self.ledger.rows.get(kept[vm]) for vm in vms if vm in kept).items():
                if row is not None:
                    self.kept.setdefault(row, {})[group] = count
                    in_pool[group] += count
        self.traffic = Traffic(request, [len(vms) for vms in live])
        self.routed = self.traffic if in_pool == self.traffic.live else Traffic(request, in_pool)
        """Without VMs whose node has left the pool: their peers' NICs carry that traffic, but it has no route."""
        self.nic_column = self.ledger.resources.index(BANDWIDTH)
        self.demand: Amounts = np.array([[*self.ledger.vector(each.demand), 1] for each in self.groups], dtype=np.int64)
        """By group and column. The last column is the one place, of the `limit` on a node, that each VM takes."""
        self.interplay = Interplay(substrate, self.groups, self.wanted, self.limit)
        self.liked = [substrate.liking(group) for group in self.groups]
        self._best_liked: dict[int, Mask] = {}

    def keep_to_best_liked(self) -> "Task":
        """To be called first, if at all. Each group then has only the nodes with room that meet its wishes best."""
        for group, liked in enumerate(self.liked):
            if liked is not None:
                with_room = self.eligible(group) & self.ledger.fits(self.groups[group].demand)
                self._best_liked[group] = best_liked(liked, with_room)
        return self

    @cached_property
    def hardest_first(self) -> list[int]:
        """The groups that have VMs to place: those with fewest nodes to choose from, then the largest."""
        groups = [group for group, count in enumerate(self.wanted) if count]
        if len(groups) < 2:
            return groups
        largest = np.maximum(self.ledger.capacity.max(axis=0, initial=0), 1)
        size = (self.demand[:, :-1] / largest).max(axis=1)
        for group in groups:
            size[group] = max(size[group], self.traffic.per_vm[group] / int(largest[self.nic_column]))
        groups.sort(key=lambda each: (np.count_nonzero(self._admitted(each)), -size[each]))
        return [*self.interplay.together, *(each for each in groups if each not in self.interplay.together)]

    @cached_property
    def port_rivals(self) -> list[set[int]]:
        """For each group, those whose VMs it cannot share a node with. One that has a host port is its own rival."""
        ports = [group.host_ports for group in self.groups]
        return [{other for other, theirs in enumerate(ports) if own and clash(own, theirs)} for own in ports]

    def _admitted(self, group: int) -> Mask:
        mask = self.substrate.eligibility.admitted(self.groups[group].constraints)
        for verdict in self.interplay.verdicts.get(group, ()):
            mask = mask & verdict.allowed
        return mask & self._best_liked[group] if group in self._best_liked else mask

    def eligible(self, group: int) -> Mask:
        """A mask that is the caller's to change."""
        mask = self._admitted(group).copy()
        if self.avoided:
            mask[self.avoided] = False
        return mask

    @cached_property
    def now(self) -> "Space":
        """The pool before any VM of this task is charged, so it must first be asked for at such a time."""
        return Space(self, vacant=False)

    @cached_property
    def vacant(self) -> "Space":
        """The pool with nothing on it: what does not fit there can never fit."""
        return Space(self, vacant=True)


class Space:
    """The room that a task has."""

    def __init__(self, task: Task, *, vacant: bool) -> None:
        ledger, self.task, self.vacant = task.ledger, task, vacant
        self.kept = {} if vacant else task.kept
        self.link_free = task.fabric.capacity if vacant else task.fabric.free
        self.free: Amounts = np.empty((len(ledger.nodes), len(ledger.resources) + 1), dtype=np.int64, order="F")
        """By row, in the columns of `Task.demand`."""
        np.maximum(ledger.capacity if vacant else ledger.free, 0, out=self.free[:, :-1])
        self.free[:, -1] = task.limit
        for row, counts in self.kept.items():
            self.free[row, -1] = max(task.limit - sum(counts.values()), 0)
        self.usable: dict[int, Mask] = {}
        """For each group with VMs to place, the nodes that it could use if they had room."""
        self.room: Amounts = np.zeros((len(task.groups), len(ledger.nodes)), dtype=np.int64)
        """How many new VMs of each group each row could take, were it given no others."""
        eligibility = task.substrate.eligibility
        for group in task.hardest_first:
            spec = task.groups[group]
            usable = self.usable[group] = eligibility.admitted(spec.constraints) if vacant else task.eligible(group)
            if spec.host_ports and not vacant:
                usable[list(eligibility.ports.rows_using(spec.host_ports))] = False
            if ledger.offers(spec.demand):
                most = 1 if spec.host_ports else task.wanted[group]
                self.room[group] = np.minimum(times_within(self.free, task.demand[group]), most) * usable

    @cached_property
    def nic_free(self) -> Amounts:
        """Capped, so that a reservation on an unlimited NIC is still an amount that a status can hold."""
        return np.minimum(self.free[:, self.task.nic_column], MAX_AMOUNT)

    @cached_property
    def has_leaf(self) -> Mask:
        """Link traffic can leave only such nodes. Without a fabric, all are."""
        fabric = self.task.fabric
        return fabric.leaves != fabric.no_leaf if fabric else np.ones(len(self.free), dtype=np.bool_)

    @cached_property
    def uplinks(self) -> list[int]:
        return self.task.fabric.uplinks(self.link_free)


def times_within(free: Amounts, demand: Amounts) -> Amounts:
    """How many times the demand fits. The last axis of `free` is its columns."""
    times: Amounts = free[..., -1]
    for column, amount in enumerate(demand[:-1].tolist()):
        if amount:
            times = np.minimum(times, free[..., column] // amount)
    return times
