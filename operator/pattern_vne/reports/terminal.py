"""A comparison for the terminal."""

from collections.abc import Sequence
from pathlib import Path

from pattern_vne.model.wording import listing
from pattern_vne.reports.console import Printer
from pattern_vne.reports.scoreboard import scope_line, scoreboard
from pattern_vne.reports.verdict import judge
from pattern_vne.simulation.comparison import OURS, Comparison


def print_comparison(comparison: Comparison, written: Sequence[Path]) -> None:
    out, verdict, columns = Printer(), judge(comparison), scoreboard(comparison)
    out.line(verdict.headline, "bold")
    out.line(verdict.detail)
    out.line()
    rows = zip((run.strategy for run in comparison.runs), *(column.cells for column in columns), strict=True)
    out.table(["Strategy", *(column.title for column in columns)], rows, left=[0], bold=OURS)
    out.line()
    out.line(f"{scope_line(comparison)}. Headroom is the VMs placed before the first refusal.", "dim")
    for note in comparison.notes:
        out.line(f"Note: {note}")
    if written:
        out.line(f"Wrote {listing([str(path) for path in written])}.")
