"""A comparison for the terminal."""

from collections.abc import Sequence
from pathlib import Path

from pattern_vne.model.wording import listing
from pattern_vne.reports.console import Printer
from pattern_vne.reports.scoreboard import row_names, scope_line, scoreboard
from pattern_vne.reports.verdict import judge
from pattern_vne.simulation.comparison import OURS, Comparison


def print_comparison(comparison: Comparison, written: Sequence[Path]) -> None:
    out, verdict, columns = Printer(), judge(comparison), scoreboard(comparison)
    out.line(verdict.headline, "bold")
    out.line(verdict.detail)
    out.line()
    rows = zip(row_names(comparison), *(column.cells for column in columns), strict=True)
    out.table(["Strategy", *(column.title for column in columns)], rows, left=[0], bold=OURS)
    out.line()
    out.line(f"{scope_line(comparison)}. Headroom is the {comparison.noun}s placed before the first refusal.", "dim")
    if comparison.today:
        out.line("For the moves that free nodes, and a bound on how few will do, run `vne advise`.", "dim")
    for note in comparison.notes:
        out.line(f"Note: {note}")
    if written:
        out.line(f"Wrote {listing([str(path) for path in written])}.")
