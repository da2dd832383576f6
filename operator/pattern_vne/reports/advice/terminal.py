"""The advice for the terminal."""

from pathlib import Path

from pattern_vne.model.wording import listing
from pattern_vne.repacking.advice.options import AS_MARKED, GIVEN, RECOMMENDED, Option
from pattern_vne.reports.advice import tables
from pattern_vne.reports.advice.commands import option_commands, setup_commands
from pattern_vne.reports.advice.wording import NEEDS, Told, on_fullness
from pattern_vne.reports.console import Printer

_MOVES_SHOWN = 5
_HEADINGS = {AS_MARKED: "As marked", RECOMMENDED: "Under the recommended settings", GIVEN: "Under your policy"}


def print_advice(told: Told, report: Path | None) -> None:
    out, advice, chosen = Printer(), told.advice, told.savings.chosen
    out.line(told.summary, "bold")
    if chosen and advice.bill.in_use:
        _print_options(out, told, chosen)
        _print_details(out, told, chosen)
        _print_commands(out, told, chosen)
    if advice.rent and told.rent != told.summary:
        out.line()
        out.line(told.rent, "bold")
    if advice.rent and advice.rent.machines:
        titles = ["Type", "Pool", "Zones", "Machines", "Pods", "A month"]
        out.table(titles, tables.machine_rows(advice.rent, told.savings.money), left=[0, 1, 2])
    out.line()
    for note in (*advice.pricing.sources, *told.notes):
        out.line(f"Note: {note}")
    if report:
        out.line(f"Wrote {report}.")


def _print_options(out: Printer, told: Told, chosen: Option) -> None:
    rows = [
        (each.title, f"{each.nodes:,}", each.cost, each.saving, each.moves, "yes" if each.survives_node_loss else "no")
        for each in tables.choices(told.savings)
    ]
    out.line()
    titles = ["Option", "Nodes", "A month", "Saved", "Moves", "Room to lose a node"]
    out.table(titles, rows, left=[0], bold=tables.TITLES[chosen.name])


def _print_details(out: Printer, told: Told, chosen: Option) -> None:
    moves = chosen.outcome.moves
    out.line()
    out.line(_HEADINGS[chosen.name], "bold")
    out.line(" ".join([*told.details, on_fullness(chosen.outcome)]))
    out.table(["Nodes", "Held by", "Such as"], tables.hold_rows(chosen.outcome), left=[1, 2])
    if moves:
        out.line()
        rows = ((move.pod, move.source, move.target) for move in moves[:_MOVES_SHOWN])
        out.table(["First moves", "From", "To"], rows, left=[0, 1, 2])
    if len(moves) > _MOVES_SHOWN:
        out.line(f"and {len(moves) - _MOVES_SHOWN:,} more: see --report", "dim")


def _print_commands(out: Printer, told: Told, chosen: Option) -> None:
    useful = [option for option in told.advice.options.values() if told.savings.frees_any(option)]
    if not useful:
        return
    out.line()
    out.line("To turn an option on", "bold")
    out.line(NEEDS)
    if idle := sorted(told.advice.bill.idle - chosen.nodes):
        out.line(f"First remove what is idle: {listing(idle)}.")
    for command in setup_commands(told.advice):
        out.command(command)
    out.line("Then, for one of the options:")
    for option in useful:
        out.command(f"# {tables.TITLES[option.name]}", "dim")
        for command in option_commands(told.advice, option.name, told.policy_file):
            out.command(command)
