"""The advice's tables, which the terminal and the page share."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pattern_vne.model.wording import listing
from pattern_vne.repacking.advice.figures import Arrangement
from pattern_vne.repacking.advice.options import AS_MARKED, EMPTY_DIR, GIVEN, HEADROOM, RECOMMENDED, SURGE
from pattern_vne.repacking.renting.machines import Rent
from pattern_vne.repacking.search.blockers import by_reason
from pattern_vne.reports.advice.money import Money
from pattern_vne.reports.advice.savings import Savings
from pattern_vne.reports.advice.summary import plain

Row = tuple[str, ...]

TODAY, RENT = "today", "rent"
TITLES = {
    TODAY: "Today",
    AS_MARKED: "As marked",
    SURGE: f"+ new pods start first, {HEADROOM} to spare",
    EMPTY_DIR: "+ pods with an emptyDir move",
    RECOMMENDED: "+ kube-system moves (recommended)",
    GIVEN: "Your policy",
    RENT: "Other machine types",
}


class OptionRow(NamedTuple):
    """One row of the options. The amounts are for a month, and are empty without prices."""

    name: str
    nodes: int
    cost: str
    saving: str
    moves: str
    survives_node_loss: bool

    @property
    def title(self) -> str:
        return TITLES[self.name]


def choices(savings: Savings) -> Iterator[OptionRow]:
    advice, money = savings.advice, savings.money

    def choice(name: str, nodes: int, per_hour: float | None, moves: int, weak_node: str) -> OptionRow:
        saved = savings.of(per_hour)
        saving = "" if not saved else money.monthly(saved) if saved > 0 else f"-{money.monthly(-saved)}"
        cost = "" if per_hour is None else money.monthly(per_hour)
        return OptionRow(name, nodes, cost, saving, f"{moves:,}", survives_node_loss=not weak_node)

    yield choice(TODAY, len(advice.bill.nodes), advice.bill.per_hour, 0, advice.weak_node)
    for each in advice.options.values():
        yield choice(each.name, len(each.nodes), each.per_hour, len(each.outcome.moves), each.weak_node)
    if advice.rent and savings.bill_with_rent is not None:
        machines, pods = advice.rent.machines, sum(len(machine.pods) for machine in advice.rent.machines)
        nodes = len(machines) + len(advice.rent.kept)
        yield choice(RENT, nodes, savings.bill_with_rent, pods, advice.weak_machine)


def hold_rows(outcome: Arrangement) -> list[Row]:
    """How many nodes, what holds them, and an example."""
    return [
        (f"{len(holds):,}", f"a pod that {plain(holds[0].reason)}", f"{holds[0].pod} on {holds[0].node}")
        for holds in by_reason(outcome.holds)
    ]


def stay_rows(outcome: Arrangement) -> list[Row]:
    """How many pods, why they stay, and which."""
    groups = defaultdict(list)
    for each in outcome.staying:
        groups[each.stays].append(each.key)
    ordered = sorted(groups.items(), key=lambda item: -len(item[1]))
    return [(f"{len(keys):,}", f"it {reason}", listing(keys)) for reason, keys in ordered]


def machine_rows(rent: Rent, money: Money) -> list[Row]:
    """The type, its pool, how many in which zones, their pods, and their price for a month."""
    groups = defaultdict(list)
    for machine in rent.machines:
        groups[machine.type, machine.offer.pool].append(machine)
    rows: list[Row] = []
    for (name, pool), machines in groups.items():
        in_zone = sorted(Counter(machine.zone for machine in machines if machine.zone).items())
        zones = ", ".join(f"{zone}: {number:,}" for zone, number in in_zone)
        pods, price = sum(len(each.pods) for each in machines), sum(each.price for each in machines)
        rows.append((name, pool, zones, f"{len(machines):,}", f"{pods:,}", money.monthly(price)))
    return rows
