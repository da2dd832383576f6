"""The results, in Markdown."""

from benchmarks.company.ours import Run
from benchmarks.company.tally import Lack, Reading

_COLUMNS = (
    "Contender", "Nodes in use", "Evictions", "Deployments short: moments", "Seconds short", "Seconds with no pod",
    "StatefulSets' seconds short", "Fullest receiver: cpu, memory", "Seconds to the last move",
)  # fmt: skip
HEADER = f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|"


def our_rows(name: str, run: Run) -> list[str]:
    rows = [_row(name if run.has_rested else f"{name}, not at rest", run.at_rest)]
    return [*rows, _row(f"{name}, after more rounds", run.last)] if run.has_rested and run.last != run.at_rest else rows


def our_note(name: str, run: Run) -> str:
    late_moves, late_pods = run.last.evictions - run.at_rest.evictions, run.last.pods_made - run.at_rest.pods_made
    return (
        f"- {name}: `vne advise` said {run.advised} nodes. The status counts {run.moves_in_status} moves, and the "
        f"watch {run.last.evictions}. After rest: {late_moves} moves, {late_pods} new pods. "
        f"Stand-ins left: {run.last.stand_ins}. {run.verdict}"
    )


def ratio_note(runs: dict[int, Run]) -> str | None:
    """`runs` are by their moves at once."""
    timed = {parallel: run.at_rest.seconds for parallel, run in runs.items() if run.has_rested and run.at_rest.seconds}
    if len(timed) < 2:
        return None
    most, fewest = max(timed), min(timed)
    return f"- Time with {most} moves at once ÷ with {fewest}: {timed[most] / timed[fewest]:.2f}"


def peer_rows(name: str, passes: list[Reading]) -> list[str]:
    """Its best state is the first with its fewest nodes, as if someone had known to stop it there."""
    best, last = min(passes, key=lambda reading: reading.nodes_in_use), passes[-1]
    has_rested = last.evictions == (passes[-2].evictions if len(passes) > 1 else 0)
    ending = f"at rest in pass {len(passes)}" if has_rested else f"still evicting in pass {len(passes)}"
    rows = [_row(f"{name}, {ending}", last)]
    return rows if best == last else [_row(f"{name}, at its best in pass {passes.index(best) + 1}", best), *rows]


def _row(name: str, reading: Reading) -> str:
    cells = [
        name, reading.nodes_in_use, f"{reading.evictions:,}", f"{reading.short.moments:,}", _seconds(reading.short),
        _seconds(reading.down), _seconds(reading.stateful_short),
        f"{reading.fullest_cpu:.1%}, {reading.fullest_memory:.1%}", f"{reading.seconds:,.0f}",
    ]  # fmt: skip
    return f"| {' | '.join(map(str, cells))} |"


def _seconds(lack: Lack) -> str:
    """With the number of workloads, so that a brief lack is not rounded to none."""
    return f"{lack.seconds:,.0f} (in {lack.workloads})" if lack.workloads else "0"
