"""A plan in a few lines, for `vne plan`."""

from pathlib import Path

from pattern_vne.model.plan import Pattern, Plan, Scheme
from pattern_vne.model.policy import Admission, Objective
from pattern_vne.model.quantities import describe_shape
from pattern_vne.model.wording import count, listing, percent
from pattern_vne.reports.console import Printer
from pattern_vne.reports.verdict import SELECTIVE_CAVEAT
from pattern_vne.simulation.inputs import Inputs

_ROWS = 8


def print_plan(plan: Plan, inputs: Inputs, written: Path | None) -> None:
    out, is_selective = Printer(), plan.admission is Admission.SELECTIVE
    out.line(
        f"Planned {count(len(plan.patterns), 'pattern')} and {count(len(plan.schemes), 'scheme')} for "
        f"{count(len(inputs.nodes), 'node')}, from a history of {count(inputs.history.vms, inputs.noun)}.",
        "bold",
    )
    is_share = is_selective and inputs.policy.maximize is Objective.UTILIZATION
    bound = f"{percent(plan.bound)} utilization" if is_share else count(plan.bound, inputs.noun)
    out.line(f"With {plan.admission} admission the LP bound is {bound}, and the gap to it {percent(plan.gap, 1)}.")
    if is_selective:
        out.line(f"{SELECTIVE_CAVEAT}: see ADMITTED.")
    out.line()
    patterns = sorted(plan.patterns, key=lambda pattern: -pattern.share)
    rows = [
        [each.id, describe_shape(each.shape), percent(each.share, 1), percent(admitted_part(each))] for each in patterns
    ]
    width = 4 if is_selective else 3
    _first_rows(out, ["Pattern", "Resources", "Share", "Admitted"][:width], [row[:width] for row in rows], [0, 1])
    schemes = sorted(plan.schemes, key=lambda scheme: -scheme.quota)
    rows = [[each.id, f"{each.quota:,}", _slots(each)] for each in schemes]
    _first_rows(out, ["Scheme", "Nodes", "Slots"], rows, [0, 2])
    for note in (*inputs.notes, *plan.notes):
        out.line(f"Note: {note}")
    out.line(f"Wrote {written}." if written else "To keep the plan, give --out plan.json.")


def admitted_part(pattern: Pattern) -> float:
    """How much of what is offered under overload the plan lets in."""
    allowance = pattern.allowance
    return min(allowance.admitted / allowance.offered, 1.0) if allowance and allowance.offered else 1.0


def _first_rows(out: Printer, titles: list[str], rows: list[list[str]], left: list[int]) -> None:
    out.table(titles, rows[:_ROWS], left=left)
    if len(rows) > _ROWS:
        out.line(f"and {len(rows) - _ROWS:,} more; -o json prints them all", "dim")
    out.line()


def _slots(scheme: Scheme) -> str:
    most_first = sorted(scheme.slots.items(), key=lambda slot: -slot[1])
    return listing([f"{slots} × {pattern}" for pattern, slots in most_first])
