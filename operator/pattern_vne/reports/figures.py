"""The report's figures, as SVG to put inside the page."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from pattern_vne.model.wording import percent, printable
from pattern_vne.placement.pool import NodeUsage
from pattern_vne.simulation.comparison import OURS, Comparison, Run
from pattern_vne.simulation.replay import Sample, counted

COLOURS = {  # Okabe and Ito's palette, which stays apart for colour-blind readers
    OURS: "#0b4f9e",
    "first-fit": "#56b4e9",
    "best-fit": "#009e73",
    "load-balance": "#cc79a7",
    "kube-default": "#d55e00",
    "random": "#9aa1a9",
    "dot-product": "#e69f00",
    "fgd": "#3d3d3d",
    "most-allocated": "#c9b800",
}
USED, STRANDED, FREE = "#8fb4dc", "#c8372d", "#eceff3"
MAX_RESOURCES = 6
MAX_BARS = 250

_WIDTH = 11.0
_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a dollar sign in a name is not a formula
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa1a9",
    "axes.labelcolor": "#59636e",
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "xtick.color": "#59636e",
    "ytick.color": "#59636e",
}


def as_svg(draw: Callable[..., Figure], *data: object) -> str:
    out = io.StringIO()
    # The salt keeps the ids of one figure apart from another's, and the same from run to run.
    with matplotlib.style.context(["default", _STYLE, {"svg.hashsalt": draw.__name__}]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of glyphs that matplotlib's font lacks: the browser draws them
        draw(*data).savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = out.getvalue()
    view_box = re.findall(r'viewBox="[^"]*"', body)[0]
    return f"<svg {view_box}>" + re.sub(r'<g id="[^"]*"', "<g", body[body.index("<defs>") :])


def acceptance(comparison: Comparison) -> Figure:
    figure, (accepted, by_size, nodes) = _grid(1, 3, 3.4)
    noun = comparison.noun
    _lines(accepted, comparison, f"{noun[0].upper()}{noun[1:]}s accepted", lambda sample: sample.accepted)
    for run in sorted(comparison.runs, key=lambda run: run.strategy == OURS):
        if run.first_refusal is not None:
            colour = COLOURS[run.strategy]
            accepted.plot(run.first_refusal, run.headroom, "o", color=colour, markeredgecolor="white", zorder=4)
    sizes, width = comparison.stream.sizes, 0.84 / len(comparison.runs)
    for position, run in enumerate(comparison.runs):
        places = np.arange(len(sizes)) - 0.42 + (position + 0.5) * width
        by_size.bar(places, list(run.acceptance_by_size.values()), width * 0.88, color=COLOURS[run.strategy])
    by_size.set_xticks(range(len(sizes)), [f"{size.name}\n{size.vms:,} {noun}s" for size in sizes])
    by_size.set_title(f"Accepted, by {noun} size")
    _percent_axis(by_size)
    _lines(nodes, comparison, "Nodes in use", lambda sample: sample.nodes_in_use)
    return figure


def utilization(comparison: Comparison) -> Figure:
    resources = counted(comparison.stream.resources)[:MAX_RESOURCES]
    rows = 1 if len(resources) <= 3 else 2
    figure, panels = _grid(rows, -(-len(resources) // rows), 3.2)
    for axes, resource in zip(panels, resources, strict=False):
        _utilization_panel(axes, comparison, resource)
    for axes in panels[len(resources) :]:
        axes.remove()
    return figure


def _utilization_panel(axes: Axes, comparison: Comparison, resource: str) -> None:
    _lines(axes, comparison, _short(resource), lambda sample: sample.utilization[resource])
    _percent_axis(axes)


def stranding(comparison: Comparison, runs: Sequence[Run]) -> Figure:
    """A column for each strategy and a row for each resource; within a column, a node keeps its place."""
    resources = counted(comparison.stream.resources)[:MAX_RESOURCES]
    figure, panels = _grid(len(resources), len(runs), 1.55)
    for column, run in enumerate(runs):
        nodes = _fullest_first(run, resources)
        edges = np.linspace(0, len(nodes), min(len(nodes), MAX_BARS) + 1).round().astype(int)
        is_full = np.array([node.name in run.full_nodes for node in nodes])
        for row, resource in enumerate(resources):
            axes = panels[row * len(runs) + column]
            offers = np.array([resource in node.capacity for node in nodes], dtype=float)
            used = np.array([_share(node, resource) for node in nodes])
            for colour, heights in ((FREE, offers), (STRANDED, np.where(is_full, offers, used)), (USED, used)):
                means = np.add.reduceat(heights, edges[:-1]) / np.diff(edges)
                axes.stairs(means, edges, fill=True, color=colour, linewidth=0)
            axes.set_title(
                f"{_short(resource)}: {percent(run.stranded[resource], 1)} stranded", size=10, weight="normal"
            )
            axes.set(xlim=(0, len(nodes)), ylim=(0, 1), yticks=(0, 0.5, 1))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.set_xlabel("nodes, by kind and then fullest first")
            axes.label_outer()
        heading = panels[column].annotate(run.strategy, (0, 1), (0, 22), "axes fraction", "offset points")
        heading.set(size=11, weight="bold", color=COLOURS[run.strategy])
    return figure


def _fullest_first(run: Run, resources: Sequence[str]) -> list[NodeUsage]:
    return sorted(
        run.replay.nodes,
        key=lambda node: (
            [name in node.capacity for name in resources],  # keeps the nodes that have a device side by side
            node.name not in run.full_nodes,
            [-round(_share(node, name), 2) for name in resources],
        ),
    )


def _share(node: NodeUsage, resource: str) -> float:
    return node.used.get(resource, 0) / node.capacity.get(resource, 1)


def _grid(rows: int, columns: int, row_height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH, rows * row_height + 0.4), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _lines(axes: Axes, comparison: Comparison, title: str, value: Callable[[Sample], float]) -> None:
    for run in comparison.runs:
        samples, is_ours = run.replay.samples, run.strategy == OURS
        axes.plot(
            [sample.requests for sample in samples],
            [value(sample) for sample in samples],
            color=COLOURS[run.strategy],
            linewidth=2.4 if is_ours else 1.1,
            zorder=3 if is_ours else 2,
        )
    axes.set(title=title, xlabel="requests arrived", xlim=(0, len(comparison.stream.arrivals)), ylim=(0, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=(1, 2, 5, 10)))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y")


def _percent_axis(axes: Axes) -> None:
    axes.set(ylim=(0, 1.02), yticks=(0, 0.25, 0.5, 0.75, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=True, axis="y")


def _short(resource: str) -> str:
    name = printable(resource)
    return name if len(name) <= 24 else f"…{name[-23:]}"
