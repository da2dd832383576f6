"""The advice in sentences, which the terminal, the page and the JSON share."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pattern_vne.model.eviction import SOON_OVER, Stay
from pattern_vne.model.policy import Policy, Repack
from pattern_vne.model.wording import PodsMissing, count, listing, percent
from pattern_vne.repacking.advice.answer import Advice
from pattern_vne.repacking.advice.figures import Arrangement, Repacking
from pattern_vne.repacking.advice.options import GIVEN, Option
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.reports.advice.commands import pace_needed
from pattern_vne.reports.advice.money import Money
from pattern_vne.reports.advice.savings import Savings
from pattern_vne.reports.advice.summary import plain_resource, rent_sentence, summary_of

NEEDS = (
    "Packing needs Kubernetes 1.36 or later, and $IMAGE is an image built from the project's Dockerfile. "
    "An emptied node leaves the bill once your autoscaler removes it, or you do."
)
_DOUBT = " But pods may be missing from these files, which would make any saving look larger than it is."
_RISKY = (Stay.BARE, Stay.WORK, Stay.MARKED, Stay.SCRATCH, Stay.LOCAL_VOLUME)
_PASSING = {str(each) for each in (*SOON_OVER, Stay.YOUNG, Stay.MARKED_FOR_NOW, Stay.TERMINATING)}


@dataclass(frozen=True)
class Told:
    advice: Advice
    savings: Savings
    policy_file: Path | None
    summary: str
    cautions: list[PodsMissing]
    """Those of the notes that make the figures doubtful."""
    details: list[str]
    """Of the chosen option's moves."""
    rent: str
    notes: list[str]


def tell(advice: Advice, notes: list[str], policy_file: Path | None = None) -> Told:
    savings, rent = Savings(advice), advice.rent
    chosen, cautions = savings.chosen, [note for note in notes if isinstance(note, PodsMissing)]
    return Told(
        advice=advice,
        savings=savings,
        policy_file=policy_file,
        summary=summary_of(savings) + (_DOUBT if cautions else ""),
        cautions=cautions,
        details=[*_on_option(advice, chosen), _on_node_loss(chosen)] if chosen and advice.bill.in_use else [],
        rent=rent_sentence(savings, rent) if rent else "",
        notes=[
            *advice.pricing.notes,
            *notes,
            *advice.notes,
            *(_notes_on_holds(chosen.outcome) if chosen else ()),
            *_notes_on_counts(advice),
            *(_notes_on_rent(rent, chosen) if rent else ()),
        ],
    )


def _on_option(advice: Advice, option: Option) -> Iterator[str]:
    moves, repack = len(option.outcome.moves), (advice.policy or Policy()).repack
    if not moves:
        return
    yield f"It takes {count(moves, 'move')}."
    yield from _on_moves(option.outcome)
    pace = pace_needed(advice, option)
    if pace and option.name != GIVEN:
        yield f"They must be planned together, so maxMovesPerHour is raised to {pace:,}."
        if repack.max_parallel_moves == 1:
            yield "They are still made one at a time."
        return
    yield from _on_pace(repack, moves)
    if pace:
        yield f"The operator may stop short of this figure unless maxMovesPerHour is raised to {pace:,}."


def _on_node_loss(option: Option) -> str:
    if not option.weak_node:
        return "If any one node were then lost, its pods would fit on the rest."
    return f"If a node such as {option.weak_node} were then lost, some of its pods might have to wait for a new one."


def _on_moves(outcome: Arrangement) -> Iterator[str]:
    moves = outcome.moves
    if surging := sum(move.surges for move in moves):
        some = "all" if surging == len(moves) > 1 else f"{surging:,}"
        yield f"In {some} of the moves the new pod is available before the old one goes."
    if singles := sum(move.is_single and not move.surges for move in moves):
        verb = "is" if singles == 1 else "are"
        yield f"Of the moves, {singles:,} {verb} of a workload's only replica, which is down until it has restarted."
    else:
        yield "No move takes a workload's only replica down."


def _on_pace(repack: Repack, moves: int) -> Iterator[str]:
    rate = repack.max_moves_per_hour
    if 0 < rate < moves:
        hours = moves / rate
        time = count(hours, "hour") if hours < 72 else count(hours / 24, "day")
        yield f"At the policy's {count(rate, 'move')} an hour (maxMovesPerHour), they take about {time}."
    if repack.max_parallel_moves > 1:
        yield f"Up to {repack.max_parallel_moves} are under way at once, one for each workload."
    if repack.windows:
        yield f"They are made only in the policy's {count(len(repack.windows), 'window')}."


