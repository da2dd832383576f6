"""`vne advise` beside models of what autoscalers do, with each move replayed: `python -m benchmarks.advice TRACES`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean

import click
import orjson

from benchmarks.advice import peers, referee
from benchmarks.advice.large import large_state, with_scratch, write_dump
from benchmarks.advice.optimum import least_nodes
from benchmarks.advice.safety import safety_states
from benchmarks.advice.states import (
    RENTALS,
    STATES,
    Offer,
    State,
    load_offers,
    load_rental,
    load_state,
    manifests_of,
    two_thirds,
    varied,
)
from pattern_vne.model.errors import UserError
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json
from pattern_vne.prices.machine_type import MachineType, PriceList
from pattern_vne.repacking.advice.answer import Enquiry, advise
from pattern_vne.repacking.advice.reading import builder_of
from pattern_vne.reports.advice.data import advice_data
from pattern_vne.reports.advice.wording import tell

PARTS = ("repack", "varied", "safety", "rent", "scale")
_VARIED = 12
_SIZES = ((100, 3000), (5000, 150_000))


def advice_on(state: State, offers: Sequence[Offer] = ()) -> tuple[Json, float]:
    """The command's JSON, and the CPU seconds that it took."""
    start, builder = time.process_time(), builder_of(manifests_of(state))
    types = tuple(MachineType(Node(each.name, each.capacity), each.price) for each in offers)
    snapshot = builder.build()
    # Every option is asked under the same rules, so that the seconds are those of one search.
    enquiry = Enquiry(snapshot, lambda policy: snapshot, price_list=PriceList(types, "offers") if types else None)
    return advice_data(tell(advise(enquiry), [])), time.process_time() - start


def _row(*cells: object) -> str:
    return f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in cells)} |"


def _head(*titles: str) -> str:
    return f"\n{_row(*titles)}\n{_row(*['---'] * len(titles))}"


def _repack(traces: Path, seed: int) -> Iterator[str]:
    yield _head("State", "Pods", "Today", "One by one", "Ours", "Bound", "Capacity ÷ peer", "Moves ÷ peer", "CPU s")
    ratios = []
    for name, how in STATES:
        state = load_state(traces, name, how, seed=seed)
        after, (advice, seconds) = peers.one_by_one(state), advice_on(state)
        theirs, moved = referee.capacity_of(state, after.values()), sum(after[p.name] != p.node for p in state.pods)
        ours, moves, capacity = referee.replay(state, advice), len(advice["moves"]), advice["capacity"]
        ratios.append((ours / theirs, moves / moved, capacity["bound"] / theirs))
        results = (f"{theirs:.3f} ({moved:,})", f"{ours:.3f} ({moves:,})", capacity["bound"], ratios[-1][0])
        yield _row(
            f"{name}, {how}",
            f"{len(state.pods):,}",
            capacity["today"],
            *results,
            f"{moves / moved:.2f}",
            f"{seconds:.1f}",
        )
    used, moving, bound = map(geometric_mean, zip(*ratios, strict=True))
    yield _row("geometric mean", "", "", "", "", f"{bound:.3f}×", used, f"{moving:.2f}", "")


def _varied(seed: int) -> Iterator[str]:
    yield _head("Case", "One by one", "Ours", "Our bound", "Exact LP bound", "CPU s")
    for case in range(seed * _VARIED, (seed + 1) * _VARIED):
        state = varied(case)
        advice, seconds = advice_on(state)
        referee.replay(state, advice)
        theirs, nodes = len(set(peers.one_by_one(state).values())), advice["nodes"]
        yield _row(case, theirs, nodes["needed"], nodes["bound"], least_nodes(state), f"{seconds:.1f}")


def _safety(seed: int) -> Iterator[str]:
    yield _head("What there is to keep", "Nodes", "Capacity", "Its bound", "Moves", "CPU s")
    for name, state in safety_states(*_SIZES[0], seed):
        advice, seconds = advice_on(state)
        capacity, moves = referee.replay(state, advice), f"{len(advice['moves']):,}"
        yield _row(name, advice["nodes"]["needed"], capacity, advice["capacity"]["bound"], moves, f"{seconds:.1f}")


