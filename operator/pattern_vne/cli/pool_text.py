"""A pool as lines for a person."""

from collections import Counter
from collections.abc import Iterator

from pattern_vne.model.node import CORDONED, NOT_READY, UNREACHABLE
from pattern_vne.model.resources import PODS, Json
from pattern_vne.model.wording import count, percent

_BAR = 10
_BUSIEST_LINKS = 5
_COMMONEST_SCHEMES = 8
_TAINT_WORDS = {CORDONED.key: "cordoned", NOT_READY.key: "not ready", UNREACHABLE.key: "unreachable"}


def lines_of(pool: Json) -> Iterator[str]:
    if "admission" not in pool:
        yield f"Policy {pool['name']} is invalid: {pool['problem']}"
        return
    plan = f"planned at {pool['plannedAt']}" if pool["plannedAt"] else pool["problem"] or "no plan yet"
    in_use = f"{pool['nodesInUse']:,} of {count(pool['nodesInPool'], 'node')} in use"
    yield f"Policy {pool['name']} ({pool['admission']}, {plan}): {in_use}"
    if repack := pool["repack"]:
        done = f"{count(repack['moves'] or 0, 'move')} made, {count(repack['nodesFreed'] or 0, 'node')} freed"
        yield f"Repacking ({repack['reason']}, {done}): {repack['message']}"
    if pool["nodesInPool"]:
        yield from _aligned(_node_rows(pool))
    for rows in (_move_rows(pool), _blocker_rows(pool), _scheme_rows(pool), _link_rows(pool)):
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


def _move_rows(pool: Json) -> list[list[str]]:
    moves = (pool["repack"] or {}).get("underWay") or ()
    return [["MOVING", "FROM", "TO", "STAGE", "STAND-IN"]] + [
        [each["pod"], each["from"], each["to"], each["stage"], each.get("standIn", "-")] for each in moves
    ]


def _blocker_rows(pool: Json) -> list[list[str]]:
    blockers = (pool["repack"] or {}).get("blockedBy") or ()
    return [["NODES NEEDED", "FOR A POD THAT", "SUCH AS", "RELEASED BY"]] + [
        [f"{each['nodes']:,}", each["reason"], each["example"], ", ".join(each.get("releasedBy", "-"))]
        for each in blockers
    ]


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
