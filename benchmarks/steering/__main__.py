"""Packing ordinary pods, beside the real kube-scheduler: `python -m benchmarks.steering TRACES`."""

from pathlib import Path

import click

from benchmarks.scenarios import SCENARIOS, load_scenario
from benchmarks.steering.bench import bench_for
from benchmarks.steering.counts import count
from benchmarks.steering.plain_pods import without_bandwidth
from benchmarks.steering.tables import bursts_table, counts_table, delays_table
from benchmarks.steering.timings import time_bursts, time_single_pods
from pattern_vne.model.errors import UserError

PARTS = ("counts", "delay", "burst")
_TIMED_SCENARIO = "bytedance"  # it has the most shapes, and room for a burst


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--only", multiple=True, type=click.Choice(PARTS), help="Default: all. The last two need a quiet machine."
)
@click.option("--scenario", "names", multiple=True, type=click.Choice(SCENARIOS), help="To count. Default: all.")
@click.option("--streams", type=click.IntRange(1), help="Of each scenario. Default: as many as place 1,000 pods.")
@click.option("--singles", default=500, show_default=True, type=click.IntRange(1), help="Pods timed one at a time.")
@click.option("--burst", default=2000, show_default=True, type=click.IntRange(1), help="Pods in a burst.")
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1), help="Bursts for each side.")
def main(
    traces: Path,
    only: tuple[str, ...],
    names: tuple[str, ...],
    streams: int | None,
    singles: int,
    burst: int,
    rounds: int,
) -> None:
    parts = set(only or PARTS)
    try:
        if "counts" in parts:
            results = []
            for name in names or SCENARIOS:
                results.append(count(without_bandwidth(load_scenario(traces, name)), streams))
                click.echo(results[-1], err=True)
            click.echo(f"{counts_table(results)}\n")
        if parts & {"delay", "burst"}:
            with bench_for(load_scenario(traces, _TIMED_SCENARIO)) as bench:
                if "delay" in parts:
                    click.echo(f"{delays_table(time_single_pods(bench, singles))}\n")
                if "burst" in parts:
                    click.echo(bursts_table(time_bursts(bench, burst, rounds)))
    except (UserError, TimeoutError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