def on_given_rules(advice: Advice) -> Iterator[str]:
    """Of the JSON's own `moves`, which follow the rules that were given."""
    repacking, policy = advice.repacking, advice.policy
    if not repacking.pods:
        return
    if repacking.steps:
        yield from _on_gain(repacking, Money(advice.pricing.currency))
        yield from _on_moves(repacking)
        yield from _on_policy(policy, len(repacking.moves)) if policy else ()
    after = {name: shares[1] for name, shares in repacking.requested.items()}
    fullest = sorted(after, key=lambda name: -after[name])[:2]
    yield repacking.grounds
    yield on_fullness(repacking, fullest if fullest[-1] in repacking.grounds else fullest[:1])
    rules = f"policy {policy.name}'s pool and repack rules apply" if policy else "single replicas may move"
    yield f"The list of moves assumes that every namespace which can opt in to packing does, and that {rules}."


def _on_gain(repacking: Repacking, money: Money) -> Iterator[str]:
    cost, capacity = repacking.cost, repacking.capacity
    if cost:
        yield f"The nodes in use then cost {money.hourly(cost.needed)} an hour, and {money.hourly(cost.today)} today."
    else:
        yield f"That takes {percent(capacity.needed, 1)} of the capacity, down from {percent(capacity.today, 1)}."
    if not repacking.is_uniform:
        aim = "cost" if repacking.aims_at_cost else "capacity"
        yield f"The nodes differ, so the moves aim at the least {aim}, not the fewest nodes."


def _on_policy(policy: Policy, moves: int) -> Iterator[str]:
    if spare := policy.repack.headroom:
        yield f"Each move leaves {spare * 100:g}% of its node's cpu and memory free. The bound does not."
    yield from _on_pace(policy.repack, moves)


def on_fullness(outcome: Arrangement, resources: list[str] | None = None) -> str:
    """Of those resources, or else of the fullest."""
    after = {name: shares[1] for name, shares in outcome.requested.items()}
    shown = resources or [max(after, key=after.__getitem__)]
    parts = [f"{percent(after[name])} of the {plain_resource(name)}" for name in shown]
    return f"{'After the moves, on' if outcome.steps else 'On'} the nodes in use, {listing(parts)} is requested."


def _notes_on_holds(outcome: Arrangement) -> Iterator[str]:
    if preferring := sum(hold.is_preference for hold in outcome.holds):
        lift = "A policy with `repack.preferences: Ignore` lets moves give that up."
        yield f"What pods only prefer holds {count(preferring, 'node')}. {lift}"
    if passing := sum(hold.reason in _PASSING for hold in outcome.holds):
        yield f"What will pass, such as a rollout, holds {count(passing, 'node')}. Ask again later."


def _notes_on_counts(advice: Advice) -> Iterator[str]:
    counts, repacking = advice.counts, advice.repacking
    if unsized := counts["unsized"]:
        yield (
            f"No cpu or memory is requested by {count(unsized, 'pod')}. Such pods look free and are not: "
            "each is taken to need 100m and 200Mi."
        )
    if control := sum(node.is_control_plane for node in advice.bill.nodes):
        yield f"Every figure includes the {count(control, 'control-plane node')}, from which nothing is saved."
    if repacking.aims_at_cost and not repacking.is_uniform and repacking.pods:
        yield "The moves go by your prices. The operator goes by capacity, so it may empty other nodes."
    if repacking.pods and (daemons := counts["daemons"]):
        yield f"DaemonSet and mirror pods ({daemons:,}) take room and go with their node, and are not counted."
    if advice.bill.nodes and counts["waiting"]:
        but = ", though the rent counts such pods" if advice.rent and advice.rent.houses_all else ""
        yield f"The figures leave out {count(counts['waiting'], 'pod')} with no node yet{but}."
    if elsewhere := counts["elsewhere"]:
        yield f"Left out {count(elsewhere, 'pod')} on nodes outside the policy's pool."


def _notes_on_rent(rent: Rent, chosen: Option | None) -> Iterator[str]:
    yield from rent.notes
    housed = {key for machine in rent.machines for key in machine.pods}
    if risky := [
        each.key for each in (chosen.outcome.staying if chosen else ()) if each.stays in _RISKY and each.key in housed
    ]:
        yield (
            f"The rent would restart {count(len(risky), 'pod')} that no move touches, since work or data could be lost "
            f"or you have marked them: {listing(risky)}."
        )
    by_reason = defaultdict(list)
    for name, reason in rent.kept.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        each = "it" if len(names) == 1 else "each"
        yield f"The rent does not replace {listing(names)}, since {each} {reason}."
