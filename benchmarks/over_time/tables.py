"""The results as Markdown. Every ratio is to the peer at the default limit."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, geometric_mean
from typing import NamedTuple

from benchmarks.over_time.audit import Tally, size_in_use
from pattern_vne.model.policy import Repack

DEFAULT_LIMIT = Repack().max_moves_per_hour


class Pair(NamedTuple):
    peer: Tally
    ours: Tally


class Result(NamedTuple):
    name: str
    nodes: int
    pods: float
    runs: dict[int, Pair]
    """By the limit on moves."""
    bounds: list[float]
    """For each sample of our run at the default limit."""

    @property
    def default(self) -> Pair:
        return self.runs[DEFAULT_LIMIT]


def lines(results: Sequence[Result]) -> Iterator[str]:
    yield from _against_the_peer(results)
    yield from _by_limit(results)
    yield from _bounds(results)


def _against_the_peer(results: Sequence[Result]) -> Iterator[str]:
    titles = ("Node-hours ÷ peer", "Unweighted ÷ peer", "Moves ÷ peer", "Waiting: peer, ours")
    yield _head("Workload", "Nodes", "Pods", "Peer (moves)", "Ours (moves)", *titles)
    ratios = []
    for result in results:
        peer, ours = result.default
        used, plain = _ratio(ours.node_hours, peer.node_hours), _ratio(ours.plain_node_hours, peer.plain_node_hours)
        ratios.append((used, plain, moves := _ratio(ours.moves, peer.moves)))
        totals = (f"{each.node_hours:,.0f} ({each.moves:,})" for each in (peer, ours))
        waited = f"{peer.waited:.1%}, {ours.waited:.1%}"
        yield _row(result.name, result.nodes, f"{result.pods:.0f}", *totals, used, plain, f"{moves:.2f}", waited)
    used, plain, moves = map(_mean, zip(*ratios, strict=True))
    yield _row("geometric mean", "", "", "", "", used, plain, f"{moves:.2f}", "")


def _by_limit(results: Sequence[Result]) -> Iterator[str]:
    yield _head("Moves an hour", "Side", *(result.name for result in results), "Geometric mean")
    for limit in sorted(results[0].runs):
        for index, side in enumerate(Pair._fields):
            tallies = [result.runs[limit][index] for result in results]
            ratios = [_ratio(a.node_hours, b.default.peer.node_hours) for a, b in zip(tallies, results, strict=True)]
            cells = (f"{ratio:.3f} ({tally.moves:,})" for ratio, tally in zip(ratios, tallies, strict=True))
            yield _row(limit, side, *cells, _mean(ratios))


def _bounds(results: Sequence[Result]) -> Iterator[str]:
    moments = (f"Moment {number + 1}" for number in range(len(results[0].bounds)))
    yield _head("Peer / ours / bound", *moments, "Ours ÷ bound", "Bound ÷ peer")
    ratios = []
    for result in results:
        peer, ours = ([size_in_use(state) for state in tally.samples] for tally in result.default)
        ratios.append((_ratio(fmean(ours), fmean(result.bounds)), _ratio(fmean(result.bounds), fmean(peer))))
        cells = (" / ".join(f"{size:.1f}" for size in sizes) for sizes in zip(peer, ours, result.bounds, strict=True))
        yield _row(result.name, *cells, *ratios[-1])
    yield _row("geometric mean", *[""] * len(results[0].bounds), *map(_mean, zip(*ratios, strict=True)))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.inf if part else 1.0


def _mean(ratios: Sequence[float]) -> float:
    return geometric_mean(ratios) if all(ratios) else 0.0


def _row(*cells: object) -> str:
    return f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in cells)} |"


def _head(*titles: str) -> str:
    return f"\n{_row(*titles)}\n{_row(*['---'] * len(titles))}"
