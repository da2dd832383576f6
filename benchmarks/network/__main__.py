"""Requests accepted on a spine-leaf fabric: our placement against best fit, alone and keeping to racks."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click

from benchmarks.network.rack_first import RackFirst
from benchmarks.network.workload import FAMILIES, Sources, Workload, node_share, read_sources
from benchmarks.scenarios import UNHURRIED
from pattern_vne.model.embedding import Embedding
from pattern_vne.model.errors import UserError
from pattern_vne.model.history import History
from pattern_vne.model.plan import Plan
from pattern_vne.model.request import Arrival
from pattern_vne.placement.pool import Pool
from pattern_vne.planning.planner import make_plan

OVERSUBSCRIPTIONS = (4, 1)
HISTORY_REQUESTS = 1000
BASELINES = ("best fit", "rack first")
TITLES = (
    "Stream",
    "Fabric",
    "Links",
    "Offered",
    *map(str.capitalize, BASELINES),
    "Pattern",
    "Requests",
    "Range over streams",
    "VMs",
    "Size",
)


class Accepted(NamedTuple):
    requests: int
    vms: int
    size: float
    """In nodes' worth of cpu or memory, which shows whether more requests only means smaller ones."""


class Comparison(NamedTuple):
    stream: str
    oversubscription: int
    family: str
    offered: list[int]
    baselines: Mapping[str, list[Accepted]]
    pattern: list[Accepted]

    @property
    def strongest(self) -> list[Accepted]:
        return max(self.baselines.values(), key=lambda runs: sum(run.requests for run in runs))

    def ratio(self, measure: str) -> float:
        ours, theirs = (fmean(getattr(run, measure) for run in runs) for runs in (self.pattern, self.strongest))
        return ours / theirs

    def row(self) -> str:
        each = [ours.requests / theirs.requests for ours, theirs in zip(self.pattern, self.strongest, strict=True)]
        cells = (
            self.stream,
            f"{self.oversubscription}:1",
            self.family,
            f"{fmean(self.offered):.0f}",
            *(f"{fmean(run.requests for run in runs):.0f}" for runs in (*self.baselines.values(), self.pattern)),
            f"{self.ratio('requests'):.2f}×",
            f"{min(each):.2f}–{max(each):.2f}",
            f"{self.ratio('vms'):.2f}×",
            f"{self.ratio('size'):.2f}×",
        )
        return f"| {' | '.join(cells)} |"


def is_counted(arrival: Arrival) -> bool:
    return arrival.start is None or arrival.start >= 1


def accepted(pool: Pool, arrivals: Sequence[Arrival]) -> Accepted:
    """A refused request is not tried again."""
    departures: list[tuple[float, int, Embedding]] = []
    place, placed = pool.place_near if isinstance(pool, RackFirst) else pool.place, []
    for position, arrival in enumerate(arrivals):
        while departures and departures[0][0] <= (arrival.start or 0):
            pool.release(heapq.heappop(departures)[-1])
        if isinstance(outcome := place(arrival.request), Embedding):
            if arrival.end is not None:
                heapq.heappush(departures, (arrival.end, position, outcome))
            if is_counted(arrival):
                placed.append(arrival.request)
    return Accepted(len(placed), sum(request.size for request in placed), sum(map(node_share, placed)))


def learn(workload: Workload, past: Sources) -> Plan:
    history = History.of(islice(workload.requests(past, "history"), HISTORY_REQUESTS))
    return make_plan(workload.nodes, history, replace(workload.policy(1), planning_deadline=UNHURRIED), now=0)


def compare(workload: Workload, plan: Plan | None, future: Sources, streams: int) -> Iterator[Comparison]:
    for name, make_stream in (("churn", workload.churning), ("fill", workload.filling)):
        drawn = [make_stream(future, str(seed)) for seed in range(streams)]
        offered = [sum(map(is_counted, arrivals)) for arrivals in drawn]
        for oversubscription in OVERSUBSCRIPTIONS:
            policy = workload.policy(oversubscription)
            baselines = {
                "best fit": [accepted(Pool(policy, workload.nodes, strategy="best-fit"), each) for each in drawn],
                "rack first": [accepted(RackFirst(policy, workload.nodes), each) for each in drawn],
            }
            pattern = [accepted(Pool(policy, workload.nodes, plan=plan), each) for each in drawn]
            yield Comparison(name, oversubscription, workload.family, offered, baselines, pattern)


def pooled(families: Sequence[Comparison]) -> Comparison:
    """The families added up, stream by stream."""

    def total(runs: Sequence[Accepted]) -> Accepted:
        return Accepted(*map(sum, zip(*runs, strict=True)))

    return families[0]._replace(
        family="all",
        offered=[sum(counts) for counts in zip(*(each.offered for each in families), strict=True)],
        baselines={
            name: [total(runs) for runs in zip(*(each.baselines[name] for each in families), strict=True)]
            for name in BASELINES
        },
        pattern=[total(runs) for runs in zip(*(each.pattern for each in families), strict=True)],
    )


def table(by_family: Sequence[Sequence[Comparison]]) -> str:
    rows = (each.row() for families in zip(*by_family, strict=True) for each in (*families, pooled(families)))
    return "\n".join((f"| {' | '.join(TITLES)} |", f"|{' --- |' * len(TITLES)}", *rows))


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--streams", type=click.IntRange(1), default=3, show_default=True, help="Streams for each figure.")
@click.option(
    "--intensity",
    type=click.FloatRange(0.01, 10),
    default=1.0,
    show_default=True,
    help="NICs asked for, for each node's worth of cpu or memory.",
)
def main(traces: Path, streams: int, intensity: float) -> None:
    try:
        past, future = read_sources(traces)
    except UserError as error:
        raise click.ClickException(str(error)) from None
    by_family = []
    for family in FAMILIES:
        click.echo(f"running {family}", err=True)
        workload = Workload(family, intensity)
        by_family.append(list(compare(workload, learn(workload, past), future, streams)))
    click.echo(table(by_family))


if __name__ == "__main__":
    main()
