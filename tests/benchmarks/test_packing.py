"""The packing and speed benchmarks, on made-up data."""

import random

import pytest
from click.testing import CliRunner

from benchmarks.packing.__main__ import PARTS, Benchmark, main
from benchmarks.packing.bound import headroom_bound
from benchmarks.packing.small_pools import TITLES, row
from benchmarks.packing.tables import report
from benchmarks.scale.computing import decision_times
from benchmarks.scenarios import Scenario, amounts, demand_of, load_scenario, nodes_of, request_of


def made_up(name, sizes):
    generator = random.Random(0)
    requests = [request_of(amounts(*generator.choice(sizes)), generator.randint(1, 2), 1) for _ in range(60)]
    return Scenario.split(name, nodes_of([amounts(8, 32)] * 8), requests)


SCENARIO = made_up("made-up", [(6, 8), (2, 24), (1, 4), (3, 4), (99, 1)])


def test_a_stream_ends_when_the_scarcest_resource_has_been_asked_for_twice_over():
    def load(requests):
        return max(sum(demand_of(each)[name] for each in requests) / total for name, total in SCENARIO.capacity.items())

    stream = SCENARIO.stream(0)
    assert load(stream[:-1]) < 2 <= load(stream)
    assert stream == SCENARIO.stream(0) != SCENARIO.stream(1)
    assert max(demand_of(each)["cpu"] for each in stream) <= 12_000, "what fits no node is dropped"


def test_no_strategy_passes_the_upper_bound_and_every_table_is_written():
    results = Benchmark(SCENARIO, 3).run(PARTS, made_up("other", [(1, 1), (4, 2)]))
    for runs in results.fills.values():
        assert all(0 < run.headroom <= bound for run, bound in zip(runs, results.bounds, strict=True))
    text = report([results])
    assert text.count("### ") == 8
    assert "turning large VMs away under overload" in text


def test_a_small_pools_row_compares_open_with_the_best_baseline():
    cells = dict(zip(TITLES, row(SCENARIO, 3), strict=True))
    ours, theirs, ratio = (float(cells[title].split()[0]) for title in ("Open", "Best baseline", "Ratio"))
    assert ratio == pytest.approx(ours / theirs, rel=0.01)


def test_the_bound_knows_that_a_vm_cannot_be_split_between_nodes():
    assert headroom_bound(nodes_of([amounts(8, 32)] * 4), [request_of(amounts(5, 1))] * 20) == 4


def test_every_contestant_of_the_speed_benchmark_is_timed():
    times = decision_times(SCENARIO)
    assert set(times) == {"pattern", "best-fit", "numpy"}


def test_a_trace_is_read_as_its_publisher_wrote_it(tmp_path):
    (tmp_path / "alibaba-2018-lra").mkdir()
    lines = ["app_id\tcpu\tmemory\tinstance_num", "1\t2\t8\t30", "2\t2\t8\t30"]
    (tmp_path / "alibaba-2018-lra/processed_data.csv").write_text("\n".join(lines))
    scenario = load_scenario(tmp_path, "lra-mixed", nodes=3)
    assert scenario.past == scenario.future == [request_of(amounts(2, 8), 8, 1)]
    assert [each.capacity["cpu"] for each in scenario.nodes] == [32_000, 92_000, 32_000]


@pytest.mark.parametrize("scenario", ["gpu", "bytedance"])
def test_a_missing_trace_is_named(tmp_path, scenario):
    result = CliRunner().invoke(main, [str(tmp_path), "--scenario", scenario])
    assert result.exit_code == 1
    assert "says where each trace is published" in result.output
