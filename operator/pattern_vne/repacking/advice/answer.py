"""The whole answer: the bill, what each option saves of it, and what to rent."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from pattern_vne.model.gating import SYSTEM_NAMESPACE
from pattern_vne.model.policy import Policy
from pattern_vne.model.resources import CPU, MEMORY
from pattern_vne.prices.machine_type import PriceList
from pattern_vne.prices.pricing import Pricing, price_nodes
from pattern_vne.repacking.advice.bill import Bill
from pattern_vne.repacking.advice.figures import Repacking, is_full, repack
from pattern_vne.repacking.advice.node_loss import NodeLoss
from pattern_vne.repacking.advice.options import GIVEN, RECOMMENDED, REPACKS, Option, Searches, policy_for
from pattern_vne.repacking.renting.machines import Rent, Terms, choose_machines
from pattern_vne.repacking.snapshot import Snapshot

Say = Callable[[str], None]


@dataclass(frozen=True)
class Enquiry:
    snapshot: Snapshot
    """Under the rules that were given."""
    snapshot_under: Callable[[Policy], Snapshot]
    policy: Policy | None = None
    price_list: PriceList | None = None


@dataclass(frozen=True)
class Advice:
    policy: Policy | None
    pricing: Pricing
    bill: Bill
    repacking: Repacking
    """Under the rules that were given."""
    options: dict[str, Option]
    """By name, the most cautious first, and then the user's own policy. There are none without nodes."""
    is_full: bool
    """The nodes in use today are all needed, whichever pods may move."""
    weak_node: str
    """Today, a node whose pods would not fit on the rest. It is empty if there is none."""
    rent: Rent | None
    weak_machine: str
    namespaces: list[str]
    """Those that have to opt in."""
    counts: Counter[str]
    """Of pods: `daemons`, `waiting`, `elsewhere` (outside the pool) and `unsized` (no cpu or memory requested)."""
    notes: list[str]


def advise(enquiry: Enquiry, say: Say = lambda step: None) -> Advice:
    with threadpool_limits(1):  # the matrices are small, and threads would make sums differ from machine to machine
        return _advise(enquiry, say)


def _advise(enquiry: Enquiry, say: Say) -> Advice:
    snapshot, policy = enquiry.snapshot, enquiry.policy
    pricing = price_nodes([node for node in snapshot.nodes if node.name in snapshot.pool], enquiry.price_list)
    bill, loss = Bill.of(snapshot, pricing.by_node), NodeLoss(snapshot)
    total = 1 + len(REPACKS) + 1

    def saying(number: int) -> Say:
        return lambda step: say(f"step {number} of {total}, {step}")

    repacking = repack(snapshot, pricing, saying(1))
    searches, options, notes = Searches(snapshot, repacking, pricing, bill, loss), {}, snapshot.notes
    namespaces = _namespaces(snapshot)
    for number, name in enumerate(REPACKS if bill.nodes else (), 2):
        saying(number)("finding which pods may move")
        under = enquiry.snapshot_under(policy_for(name, policy))
        options[name] = searches.option(name, under, saying(number))
        if name == RECOMMENDED and not (policy and policy.repack.surge):
            notes = under.notes  # the same, and what it assumes about surge
        namespaces |= _namespaces(under)
    if policy and bill.nodes:
        options[GIVEN] = searches.option(GIVEN, snapshot, saying(total))

    rent = _rent(enquiry, pricing, saying(total))
    saying(total)("trying the loss of each node")
    return Advice(
        policy=policy,
        pricing=pricing,
        bill=bill,
        repacking=repacking,
        options=options,
        is_full=is_full(snapshot, {node.name for node in bill.nodes if not node.is_control_plane} & bill.in_use),
        weak_node=loss.weak_node([], bill.names),
        rent=rent,
        weak_machine=loss.weak_machine(rent) if rent else "",
        namespaces=sorted(namespaces),
        counts=_counts(snapshot),
        notes=list(notes),
    )


def _rent(enquiry: Enquiry, pricing: Pricing, say: Say) -> Rent | None:
    """With a list or a policy, the user says how much to keep free."""
    has_list = enquiry.price_list is not None
    if not (has_list or pricing.by_node):
        return None
    rules = enquiry.policy or (Policy() if has_list else policy_for(RECOMMENDED))
    terms = Terms(pricing.types_for, pricing.by_node, rules.repack.headroom, houses_all=has_list)
    return choose_machines(enquiry.snapshot, terms, say)


def _namespaces(snapshot: Snapshot) -> set[str]:
    """Those with a pod that may move. The system's pods need no label."""
    movable = (
        each for each in snapshot.pods if each.node in snapshot.pool and not (each.stays or each.belongs_to_node)
    )
    return {each.pod.namespace for each in movable} - {SYSTEM_NAMESPACE}


def _counts(snapshot: Snapshot) -> Counter[str]:
    counts: Counter[str] = Counter()
    for each in snapshot.pods:
        if each.node and snapshot.nodes and each.node not in snapshot.pool:
            counts["elsewhere"] += 1
        elif each.belongs_to_node:
            counts["daemons"] += 1
        elif not each.pod.is_terminating:
            counts["waiting"] += not each.node
            counts["unsized"] += not any(name in (CPU, MEMORY) for name, _ in each.pod.demand)
    return counts
