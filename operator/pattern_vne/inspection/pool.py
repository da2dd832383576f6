"""Each pool's schemes and utilization, node by node."""

import re
from collections.abc import Sequence

from pattern_vne.controller.snapshot import policies_named, read_cluster
from pattern_vne.controller.state.pools import Pools
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import find_condition, timestamp
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import describe_shape, format_amount
from pattern_vne.model.resources import BANDWIDTH, Json
from pattern_vne.placement.usage import NodeUsage


async def view_pools(api: Api, names: Sequence[str], only_in_use: bool) -> list[Json]:
    pools = (await read_cluster(api)).pools
    return [_pool(pools, name, only_in_use) for name in policies_named(pools, names)]


def _pool(pools: Pools, policy: str, only_in_use: bool) -> Json:
    state = pools.policies[policy]
    if state.pool is None:
        return {"name": policy, "problem": state.spec_problem, "nodes": []}
    pool, plan, usage = state.pool, state.plan, state.pool.usage()
    nodes = [node for node in pool.node_usage() if node.vms or not only_in_use]
    return {
        "name": policy,
        "problem": state.plan_problem or None,
        "admission": pool.policy.admission.value,
        "plannedAt": timestamp(plan.time) if plan else None,
        "nodesInPool": usage.nodes,
        "nodesInUse": usage.nodes_in_use,
        "repack": _repacking(state.status),
        "utilization": {name: usage.used[name] / amount for name, amount in usage.capacity.items()},
        "stranded": {name: usage.stranded.get(name, 0) / amount for name, amount in usage.capacity.items()},
        "patterns": {each.id: describe_shape(each.shape) for each in (plan.patterns if plan else ())},
        "schemes": {each.id: dict(each.slots) for each in (plan.schemes if plan else ())},
        "nodes": [_node(pools.nodes[node.name], node) for node in sorted(nodes, key=lambda node: _natural(node.name))],
        "links": [
            {
                "from": link.source,
                "to": link.target,
                "capacity": format_amount(BANDWIDTH, link.capacity),
                "reserved": format_amount(BANDWIDTH, link.used),
                "utilization": link.used / max(link.capacity, 1),
            }
            for link in pool.link_usage()
        ],
    }


def _repacking(status: Json) -> Json | None:
    if not (condition := find_condition(status, "Repacking")):
        return None
    keys = ("nodesInUse", "nodesNeeded", "nodesFreed", "moves", "underWay", "blockedBy")
    figures = {key: status.get("repack", {}).get(key) for key in keys}
    return {"reason": condition["reason"], "message": condition["message"], **figures}


def _node(node: Node, usage: NodeUsage) -> Json:
    # Until the operator has labelled the node, the pool built here may have chosen another scheme than it will.
    scheme = node.labels.get(SCHEME_LABEL)
    slots = usage.slots if scheme == usage.scheme else {}
    return {
        "name": node.name,
        "scheme": scheme,
        "vms": usage.vms,
        "slots": {pattern: {"used": used, "total": total} for pattern, (used, total) in slots.items()},
        "taints": sorted({taint.key for taint in node.taints}),
        "allocatable": {name: format_amount(name, amount) for name, amount in usage.capacity.items()},
        "allocated": {name: format_amount(name, usage.used[name]) for name in usage.capacity},
        "utilization": {name: usage.used[name] / amount for name, amount in usage.capacity.items()},
    }


def _natural(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
