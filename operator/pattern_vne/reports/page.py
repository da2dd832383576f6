"""The HTML report: one file that opens offline, with no script."""

from collections import Counter
from typing import NamedTuple

from jinja2 import Environment

from pattern_vne.model.plan import Plan
from pattern_vne.model.quantities import describe_amount, describe_shape
from pattern_vne.model.resources import BANDWIDTH, total_of
from pattern_vne.placement.pool import NodeUsage
from pattern_vne.reports import figures, templating
from pattern_vne.reports.plan_summary import admitted_part
from pattern_vne.reports.scoreboard import row_names, scope_line, scoreboard
from pattern_vne.reports.verdict import KUBERNETES, SELECTIVE_CAVEAT, judge
from pattern_vne.simulation.comparison import Comparison, Run
from pattern_vne.simulation.replay import counted
from pattern_vne.simulation.stream import FULL_BELOW


class SchemeRow(NamedTuple):
    id: str
    node: str
    slots: list[tuple[int, str]]
    fill: dict[str, float]
    """For each resource, the share of the node that its slots take."""
    quota: int
    labelled: int


class LinkRow(NamedTuple):
    name: str
    bandwidth: str
    peaks: list[float]
    """One for each strategy shown."""


def render_page(comparison: Comparison) -> str:
    verdict, resources = judge(comparison), counted(comparison.stream.resources)[: figures.MAX_RESOURCES]
    shown = [run for run in (verdict.lead, verdict.rival) if run]
    shown += [run for run in comparison.runs if run.strategy == KUBERNETES and all(run is not each for each in shown)]
    drawn = {"acceptance": figures.as_svg(figures.acceptance, comparison)}
    if resources:
        drawn["utilization"] = figures.as_svg(figures.utilization, comparison)
        drawn["stranding"] = figures.as_svg(figures.stranding, comparison, shown)
    plan = comparison.plan
    return (
        _environment()
        .get_template("page.html")
        .render(
            comparison=comparison,
            verdict=verdict,
            scope=scope_line(comparison),
            rows=row_names(comparison),
            columns=scoreboard(comparison),
            resources=resources,
            shown=shown,
            svg=drawn,  # marked safe in the page, since matplotlib has escaped the text in it
            nodes=_most_stranded_first(verdict.lead, resources),
            schemes=_schemes(plan, verdict.lead, resources) if plan else [],
            links=_links(shown),
        )
    )


def _environment() -> Environment:
    environment = templating.environment()
    environment.filters |= {"shape": describe_shape}
    environment.globals |= {"figures": figures, "amount": describe_amount, "admitted_part": admitted_part}
    environment.globals |= {"FULL_BELOW": FULL_BELOW, "SELECTIVE_CAVEAT": SELECTIVE_CAVEAT}
    return environment


def _most_stranded_first(run: Run, resources: list[str]) -> list[NodeUsage]:
    def stranded(node: NodeUsage) -> float:
        if node.name not in run.full_nodes:
            return -1.0
        return sum(1 - node.used[name] / node.capacity[name] for name in resources if name in node.capacity)

    return sorted(run.replay.nodes, key=stranded, reverse=True)


def _schemes(plan: Plan, run: Run, resources: list[str]) -> list[SchemeRow]:
    shapes = {pattern.id: pattern.shape for pattern in plan.patterns}
    capacities = {each.id: each.capacity for each in plan.node_classes}
    labelled = Counter(node.scheme for node in run.replay.nodes)
    rows = []
    for scheme in sorted(plan.schemes, key=lambda scheme: -scheme.quota):
        slots = sorted(((slots, shapes[pattern]) for pattern, slots in scheme.slots.items()), reverse=True)
        taken = total_of({name: number * amount for name, amount in shape} for number, shape in slots)
        capacity = dict(capacities[scheme.node_class])
        rows.append(
            SchemeRow(
                id=scheme.id,
                node=describe_shape(tuple(item for item in capacity.items() if item[0] in resources)),
                slots=[(number, describe_shape(shape)) for number, shape in slots],
                fill={name: taken.get(name, 0) / capacity[name] for name in resources if name in capacity},
                quota=scheme.quota,
                labelled=labelled[scheme.id],
            )
        )
    return rows


def _links(runs: list[Run]) -> list[LinkRow]:
    rows = [
        LinkRow(
            f"{link.source} – {link.target}",
            describe_amount(BANDWIDTH, link.capacity),
            [each.used / max(each.capacity, 1) for each in (link, *others)],
        )
        for link, *others in zip(*(run.replay.links for run in runs), strict=True)
    ]
    return sorted(rows, key=lambda row: row.peaks, reverse=True)
