"""The machines that could be rented in place of a pool's nodes."""

import pytest

from pattern_vne.prices.pricing import price_nodes
from tests.prices.samples import ARCH, MIB, TYPE, node, price_list


def offered(pool, others=(), listed=None):
    return {each.node.name: each for each in price_nodes([*pool, *others], listed).types_for(pool)}


def size_of(machine):
    capacity = machine.node.capacity
    return capacity["cpu"], capacity["memory"] // MIB, capacity["pods"]


@pytest.mark.parametrize(
    ("kind", "region", "names"),
    [
        ("m7i.large", "us-east-1", "c7i.large m7i.large r7i.large c7i.xlarge m7i.xlarge"),
        ("c7i.large", "eu-west-1", "c7i.large m7i.large r7i.large c7i.xlarge m7i.xlarge"),
        ("r6gd.medium", "us-east-1", "c6gd.medium m6gd.medium r6gd.medium c6gd.large m6gd.large r6gd.large"),
        (
            "c7i-flex.large",
            "us-east-1",
            "c7i-flex.large c7i.large m7i-flex.large m7i.large r7i.large "
            "c7i-flex.xlarge c7i.xlarge m7i-flex.xlarge m7i.xlarge",
        ),
        ("t3.medium", "us-east-1", "t3.nano t3.micro t3.small t3.medium t3.large"),
        ("g5.xlarge", "us-east-1", "g5.xlarge g5.2xlarge"),
        (
            "standard_d2s_v5",
            "eastus",
            "Standard_D2ls_v5 Standard_D2s_v5 Standard_E2s_v5 Standard_D4ls_v5 Standard_D4s_v5",
        ),
        ("Standard_B2s_v2", "eastus", "Standard_B2s_v2 Standard_B4s_v2"),
        ("e2-standard-2", "us-central1", "e2-highcpu-2 e2-standard-2 e2-highmem-2 e2-highcpu-4 e2-standard-4"),
        (
            "n2-custom-2-4096",
            "us-central1",
            "n2-highcpu-2 n2-custom-2-4096 n2-standard-2 n2-highmem-2 n2-highcpu-4 n2-standard-4",
        ),
        ("e2-medium", "us-central1", "e2-micro e2-small e2-medium"),
    ],
)
def test_a_pool_is_offered_its_families_and_their_siblings(kind, region, names):
    assert list(offered([node(kind, region)])) == names.split()


def test_the_largest_node_of_any_pool_sets_the_limit_and_metal_stays_out():
    names = offered([node("m7i.large")], [node("r5.24xlarge", name="b")])
    assert "m7i.48xlarge" in names
    assert not [name for name in names if "metal" in name or "flex" in name or name.startswith("r5")]
    assert "c7i.metal-24xl" in offered([node("m7i.metal-24xl")])


def test_prices_are_on_demand_in_the_pools_region():
    types = offered([node("Standard_D4s_v5", "westeurope", {"kubernetes.azure.com/scalesetpriority": "spot"})])
    assert types["Standard_D8s_v5"].price == 0.46


@pytest.mark.parametrize(
    ("amounts", "large", "double"),
    [
        ({"cpu": "3920m", "memory": "14162Mi", "pods": 58}, (1930, 6903, 29), (7910, 29317, 58)),
        ({"cpu": "4", "memory": "15000Mi", "pods": 110}, (1930, 6903, 110), (7910, 29317, 110)),
        ({"cpu": "3420m", "memory": "13162Mi", "pods": 40}, (1430, 5903, 29), (6901, 27246, 40)),
    ],
    ids=["as listed", "more than listed", "less than listed"],
)
def test_siblings_are_no_more_hopeful_than_the_pools_nodes(amounts, large, double):
    types = offered([node("m7i.xlarge", **amounts)])
    assert (size_of(types["m7i.large"]), size_of(types["m7i.2xlarge"])) == (large, double)


def test_a_type_in_sight_has_the_least_that_its_nodes_have():
    pool = [
        node("m7i.xlarge", cpu="3920m", memory="15000Mi", pods=110, **{"ephemeral-storage": "90Gi"}),
        node("m7i.xlarge", name="b", cpu="3900m", memory="15100Mi", pods=110),
        node("m7i.xlarge", name="just joined"),
    ]
    others = [
        node("m7i.xlarge", name="c", cpu="1", memory="1Gi"),
        node("r7i.large", name="d", cpu="1930m", memory="15000Mi", pods=29),
    ]
    types = offered(pool, others)
    assert types["m7i.xlarge"].node.capacity == {"cpu": 3900, "memory": 15000 * MIB, "pods": 110}
    assert size_of(types["r7i.large"]) == (1930, 15000, 110)


