"""The rules of placement, written out a VM and a pair at a time, sharing no code with the pool."""

from collections import Counter
from itertools import combinations, pairwise, product

from tests.placement.builders import RACK


def pair_bandwidths(request, vms):
    for first, second in combinations(sorted(vms), 2):
        ends = sorted(vm.rpartition("-")[0] for vm in (first, second))
        if total := sum(link.bandwidth for link in request.links if sorted((link.source, link.target)) == ends):
            yield first, second, total


class Checker:
    def __init__(self, policy, nodes):
        self.nodes = {node.name: node for node in nodes}
        self.links = Counter()
        for link in policy.network.fabric:
            self.links[frozenset((link.source, link.target))] += link.bandwidth
        self.foreign = []
        self.running = []
        """Each as a request, its node by VM, and its reservation."""

    def leaf(self, node):
        leaf = self.nodes[node].labels.get(RACK)
        return leaf if any(leaf in link for link in self.links) else None

    def nics(self, request, where):
        nics = Counter()
        for first, second, bandwidth in pair_bandwidths(request, where):
            if where[first] != where[second]:
                nics[where[first]] += bandwidth
                nics[where[second]] += bandwidth
        return nics

    def crossings(self, request, where):
        """The two leaves and the bandwidth of each pair of VMs that needs the fabric."""
        for first, second, bandwidth in pair_bandwidths(request, where) if self.links else ():
            ends = self.leaf(where[first]), self.leaf(where[second])
            if where[first] != where[second] and (None in ends or ends[0] != ends[1]):
                yield *ends, bandwidth

    def used(self, extra=()):
        used, ports = Counter(), Counter()
        charges = [(node, load.demand, load.host_ports) for node, load in self.foreign]
        for request, where, *_ in (*self.running, *extra):
            charges += [
                (where[vm], group.demand, group.host_ports)
                for group in request.groups
                for vm in group.vms
                if vm in where
            ]
            charges += [(node, [("bandwidth", amount)], ()) for node, amount in self.nics(request, where).items()]
        for node, demand, taken in charges:
            used.update({(node, resource): amount for resource, amount in demand})
            ports.update((node, port) for port in taken)
        return used, ports

    def nodes_hold(self, extra=()):
        used, ports = self.used(extra)
        for (node, resource), amount in used.items():
            unstated = amount if resource in ("bandwidth", "pods") else 0
            if amount > self.nodes[node].capacity.get(resource, unstated):
                return False
        return all(count == 1 for count in ports.values())

    def allows(self, request, where):
        groups = {vm: group for group in request.groups for vm in group.vms}
        return all(groups[vm].constraints.admits(self.nodes[node]) for vm, node in where.items()) and all(
            count <= (request.max_per_node or count) for count in Counter(where.values()).values()
        )

    def link_load(self):
        load = Counter()
        for *_, reservation in self.running:
            for path, bandwidth in reservation.routes:
                for hop in pairwise(path):
                    load[frozenset(hop)] += bandwidth
        return load

    def check(self, pool):
        assert self.nodes_hold()
        for request, where, reservation in self.running:
            assert self.allows(request, where)
            assert reservation.nics == self.nics(request, where)
            needed, routed = Counter(), Counter()
            for source, target, bandwidth in self.crossings(request, where):
                needed[frozenset((source, target))] += bandwidth
            for path, bandwidth in reservation.routes:
                routed[frozenset((path[0], path[-1]))] += bandwidth
            assert routed == needed
        load, (used, _) = self.link_load(), self.used()
        assert all(bandwidth <= self.links[hop] for hop, bandwidth in load.items())
        assert Counter({frozenset((link.source, link.target)): link.used for link in pool.link_usage()}) == load
        for node in pool.node_usage():
            assert node.used == {resource: used[node.name, resource] for resource in node.capacity}

    def can_place(self, request):
        """By trying every node for every VM, and every path for every pair."""
        vms = [vm for group in request.groups for vm in group.vms]
        free = self.links - self.link_load()
        for choice in product(self.nodes, repeat=len(vms)):
            where = dict(zip(vms, choice, strict=True))
            if (
                self.allows(request, where)
                and self.nodes_hold([(request, where)])
                and self._can_route(list(self.crossings(request, where)), free)
            ):
                return True
        return False

    def _can_route(self, pairs, free):
        if not pairs:
            return True
        (source, target, bandwidth), *rest = pairs
        if source is None or target is None:
            return False
        return any(
            self._can_route(rest, free - Counter({frozenset(hop): bandwidth for hop in pairwise(path)}))
            for path in self._paths([source], target, {hop for hop, room in free.items() if room >= bandwidth})
        )

    def _paths(self, path, target, hops):
        if path[-1] == target:
            yield path
            return
        for hop in hops:
            if path[-1] in hop and (onward := hop.difference(path)):
                yield from self._paths([*path, *onward], target, hops)
