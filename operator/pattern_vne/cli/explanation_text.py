"""An explanation as lines for a person. VMs that went the same way share a line, so a thousand stay readable."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from pattern_vne.model.names import REQUEST_LABEL
from pattern_vne.model.request import group_of
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import count, listing

_NAMES_SHOWN = 6
_OUTCOMES = {
    "followed": "is on {node}, as we chose",
    "overruled": "is on {node}: kube-scheduler overruled our choice of {chosenNode}",
    "nominated": "is not bound yet: we chose {chosenNode}",
    "passed": "{where}: we left the choice to kube-scheduler",
    "gated": "waits at our gate",
    "unsteered": "{where}, and was not packed",
    "request": "{where}, as a VM of the request {request}",
}


def pod_lines(found: Json) -> Iterator[str]:
    where = f"is on {found['node']}" if found["node"] else "is not bound yet"
    yield f"pod {found['namespace']}/{found['name']} {_OUTCOMES[found['outcome']].format(where=where, **found)}"
    if found["why"]:
        policy = f" under the policy {found['policy']}" if found["policy"] else ""
        yield f"  Why{policy}: {found['why']}{_as_pattern(found)}"
    if found["schedulerMessage"]:
        yield f"  kube-scheduler says: {found['schedulerMessage']}"
    if found["outcome"] == "overruled":
        yield "  Usually another pod took the room first, or the node changed. kube-scheduler does not record which."
    elif found["outcome"] == "gated" and len(found["gates"]) == 1:
        yield "  If that takes more than a few seconds, check the operator. `vne release` frees every gated pod."
    elif found["request"]:
        yield f"See the whole request: vne explain {found['request']} -n {found['namespace']}"


def _as_pattern(placement: Json) -> str:
    shape = f" ({placement['patternShape']})" if placement["patternShape"] else ""
    return f", as pattern {placement['pattern']}{shape}" if placement.get("pattern") else ""


def lines_of(found: Json) -> Iterator[str]:
    title = f"{found['namespace']}/{found['name']}"
    if found["phase"] is None:
        yield f"{title} has no status yet. Is the operator running?"
        return
    reason = "" if found["reason"] == found["phase"] else f" ({found['reason']})"
    yield f"{title} is {found['phase']}{reason}: {found['message']}"
    if not found["isCurrent"]:
        yield "That is for an earlier spec: the operator has not handled the latest edit yet."
    yield from _placement_lines(found["placements"])
    yield from _network_lines(found)
    for group in found["groups"] or ():
        yield from _room_lines(group)
    if found["groups"] is None:
        yield "  The nodes that come nearest are not shown: you may not read the cluster's nodes and pods."
    if found["remedy"]:
        final = " It was rejected, so also edit the spec or create it again." if found["phase"] == "Rejected" else ""
        yield f"What would let it in: {found['remedy']}{final}"
    elif found["placements"] and found["reason"] not in ("Running", "Succeeded"):
        yield f"See its pods: kubectl describe pods -n {found['namespace']} -l {REQUEST_LABEL}={found['name']}"


def _placement_lines(placements: list[Json]) -> Iterator[str]:
    alike: defaultdict[tuple[str, str], list[Json]] = defaultdict(list)
    for each in placements:
        alike[group_of(each["vm"]), each["why"] + _as_pattern(each)].append(each)
    for (group, why), members in alike.items():
        by_node = Counter(each["node"] for each in members)
        if len(members) <= _NAMES_SHOWN and len(by_node) == len(members):
            where = listing([f"{each['vm']} on {each['node']}" for each in members], _NAMES_SHOWN)
        else:
            nodes = [f"{node} ({vms})" if 1 < vms < len(members) else node for node, vms in by_node.items()]
            where = f"{len(members):,} × {group} on {listing(nodes, _NAMES_SHOWN)}"
        yield f"  {where}: {why}"


def _network_lines(found: Json) -> Iterator[str]:
    if nics := [f"{each['bandwidth']}bit/s on {each['node']}" for each in found["nics"]]:
        yield f"  NICs carry {listing(nics, _NAMES_SHOWN)}"
    for route in found["routes"][:_NAMES_SHOWN]:
        yield f"  route {' > '.join(route['path'])} carries {route['bandwidth']}bit/s"
    if len(found["routes"]) > _NAMES_SHOWN:
        yield f"  and {count(len(found['routes']) - _NAMES_SHOWN, 'more route')}"
    if found["networkProblem"]:
        yield f"Its network is not as asked: {found['networkProblem']}"


def _room_lines(group: Json) -> Iterator[str]:
    yield (
        f"  {group['name']} needs room for {group['missing']:,} × ({group['asks']}), and by size there is room for "
        f"{group['room']:,}, on {group['nodesWithRoom']:,} of {count(group['eligibleNodes'], 'eligible node')}"
    )
    for near in group["nearest"]:
        lacks = listing([f"{amount} more {name}" for name, amount in near["lacks"].items()])
        yield f"    {near['node']} would take another with {lacks} free"