@pytest.mark.parametrize(
    ("own", "region", "other", "size"),
    [
        # 92.5% of 32 GiB, less 3,645 MiB in steps and 750 MiB against eviction.
        ("Standard_D4s_v5", "eastus", "Standard_D8s_v5", (7820, 25915, 30)),
        # 93% of 32 GiB, less the same steps and 100 MiB.
        ("n2-standard-4", "us-central1", "n2-standard-8", (7910, 26729, 30)),
    ],
)
def test_the_kubelets_share_is_taken_off_as_the_providers_do(own, region, other, size):
    assert size_of(offered([node(own, region, cpu=4, memory="15Gi", pods=30)])[other]) == size


@pytest.mark.parametrize(
    ("own", "region", "other", "gpus"),
    [
        ("g5.8xlarge", "us-east-1", "g5.12xlarge", 4),
        ("g2-standard-12", "us-central1", "g2-standard-24", 2),
        ("Standard_NC4as_T4_v3", "eastus", "Standard_NC8as_T4_v3", 1),
    ],
)
def test_gpus_come_with_their_type(own, region, other, gpus):
    assert offered([node(own, region)])[other].node.capacity["nvidia.com/gpu"] == gpus


def test_a_pool_with_attached_gpus_keeps_its_type():
    types = offered([node("n1-standard-4", "us-central1", gpus=2, cpu=4, memory="12Gi")])
    assert {name: each.node.capacity["nvidia.com/gpu"] for name, each in types.items()} == {"n1-standard-4": 2}


def test_a_sibling_has_the_type_labels_that_the_pool_has():
    def karpenter(**labels):
        return {f"karpenter.k8s.aws/instance-{key.replace('_', '-')}": value for key, value in labels.items()}

    today = karpenter(family="m7g", category="m", size="large", cpu="2", cpu_manufacturer="aws", ebs_bandwidth="10")
    types = offered([node("m7g.large", labels={**today, "team": "a", "beta.kubernetes.io/arch": "arm64"})])
    arch = {ARCH: "arm64", "beta.kubernetes.io/arch": "arm64"}
    assert types["m7g.large"].node.labels == {TYPE: "m7g.large", **arch, **today}
    assert types["c7g.xlarge"].node.labels == {
        TYPE: "c7g.xlarge",
        **arch,
        **karpenter(family="c7g", category="c", size="xlarge", cpu="4", cpu_manufacturer="aws"),
    }


def test_sizes_in_our_format_are_used_as_given():
    listed = price_list({"m7i.large": 1}, sizes={"m7i.large": {"cpu": 2, "memory": "8Gi"}})
    (only,) = offered([node("m7i.large", cpu=1, memory="1Gi", pods=9)], listed=listed).values()
    assert (only.node.capacity, only.price) == ({"cpu": 2000, "memory": 8192 * MIB}, 1)


def test_a_name_and_a_price_take_their_size_from_a_node_or_the_built_in_list():
    pool = [node("rack", cpu=8, memory="30Gi", pods=50)]
    listed = price_list({"rack": 1, "m7i.large": 2, "tower": 3})
    sizes = {name: size_of(each) for name, each in offered(pool, listed=listed).items()}
    assert sizes == {"rack": (8000, 30720, 50), "m7i.large": (1930, 6903, 50)}
    assert price_nodes(pool, listed).notes == (
        "The rent leaves out tower, whose size is not known: give ours.csv the columns cpu and memory.",
    )


def test_a_whole_size_loses_the_kubelets_share_even_with_no_nodes():
    whole = {"cpu": 4, "memory": "16Gi"}
    listed = price_list({"m7i.xlarge": 1, "tower": 2}, sizes={"m7i.xlarge": whole, "tower": whole}, whole=True)
    sizes = {name: size_of(each) for name, each in offered([], listed=listed).items()}
    assert sizes == {"m7i.xlarge": (3920, 14162, 58), "tower": (3920, 12475, 110)}
    assert "A typical reservation for the kubelet is taken off the size of tower." in price_nodes([], listed).notes
