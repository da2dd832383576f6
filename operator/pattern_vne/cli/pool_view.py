"""One pool as `vne nodes` shows it: first as data, which is also its JSON, then as lines."""

import re
from collections import Counter
from collections.abc import Iterator

from pattern_vne.controller.state.pools import Pools
from pattern_vne.kube.conditions import timestamp
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.node import CORDONED, NOT_READY, UNREACHABLE, Node
from pattern_vne.model.quantities import describe_shape, format_amount
from pattern_vne.model.resources import BANDWIDTH, PODS, Json
from pattern_vne.model.wording import count, percent
from pattern_vne.placement.usage import NodeUsage

_BAR = 10
_BUSIEST_LINKS = 5
_COMMONEST_SCHEMES = 8
_TAINT_WORDS = {CORDONED.key: "cordoned", NOT_READY.key: "not ready", UNREACHABLE.key: "unreachable"}


def view_of(pools: Pools, policy: str, only_in_use: bool) -> Json:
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


def lines_of(pool: Json) -> Iterator[str]:
    if "admission" not in pool:
        yield f"Policy {pool['name']} is invalid: {pool['problem']}"
        return
    plan = f"planned at {pool['plannedAt']}" if pool["plannedAt"] else pool["problem"] or "no plan yet"
    in_use = f"{pool['nodesInUse']:,} of {count(pool['nodesInPool'], 'node')} in use"
    yield f"Policy {pool['name']} ({pool['admission']}, {plan}): {in_use}"
    if pool["nodesInPool"]:
        yield from _aligned(_node_rows(pool))
    for rows in (_scheme_rows(pool), _link_rows(pool)):
        if len(rows) > 1:
            yield ""
            yield from _aligned(rows)


def _node_rows(pool: Json) -> list[list[str]]:
    resources = [name for name in pool["utilization"] if name != PODS]

    def bars(shares: Json) -> list[str]:
        return [_bar(shares[name]) if name in shares else "-" for name in resources]

    rows = [["NODE", "SCHEME", "VMS", "SLOTS", *(name.upper() for name in resources), ""]]
    for node in pool["nodes"]:
        slots = node["slots"].values()
        filled = f"{sum(min(s['used'], s['total']) for s in slots)}/{sum(s['total'] for s in slots)}" if slots else "-"
        state = ", ".join(sorted({_TAINT_WORDS.get(key, "tainted") for key in node["taints"]}))
        rows.append([node["name"], node["scheme"] or "-", str(node["vms"]), filled, *bars(node["utilization"]), state])
    rows.append(["(pool)", "", str(sum(node["vms"] for node in pool["nodes"])), "", *bars(pool["utilization"]), ""])
    if any(pool["stranded"][name] for name in resources):
        rows.append(["(stranded)", "", "", "", *bars(pool["stranded"]), "free where no pattern fits"])
    return rows


def _scheme_rows(pool: Json) -> list[list[str]]:
    rows = [["SCHEME", "NODES", "SLOTS"]]
    for scheme, nodes in Counter(node["scheme"] for node in pool["nodes"]).most_common():
        if slots := pool["schemes"].get(scheme):
            mix = " + ".join(f"{number} × ({pool['patterns'][pattern]})" for pattern, number in slots.items())
            rows.append([scheme, str(nodes), mix])
    shown, rest = rows[: 1 + _COMMONEST_SCHEMES], rows[1 + _COMMONEST_SCHEMES :]
    return [*shown, [f"{len(rest):,} more", str(sum(int(row[1]) for row in rest)), "see -o json"]] if rest else shown


def _link_rows(pool: Json) -> list[list[str]]:
    busiest = sorted(pool["links"], key=lambda link: -link["utilization"])[:_BUSIEST_LINKS]
    return [["BUSIEST LINKS", "RESERVED", ""]] + [
        [f"{link['from']} – {link['to']}", _bar(link["utilization"]), f"{link['reserved']} of {link['capacity']}"]
        for link in busiest
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def _bar(share: float) -> str:
    """Empty only for nothing, and full only for everything."""
    filled = 0 if share <= 0 else _BAR if share >= 1 else min(max(round(share * _BAR), 1), _BAR - 1)
    return f"{'█' * filled}{'·' * (_BAR - filled)} {percent(share):>4}"
