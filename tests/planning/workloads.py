"""Small histories, and plans written out by hand."""

from pattern_vne.model.history import Ask, History
from pattern_vne.model.plan import NodeClass, Pattern, Plan, Scheme, class_id, pattern_id, scheme_id
from pattern_vne.model.resources import shape_of
from tests.placement.builders import amounts, group, request


def shape(*size, **more):
    return group("vm", 1, *size, **more).demand


def vms(size, replicas=1, per_node=None):
    return request(group("vm", replicas, *size), per_node=per_node)


def history_of(counts):
    """From VMs by (cpu, memory) or by (cpu, memory, nic, gpus)."""
    return History({Ask(group("vm", 1, *size).demand, 1, None): float(count) for size, count in counts.items()})


def plan_of(*schemes, node=(8, 32), allowances=None, **fields):
    """Each scheme is its slots by (cpu, memory), and its quota."""
    sizes = list(dict.fromkeys(size for slots, _ in schemes for size in slots))
    ids = {size: pattern_id(shape(*size)) for size in sizes}
    patterns = tuple(Pattern(ids[size], shape(*size), 1 / len(sizes), (allowances or {}).get(size)) for size in sizes)
    capacity = shape_of(amounts(*node))
    node_class = NodeClass(class_id(capacity), capacity, sum(quota for _, quota in schemes))
    by_id = [({ids[size]: count for size, count in slots.items()}, quota) for slots, quota in schemes]
    written = tuple(Scheme(scheme_id(node_class.id, slots), node_class.id, slots, quota) for slots, quota in by_id)
    return Plan(0, patterns, (node_class,), written, 0, 0, True, True, (), **{"rule": "slots", **fields})
