"""The opening sentences: the bill, and the ways to lower it, the most cautious first."""

from collections.abc import Iterator

from pattern_vne.model.constraints import Term
from pattern_vne.model.resources import PODS
from pattern_vne.model.wording import count, percent
from pattern_vne.placement.constraints import half_rule, weight
from pattern_vne.repacking.advice.figures import Arrangement
from pattern_vne.repacking.advice.options import AS_MARKED, EMPTY_DIR, GIVEN, HEADROOM, RECOMMENDED, SURGE, Option
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.repacking.search.blockers import FOR_HEADROOM, LAST_NODE, by_reason
from pattern_vne.reports.advice.savings import Savings

_OF_POLICY = " policy's"
_PERMISSIONS = {
    SURGE: "Start each new pod before its old one stops",
    EMPTY_DIR: "Let pods with an emptyDir move, each new pod starting first",
    RECOMMENDED: "Let pods with an emptyDir and those of kube-system move, each new pod starting first",
}
_IN_PLAIN_WORDS = {
    half_rule.RULE: "the rule that no node or zone holds more than half of its workload",
    FOR_HEADROOM: "would fit on another node only by using the room to spare",
    LAST_NODE: "has no other node to go to",
    weight.RULE: "what is set aside for pods that request no cpu or memory",
}


def plain(reason: str) -> str:
    """For a reader who does not know our words."""
    for ours, theirs in _IN_PLAIN_WORDS.items():
        reason = reason.replace(ours, theirs)
    return reason


def plain_resource(name: str) -> str:
    return "pod limit" if name == PODS else name


def summary_of(savings: Savings) -> str:
    advice, chosen = savings.advice, savings.chosen
    if chosen is None or (advice.rent and advice.rent.machines and not advice.bill.in_use):
        return rent_sentence(savings, advice.rent) if advice.rent else "There is no node."
    sentences = [_bill(savings), *_idle(savings)]
    if advice.bill.in_use:
        sentences += _packing(savings)
    return " ".join([*sentences, *_other_types(savings, chosen)])


def _bill(savings: Savings) -> str:
    bill = savings.advice.bill
    nodes, unpriced = len(bill.nodes), len(bill.nodes) - len(bill.prices)
    has_pool = savings.advice.policy is not None and savings.advice.policy.selector != Term()
    if bill.per_hour is None:
        return f"{'Your policy has' if has_pool else 'You have'} {count(nodes, 'node')}."
    but = f", not counting {unpriced:,} with no known price" if unpriced else ""
    whose = f"Your{_OF_POLICY if has_pool else ''} {count(nodes, 'node')} {'costs' if nodes == 1 else 'cost'}"
    return f"{whose} about {savings.money.monthly(bill.per_hour)} a month{but}."


def _idle(savings: Savings) -> Iterator[str]:
    bill = savings.advice.bill
    if bill.idle:
        subject = "One is" if len(bill.idle) == 1 else f"{len(bill.idle):,} of them are"
        if bill.idle == bill.names:
            subject = "It is" if len(bill.idle) == 1 else "All are"
        yield f"{subject} idle, and can go with no pod moved{_less(savings, bill.price_of(bill.names - bill.idle))}."
        if waiting := savings.advice.counts["waiting"]:
            yield f"First see why {count(waiting, 'pod')} {'has' if waiting == 1 else 'have'} no node."
    elif not bill.in_use:
        yield "No node holds a pod, DaemonSet and mirror pods aside."


