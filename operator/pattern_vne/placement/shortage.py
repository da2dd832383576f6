"""Cheap proofs that the nodes lack room for a request, each with the sentence that tells its author what is short."""

from collections.abc import Sequence

import numpy as np

from pattern_vne.model.constraints import Requirement
from pattern_vne.model.embedding import Reason, Refusal
from pattern_vne.model.quantities import describe_amount
from pattern_vne.placement.constraints import node_affinity, taints
from pattern_vne.placement.ledger import Amounts, Mask
from pattern_vne.placement.phrases import MAX_NAME_LENGTH, counted, listed, ruled_out
from pattern_vne.placement.task import Space, Task

NEVER = "it can never fit the pool as it is"


def node_shortage(task: Task) -> Refusal | None:
    """None proves nothing, unless there is one group and no link. What can never fit is told before what is full."""
    if (group := _short_group(task.now)) is not None:
        if (never := _short_group(task.vacant)) is not None:
            return _ended(_explain_group(task.vacant, never), never=True)
        now = _explain_group(task.now, group)
    elif together := _joint_shortage(task.now):
        now = together
    else:
        return None
    return _ended(ever, never=True) if (ever := _joint_shortage(task.vacant)) else _ended(now, never=False)


def names_of(task: Task, groups: Sequence[int]) -> str:
    return listed([task.groups[group].name for group in sorted(groups)])


def _ended(refusal: Refusal, *, never: bool) -> Refusal:
    return Refusal(refusal.reason, f"{refusal.message}; {NEVER}." if never else f"{refusal.message}.")


def _short_group(space: Space) -> int | None:
    task = space.task
    return next((group for group in task.hardest_first if space.room[group].sum() < task.wanted[group]), None)


def _explain_group(space: Space, group: int) -> Refusal:
    task = space.task
    spec, ledger = task.groups[group], task.ledger
    if not ledger.rows:
        return Refusal(Reason.NO_ELIGIBLE_NODE, f"The pool has no nodes for VM group {spec.name}")
    for resource, amount in spec.demand if space.vacant else ():
        if resource not in ledger.resources or not ledger.capacity[:, ledger.resources.index(resource)].any():
            wanted = f"{resource[:MAX_NAME_LENGTH]} {describe_amount(resource, amount)}"
            return Refusal(Reason.INSUFFICIENT_RESOURCES, f"VM group {spec.name} needs {wanted}, which no node offers")
    usable = space.usable[group]
    kept_off = "".join(f"; {clause}" for clause in _exclusions(space, group))
    if not usable.any():
        return Refusal(Reason.NO_ELIGIBLE_NODE, f"No node is eligible for VM group {spec.name}:{kept_off[1:]}")
    places = np.minimum(space.free[:, -1], 1 if spec.host_ports else task.limit) * usable
    if places.sum() < task.wanted[group]:
        rule = f"host port {listed(sorted(spec.host_ports))}" if spec.host_ports else f"maxPerNode {task.limit}"
        message = (
            f"VM group {spec.name} needs {counted(task.wanted[group], 'VM')} placed, "
            f"but {rule} allows only {places.sum()} on the {counted(np.count_nonzero(usable), 'eligible node')}"
        )
        return Refusal(Reason.TOO_FEW_NODES, message + kept_off)
    return Refusal(Reason.INSUFFICIENT_RESOURCES, _short_resource(space, group, places) + kept_off)


def _short_resource(space: Space, group: int, places: Amounts) -> str:
    """Tells of the first VM that finds no node, and of the resource that the most nodes lack for it."""
    task = space.task
    room, demand, resources = space.room[group], task.demand[group], task.ledger.resources
    still_open = places > room
    left = space.free[still_open] - room[still_open, None] * demand
    enough = left >= demand
    plenty: list[str] = []
    candidates = np.ones(len(left), dtype=np.bool_)
    for column in np.argsort(enough[:, :-1].sum(axis=0), kind="stable").tolist():
        if not (candidates & enough[:, column]).any():
            break
        candidates &= enough[:, column]
        plenty.append(resources[column])
    name = resources[column]
    needs = f"VM group {task.groups[group].name} needs {name} {describe_amount(name, int(demand[column]))}"
    nodes = f"any eligible node with enough {listed(plenty)}" if plenty else "any eligible node"
    has = "has" if space.vacant else "has free"
    most = describe_amount(name, int(left[candidates, column].max()))
    if not (fitting := room.sum()):
        return f"{needs}, and the most that {nodes} {has} is {most}"
    limited = f" at {places.max()} a node" if (still_open != (places > 0)).any() else ""
    return (
        f"{needs} for each VM, but only {fitting} of {task.wanted[group]} fit{limited}, "
        f"and the most that {nodes} has free for the next is {most}"
    )


