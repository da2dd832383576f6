"""The table of strategies that the terminal and the page share."""

from typing import NamedTuple

from pattern_vne.model.wording import count, percent
from pattern_vne.reports.verdict import measure_of
from pattern_vne.simulation.comparison import Comparison, Run


class Column(NamedTuple):
    title: str
    meaning: str
    cells: list[str]
    is_deciding: bool = False


def scope_line(comparison: Comparison) -> str:
    stream = comparison.stream
    return (
        f"{count(len(stream.arrivals), 'request')}, {count(stream.vms, 'VM')}, {count(comparison.nodes, 'node')}, "
        f"{comparison.policy.admission} admission"
    )


def scoreboard(comparison: Comparison) -> list[Column]:
    """Accepted never goes without utilization and acceptance by size, since refusing large VMs raises it."""
    runs, stream, measure = comparison.runs, comparison.stream, measure_of(comparison)
    when = "over time" if stream.departs else "at the end"
    columns = [
        Column(
            "Headroom",
            "VMs placed before the first refusal",
            [f"{run.headroom:,}" for run in runs],
            measure == "headroom",
        ),
        Column("Accepted", "VMs placed in all", [f"{run.accepted:,}" for run in runs], measure == "accepted"),
        Column(
            "Utilization",
            f"allocated ÷ capacity {when}, mean of the resources",
            [percent(run.utilization, 1) for run in runs],
        ),
        Column(
            " / ".join(size.name.title() for size in stream.sizes),
            "share of VMs accepted, by size",
            [" / ".join(map(percent, run.acceptance_by_size.values())) for run in runs],
        ),
        Column(
            "Nodes used",
            "nodes that hold a VM, at the peak, and their share of the capacity",
            [f"{run.replay.nodes_in_use:,} ({percent(run.replay.capacity_in_use)})" for run in runs],
            measure == "capacityInUse",
        ),
    ]
    if runs[0].replay.links:
        meaning = "the highest load that any fabric link reached"
        columns.append(Column("Fullest link", meaning, [percent(_fullest_link(run)) for run in runs]))
    return columns


def _fullest_link(run: Run) -> float:
    return max(link.used / max(link.capacity, 1) for link in run.replay.links)
