"""How much each strategy packs on the public traces: `python -m benchmarks.packing TRACES`."""

import json
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import click

from benchmarks.packing.bound import headroom_bound
from benchmarks.packing.runs import Fill, capacity_in_use, fill, headroom, size_classes
from benchmarks.packing.tables import BASELINES, OPEN, SELECTIVE, Results, report
from benchmarks.scenarios import SCENARIOS, TESTBED_NODES, UNHURRIED, Scenario, load_scenario
from pattern_vne.model.errors import InputError, UserError
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.placement.pool import Pool
from pattern_vne.placement.strategies.rules import BEST_FIT, RULES
from pattern_vne.planning.planner import make_plan

PARTS = ("selective", "bound", "churn", "stale", "ablation")

_ANOTHER_TRACE = {
    "lra-paper": "gpu-cpu",
    "lra-mixed": "bytedance",
    "gpu": "dlrm",
    "gpu-cpu": "lra-paper",
    "dlrm-cpu": "bytedance",
    "dlrm": "gpu",
    "bytedance": "lra-mixed",
}


@dataclass
class Benchmark:
    scenario: Scenario
    count: int
    """Of streams."""

    def __post_init__(self) -> None:
        self.streams = [self.scenario.stream(index) for index in range(self.count)]
        self.sizes = [size_classes(self.scenario, stream) for stream in self.streams]

    def plan(self, admission: Admission) -> Plan:
        return make_plan(
            self.scenario.nodes, self.scenario.history, Policy(admission=admission, planning_deadline=UNHURRIED), now=0
        )

    def pool(self, strategy: str, index: int, plan: Plan | None = None) -> Pool:
        policy, scenario = Policy(admission=plan.admission if plan else Admission.OPEN), self.scenario
        return Pool(policy, scenario.nodes, plan=plan, strategy=strategy, history=scenario.history, seed=index)

    def fills(self, strategy: str, plan: Plan | None = None) -> list[Fill]:
        return [fill(self.pool(strategy, at, plan), self.streams[at], self.sizes[at]) for at in range(self.count)]

    def headrooms(self, plan: Plan | None) -> list[int]:
        return [headroom(self.pool("pattern", at, plan), stream) for at, stream in enumerate(self.streams)]

    def churn(self, strategy: str, plan: Plan | None = None) -> list[float]:
        return [capacity_in_use(self.pool(strategy, at, plan), self.scenario, at) for at in range(self.count)]

    def bounds(self) -> list[int]:
        return [headroom_bound(self.scenario.nodes, stream) for stream in self.streams]

    def ablation(self, plan: Plan) -> dict[str, list[int]]:
        """From Algorithm 3 to the letter, which labels a new node with any scheme that holds the pattern, to ours."""
        strict = replace(plan, admission=Admission.STRICT)
        steps = {
            "to the letter": replace(strict, schemes=tuple(replace(scheme, quota=0) for scheme in plan.schemes)),
            "with quotas (Strict)": strict,
            "no slots: best fit": replace(plan, rule=BEST_FIT),
            **{f"rule {rule}": replace(plan, rule=rule) for rule in RULES},
        }
        return {step: self.headrooms(variant) for step, variant in steps.items()}

    def stale(self, other: Scenario) -> dict[str, list[int]]:
        """Under plans from the other trace's history: made for these nodes, and made for its own."""
        found = {}
        for name, nodes in (("these nodes", self.scenario.nodes), ("its own nodes", other.nodes)):
            try:
                found[name] = self.headrooms(
                    make_plan(nodes, other.history, Policy(planning_deadline=UNHURRIED), now=0)
                )
            except InputError:
                continue  # none of its VMs fits these nodes, so there is no such plan
        return found

    def run(self, parts: Collection[str], other: Scenario | None) -> Results:
        plan = self.plan(Admission.OPEN)
        results = Results(self.scenario.name, plan.rule, {name: self.fills(name) for name in BASELINES})
        results.fills[OPEN] = self.fills("pattern", plan)
        if "selective" in parts:
            selective = self.plan(Admission.SELECTIVE)
            results.fills[SELECTIVE], results.open_until = self.fills("pattern", selective), selective.open_until
        if "bound" in parts:
            results.bounds = self.bounds()
        if "churn" in parts:
            results.churn = {name: self.churn(name) for name in BASELINES} | {OPEN: self.churn("pattern", plan)}
        if "stale" in parts and other:
            results.stale, results.stale_from = self.stale(other), other.name
        if "ablation" in parts:
            results.ablation = self.ablation(plan)
        return results


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--scenario", "names", multiple=True, type=click.Choice(SCENARIOS), help="Default: all.")
@click.option("--skip", multiple=True, type=click.Choice(PARTS), help="Leave a measurement out.")
@click.option("--streams", default=20, show_default=True, type=click.IntRange(2))
@click.option("--nodes", default=TESTBED_NODES, show_default=True, type=click.IntRange(16))
@click.option("--seed", default=0, show_default=True, help="Picks the split, the streams and the gpu nodes.")
@click.option(
    "--json", "out", type=click.Path(dir_okay=False, path_type=Path), help="Also write each stream's figures."
)
def main(
    traces: Path, names: tuple[str, ...], skip: tuple[str, ...], streams: int, nodes: int, seed: int, out: Path | None
) -> None:
    results = []
    try:
        for name in names or SCENARIOS:
            click.echo(f"Running {name}", err=True)
            scenario = load_scenario(traces, name, nodes=nodes, seed=seed)
            other = None if "stale" in skip else load_scenario(traces, _ANOTHER_TRACE[name], nodes=nodes, seed=seed)
            results.append(Benchmark(scenario, streams).run(set(PARTS) - set(skip), other))
    except UserError as error:
        raise click.ClickException(str(error)) from None
    click.echo(report(results))
    if out:
        out.write_text(json.dumps([asdict(each) for each in results]))


if __name__ == "__main__":
    main()
