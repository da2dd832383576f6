"""The leading sentence, for outcomes chosen here, so that no test depends on which strategy really wins."""

from types import SimpleNamespace

import pytest

from pattern_vne.model.policy import Admission, Policy
from pattern_vne.reports.verdict import judge
from pattern_vne.simulation.comparison import Comparison, Run
from pattern_vne.simulation.replay import Replay


def run(strategy, headroom=100, accepted=150, nodes=10, first_refusal=7):
    replay = Replay(nodes_in_use=nodes, capacity_in_use=nodes / 10, utilization={"cpu": 0.3})
    return Run(strategy, replay, first_refusal, headroom, accepted, {"small": 1.0, "large": 0.25}, 0.8, frozenset(), {})


def verdict(*runs, admission=Admission.OPEN):
    stream = SimpleNamespace(vms=300, departs=False, arrivals=[None] * 50)
    return judge(Comparison(Policy(admission=admission), 10, stream, 0, frozenset(), None, list(runs), []))


@pytest.mark.parametrize(
    ("ours", "claim"),
    [
        (110, "10.0% more than best-fit (100, the best of the others) and 37.5% more than kube-default (80)."),
        (100, "as many as best-fit (100, the best of the others) and 25.0% more than kube-default (80)."),
        (60, "40.0% fewer than best-fit (100, the best of the others) and 25.0% fewer than kube-default (80)."),
    ],
)
def test_the_headline_is_true_of_a_win_a_tie_and_a_loss(ours, claim):
    result = verdict(run("kube-default", 80), run("pattern", ours), run("random", 5), run("best-fit", 100))
    assert result.headline == f"pattern placed {ours} VMs before its first refusal: {claim}"


def test_a_lead_too_small_to_round_is_not_called_zero():
    assert "<0.1% more than fgd" in verdict(run("pattern", 10_001), run("fgd", 10_000)).headline


def test_a_rival_with_no_headroom_is_compared_in_vms():
    assert "4 more than fgd (0)" in verdict(run("pattern", 4), run("fgd", 0)).headline


def test_a_lead_in_headroom_does_not_hide_who_accepted_most():
    detail = verdict(run("pattern", 120), run("best-fit", 110), run("random", 5, accepted=200)).detail
    assert "random accepted 200 (100% of small and 25% of large VMs) at 80% utilization" in detail


def test_a_gain_by_selective_says_where_it_comes_from():
    result = verdict(run("pattern", 5, accepted=195), run("fgd"), admission=Admission.SELECTIVE)
    assert result.headline == (
        "With Selective admission, pattern accepted 195 VMs: 30.0% more than fgd (150); "
        "Selective's gain comes from turning large VMs away under overload."
    )


def test_a_loss_by_selective_claims_no_gain():
    result = verdict(run("pattern", accepted=120), run("fgd"), admission=Admission.SELECTIVE)
    assert "20.0% fewer than fgd" in result.headline
    assert "gain" not in result.text


@pytest.mark.parametrize(("nodes", "relation"), [(4, "less than"), (5, "as much as"), (6, "more than")])
def test_when_all_fits_the_capacity_in_use_is_compared_truly(nodes, relation):
    result = verdict(run("pattern", nodes=nodes, first_refusal=None), run("fgd", nodes=5, first_refusal=None))
    assert result.headline.endswith(f"{nodes} of 10 nodes, {nodes}0% of the capacity: {relation} fgd (5 nodes, 50%).")


def all_placed(strategy, nodes, share):
    placed = run(strategy, nodes=nodes, first_refusal=None)
    placed.replay.capacity_in_use = share
    return placed


@pytest.mark.parametrize(
    ("ours", "theirs", "ending"),
    [
        ((1, 0.1250001), (1, 0.1249999), "13% of the capacity: as much as fgd (1 node, 13%)."),
        ((5, 0.501), (5, 0.504), "50.1% of the capacity: less than fgd (5 nodes, 50.4%)."),
        ((6, 0.5), (4, 0.5), "50% of the capacity: more nodes than fgd (4 nodes, 50%)."),
    ],
)
def test_the_words_agree_with_the_figures_beside_them(ours, theirs, ending):
    assert verdict(all_placed("pattern", *ours), all_placed("fgd", *theirs)).headline.endswith(ending)


def test_one_weak_strategys_refusal_changes_neither_the_measure_nor_the_rival():
    result = verdict(all_placed("pattern", 4, 0.4), run("random", nodes=2), all_placed("fgd", 5, 0.5))
    assert result.headline.startswith("pattern placed all 150 VMs on 4 of 10 nodes, 40% of the capacity: less than fgd")
    assert result.detail.startswith("random found no room for some VMs.")
