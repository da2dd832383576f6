"""Repacking beside MostAllocated with nodes emptied one by one: `python -m benchmarks.over_time TRACES`.

Each run is printed to standard error as it ends, and the tables to standard output.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import click
from threadpoolctl import threadpool_limits

from benchmarks.over_time import sides, tables
from benchmarks.over_time.audit import Tally, audit
from benchmarks.over_time.bound import least_size
from benchmarks.over_time.simulation import simulate
from benchmarks.over_time.workloads import HOUR, TRACE, Workload, dlrm_trace, with_departures
from benchmarks.scenarios import SCENARIOS, load_scenario
from pattern_vne.model.errors import UserError
from pattern_vne.model.policy import Repack

_DEFAULT = Repack(enabled=True, single_replicas=True)
_POSITIVE, _COUNT = click.FloatRange(0, min_open=True), click.IntRange(1)


def measure(workload: Workload, every: float, limits: Sequence[int], samples: int) -> tables.Result:
    """At the default limit, with no moves, and at each of `limits`."""
    moments = [(index + 0.5) * workload.end / samples for index in range(samples)]
    both, runs = (sides.peer(workload), sides.ours(workload)), dict[int, tables.Pair]()

    def run(side: sides.Side, limit: int) -> Tally:
        repack, start = replace(_DEFAULT, every=every, max_moves_per_hour=limit), time.process_time()
        tally = audit(workload, repack, simulate(workload, side, repack), moments)
        figures = f"{tally.node_hours:.1f} node-hours ({tally.plain_node_hours:.1f} plain), {tally.moves} moves"
        rest = f"{tally.waited:.2%} waiting, {time.process_time() - start:.0f} CPU s"
        click.echo(f"{workload.name}, {side.strategy}, limit {limit}: {figures}, {rest}", err=True)
        return tally

    for limit in dict.fromkeys((tables.DEFAULT_LIMIT, 0, *limits)):
        runs[limit] = tables.Pair(*(run(side, limit) for side in both))
    states = runs[tables.DEFAULT_LIMIT].ours.samples
    pods = fmean(len(state.pods) for state in states)
    return tables.Result(workload.name, len(workload.nodes), pods, runs, [least_size(state) for state in states])


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--workload", "names", multiple=True, type=click.Choice((TRACE, *SCENARIOS)), help="Default: all.")
@click.option("--limit", "limits", multiple=True, type=_COUNT, help="A maxMovesPerHour to try beside 0 and 60.")
@click.option("--nodes", default=32, type=click.IntRange(8), help="In a scenario's pool.")
@click.option("--lifetime", default=24.0, type=_POSITIVE, help="A scenario's mean lifetime, in hours.")
@click.option("--hours", default=12.0, type=_POSITIVE, help="How long a scenario is measured.")
@click.option("--every", default=60.0, type=_POSITIVE, help="Minutes between a scenario's rounds.")
@click.option("--trace-one-in", default=100, type=click.IntRange(1, 1000), help="The trace's sample, and its pool's.")
@click.option("--trace-every", default=720.0, type=_POSITIVE, help="Minutes between the trace's rounds.")
@click.option("--samples", default=3, type=_COUNT, help="Moments at which the bound is proved.")
@click.option("--seed", default=0, help="Picks the sample and the streams.")
def main(
    traces: Path,
    *,
    names: tuple[str, ...],
    limits: tuple[int, ...],
    nodes: int,
    lifetime: float,
    hours: float,
    every: float,
    trace_one_in: int,
    trace_every: float,
    samples: int,
    seed: int,
) -> None:
    def results() -> Iterator[tables.Result]:
        for name in names or (TRACE, *SCENARIOS):
            if name == TRACE:
                workload, minutes = dlrm_trace(traces, trace_one_in, seed), trace_every
            else:
                scenario = load_scenario(traces, name, nodes=nodes, seed=seed)
                workload, minutes = with_departures(scenario, lifetime * HOUR, hours * HOUR), every
            yield measure(workload, 60 * minutes, limits, samples)

    try:
        with threadpool_limits(1):  # as in the operator
            click.echo("\n".join(tables.lines(list(results()))))
    except UserError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
