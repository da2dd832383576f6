"""The advice for the terminal."""

from pathlib import Path

from pattern_vne.reports.advice.wording import Told, figure_rows, hold_rows, machine_rows
from pattern_vne.reports.console import Printer

_MOVES_SHOWN = 10


def print_advice(told: Told, report: Path | None) -> None:
    out, repacking, rent = Printer(), told.advice.repacking, told.advice.rent
    out.line(told.summary, "bold")
    if told.details:
        out.line(" ".join(told.details))
    if repacking.pods:
        out.line()
        out.table(["", "Today", "After", "Bound"], figure_rows(repacking), left=[0])
        out.line()
        out.line("Why not fewer", "bold")
        out.line(" ".join(told.why))
        out.table(["Nodes", "Held by", "Such as"], hold_rows(repacking), left=[1, 2])
    if moves := repacking.moves:
        out.line()
        out.line("Moves, in order", "bold")
        out.table(["Pod", "From", "To"], ((m.pod, m.source, m.target) for m in moves[:_MOVES_SHOWN]), left=[0, 1, 2])
        if len(moves) > _MOVES_SHOWN:
            out.line(f"and {len(moves) - _MOVES_SHOWN:,} more: see --report or -o json", "dim")
    if rent and told.rent != told.summary:
        out.line()
        out.line(told.rent, "bold")
    if rent and rent.machines:
        out.table(["Type", "Machines", "Pods", "An hour"], machine_rows(rent), left=[0])
    if told.notes or report:
        out.line()
    for note in told.notes:
        out.line(f"Note: {note}")
    if report:
        out.line(f"Wrote {report}.")
