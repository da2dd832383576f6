"""The figures as the tables of docs/pods-benchmark.md."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean, median

from benchmarks.steering.counts import Counts
from benchmarks.steering.timings import Bursts, Delays
from benchmarks.testbed import percentile


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def _ratio(value: float, target: float = 0) -> str:
    return f"{value:.3f}" if value >= target else f"**{value:.3f}**"


def counts_table(results: Sequence[Counts]) -> str:
    rows: list[list[object]] = []
    ratios = []
    for each in results:
        ours, *others = means = [fmean(one) for one in (each.ours, each.simulated, each.most_allocated, each.default)]
        ratios.append([ours / other for other in others])
        marked = map(_ratio, ratios[-1], (0.98, 0.99, 0))
        rows.append([each.scenario, len(each.ours), *(f"{mean:.0f}" for mean in means), *marked])
    rows.append(["geometric mean", *[""] * 5, *(_ratio(geometric_mean(each)) for each in zip(*ratios, strict=True))])
    peers = ("simulated", "MostAllocated", "default")
    nominated, followed = sum(each.nominated for each in results), sum(each.followed for each in results)
    return (
        _table(["Scenario", "Streams", "Ours", *peers, *(f"÷ {peer}" for peer in peers)], rows)
        + f"\n\nNominations followed: {followed:,} of {nominated:,} ({followed / max(nominated, 1):.2%})."
        + f" Pods bound with no nomination: {sum(each.unnamed for each in results):,}."
    )


def delays_table(delays: Delays) -> str:
    measures = {
        "At our gate": delays.gated,
        "From create to bound": delays.until_bound,
        "From create to bound, without us": delays.until_bound_without_us,
    }
    rows = [
        [name, *(f"{1000 * percentile(values, share):.0f} ms" for share in (0.5, 0.95, 1))]
        for name, values in measures.items()
    ]
    return _table([f"{len(delays.gated):,} pods, one at a time", "Median", "p95", "Longest"], rows)


def bursts_table(bursts: Bursts) -> str:
    rounds = list(zip(bursts.ours, bursts.bare, strict=True))
    rows = [[at, f"{ours:.0f}", f"{bare:.0f}", _ratio(ours / bare, 0.85)] for at, (ours, bare) in enumerate(rounds, 1)]
    rows.append(["median", "", "", _ratio(median(ours / bare for ours, bare in rounds), 0.85)])
    header = [f"Burst of {bursts.pods:,}", "Ours, pods a second", "Bare client", "Ratio"]
    return f"{_table(header, rows)}\n\nPods released with no nomination: {bursts.unnamed:,}."
