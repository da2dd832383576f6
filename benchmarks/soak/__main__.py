"""`python -m benchmarks.soak`"""

import statistics
import sys
from collections import Counter
from pathlib import Path

import click

from benchmarks.soak.run import soak
from benchmarks.soak.upsets import LEADERLESS, Step, Upset


def _table(upsets: Counter[tuple[str, str]]) -> str:
    steps, first = [*Step, LEADERLESS], max(map(len, Upset))
    rows = [["upsets, by a surge's step".ljust(first), *steps]]
    rows += [[upset.ljust(first), *(str(upsets[step, upset]).rjust(len(step)) for step in steps)] for upset in Upset]
    return "\n".join("  ".join(row) for row in rows)


@click.command()
@click.option("--minutes", default=10.0, show_default=True)
@click.option("--seed", default=0, show_default=True, help="Fixes what is done. How it interleaves still varies.")
@click.option(
    "--logs",
    type=click.Path(file_okay=False, path_type=Path),
    help="If it fails, its logs are kept in a new folder in this one.  [default: the folder for temporary files]",
)
def main(minutes: float, seed: int, logs: Path | None) -> None:
    """Soak two replicas on a real control plane. Exits with 1 if the promise was broken."""
    click.echo(f"Soaking for {minutes:g} minutes with seed {seed}", err=True)
    result = soak(minutes * 60, seed, logs)
    click.echo(", ".join(f"{count} {what}" for what, count in result.done.items()))
    click.echo(_table(result.upsets))
    for what, seconds in result.seconds.items():
        click.echo(f"{what}: median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s of {len(seconds)}")
    for kind, longest in result.longest.items():
        click.echo(f"longest {kind}, with the operator up: {longest:.1f} s")
    click.echo("\n".join([*result.violations, f"{len(result.violations)} violations"]))
    if result.logs:
        click.echo(f"The logs are in {result.logs}")
    sys.exit(bool(result.violations))


main()
