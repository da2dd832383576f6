"""The built-in types that a pool could change to, without a change in the kind of machine that it runs on."""

import math

from pattern_vne.model.resources import CPU, MEMORY
from pattern_vne.prices.catalog import KnownType, catalog_of
from pattern_vne.prices.in_sight import NodesInSight, known_type_of
from pattern_vne.prices.reservations import MIB
from pattern_vne.prices.sizing import has_attached_accelerators

_GROWTH = 2


def largest_size(cluster: NodesInSight) -> tuple[int, int]:
    """The most vCPUs and the most MiB that any node has."""
    vcpus, mib = 0, 0
    for node in cluster.nodes:
        known = known_type_of(node)
        if known and known.vcpus:
            vcpus, mib = max(vcpus, known.vcpus), max(mib, known.memory_mib)
        else:
            vcpus = max(vcpus, math.ceil(node.capacity.get(CPU, 0) / 1000))
            mib = max(mib, node.capacity.get(MEMORY, 0) // MIB)
    return vcpus, mib


def choices_for(pool: NodesInSight, largest: tuple[int, int]) -> list[KnownType]:
    """With the pool's own types, smallest first."""
    vcpus, mib = largest
    chosen = {own.name: own for own in pool.known_types}
    for own in pool.known_types:
        siblings = _siblings_of(own, pool)
        # The memory family stays within reach at today's number of vCPUs, however lean today's nodes are.
        most_mib = max([_GROWTH * mib, *(each.memory_mib for each in siblings if each.vcpus <= vcpus)])
        for each in siblings:
            if each.vcpus <= _GROWTH * vcpus and each.memory_mib <= most_mib:
                chosen[each.name] = each
    return sorted(chosen.values(), key=lambda each: (each.vcpus, each.memory_mib, each.name))


def _siblings_of(own: KnownType, pool: NodesInSight) -> list[KnownType]:
    if any(has_attached_accelerators(node, own) for node in pool.of_type(own.name)):
        return []  # their price is not known, so sizes cannot be compared
    catalog = catalog_of(own.parsed.cloud)
    # A type with no price in the pool's region is not offered there.
    region = catalog.priced_region(own, pool.region)
    return [
        each
        for each in catalog.kin_of(own.parsed)
        if each.vcpus
        and region in each.prices
        and own.arch in ("", each.arch)
        and each.parsed.variant in ("", own.parsed.variant)
    ]
