"""The answer in a sentence, which must be as true of a loss or a tie as of a win."""

from dataclasses import dataclass

from pattern_vne.model.wording import count, listing, percent
from pattern_vne.simulation.comparison import OURS, Comparison, Run
from pattern_vne.simulation.today import Today

KUBERNETES = "kube-default"
TODAY = "today"
SELECTIVE_CAVEAT = "Selective's gain comes from turning large VMs away under overload"

_SAME_SHARE = 0.001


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


def capacity_shown(comparison: Comparison) -> dict[str, str]:
    """The share in use, by strategy and for today. Nodes that differ by a few KiB make no difference to it."""
    used = {run.strategy: (run.replay.nodes_in_use, run.replay.capacity_in_use) for run in comparison.runs}
    if today := comparison.today:
        used[TODAY] = (today.nodes_in_use, today.capacity_in_use)
    shares = {
        name: next(other for number, other in used.values() if number == nodes and abs(other - share) < _SAME_SHARE)
        for name, (nodes, share) in used.items()
    }
    apart = [len({percent(share, digits) for share in shares.values()}) for digits in (0, 1)]
    return {name: percent(share, int(apart[1] > apart[0])) for name, share in shares.items()}


def merit(comparison: Comparison, run: Run) -> tuple[float, ...]:
    """Higher is better. It goes by the figures as they are shown, so that the words agree with them."""
    if comparison.is_contested:
        return (run.accepted if comparison.is_selective else run.headroom,)
    share = capacity_shown(comparison)[run.strategy]
    value = float(share.strip("<>%")) + 0.01 * (share.startswith(">") - share.startswith("<"))
    return run.first_refusal is None, -value, -run.replay.nodes_in_use


def judge(comparison: Comparison) -> Verdict:
    ranked = sorted(comparison.runs, key=lambda run: (run.strategy == OURS, merit(comparison, run)), reverse=True)
    lead, rival = ranked[0], ranked[1] if len(ranked) > 1 else None
    others = [] if rival is None else [(rival, f"{rival.strategy}{', the best of the others' * (len(ranked) > 2)}")]
    others += [(run, run.strategy) for run in ranked[2:] if run.strategy == KUBERNETES]
    if comparison.is_contested:
        answer, detail = _some_refused(comparison, lead, others), _by_the_end(comparison, lead)
    else:
        others = [(run, name) for run, name in others if run.first_refusal is None]
        answer, detail = _all_placed(comparison, lead, others), _room_left(comparison, lead, others)
    if not comparison.today:
        return Verdict(answer, detail, lead, rival)
    return Verdict(_against_today(comparison, comparison.today, lead), f"{answer} {detail}", lead, rival)


def _against_today(comparison: Comparison, today: Today, lead: Run) -> str:
    pods, waiting = count(today.pods, "pod"), comparison.stream.vms - today.pods
    now = f"Your {pods} {'is' if today.pods == 1 else 'are'} on {count(today.nodes_in_use, 'node')} today"
    now += f", and {waiting:,} more {'has' if waiting == 1 else 'have'} no node" * (waiting > 0)
    if lead.accepted < comparison.stream.vms:
        return f"{now}. Starting from empty nodes, {lead.strategy} finds room for {lead.accepted:,}."
    nodes = lead.replay.nodes_in_use
    fewer = f", and needs only {lead.nodes_needed:,}" if lead.nodes_needed and lead.nodes_needed < nodes else ""
    return f"{now}. Starting from empty nodes, {lead.strategy} puts them{' all' * (waiting > 0)} on {nodes:,}{fewer}."


def _some_refused(comparison: Comparison, lead: Run, others: list[tuple[Run, str]]) -> str:
    ours = int(merit(comparison, lead)[0])
    if comparison.is_selective:
        claim = f"With Selective admission, {lead.strategy} accepted {count(ours, comparison.noun)}"
    elif lead.first_refusal is None:
        claim = f"{lead.strategy} placed {_everything(comparison, lead)} without a refusal"
    else:
        claim = f"{lead.strategy} placed {count(ours, comparison.noun)} before its first refusal"
    theirs = [(int(merit(comparison, run)[0]), name) for run, name in others]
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
        accepted = f"{run.accepted:,} ({sizes} {comparison.noun}s)"
        return f"{run.strategy} accepted {accepted} at {percent(run.utilization)} utilization"

    # Whoever accepted most is named, so that a lead in headroom never hides a loss here.
    most = max((run for run in comparison.runs if run is not lead), key=lambda run: run.accepted, default=None)
    outcomes = "; ".join(outcome(run) for run in (lead, most) if run)
    alone = f" {SELECTIVE_CAVEAT}." if comparison.is_selective and not most else ""
    return f"Of all {count(comparison.stream.vms, comparison.noun)} asked for, {outcomes}.{alone}"


def _everything(comparison: Comparison, run: Run) -> str:
    vms = f"all {run.accepted:,} {comparison.noun}s" if run.accepted > 1 else f"the one {comparison.noun}"
    return f"{vms}{' that can fit' * bool(comparison.never_fit)}"


def _all_placed(comparison: Comparison, lead: Run, others: list[tuple[Run, str]]) -> str:
    if not lead.accepted:
        return "No request fits the pool, even when it is empty."
    part = f" of the last {count(len(comparison.stream.arrivals), 'request')}" * bool(comparison.skipped)
    placed, shares = f"placed {_everything(comparison, lead)}{part}", capacity_shown(comparison)
    nodes = f"{lead.replay.nodes_in_use:,} of {count(comparison.nodes, 'node')}"
    used = f"{nodes}{' at its peak' * comparison.stream.departs}, {shares[lead.strategy]} of the capacity"
    if not others:
        return f"{lead.strategy} {placed} on {used}."
    clauses = []
    for run, name in others:
        ours, theirs = merit(comparison, lead), merit(comparison, run)
        words = ("fewer nodes than", "more nodes than") if ours[1] == theirs[1] else ("less than", "more than")
        figure = f"{count(run.replay.nodes_in_use, 'node')}, {shares[run.strategy]}"
        clauses.append(f"{'as much as' if ours == theirs else words[ours < theirs]} {_named(name, figure)}")
    if any(run.first_refusal is not None or run.accepted != lead.accepted for run in comparison.runs):
        return f"{lead.strategy} {placed} on {used}: {' and '.join(clauses)}."
    return f"Every strategy {placed}, and {lead.strategy} used {used}: {' and '.join(clauses)}."


def _room_left(comparison: Comparison, lead: Run, others: list[tuple[Run, str]]) -> str:
    if not lead.accepted:
        return "The notes say why."
    sentences = []
    if weak := [run.strategy for run in comparison.runs if run.first_refusal is not None]:
        sentences.append(f"{listing(weak, len(weak))} found no room for some {comparison.noun}s.")
    if lead.nodes_needed:
        needs = (f"{run.nodes_needed:,} for {run.strategy}" for run in (lead, *(run for run, _ in others)))
        sentences.append(f"The fewest nodes found to be enough are {listing(list(needs))}.")
    else:
        sentences.append("There was room for all, so this shows what each strategy occupies, not how much it can hold.")
        if any(run.strategy == KUBERNETES for run, _ in others):
            sentences.append(f"{KUBERNETES} spreads on purpose, so it may need fewer nodes than it uses.")
    if not comparison.stream.departs and lead.replay.utilization:
        scarcest, share = max(lead.replay.utilization.items(), key=lambda item: item[1])
        sentences.append(
            f"The {comparison.noun}s themselves take {percent(share)} of the pool's {scarcest}, its scarcest resource."
        )
    return " ".join(sentences)
