"""`vne simulate`: replay requests from files under each strategy."""

import json
from pathlib import Path

import click

from pattern_vne.cli.file_options import (
    FILE,
    admission_option,
    nodes_option,
    one_file_option,
    output_option,
    policy_option,
    printable_errors,
)
from pattern_vne.cli.progress import progress

# The registry loads numpy, which `vne --help` cannot wait for. A test keeps the two equal.
STRATEGY_NAMES = (
    "pattern",
    "first-fit",
    "best-fit",
    "load-balance",
    "kube-default",
    "random",
    "dot-product",
    "fgd",
    "most-allocated",
)


@click.command(short_help="Replay requests from files, and compare strategies.")
@nodes_option
@click.option(
    "--requests",
    type=FILE,
    required=True,
    multiple=True,
    help="What to replay: a CSV, manifests, `kubectl get pods -A -o json`, a folder, or -. May repeat.",
)
@click.option(
    "--history",
    type=FILE,
    multiple=True,
    help="Past requests to plan from, or the operator's stored history. May repeat.",
)
@one_file_option("--plan", "A plan from `vne plan`, or a PatternPolicy that has one in its status.")
@policy_option
@click.option(
    "--strategy",
    "strategies",
    type=click.Choice(STRATEGY_NAMES, case_sensitive=False),
    multiple=True,
    metavar="NAME",
    help=f"Run only this strategy; may repeat. One of {', '.join(STRATEGY_NAMES)}.",
)
@admission_option
@click.option(
    "--placements", type=FILE, help="Write request,vm,node rows here. One strategy runs (default pattern), on all."
)
@click.option("--report", type=FILE, help="Write a self-contained HTML report here.")
@output_option
@printable_errors()
def simulate(
    nodes: tuple[Path, ...],
    requests: tuple[Path, ...],
    history: tuple[Path, ...],
    plan: Path | None,
    policy: Path | None,
    strategies: tuple[str, ...],
    admission: str | None,
    placements: Path | None,
    report: Path | None,
    output: str,
) -> None:
    """Replay requests through the operator's own placement code, and through other strategies side by side.

    With neither --history nor --plan, the first half of the requests is planned from and the rest is scored.
    Pods are all scored, beside where they are today.

    \b
    Example, on your own cluster:
      kubectl get nodes,pods,namespaces,pvc,pv,storageclass -A -o json > cluster.json
      vne simulate --nodes cluster.json --requests cluster.json --report report.html
    """
    if history and plan:
        raise click.UsageError("Give --history or --plan, not both: a plan has already been made from a history.")
    chosen = list(dict.fromkeys(strategies)) or (["pattern"] if placements else list(STRATEGY_NAMES))
    if placements and len(chosen) > 1:
        raise click.UsageError("--placements records one strategy: give --strategy at most once.")

    from pattern_vne.files.output import check_outputs, placements_csv, write_atomically
    from pattern_vne.reports.data import comparison_data
    from pattern_vne.simulation.comparison import compare
    from pattern_vne.simulation.inputs import Files, load_for_simulation

    files = Files(nodes, requests, history, plan, policy)
    check_outputs({"--placements": placements, "--report": report}, inputs=files.paths)
    with progress("Simulating") as say:
        inputs = load_for_simulation(files, admission, say)
        comparison = compare(inputs, chosen, replay_all=placements is not None, say=say)
        if placements:
            write_atomically(
                placements, placements_csv(comparison.runs[0].replay.placements, inputs.workload.pod_names)
            )
        if report:
            say("drawing the report")
            from pattern_vne.reports.page import render_page

            write_atomically(report, render_page(comparison))
    if output == "json":
        click.echo(json.dumps(comparison_data(comparison), indent=2))
    else:
        from pattern_vne.reports.terminal import print_comparison

        print_comparison(comparison, written=[path for path in (placements, report) if path])