def _rent(traces: Path, seed: int) -> Iterator[str]:
    titles = ("Grow, then choose", "Best single type", "Ours", "Bound", "Ours ÷ better", "Ours ÷ bound", "CPU s")
    yield _head("Scenario", "Pods", *titles)
    offers, ratios = load_offers(traces), []
    for name, count, is_thinned in RENTALS:
        pods = load_rental(traces, name, count, offers, seed)
        pods = two_thirds(pods, seed) if is_thinned else pods
        theirs = (peers.grow_then_choose(pods, offers), peers.best_single_type(pods, offers))
        advice, seconds = advice_on(State({}, pods), offers)
        ours, bound = referee.audit(pods, offers, advice["rent"]), advice["rent"]["bound"]
        ratios.append((ours / min(theirs), ours / bound))
        prices = (f"{each:,.2f}" for each in (*theirs, ours, bound))
        yield _row(name, f"{len(pods):,}", *prices, *ratios[-1], f"{seconds:.1f}")
    yield _row("geometric mean", "", "", "", "", "", *map(geometric_mean, zip(*ratios, strict=True)), "")


def _scale(traces: Path, dumps: Sequence[Path]) -> Iterator[str]:
    yield _head("Cluster", "Nodes", "Pods", "Capacity ÷ bound", "Moves", "Rent ÷ bound", "Seconds", "Peak MB")
    for dump in dumps:
        yield _whole_command(dump.name, dump)[1]
    small, large = (large_state(nodes, pods) for nodes, pods in _SIZES)
    for name, state in (("made up", small), ("made up", large), ("made up, with emptyDirs", with_scratch(large))):
        with tempfile.TemporaryDirectory() as folder:
            write_dump(dump := Path(folder, "dump.json"), state)
            advice, row = _whole_command(name, dump)
        referee.replay(state, advice)
        referee.audit(state.pods, load_offers(traces), advice["rent"], headroom=0.1)
        yield row


def _whole_command(name: str, dump: Path) -> tuple[Json, str]:
    """With every option, the rent and the report. Gives the JSON, and a row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("vne"), "advise", "--pods", dump, "-o", "json"]
        start = time.monotonic()
        with subprocess.Popen([*map(str, command), f"--report={folder}/advice.html"], stdout=subprocess.PIPE) as run:
            printed = run.stdout.read() if run.stdout else b""
            _, status, usage = os.wait4(run.pid, 0)
        seconds = time.monotonic() - start
    if status:
        raise UserError(f"vne advise failed on {name}")
    advice = orjson.loads(printed)
    capacity, rent = advice["capacity"], advice.get("rent")
    sizes = (f"{advice['nodes']['today']:,}", f"{advice['pods']['total']:,}")
    quality = (capacity["needed"] / capacity["bound"], f"{len(advice['moves']):,}")
    of_rent = rent["perHour"] / rent["bound"] if rent and rent["machines"] else ""
    return advice, _row(name, *sizes, *quality, of_rent, f"{seconds:.0f}", f"{usage.ru_maxrss / 1024:,.0f}")


@click.command(help=__doc__)
@click.argument("traces", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--part", "parts", multiple=True, type=click.Choice(PARTS), help="Default: all.")
@click.option("--seed", default=0, show_default=True, help="Picks the states.")
@click.option(
    "--dump", "dumps", multiple=True, type=click.Path(exists=True, path_type=Path), help="One more cluster to time."
)
def main(traces: Path, parts: tuple[str, ...], seed: int, dumps: tuple[Path, ...]) -> None:
    lines = (_repack(traces, seed), _varied(seed), _safety(seed), _rent(traces, seed), _scale(traces, dumps))
    tables = dict(zip(PARTS, lines, strict=True))
    try:
        for part in parts or PARTS:
            for line in tables[part]:
                click.echo(line)
    except (UserError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
