"""The advice in sentences and tables, which the terminal, the page and the JSON share."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from pattern_vne.model.policy import Policy, Repack
from pattern_vne.model.resources import PODS
from pattern_vne.model.wording import count, listing, percent
from pattern_vne.repacking.advice.figures import Advice, Repacking
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.repacking.search.blockers import by_reason

Row = tuple[str, ...]


@dataclass(frozen=True)
class Told:
    advice: Advice
    summary: str
    details: list[str]
    why: list[str]
    rent: str
    notes: list[str]


def tell(advice: Advice, policy: Policy | None, notes: list[str]) -> Told:
    repacking = advice.repacking
    rent = _rent(advice.rent, repacking) if advice.rent else ""
    notes = [*_notes(advice, policy), *(advice.rent.notes if advice.rent else ()), *notes]
    if not repacking.pods:
        return Told(advice, rent or "No node holds a pod, DaemonSet and mirror pods aside.", [], [], rent, notes)
    return Told(advice, _summary(repacking), list(_details(repacking, policy)), _why(repacking), rent, notes)


def money(amount: float, *, down: bool = False) -> str:
    """A price list names no currency. A bound is rounded down, so that it stays one."""
    digits = 2 if amount >= 0.1 else 4
    return f"{math.floor(amount * 10**digits + 1e-3) / 10**digits if down else amount:,.{digits}f}"


def _least_percent(share: float, reached: float) -> str:
    return percent(reached if reached - share < 1e-6 else math.floor(share * 1000) / 1000, 1)


def _summary(repacking: Repacking) -> str:
    nodes, moves, one = repacking.nodes, len(repacking.moves), repacking.pods == 1
    today = f"Your {count(repacking.pods, 'pod')} {'is' if one else 'are'} on {count(nodes.today, 'node')}"
    bound = "no arrangement needs fewer" + ("" if nodes.bound == nodes.needed else f" than {nodes.bound:,}")
    if not moves:
        found = "," if nodes.bound == nodes.needed else ". No moves were found that free one,"
        return f"{today}{found} and {bound}."
    fit = f"{nodes.needed:,}"
    if nodes.needed >= nodes.today:
        fit += f" with less {'cost' if repacking.cost else 'capacity'}"
    return f"{today}. {'It fits' if one else 'They fit'} on {fit} after {count(moves, 'move')}, and {bound}."


def _details(repacking: Repacking, policy: Policy | None) -> Iterator[str]:
    moves, cost, capacity = repacking.moves, repacking.cost, repacking.capacity
    if not moves:
        return
    if cost:
        yield f"The nodes in use then cost {money(cost.needed)} an hour, down from {money(cost.today)}."
    else:
        yield f"That takes {percent(capacity.needed, 1)} of the capacity, down from {percent(capacity.today, 1)}."
    if not repacking.is_uniform:
        yield f"The nodes differ, so the moves aim at the least {'cost' if cost else 'capacity'}, not the fewest nodes."
    if surging := sum(move.surges for move in moves):
        yield f"In {surging:,} of the moves the new pod is available before the old one goes."
    if singles := sum(move.is_single and not move.surges for move in moves):
        verb = "is" if singles == 1 else "are"
        yield f"Of the moves, {singles:,} {verb} of a workload's only replica, which is down until it has restarted."
    elif any(move.is_single for move in moves):
        yield "No move takes a workload's only replica down."
    else:
        yield "No move is of a workload's only replica."
    if policy:
        yield from _under_policy(policy.repack, len(moves))


def _under_policy(repack: Repack, moves: int) -> Iterator[str]:
    if repack.headroom:
        yield f"Each move leaves {repack.headroom * 100:g}% of its node's cpu and memory free. The bound does not."
    if 0 < (rate := repack.max_moves_per_hour) < moves:
        yield f"At the policy's {count(rate, 'move')} an hour, they take about {count(moves / rate, 'hour')}."
    if repack.max_parallel_moves > 1:
        yield f"Up to {repack.max_parallel_moves} are under way at once, one for each workload."
    if repack.windows:
        yield f"They are made only in the policy's {count(len(repack.windows), 'window')}."


def _why(repacking: Repacking) -> list[str]:
    """The fullest resource, and beside it the next if the bound rests on another."""
    after = {name: shares[1] for name, shares in repacking.requested.items()}
    fullest = sorted(after, key=lambda name: -after[name])[:2]
    shown = fullest if fullest[-1] in repacking.grounds else fullest[:1]
    parts = [f"{percent(after[name])} of the {'pod limit' if name == PODS else name}" for name in shown]
    when = "After the moves, on" if repacking.steps else "On"
    return [repacking.grounds, f"{when} the nodes in use, {listing(parts)} is requested."]


def _rent(rent: Rent, repacking: Repacking) -> str:
    pods = sum(len(machine.pods) for machine in rent.machines)
    if not pods:
        return (
            "No machine on the price list can hold any of the pods." if rent.unhoused else "There is no pod to house."
        )
    whose = (
        f"{pods:,} of your {count(pods + len(rent.unhoused), 'pod')}" if rent.unhoused else f"your {count(pods, 'pod')}"
    )
    is_least = rent.per_hour - rent.bound < 1e-6 * rent.per_hour
    bound = "less" if is_least else f"less than {money(rent.bound, down=True)}"
    today = (
        f" Today's {count(len(repacking.changes), 'node')} cost {money(repacking.pool_cost)}."
        if repacking.pool_cost
        else ""
    )
    machines = count(len(rent.machines), "machine")
    return f"For {whose}, rent {machines} at {money(rent.per_hour)} an hour; no mix on the list costs {bound}.{today}"


def _notes(advice: Advice, policy: Policy | None) -> Iterator[str]:
    counts, repacking = advice.counts, advice.repacking
    if unsized := counts["unsized"]:
        yield (
            f"No cpu or memory is requested by {count(unsized, 'pod')}. Such pods look free and are not: "
            "each weighs 100m and 200Mi in a move, but nothing in a bound or a rent."
        )
    if preferring := sum(hold.is_preference for hold in repacking.holds):
        lift = "A policy with `repack.preferences: Ignore` lets moves give that up."
        yield f"What pods only prefer holds {count(preferring, 'node')}. {lift}"
    if repacking.pods:
        singles = f"policy {policy.name}'s pool and repack rules apply" if policy else "single replicas may move"
        yield f"It is assumed that every namespace which can opt in to packing does, and that {singles}."
        if daemons := counts["daemons"]:
            yield f"DaemonSet and mirror pods ({daemons:,}) take room and go with their node, and are not counted."
        if idle := len(repacking.changes) - repacking.nodes.today:
            yield f"The pool has {count(idle, 'more node')}, idle today."
        if waiting := counts["waiting"]:
            but = ", though the rent counts such pods" if advice.rent else ""
            yield f"The moves leave out {count(waiting, 'pod')} with no node yet{but}."
        if advice.rent and not repacking.cost:
            yield "Today's cost is unknown: the price list lacks some node's node.kubernetes.io/instance-type."
    if elsewhere := counts["elsewhere"]:
        yield f"Left out {count(elsewhere, 'pod')} on nodes outside the policy's pool."


def figure_rows(repacking: Repacking) -> list[Row]:
    """Today, after and the bound."""
    nodes, capacity = repacking.nodes, repacking.capacity
    rows: list[Row] = [
        ("Nodes in use", f"{nodes.today:,}", f"{nodes.needed:,}", f"{nodes.bound:,}"),
        (
            "Share of the pool's capacity",
            percent(capacity.today, 1),
            percent(capacity.needed, 1),
            _least_percent(capacity.bound, capacity.needed),
        ),
    ]
    if cost := repacking.cost:
        least = money(cost.needed) if cost.needed - cost.bound < 1e-6 else money(cost.bound, down=True)
        rows.append(("Cost for an hour", money(cost.today), money(cost.needed), least))
    return rows


def hold_rows(repacking: Repacking) -> list[Row]:
    """How many nodes, what holds them, and an example."""
    return [
        (f"{len(holds):,}", f"a pod that {holds[0].reason}", f"{holds[0].pod} on {holds[0].node}")
        for holds in by_reason(repacking.holds)
    ]


def stay_rows(repacking: Repacking) -> list[Row]:
    """How many pods, why they stay, and which."""
    groups = defaultdict(list)
    for each in repacking.staying:
        groups[each.stays].append(each.key)
    ordered = sorted(groups.items(), key=lambda item: -len(item[1]))
    return [(f"{len(keys):,}", f"it {reason}", listing(keys)) for reason, keys in ordered]


def machine_rows(rent: Rent) -> list[Row]:
    """The type, how many, their pods and their price."""
    machines, pods = Counter((each.type, each.price) for each in rent.machines), Counter[str]()
    for each in rent.machines:
        pods[each.type] += len(each.pods)
    return [
        (name, f"{number:,}", f"{pods[name]:,}", money(number * price)) for (name, price), number in machines.items()
    ]