def _exclusions(space: Space, group: int) -> list[str]:
    """Why the rest of the pool is closed to the group."""
    task = space.task
    spec, eligibility, nodes = task.groups[group], task.substrate.eligibility, len(task.ledger.rows)
    if np.count_nonzero(space.usable[group]) == nodes:
        return []
    table, admitted = eligibility.table, eligibility.admitted(spec.constraints)
    selected, endured = node_affinity.selected(table, spec.constraints), taints.endured(table, spec.constraints)
    clauses = []
    if unselected := nodes - np.count_nonzero(selected):
        terms = (term for terms in spec.constraints.selectors for term in terms)
        rules = [_describe(each) for term in terms for each in (*term.labels, *term.fields)]
        clauses.append(f"its node selector ({listed(rules) or 'empty'}) rules out {counted(unselected, 'node')}")
    if (tainted := selected & ~endured).any():
        keys = sorted({taint.key for taint in taints.unendured(table, spec.constraints, tainted)})
        clauses.append(f"the taint {listed(keys)} keeps it off {counted(np.count_nonzero(tainted), 'node')}")
    if lacking := np.count_nonzero(selected & endured & ~admitted):
        features = listed(sorted(spec.constraints.features))
        clauses.append(f"the feature {features} is not declared by {counted(lacking, 'node')}")
    if not space.vacant:
        by_cluster, admitted = ruled_out(task.interplay.verdicts.get(group, ()), admitted)
        clauses += by_cluster
        eligible = task.eligible(group)
        if avoided := np.count_nonzero(admitted & ~eligible):
            clauses.append(f"it must stay off {counted(avoided, 'node')} for now")
        if taken := np.count_nonzero(eligible & ~space.usable[group]):
            clauses.append(f"host port {listed(sorted(spec.host_ports))} is taken on {counted(taken, 'node')}")
    return clauses


def _describe(requirement: Requirement) -> str:
    return f"{requirement.key} {requirement.operator} {','.join(sorted(requirement.values))}".strip()


def _joint_shortage(space: Space) -> Refusal | None:
    """Groups that fit one at a time may not fit together. Those with the fewest nodes are summed first."""
    task = space.task
    if len(task.hardest_first) < 2:
        return None
    order = sorted(task.hardest_first, key=lambda group: np.count_nonzero(space.room[group]))
    needed, most = np.zeros(task.demand.shape[1]), np.zeros(space.free.shape, order="F")
    for count, group in enumerate(order, start=1):
        demand = task.demand[group].astype(np.float64)
        needed += task.wanted[group] * demand
        most += space.room[group][:, None] * demand
        within_reach = np.minimum(most, space.free).sum(axis=0)
        if (short := np.flatnonzero(needed > within_reach * (1 + 1e-9))).size:
            column = int(short[0])
            return _explain_sum(space, order[:count], column, int(needed[column]), int(within_reach[column]))
    return _port_shortage(space)


def _explain_sum(space: Space, groups: Sequence[int], column: int, needed: int, within_reach: int) -> Refusal:
    task = space.task
    subject = f"VM groups {names_of(task, groups)} need"
    if column < len(task.ledger.resources):
        name = task.ledger.resources[column]
        return Refusal(
            Reason.INSUFFICIENT_RESOURCES,
            f"{subject} {name} {describe_amount(name, needed)} in all, "
            f"and the nodes that they fit can give them {describe_amount(name, within_reach)}",
        )
    usable: Mask = np.logical_or.reduce([space.usable[group] for group in groups])
    if (places := space.free[usable, -1].sum()) < needed:
        nodes = counted(np.count_nonzero(usable), "eligible node")
        message = f"{subject} {needed} VMs placed, but maxPerNode {task.limit} allows only {places} on the {nodes}"
        return Refusal(Reason.TOO_FEW_NODES, message)
    largest = max(groups, key=lambda group: np.count_nonzero(space.usable[group] & (space.room[group] == 0)))
    return Refusal(
        Reason.INSUFFICIENT_RESOURCES,
        f"{subject} {needed} VMs placed, but at {task.limit} a node only {within_reach} fit; "
        f"{scarcest_resource(space, largest)}",
    )


def scarcest_resource(space: Space, group: int) -> str:
    """For when no one resource is proved short: the one that allows the fewest VMs of the group."""
    task = space.task
    free, demand = space.free[space.usable[group]], task.demand[group].tolist()
    asked = [column for column, amount in enumerate(demand[:-1]) if amount]
    if not asked:
        return f"{task.groups[group].name} needs only a place"
    column = min(asked, key=lambda each: np.minimum(free[:, each] // demand[each], task.limit).sum())
    name = task.ledger.resources[column]
    return (
        f"{task.groups[group].name} needs {name} {describe_amount(name, demand[column])} for each VM, "
        f"which {counted(np.count_nonzero(free[:, column] >= demand[column]), 'eligible node')} can give"
    )


def _port_shortage(space: Space) -> Refusal | None:
    task = space.task
    users: dict[str, list[int]] = {}
    for group in task.hardest_first:
        for port in task.groups[group].host_ports:
            users.setdefault(port, []).append(group)
    shared = {tuple(groups): port for port, groups in sorted(users.items()) if len(groups) > 1}
    for groups, port in list(shared.items())[: len(task.groups)]:
        needed, nodes = (
            sum(task.wanted[each] for each in groups),
            np.count_nonzero(space.room[list(groups)].any(axis=0)),
        )
        if needed > nodes:
            return Refusal(
                Reason.TOO_FEW_NODES,
                f"VM groups {names_of(task, groups)} need {needed} nodes for host port {port}, "
                f"and only {nodes} can take them",
            )
    return None
