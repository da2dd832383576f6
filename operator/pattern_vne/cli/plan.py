"""`vne plan`: a plan from files."""

import json
import time
from pathlib import Path

import click

from pattern_vne.cli.file_options import (
    FILE,
    admission_option,
    nodes_option,
    output_option,
    policy_option,
    printable_errors,
)
from pattern_vne.cli.progress import progress
from pattern_vne.model.wording import printable


@click.command(short_help="Make a plan from files, with no cluster.")
@nodes_option
@click.option(
    "--history",
    type=FILE,
    required=True,
    multiple=True,
    help="Past requests: a CSV, manifests, pods, the operator's stored history, a folder, or -. May repeat.",
)
@policy_option
@admission_option
@click.option("--out", type=FILE, help="Write the plan here as JSON, for `vne simulate --plan`.")
@output_option
@printable_errors()
def plan(
    nodes: tuple[Path, ...],
    history: tuple[Path, ...],
    policy: Path | None,
    admission: str | None,
    out: Path | None,
    output: str,
) -> None:
    """Learn patterns from past requests, and plan which of them share a node.

    \b
    Example:
      vne plan --nodes nodes.csv --history history.csv --out plan.json
    """
    from pattern_vne.files.output import check_outputs, write_atomically
    from pattern_vne.reports.plan_summary import print_plan
    from pattern_vne.simulation.inputs import Files, load_for_planning

    files = Files(nodes, history=history, policy=policy)
    check_outputs({"--out": out}, inputs=files.paths)
    with progress("Planning") as say:
        inputs = load_for_planning(files, admission, say)
        made = inputs.make_plan(now=time.time(), say=say)
    stored = json.dumps(made.to_dict(), indent=2)
    if out:
        write_atomically(out, stored + "\n")
    if output == "json":
        for note in inputs.notes:
            click.echo(printable(note), err=True)
        click.echo(stored)
    else:
        print_plan(made, inputs, written=out)
