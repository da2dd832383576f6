"""Why not fewer: what holds each node that remains, and what the bound rests on."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pattern_vne.model import headroom
from pattern_vne.model.resources import PODS
from pattern_vne.model.wording import count, listing
from pattern_vne.placement.constraints import weight
from pattern_vne.repacking.search.encoding import Encoded
from pattern_vne.repacking.search.headroom import SUFFIX
from pattern_vne.repacking.search.layout import Layout
from pattern_vne.repacking.search.needs import Cause, Need, cover
from pattern_vne.repacking.search.problem import Mask
from pattern_vne.repacking.snapshot import Snapshot

_NOT_WORTH_IT = "could move, but freeing the node is not worth the moves"
LAST_NODE = "needs a node, and this is the last"
FOR_HEADROOM = f"is kept off the nodes that have room by {headroom.RULE}"


@dataclass(frozen=True, slots=True)
class Hold:
    node: str
    pod: str
    reason: str
    """Worded to follow the pod's name."""
    stays: bool
    """The pod may not move at all."""
    is_preference: bool = False
    """It could move if preferences were ignored."""


def holds_of(snapshot: Snapshot, encoded: Encoded, layout: Layout) -> list[Hold]:
    """For each node in use, one pod that keeps it so."""
    staying = {each.node: each for each in reversed(encoded.staying)}
    in_use, holds = layout.in_use, []
    is_brief = np.array([node.name in snapshot.briefly_held for node in snapshot.nodes], dtype=np.bool_)
    for node in np.flatnonzero(in_use).tolist():
        name = snapshot.nodes[node].name
        if resident := staying.get(name):
            holds.append(Hold(name, resident.key, str(resident.stays), stays=True))
        else:
            in_use[node] = False
            pod, reason, is_preference = _first_stuck(encoded, layout, node, in_use, is_brief)
            in_use[node] = True
            holds.append(Hold(name, encoded.movers[pod].key, reason, stays=False, is_preference=is_preference))
    return holds


def _first_stuck(encoded: Encoded, layout: Layout, node: int, others: Mask, is_brief: Mask) -> tuple[int, str, bool]:
    """Try to empty the node, and say where that ends."""
    problem, length = layout.problem, len(layout.trail)
    pods = problem.largest_first(layout.pods_on(node)).tolist()
    pods.sort(key=lambda pod: bool((others & problem.admits[problem.group[pod]]).any()))  # no room would help the first
    try:
        for pod in pods:
            if (target := layout.best_fit(pod, others)) is None:
                return pod, *_obstacle(encoded, layout, pod, others, is_brief)
            layout.move(pod, target)
        return pods[0], _NOT_WORTH_IT, False
    finally:
        layout.undo(length)


def _obstacle(encoded: Encoded, layout: Layout, pod: int, others: Mask, is_brief: Mask) -> tuple[str, bool]:
    """The reason, and whether it is only a preference."""
    hard, problem = encoded.by_hard_rules, layout.problem
    if not others.any():
        return LAST_NODE, False
    admitting = others & hard.admits[hard.group[pod]]
    if not admitting.any():
        return "is kept off the other nodes in use by selectors, taints, cordons or volumes", False
    lacking = (layout.load + problem.demand[pod] > problem.room) & (problem.demand[pod] > 0)
    with_room = admitting & ~lacking.any(axis=1)
    if with_room.any():
        brief, with_room = with_room & is_brief, with_room & ~is_brief
        if not with_room.any() or (brief.any() and encoded.rules.allowed(pod)[brief].any()):
            return "finds room only on nodes that could soon be emptied themselves", False
        as_good = with_room & problem.admits[problem.group[pod]]
        return _rule_against(encoded, pod, int((as_good if as_good.any() else with_room).argmax()))
    by_requests = lacking[admitting, : len(hard.resources)]
    is_headroom = np.array([name.endswith(SUFFIX) for name in problem.resources])
    if not lacking[admitting][:, ~is_headroom].any(axis=1).all():
        return FOR_HEADROOM, False
    if not by_requests.any(axis=1).all():
        return f"is kept off the nodes that have room by {weight.RULE}", False
    resource = hard.resources[int(by_requests.sum(axis=0).argmax())]
    if resource == PODS:
        return "finds the other nodes in use at their pod limit", False
    return f"finds no room on the other nodes in use, mostly for lack of {resource}", False


def _rule_against(encoded: Encoded, pod: int, node: int) -> tuple[str, bool]:
    """A rule that no policy can lift is named before a preference."""
    if encoded.rules.objection(pod, node) == headroom.RULE:
        return FOR_HEADROOM, False
    firm = encoded.rules.full_objection(pod, node, keeps_preferences=False)
    rule = firm or encoded.rules.full_objection(pod, node, keeps_preferences=True)
    if rule is None:  # it has been moved, and the node falls short of the one that it came from
        return "is kept off the nodes that have room by what it has on its node today", False
    return f"is kept off the nodes that have room by {rule}", firm is None


def grounds_of(needs: list[Need], encoded: Encoded, bound: int) -> str:
    """The strongest single reason that so many nodes are needed."""
    problem, held = encoded.by_hard_rules, int(encoded.by_hard_rules.held.sum())
    if held >= bound:
        return f"Pods that must stay hold {count(held, 'node')}."
    ones = np.ones(len(problem.held))
    least = [whole(cover([need], ones, problem.held, is_whole=False).bound) for need in needs]
    need, nodes = needs[int(np.argmax(least))], count(max(least), "node")
    resource, pods = problem.resources[need.resource], count(len(need.pods), "pod")
    some = "" if len(need.pods) == len(problem.demand) else f" of the {pods} that only some nodes can take"
    match need.cause:
        case Cause.AMOUNT if resource == PODS:
            sentence = f"The pod limit is scarce: the number{some or ' of pods'} alone takes {nodes}"
        case Cause.AMOUNT:
            sentence = f"The scarce resource is {resource}: the requests{some} for it alone take {nodes}"
        case Cause.SIZE:
            sentence = f"The scarce resource is {resource}: {pods} ask for so much of it that they alone take {nodes}"
        case Cause.APART:
            names = listing([encoded.movers[pod].key for pod in need.pods.tolist()], 1)
            sentence = f"Anti-affinity, a host port or maxPerNode keeps {names} apart, which takes {nodes}"
        case Cause.MIX:
            sentence = f"The pods ask for resources in other proportions than the nodes have, so they take {nodes}"
        case Cause.SHAPES:
            sentence = f"The pods' sizes leave gaps however they are combined, so they take {nodes}"
        case Cause.PLACE:
            sentence = (
                f"It takes {nodes} to admit {'every pod' if not some else f'{pods} that only some nodes can take'}"
            )
    return sentence + (f", counting {held:,} held by pods that must stay." if held else ".")


def whole(bound: float) -> int:
    return int(np.ceil(bound - 1e-6))


def by_reason(holds: list[Hold]) -> list[list[Hold]]:
    """The commonest first."""
    groups = defaultdict(list)
    for hold in holds:
        groups[hold.reason].append(hold)
    return sorted(groups.values(), key=len, reverse=True)
