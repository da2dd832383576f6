"""Emptying the nodes of a spread cluster, beside the real descheduler: `python -m benchmarks.descheduler TRACES`."""

from pathlib import Path

import click

from benchmarks.advice.states import load_state
from benchmarks.descheduler.contenders import run_descheduler, run_ours
from benchmarks.descheduler.trial import Outcome
from benchmarks.scenarios import SCENARIOS, TESTBED_NODES
from pattern_vne.model.errors import UserError

_HEADER = """\
| Contender | Strangers | Nodes in use | Emptied | Evictions | That freed nothing | Pods left waiting | Seconds |
| --- | --- | --- | --- | --- | --- | --- | --- |"""


def _row(outcome: Outcome, strangers: int, remark: str = "") -> str:
    nodes, emptied = f"{outcome.before} → {outcome.after}{remark}", outcome.before - outcome.after
    counts = [emptied, outcome.evictions, outcome.wasted, outcome.unplaced, round(outcome.seconds)]
    return f"| {' | '.join(map(str, [outcome.contender, strangers, nodes, *counts]))} |"


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", type=click.Choice(["ours", "descheduler"]), help="Default: both.")
@click.option("--scenario", default="dlrm-cpu", show_default=True, type=click.Choice(SCENARIOS))
@click.option("--nodes", default=TESTBED_NODES, show_default=True, type=click.IntRange(8))
@click.option("--threshold", "thresholds", multiple=True, default=[40, 60, 80], show_default=True, help="The peer's.")
@click.option("--strangers", multiple=True, default=[0, 20], show_default=True, help="Pods that have not opted in.")
def main(
    traces: Path,
    only: str | None,
    scenario: str,
    nodes: int,
    thresholds: tuple[int, ...],
    strangers: tuple[int, ...],
) -> None:
    try:
        state = load_state(traces, scenario, "spread", nodes=nodes)
        click.echo(f"{scenario}: {len(state.pods):,} pods on {len(state.nodes)} nodes\n\n{_HEADER}")
        for count in strangers:
            if only != "descheduler":
                outcome, advised = run_ours(state, count)
                click.echo(_row(outcome, count, f" (advised: {advised})"))
            for threshold in thresholds if only != "ours" else ():
                click.echo(_row(run_descheduler(state, count, threshold), count))
    except (UserError, TimeoutError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
