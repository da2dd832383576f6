"""Cheap proofs that a request's links fit no placement, and the sentences for a NIC or an uplink that is full.

One argument serves nodes, leaves and the parts of a disconnected fabric. A place that holds k VMs of a group sends at
least so much traffic out, however many of their peers join them. That limits k, and the limits may not add up to all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pattern_vne.model.embedding import Reason, Refusal
from pattern_vne.model.quantities import MAX_AMOUNT, describe_amount
from pattern_vne.model.request import Request
from pattern_vne.model.resources import BANDWIDTH
from pattern_vne.placement.ledger import Amounts, Floats
from pattern_vne.placement.network.fabric import Indices
from pattern_vne.placement.network.routing import link_is_full
from pattern_vne.placement.network.traffic import Traffic
from pattern_vne.placement.shortage import NEVER, names_of
from pattern_vne.placement.task import Space, Task, times_within

MAX_CELLS = 2_000_000
_SUMMABLE = 1 << 62


class Places(NamedTuple):
    """Nodes, or sets of them, each with a limit on the traffic that leaves it."""

    free: Amounts
    room: Amounts
    kept: Amounts
    bandwidth: Floats
    widest: Floats
    """The most that one pair of VMs can send out, since a pair takes one path."""
    traffic: Traffic


def network_shortage(task: Task, *, with_fabric: bool) -> Refusal | None:
    """None proves nothing."""
    if (refusal := _bottleneck(task.now, with_fabric)) is None:
        return None
    if not task.kept and (never := _bottleneck(task.vacant, with_fabric)):
        return Refusal(never.reason, f"{never.message[:-1]}; {NEVER}.")
    return refusal


def uncountable_links(request: Request) -> Refusal | None:
    """Each link is within the largest amount, but their sum over many peers could overflow a VM's shape."""
    for name, bandwidth in request.link_bandwidth.items():
        if bandwidth > MAX_AMOUNT:
            needs, most = (describe_amount(BANDWIDTH, each) for each in (bandwidth, MAX_AMOUNT))
            message = f"VM group {name} needs bandwidth {needs} for each VM's links, and the largest amount is {most}"
            return Refusal(Reason.INSUFFICIENT_RESOURCES, f"{message}; {NEVER}.")
    return None


def full_nic(task: Task, row: int, traffic: int) -> Refusal:
    node, needs = task.substrate.name_of(row), describe_amount(BANDWIDTH, traffic)
    linked = f"The links of {_linked_groups(task)}"
    if not task.now.has_leaf[row]:
        return Refusal(Reason.NO_ROUTE, f"{linked} would have to leave node {node}, which has no known leaf.")
    free = describe_amount(BANDWIDTH, int(task.now.nic_free[row]))
    return Refusal(
        Reason.INSUFFICIENT_RESOURCES, f"{linked} would need bandwidth {needs} on node {node}, which has {free} free."
    )


def full_leaf(task: Task, leaf: int, traffic: int) -> Refusal:
    fabric = task.fabric
    needs, free = (describe_amount(BANDWIDTH, each) for each in (traffic, task.now.uplinks[leaf]))
    detail = f"and {_linked_groups(task)} would send {needs} out of {fabric.switches[leaf]}, whose links have {free}"
    return link_is_full(fabric, fabric.widest_uplink(leaf), detail)


def leaves_as_places(space: Space) -> Places:
    fabric = space.task.fabric
    widest = [max(space.link_free[link] for link in links.values()) for links in fabric.neighbours]
    bandwidth = np.array(space.uplinks, dtype=np.float64)
    return _merged(space, fabric.leaves, bandwidth, np.array([*widest, 0], dtype=np.float64))


def most_within_bandwidth(task: Task, places: Places, group: int) -> Amounts:
    """For each place, the most new VMs of the group whose traffic it might carry; -1 if not even none."""
    traffic = places.traffic
    counts = np.arange(places.room[group].max(initial=0) + 1)
    free = places.free[:, None, :] - counts[None, :, None] * task.demand[group]
    here = (places.kept[group][:, None] + counts).astype(np.float64)
    elsewhere = traffic.live[group] - here
    least = np.zeros(here.shape)
    for peer, bandwidth in traffic.peers[group].items():
        pairs = here * elsewhere
        if peer != group:
            joining = np.clip(times_within(free, task.demand[peer]), 0, places.room[peer][:, None])
            # The pairs that cross are linear in the number of peers here, so the least is at one extreme.
            pairs = here * traffic.live[peer] + places.kept[peer][:, None] * (elsewhere - here)
            pairs += np.minimum(joining * (elsewhere - here), 0)
        least += np.where((pairs > 0) & (places.widest[:, None] < bandwidth), np.inf, pairs * float(bandwidth))
    possible = (least <= places.bandwidth[:, None] * (1 + 1e-9)) & (counts <= places.room[group][:, None])
    most: Amounts = np.where(possible, counts, -1).max(axis=1)
    return most


