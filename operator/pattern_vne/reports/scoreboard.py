"""The table of strategies that the terminal and the page share."""

from collections.abc import Callable
from typing import NamedTuple

from pattern_vne.model.wording import count, percent
from pattern_vne.reports.verdict import TODAY, capacity_shown, measure_of
from pattern_vne.simulation.comparison import Comparison, Run

_NONE = "-"


class Column(NamedTuple):
    title: str
    meaning: str
    cells: list[str]
    is_deciding: bool = False


def scope_line(comparison: Comparison) -> str:
    stream, noun = comparison.stream, comparison.noun
    return (
        f"{count(len(stream.arrivals), 'workload' if noun == 'pod' else 'request')}, {count(stream.vms, noun)}, "
        f"{count(comparison.nodes, 'node')}, {comparison.policy.admission} admission"
    )


def row_names(comparison: Comparison) -> list[str]:
    return [TODAY] * bool(comparison.today) + [run.strategy for run in comparison.runs]


def scoreboard(comparison: Comparison) -> list[Column]:
    """Accepted never goes without utilization and acceptance by size, since refusing large VMs raises it."""
    runs, stream, today, noun = comparison.runs, comparison.stream, comparison.today, comparison.noun
    measure, shares = measure_of(comparison), capacity_shown(comparison)
    columns: list[Column] = []

    def add(title: str, meaning: str, cell: Callable[[Run], str], now: str | None = None, key: str = "") -> None:
        columns.append(Column(title, meaning, [now or _NONE] * bool(today) + list(map(cell, runs)), key == measure))

    add("Headroom", f"{noun}s placed before the first refusal", lambda run: f"{run.headroom:,}", key="headroom")
    add("Accepted", f"{noun}s placed in all", lambda run: f"{run.accepted:,}", today and f"{today.pods:,}", "accepted")
    add(
        "Utilization",
        f"allocated ÷ capacity {'over time' if stream.departs else 'at the end'}, mean of the resources",
        lambda run: percent(run.utilization, 1),
        today and percent(today.utilization, 1),
    )
    add(
        " / ".join(size.name.title() for size in stream.sizes),
        f"share of {noun}s accepted, by size",
        lambda run: " / ".join(map(percent, run.acceptance_by_size.values())),
    )
    add(
        "Nodes used",
        f"nodes that hold a {noun}, at the peak, and their share of the capacity",
        lambda run: f"{run.replay.nodes_in_use:,} ({shares[run.strategy]})",
        today and f"{today.nodes_in_use:,} ({shares[TODAY]})",
        "capacityInUse",
    )
    if any(run.nodes_needed for run in runs):
        meaning = "the fewest nodes found on which the strategy still places every pod"
        add("Needed", meaning, lambda run: f"{run.nodes_needed:,}" if run.nodes_needed else _NONE)
    if runs[0].replay.links:
        add("Fullest link", "the highest load that any fabric link reached", lambda run: percent(_fullest_link(run)))
    return columns


def _fullest_link(run: Run) -> float:
    return max(link.used / max(link.capacity, 1) for link in run.replay.links)
