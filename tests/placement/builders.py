"""Short ways to write the pools and requests of a test. Cores and Gbit/s are plain numbers."""

from collections import Counter
from collections.abc import Iterable

from pattern_vne.model.constraints import Constraints, parse_constraints
from pattern_vne.model.embedding import Embedding, Load, Refusal
from pattern_vne.model.node import Node
from pattern_vne.model.policy import FabricLink, Network, Policy
from pattern_vne.model.request import Link, Request, VmGroup
from pattern_vne.model.resources import shape_of
from pattern_vne.placement.pool import Pool

G = 10**9
GI = 1 << 30
RACK = "example.com/rack"


def amounts(cpu=0, memory=0, nic=0, gpus=0):
    return {"cpu": round(cpu * 1000), "memory": memory * GI, "bandwidth": round(nic * G), "nvidia.com/gpu": gpus}


def node(name, cpu=8, memory=32, nic=0, gpus=0, rack=None, labels=(), taints=()):
    labels = {**dict(labels), **({RACK: rack} if rack else {})}
    return Node(name, dict(shape_of(amounts(cpu, memory, nic, gpus))), labels, tuple(taints))


def nodes(count, **each):
    return [node(f"n{index}", **each) for index in range(count)]


def racks(count, size, **each):
    return [node(f"n{rack}-{index}", rack=f"r{rack}", **each) for rack in range(count) for index in range(size)]


def group(name, replicas=1, cpu=1, memory=0, nic=0, gpus=0, on=None, ports=(), constraints=None):
    demand = shape_of({**amounts(cpu, memory, nic, gpus), "pods": 1})
    constraints = constraints or (parse_constraints({"nodeSelector": on}) if on else Constraints())
    return VmGroup(name, replicas, demand, constraints, frozenset(ports))


def request(*groups, links=(), per_node=None):
    return Request("request", groups, tuple(Link(a, b, round(gbits * G)) for a, b, gbits in links), per_node)


def foreign(cpu=0, memory=0, nic=0, ports=()):
    return Load(shape_of(amounts(cpu, memory, nic)), host_ports=frozenset(ports), foreign=True)


def fabric(links: Iterable[tuple[str, str, float]], **policy):
    fabric_links = tuple(FabricLink(a, b, round(gbits * G)) for a, b, gbits in links)
    return Policy(network=Network(leaf_label=RACK, fabric=fabric_links), **policy)


def spine_leaf(leaves, spines, gbits):
    return fabric((f"r{leaf}", f"s{spine}", gbits) for leaf in range(leaves) for spine in range(spines))


def pool_of(members, policy=None, **options):
    return Pool(policy or Policy(), members, **options)


def placed(pool, asked, **options) -> Embedding:
    outcome = pool.place(asked, **options)
    assert isinstance(outcome, Embedding), outcome
    return outcome


def refused(pool, asked, **options) -> Refusal:
    before = state_of(pool)
    outcome = pool.place(asked, **options)
    assert isinstance(outcome, Refusal), outcome
    assert state_of(pool) == before
    return outcome


def where(embedding):
    return {vm: placement.node for vm, placement in embedding.placements.items()}


def vms_by_node(embedding):
    return Counter(where(embedding).values())


def state_of(pool):
    """All that can be seen of a pool from outside, scheme labels included."""
    loads = {name: dict(pool.ledger.loads[row]) for name, row in pool.ledger.rows.items()}
    return pool.node_usage(), pool.link_usage(), loads
