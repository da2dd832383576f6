"""Speed and size up to Kubernetes' own limit, each beside its baseline: `python -m benchmarks.scale TRACES`."""

from collections.abc import Callable, Iterable
from pathlib import Path

import click

from benchmarks.scale.computing import deciding, planning
from benchmarks.scale.large_cluster import large_cluster, replayed_cluster
from benchmarks.scale.starting import latency, throughput
from pattern_vne.model.errors import UserError

PARTS = ("planning", "deciding", "throughput", "latency", "large-cluster", "replayed")


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", multiple=True, type=click.Choice(PARTS), help="Default: all.")
@click.option("--nodes", default=5000, show_default=True, type=click.IntRange(100), help="Of the large cluster.")
@click.option("--rounds", default=8, show_default=True, type=click.IntRange(1), help="Of the throughput.")
def main(traces: Path, only: tuple[str, ...], nodes: int, rounds: int) -> None:
    parts: dict[str, Callable[[], Iterable[str]]] = {
        "planning": lambda: planning(traces),  # first, so that its time includes loading the solvers
        "deciding": lambda: deciding(traces),
        "throughput": lambda: throughput(300, rounds),
        "latency": lambda: latency(100),
        "large-cluster": lambda: large_cluster(nodes, waiting=nodes),
        "replayed": lambda: replayed_cluster(nodes, 30 * nodes),
    }
    try:
        for name in only or PARTS:
            click.echo(f"Measuring {name}", err=True)
            for line in parts[name]():
                click.echo(line)
    except UserError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
