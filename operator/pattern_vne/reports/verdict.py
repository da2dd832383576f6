"""The answer in a sentence, which must be as true of a loss or a tie as of a win."""

from dataclasses import dataclass

from pattern_vne.model.wording import count, listing, percent
from pattern_vne.simulation.comparison import OURS, Comparison, Run

KUBERNETES = "kube-default"
SELECTIVE_CAVEAT = "Selective's gain comes from turning large VMs away under overload"


@dataclass(frozen=True, slots=True)
class Verdict:
    headline: str
    detail: str
    lead: Run
    """Ours, or if it did not run, the best."""
    rival: Run | None
    """The best of the rest."""

    @property
    def text(self) -> str:
        return f"{self.headline} {self.detail}"


def measure_of(comparison: Comparison) -> str:
    """What decides the comparison, by its name in the JSON output."""
    if not comparison.is_contested:
        return "capacityInUse"
    return "accepted" if comparison.is_selective else "headroom"


def merit(comparison: Comparison, run: Run) -> float:
    """Higher is better."""
    merits = {"capacityInUse": -round(run.replay.capacity_in_use, 9), "accepted": run.accepted}
    return merits.get(measure_of(comparison), run.headroom)


def judge(comparison: Comparison) -> Verdict:
    ranked = sorted(comparison.runs, key=lambda run: (run.strategy != OURS, -merit(comparison, run)))
    lead, rival = ranked[0], ranked[1] if len(ranked) > 1 else None
    others = [] if rival is None else [(rival, f"{rival.strategy}{', the best of the others' * (len(ranked) > 2)}")]
    others += [(run, run.strategy) for run in ranked[2:] if run.strategy == KUBERNETES]
    if not comparison.is_contested:
        return Verdict(_all_placed(comparison, lead, others), _room_left(comparison, lead), lead, rival)
    return Verdict(_some_refused(comparison, lead, others), _by_the_end(comparison, lead), lead, rival)


def _some_refused(comparison: Comparison, lead: Run, others: list[tuple[Run, str]]) -> str:
    ours = int(merit(comparison, lead))
    if comparison.is_selective:
        claim = f"With Selective admission, {lead.strategy} accepted {count(ours, 'VM')}"
    elif lead.first_refusal is None:
        claim = f"{lead.strategy} placed {_everything(comparison, lead)} without a refusal"
    else:
        claim = f"{lead.strategy} placed {count(ours, 'VM')} before its first refusal"
    theirs = [(int(merit(comparison, run)), name) for run, name in others]
    clauses = [f"{_difference(ours, vms)} {_named(name, f'{vms:,}')}" for vms, name in theirs]
    gains = comparison.is_selective and any(ours > vms for vms, _ in theirs)
    return f"{claim}{': ' * bool(clauses)}{' and '.join(clauses)}{f'; {SELECTIVE_CAVEAT}' * gains}."


def _difference(ours: int, theirs: int) -> str:
    if ours == theirs:
        return "as many as"
    amount = percent(abs(ours - theirs) / theirs, 1) if theirs and ours < 2 * theirs else f"{abs(ours - theirs):,}"
    return f"{amount} {'more' if ours > theirs else 'fewer'} than"


def _named(name: str, figure: str) -> str:
    strategy, _, remark = name.partition(", ")
    return f"{strategy} ({figure}{', ' * bool(remark)}{remark})"


def _by_the_end(comparison: Comparison, lead: Run) -> str:
    def outcome(run: Run) -> str:
        sizes = listing([f"{percent(share)} of {size}" for size, share in run.acceptance_by_size.items()])
        return f"{run.strategy} accepted {run.accepted:,} ({sizes} VMs) at {percent(run.utilization)} utilization"

    # Whoever accepted most is named, so that a lead in headroom never hides a loss here.
    most = max((run for run in comparison.runs if run is not lead), key=lambda run: run.accepted, default=None)
    outcomes = "; ".join(outcome(run) for run in (lead, most) if run)
    alone = f" {SELECTIVE_CAVEAT}." if comparison.is_selective and not most else ""
    return f"Of all {count(comparison.stream.vms, 'VM')} asked for, {outcomes}.{alone}"


def _everything(comparison: Comparison, run: Run) -> str:
    vms = f"all {run.accepted:,} VMs" if run.accepted > 1 else "the one VM"
    return f"{vms}{' that can fit' * bool(comparison.never_fit)}"


def _all_placed(comparison: Comparison, lead: Run, others: list[tuple[Run, str]]) -> str:
    if not lead.accepted:
        return "No request fits the pool, even when it is empty."
    part = f" of the last {count(len(comparison.stream.arrivals), 'request')}" * bool(comparison.skipped)
    placed = f"placed {_everything(comparison, lead)}{part}"
    nodes = f"{lead.replay.nodes_in_use:,} of {count(comparison.nodes, 'node')}"
    used = (
        f"{nodes}{' at its peak' * comparison.stream.departs}, {percent(lead.replay.capacity_in_use)} of the capacity"
    )
    if not others:
        return f"{lead.strategy} {placed} on {used}."
    clauses = []
    for run, name in others:
        gain = merit(comparison, lead) - merit(comparison, run)
        relation = "less than" if gain > 0 else "more than" if gain < 0 else "as much as"
        figure = f"{count(run.replay.nodes_in_use, 'node')}, {percent(run.replay.capacity_in_use)}"
        clauses.append(f"{relation} {_named(name, figure)}")
    return f"Every strategy {placed}, and {lead.strategy} used {used}: {' and '.join(clauses)}."


def _room_left(comparison: Comparison, lead: Run) -> str:
    if not lead.accepted:
        return "The notes say why."
    sentences = ["The pool never ran out of room, so this shows what each strategy occupies, not how much it can hold."]
    if any(run.strategy == KUBERNETES for run in comparison.runs):
        sentences.append(f"{KUBERNETES} spreads on purpose, so it may need fewer nodes than it uses.")
    if not comparison.stream.departs and lead.replay.utilization:
        scarcest, share = max(lead.replay.utilization.items(), key=lambda item: item[1])
        sentences.append(f"The VMs themselves take {percent(share)} of the pool's {scarcest}, its scarcest resource.")
    return " ".join(sentences)