def _bottleneck(space: Space, with_fabric: bool) -> Refusal | None:
    task, fabric = space.task, space.task.fabric
    nics = space.nic_free.astype(np.float64)
    nodes = Places(space.free, space.room, _kept(space), nics, nics, task.traffic)
    for group, row in _stuck(task, nodes):
        return _nics_too_small(space, group, row)
    if not fabric:
        return None
    if not space.has_leaf.all():
        for group, row in _stuck(task, nodes._replace(bandwidth=nics * space.has_leaf)):
            return _no_route(task, group, f"node {task.substrate.name_of(row)} has no known leaf")
    if not with_fabric:
        return None
    if len(fabric.islands) > 1:
        island_of = np.full(fabric.no_leaf + 1, len(fabric.islands))
        for number, switches in enumerate(fabric.islands):
            island_of[switches] = number
        nothing = np.zeros(len(fabric.islands) + 1)
        for group, _ in _stuck(task, _merged(space, island_of[fabric.leaves], nothing, nothing)):
            return _no_route(task, group, "no one part of the disconnected fabric can hold them all")
    for group, leaf in _stuck(task, leaves_as_places(space)):
        if leaf == fabric.no_leaf:
            return _no_route(task, group, "the nodes with room have no known leaf")
        needs = describe_amount(BANDWIDTH, task.routed.per_vm[group])
        detail = f"too little for the links of VM group {task.groups[group].name} ({needs} for each VM)"
        return link_is_full(fabric, fabric.widest_uplink(leaf), f"{detail} that cannot stay under one leaf")
    return None


def _stuck(task: Task, places: Places) -> Iterator[tuple[int, int]]:
    """Groups that are proved not to fit, each with the place where bandwidth costs it the most room."""
    cells = MAX_CELLS
    for group, peers in enumerate(places.traffic.peers):
        if not peers or _fits_apart(task, places, group):
            continue
        cells -= len(places.free) * (int(places.room[group].max(initial=0)) + 1) * len(peers)
        if cells < 0:
            return
        most = most_within_bandwidth(task, places, group)
        if most.min(initial=0) < 0:
            yield group, int(most.argmin())
        elif most.sum() < task.wanted[group]:
            yield group, int(np.lexsort((places.bandwidth, places.room[group] > most))[-1])


def _fits_apart(task: Task, places: Places, group: int) -> bool:
    """A shortcut: there is bandwidth enough even if every link of the group crosses."""
    if task.kept:
        return False
    carried = np.minimum(places.room[group], places.bandwidth // float(places.traffic.per_vm[group]))
    wide_enough = places.widest >= float(max(places.traffic.peers[group].values()))
    return bool(carried[wide_enough].sum() >= task.wanted[group])


def _kept(space: Space) -> Amounts:
    kept = np.zeros_like(space.room)
    for row, counts in space.kept.items():
        kept[list(counts), row] = list(counts.values())
    return kept


def _merged(space: Space, place_of: Indices, bandwidth: Floats, widest: Floats) -> Places:
    def summed(by_row: Amounts) -> Amounts:
        total = np.zeros((len(by_row), len(bandwidth)), dtype=np.int64)
        for sums, amounts in zip(total, by_row, strict=True):
            np.add.at(sums, place_of, amounts)
        return total

    task = space.task
    free = summed(np.minimum(space.free.T, _SUMMABLE // max(len(place_of), 1))).T
    room = np.minimum(summed(space.room), np.array(task.wanted)[:, None])
    return Places(free, room, summed(_kept(space)), bandwidth, widest, task.routed)


def _nics_too_small(space: Space, group: int, row: int) -> Refusal:
    task = space.task
    needs, free = (describe_amount(BANDWIDTH, each) for each in (task.traffic.per_vm[group], int(space.nic_free[row])))
    if row in space.kept:
        limit = f"node {task.substrate.name_of(row)}, where one of the request's VMs runs, has {free} free"
    else:
        limit = f"the most that a node with room for the rest of them has {'' if space.vacant else 'free '}is {free}"
    return Refusal(
        Reason.INSUFFICIENT_RESOURCES,
        f"VM group {task.groups[group].name} needs bandwidth {needs} for each VM's links, "
        f"too few of which can stay within a node, and {limit}.",
    )


def _no_route(task: Task, group: int, cause: str) -> Refusal:
    return Refusal(Reason.NO_ROUTE, f"The links of VM group {task.groups[group].name} have no route: {cause}.")


def _linked_groups(task: Task) -> str:
    return names_of(task, [group for group, peers in enumerate(task.traffic.peers) if peers])