def _packing(savings: Savings) -> Iterator[str]:
    advice, options = savings.advice, savings.advice.options
    first, recommended = options.get(GIVEN, options[AS_MARKED]), options[RECOMMENDED]
    rules = "Under your policy" if GIVEN in options else "As your pods are marked today"
    nothing = "no other can be freed" if advice.bill.idle else "none can be freed"
    if not (savings.frees_any(first) or savings.frees_any(recommended)):
        if advice.is_full:
            are = "The rest are" if advice.bill.idle else "It is" if len(advice.bill.nodes) == 1 else "They are"
            if any(node.is_control_plane for node in advice.bill.nodes):
                are = "The workers in use are"
            yield f"{are} full: no arrangement needs fewer."
        else:
            yield f"{rules}, {nothing}, nor with the settings that we recommend."
            yield from _why_none(savings, first.outcome if GIVEN in options else recommended.outcome)
        return
    if savings.frees_any(first):
        them = "your pods" if GIVEN in options else "them"
        yield f"{rules}, {_holding(first)} {them}{_less(savings, first.per_hour)}."
    else:
        yield f"{rules}, {nothing}."
    holding = f"{_holding(recommended)} them with {HEADROOM} to spare{_less(savings, recommended.per_hour)}."
    if savings.frees_any(recommended) and savings.is_less(recommended.nodes, first.nodes):
        # Of the permissions, only those are named that the figure needs.
        enough = next(name for name in _PERMISSIONS if not savings.is_less(recommended.nodes, options[name].nodes))
        yield f"{_PERMISSIONS[enough]}, and {holding}"
    elif GIVEN not in options and not savings.is_less(first.nodes, recommended.nodes):
        yield f"The same holds with each new pod starting first and {HEADROOM} to spare, as we recommend."
    elif savings.frees_any(recommended) and GIVEN not in options:
        yield f"With each new pod starting first, as we recommend, {holding}"


def _holding(option: Option) -> str:
    return "1 node holds" if len(option.nodes) == 1 else f"{len(option.nodes):,} nodes hold"


def _less(savings: Savings, per_hour: float | None) -> str:
    saved = savings.of(per_hour)
    return f": {savings.money.monthly(saved)} a month less" if saved > 0 else ""


def _why_none(savings: Savings, outcome: Arrangement) -> Iterator[str]:
    workers = {node.name for node in savings.advice.bill.nodes if not node.is_control_plane}
    groups = by_reason([hold for hold in outcome.holds if hold.node in workers] or outcome.holds)
    if groups:
        name, (share, _) = max(outcome.requested.items(), key=lambda item: item[1][0])
        used = f"Pods take {percent(share)} of the {plain_resource(name)}, their scarcest resource"
        held = "1 node is" if len(groups[0]) == 1 else f"{len(groups[0]):,} nodes are each"
        yield f"{used}, and {held} held by a pod that {plain(groups[0][0].reason)}."


def _other_types(savings: Savings, chosen: Option) -> Iterator[str]:
    more, rent = savings.more_by_rent(chosen), savings.advice.rent
    if more and rent:
        amount = f"{savings.money.monthly(more)} a month{' more' if savings.of(chosen.per_hour) > 0 else ''}"
        yield f"Other machine types would save {amount}{'' if rent.headroom else ', with no room to spare'}."


def rent_sentence(savings: Savings, rent: Rent) -> str:
    money, pods = savings.money, sum(len(machine.pods) for machine in rent.machines)
    if not pods:
        if rent.unhoused:
            return "No machine on the price list can hold any of the pods."
        return "No node with a pod can be replaced." if rent.kept else "There is no pod to house."
    all_pods = pods + len(rent.unhoused) + rent.others
    whose = f"{pods:,} of your {count(all_pods, 'pod')}" if pods < all_pods else f"your {count(pods, 'pod')}"
    is_least = rent.per_hour - rent.bound < 1e-6 * rent.per_hour
    bound = "less" if is_least else f"less than {money.hourly(rent.bound, down=True)}"
    spare = f", with {rent.headroom * 100:g}% to spare" if rent.headroom else ""
    sentence = (
        f"For {whose}, rent {count(len(rent.machines), 'machine')} at {money.hourly(rent.per_hour)} an hour{spare}; "
        f"no mix on the list costs {bound}. That is {money.monthly(rent.per_hour)} a month"
    )
    if rent.today is None:
        return f"{sentence}."
    replaced = count(len(savings.advice.bill.nodes) - len(rent.kept), "node")
    return f"{sentence}, against {money.monthly(rent.today)} for the {replaced} that would go."
