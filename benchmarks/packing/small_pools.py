"""Open against every baseline on pools of a few nodes: `python -m benchmarks.packing.small_pools TRACES`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean, stdev

import click

from benchmarks.packing.runs import capacity_in_use, headroom
from benchmarks.packing.tables import BASELINES, table
from benchmarks.scenarios import SCENARIOS, UNHURRIED, Scenario, load_scenario
from pattern_vne.model.errors import UserError
from pattern_vne.model.policy import Policy
from pattern_vne.placement.pool import Pool
from pattern_vne.planning.planner import make_plan

OF_ONE_SHAPE_OR_TWO = ("lra-paper", "lra-mixed", "dlrm-cpu", "dlrm")
TITLES = ("Scenario", "Nodes", "Rule", "Open", "Best baseline", "Ratio", "÷ kube-default", "In use ÷ best fit")

_CHURN_STREAMS = 3


def row(scenario: Scenario, streams: int) -> Sequence[object]:
    plan = make_plan(scenario.nodes, scenario.history, Policy(planning_deadline=UNHURRIED), now=0)
    drawn = [scenario.stream(index) for index in range(streams)]

    def pool(strategy: str, index: int) -> Pool:
        own_plan = plan if strategy == "pattern" else None
        return Pool(Policy(), scenario.nodes, plan=own_plan, strategy=strategy, history=scenario.history, seed=index)

    held = {name: [headroom(pool(name, at), each) for at, each in enumerate(drawn)] for name in ("pattern", *BASELINES)}
    ours, best = held["pattern"], max(BASELINES, key=lambda name: sum(held[name]))
    error = stdev(a - b for a, b in zip(ours, held[best], strict=True)) / streams**0.5 / fmean(held[best])
    in_use = [
        fmean(capacity_in_use(pool(name, at), scenario, at) for at in range(_CHURN_STREAMS))
        for name in ("pattern", "best-fit")
    ]
    return (
        scenario.name,
        len(scenario.nodes),
        plan.rule + f", width {plan.width}" * bool(plan.width),
        f"{fmean(ours):.1f}",
        f"{fmean(held[best]):.1f} ({best})",
        f"{sum(ours) / sum(held[best]):.3f} ± {error:.3f}",
        f"{sum(ours) / sum(held['kube-default']):.2f}",
        f"{in_use[0] / in_use[1]:.2f}",
    )


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--scenario", "names", multiple=True, type=click.Choice(SCENARIOS), default=OF_ONE_SHAPE_OR_TWO)
@click.option("--nodes", "sizes", multiple=True, type=click.IntRange(8), default=(10, 20, 40), show_default=True)
@click.option("--streams", default=30, show_default=True, type=click.IntRange(2))
@click.option("--seed", default=21, show_default=True, help="Picks the split and the streams.")
def main(traces: Path, names: tuple[str, ...], sizes: tuple[int, ...], streams: int, seed: int) -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in names:
            for nodes in sizes:
                click.echo(f"Running {name} on {nodes} nodes", err=True)
                yield row(load_scenario(traces, name, nodes=nodes, seed=seed), streams)

    try:
        click.echo(table(TITLES, rows()))
    except UserError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
