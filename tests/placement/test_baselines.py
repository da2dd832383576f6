"""Each baseline picks the node that its definition names."""

import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.placement.strategies.registry import STRATEGIES
from tests.placement.builders import foreign, node, nodes, placed, pool_of, refused, where
from tests.planning.workloads import history_of, vms

FREE = {"first": (12, 3), "tight": (3, 5), "roomy": (16, 11), "even": (13, 13), "aligned": (4, 8)}


def pool_with_free(free, **options):
    pool = pool_of([node(name, cpu=16, memory=16) for name in free], **options)
    for name, (cpu, memory) in free.items():
        pool.add(name, foreign(16 - cpu, 16 - memory))
    return pool


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("first-fit", "first"),
        ("best-fit", "tight"),
        ("load-balance", "roomy"),
        ("kube-default", "even"),
        ("dot-product", "aligned"),
        ("most-allocated", "tight"),
        ("pattern", "tight"),
    ],
)
def test_a_vm_of_1_core_and_2_gib_goes_to(strategy, expected):
    assert where(placed(pool_with_free(FREE, strategy=strategy), vms((1, 2)))) == {"vm-0": expected}


def test_most_allocated_is_blind_to_the_gpus_that_best_fit_spares():
    members = [node("plain", cpu=16), node("gpu", cpu=8, gpus=8)]
    for strategy, expected in (("most-allocated", "gpu"), ("best-fit", "plain")):
        assert where(placed(pool_of(members, strategy=strategy), vms((4, 1)))) == {"vm-0": expected}


def test_fgd_spares_the_node_whose_gpus_a_cpu_vm_would_strand():
    members = [node("scarce", cpu=8, gpus=1), node("ample", cpu=16, gpus=1)]
    pool = pool_of(members, strategy="fgd", history=history_of({(6, 1, 0, 1): 9, (4, 1): 1}))
    assert where(placed(pool, vms((4, 1)))) == {"vm-0": "ample"}


def test_fgd_without_devices_avoids_a_remainder_too_small_for_the_usual_vm():
    pool = pool_with_free({"four": (4, 16), "five": (5, 16)}, strategy="fgd", history=history_of({(4, 1): 1}))
    assert where(placed(pool, vms((1, 1)))) == {"vm-0": "five"}


def test_random_is_repeatable_by_its_seed():
    def run(seed):
        return where(placed(pool_of(nodes(9), strategy="random", seed=seed), vms((1, 1), 20)))

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_fills_the_pool_and_then_refuses(strategy):
    refused(pool_of([], strategy=strategy), vms((2, 8)))
    pool = pool_of(nodes(3), strategy=strategy)
    placed(pool, vms((2, 8), 12))
    refused(pool, vms((2, 8)))


def test_an_unknown_strategy_is_refused_with_the_list():
    with pytest.raises(InputError, match="one of pattern, first-fit"):
        pool_of(nodes(1), strategy="worst-fit")
