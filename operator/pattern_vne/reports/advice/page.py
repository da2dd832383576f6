"""The advice as one page that opens offline, with no script, for someone who has never heard of us."""

from collections import defaultdict
from datetime import date
from typing import NamedTuple

from pattern_vne.model.node import Node
from pattern_vne.model.wording import count, listing, percent
from pattern_vne.prices.labels import type_of
from pattern_vne.repacking.advice.figures import Fill
from pattern_vne.repacking.advice.options import AS_MARKED, GIVEN, HEADROOM, RECOMMENDED, Option
from pattern_vne.reports.advice import tables, wording
from pattern_vne.reports.advice.commands import option_commands, setup_commands
from pattern_vne.reports.advice.savings import Savings
from pattern_vne.reports.advice.summary import plain, plain_resource
from pattern_vne.reports.templating import environment

_MOST_MOVES, _MOST_HOLDS, _MOST_GROUPS = 3000, 500, 30
_MOST_DRAWN = 48
"""In one pool and zone. With more, a bar stands for them all."""
_CARDS = {
    tables.TODAY: ("Today", "Every node that you pay for, idle ones too."),
    AS_MARKED: ("As marked", "Only those pods move that are free to go as they are set up today."),
    RECOMMENDED: (
        "Recommended",
        f"New pods start first where they can, temporary files may be lost, and {HEADROOM} is kept to spare.",
    ),
    GIVEN: ("Your policy", "The pods move that your own settings allow."),
    tables.RENT: ("Other machine types", "The nodes are replaced by a mix that suits the pods. You make that change."),
}


class Cell(NamedTuple):
    state: str
    """`used`, `idle`, `freed`, or `fixed` if it remains with no pod."""
    title: str
    height: int = 0


class Group(NamedTuple):
    """The nodes of one pool in one zone."""

    pool: str
    zone: str
    types: str
    nodes: int
    remaining: int
    today: list[Cell]
    after: list[Cell]


def render_page(told: wording.Told, cluster: str, day: date) -> str:
    advice, savings = told.advice, told.savings
    chosen = savings.chosen if advice.bill.in_use or not advice.rent or not advice.rent.machines else None
    groups = _groups(savings, chosen) if chosen else []
    return (
        environment()
        .get_template("advice.html")
        .render(
            told=told,
            advice=advice,
            savings=savings,
            chosen=chosen,
            cluster=cluster,
            day=f"{day.day} {day:%B %Y}",
            headline=_headline(savings, chosen),
            choices=list(tables.choices(savings)) if chosen else [],
            cards=_CARDS,
            groups=groups[:_MOST_GROUPS],
            other_groups=groups[_MOST_GROUPS:],
            largest=max((group.nodes for group in groups), default=0),
            most_drawn=_MOST_DRAWN,
            setup=setup_commands(advice),
            commands={name: option_commands(advice, name, told.policy_file) for name in advice.options},
            tables=tables,
            wording=wording,
            plain=plain,
            most_moves=_MOST_MOVES,
            most_holds=_MOST_HOLDS,
        )
    )


def _headline(savings: Savings, chosen: Option | None) -> str:
    advice, money = savings.advice, savings.money
    if chosen is None:
        rent = advice.rent
        return (
            f"These pods can run for {money.monthly(rent.per_hour)} a month" if rent and rent.machines else "No advice"
        )
    saved, more = savings.of(chosen.per_hour), savings.more_by_rent(chosen)
    if saved > 0:
        return f"This cluster could cost {money.monthly(saved)} a month less"
    if len(chosen.nodes) < len(advice.bill.nodes):
        return f"This cluster could do with {count(len(chosen.nodes), 'node')} in place of {len(advice.bill.nodes):,}"
    if more:
        return f"Other machine types could save this cluster {money.monthly(more)} a month"
    return "This cluster's nodes are full" if advice.is_full else "No node of this cluster can be freed today"


def _groups(savings: Savings, option: Option) -> list[Group]:
    bill, outcome = savings.advice.bill, option.outcome
    changes, members = {each.name: each for each in outcome.changes}, defaultdict[tuple[str, str], list[Node]](list)
    for node in bill.nodes:
        members["control plane" if node.is_control_plane else node.node_pool, node.zone].append(node)

    def cell(name: str, fill: Fill, if_empty: str) -> Cell:
        if not fill.pods:
            return Cell("fixed", f"{name}: remains") if name in bill.fixed else Cell(if_empty, f"{name}: {if_empty}")
        share, resource = max(zip(fill.requested, outcome.resources, strict=True))
        used = f"{percent(share)} of its {plain_resource(resource)}"
        return Cell("used", f"{name}: {count(fill.pods, 'pod')}, {used}", min(round(100 * share), 100))

    groups = []
    for (pool, zone), nodes in sorted(members.items()):
        names = sorted((node.name for node in nodes), key=lambda name: (name not in option.nodes, name in bill.idle))
        groups.append(
            Group(
                pool=pool,
                zone=zone,
                types=listing(sorted(set(map(type_of, nodes)) - {""})),
                nodes=len(names),
                remaining=len(option.nodes.intersection(names)),
                today=[cell(name, changes[name].today, "idle") for name in names],
                after=[cell(name, changes[name].after, "freed") for name in names],
            )
        )
    return groups if len(groups) <= _MOST_GROUPS else sorted(groups, key=lambda group: -group.nodes)
