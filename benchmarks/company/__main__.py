"""Freeing a company's nodes, beside the real descheduler: `python -m benchmarks.company FOLDER`.

The folder holds nodes.csv and manifests.json.
"""

from pathlib import Path

import click

from benchmarks.company import table
from benchmarks.company.ours import Run, run_ours
from benchmarks.company.peer import BEST, Setting, run_descheduler
from benchmarks.company.start import read_company
from pattern_vne.kube.errors import ApiError
from pattern_vne.model.errors import UserError


def _setting(text: str) -> Setting:
    try:
        return Setting(**{name: int(value) for name, value in (each.split("=") for each in text.split(","))})
    except (TypeError, ValueError):
        raise ValueError(f"{text} is not like cpu=60,memory=60,pods=80,limit=30,weight=100") from None


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", type=click.Choice(["ours", "descheduler"]), help="Default: both.")
@click.option("--parallel", multiple=True, default=[8, 1], type=click.IntRange(1), help="Our maxParallelMoves.")
@click.option("--no-gate", is_flag=True, help="Leave the admission policy out.")
@click.option("--logs", type=click.Path(file_okay=False, path_type=Path), help="Keep the logs of our runs here.")
@click.option(
    "--setting",
    "settings",
    multiple=True,
    default=list(map(str, BEST)),
    type=_setting,
    metavar="NAME=N,...",
    help="The peer's: cpu, memory and pods in percent, the limit on evictions in a pass, MostAllocated's weight.",
)
@click.option("--passes", default=20, type=click.IntRange(1), help="The most that the peer gets.")
@click.option("--ready-after", default=10.0, type=click.FloatRange(0), help="Seconds that a pod takes to start.")
@click.option("--gone-after", default=2.0, type=click.FloatRange(0), help="Seconds that a pod takes to stop.")
def main(
    folder: Path,
    only: str | None,
    parallel: tuple[int, ...],
    no_gate: bool,
    logs: Path | None,
    settings: tuple[Setting, ...],
    passes: int,
    ready_after: float,
    gone_after: float,
) -> None:
    runs: dict[int, Run] = {}
    notes: list[str] = []
    try:
        company = read_company(folder, ready_after, gone_after)
        click.echo(f"{len(company.nodes)} nodes in use. Pods start in {ready_after:g} s and stop in {gone_after:g} s.")
        click.echo(f"\n{table.HEADER}")
        for moves in parallel if only != "descheduler" else ():
            name = f"ours, {moves} at once{', no gate' if no_gate else ''}"
            runs[moves] = run_ours(company, moves, not no_gate, logs / f"parallel-{moves}" if logs else None)
            click.echo("\n".join(table.our_rows(name, runs[moves])))
            notes.append(table.our_note(name, runs[moves]))
        for setting in settings if only != "ours" else ():
            readings = run_descheduler(company, setting, passes)
            click.echo("\n".join(table.peer_rows(f"descheduler `{setting}`", readings)))
    except (UserError, ApiError, TimeoutError) as error:
        raise click.ClickException(str(error)) from None
    finally:
        # A run that fails must not cost the notes of the long ones before it.
        if notes:
            click.echo("\n".join(["", *notes, *filter(None, [table.ratio_note(runs)])]))


if __name__ == "__main__":
    main()
