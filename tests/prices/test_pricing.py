"""What nodes cost, and what is said about it."""

import pytest

from pattern_vne.prices.labels import is_type_label, region_of
from pattern_vne.prices.pricing import price_nodes
from tests.prices.samples import node, price_list

ZONE = "topology.kubernetes.io/zone"
BETA = {"beta.kubernetes.io/instance-type": "m7i.large", "failure-domain.beta.kubernetes.io/region": "us-east-1"}


@pytest.mark.parametrize(
    ("machine", "price"),
    [
        (node("m7i.2xlarge"), 0.4032),
        (node("c5.2xlarge", "us-gov-east-1"), 0.408),
        (node("", "", BETA), 0.1008),
        (node("Standard_D8s_v5", "eastus"), 0.384),
        (node("standard_d8s_v5", "WestEurope"), 0.46),
        (node("Standard_D8s_v5", "", {ZONE: "uksouth-2"}), 0.444),
        (node("e2-standard-4", "us-central1"), 0.13402),
        (node("e2-standard-4", "us-central1", {"cloud.google.com/gke-spot": "true"}), 0.080424),
        # The custom rates in Iowa, for a vCPU and for a GiB.
        (node("e2-custom-4-8192", "us-central1"), 4 * 0.022890 + 8 * 0.003067),
        (node("n2-custom-16-32768", "us-central1"), 16 * 0.033174 + 32 * 0.004446),
        (node("custom-2-13312", "us-central1"), 2 * 0.033174 + 13 * 0.004446),
    ],
)
def test_a_node_is_priced_by_its_type_and_region(machine, price):
    pricing = price_nodes([machine])
    assert pricing.by_node == {"a": pytest.approx(price, rel=1e-3)}
    assert (pricing.currency, pricing.is_listed, pricing.notes) == ("USD", False, ())


@pytest.mark.parametrize(
    ("zone", "region"),
    [
        ("us-east-1a", "us-east-1"),
        ("us-west-2-lax-1a", "us-west-2"),
        ("us-gov-west-1b", "us-gov-west-1"),
        ("europe-west4-a", "europe-west4"),
        ("eastus2-3", "eastus2"),
        ("0", ""),
    ],
)
def test_a_zone_implies_its_region(zone, region):
    assert region_of(node("x", "", {ZONE: zone})) == region


@pytest.mark.parametrize(
    ("machine", "note"),
    [
        (
            node("m7i.large", "eu-west-1"),
            "The built-in lists have no price for 1 node in eu-west-1, so that of us-east-1 is used.",
        ),
        (node("m7i.large", ""), "1 node is priced as in us-east-1, for want of a region label."),
        (
            node("m7i.large", labels={"karpenter.sh/capacity-type": "spot"}),
            "1 spot node is priced as on-demand, so the real bill is lower.",
        ),
        (
            node("Standard_D8s_v5", "eastus", {"kubernetes.io/os": "windows"}),
            "1 Windows node is priced as Linux, without the license.",
        ),
        (
            node("n1-standard-4", "us-central1", gpus=1),
            "1 node is priced without the attached GPUs, which are billed apart.",
        ),
    ],
)
def test_a_price_that_is_not_quite_the_nodes_has_a_note(machine, note):
    pricing = price_nodes([machine])
    assert (list(pricing.by_node), pricing.notes) == (["a"], (note,))


@pytest.mark.parametrize(
    "machine",
    [
        node("k3s"),
        node("m99.large"),
        node("m1.large", "RegionOne"),
        node("n2-custom-4-65536-ext", "us-central1"),
        node("e2-custom-medium-4096", "us-central1"),
        node(""),
    ],
)
def test_with_no_price_at_all_one_note_says_what_to_pass(machine):
    pricing = price_nodes([machine])
    (note,) = pricing.notes
    assert (pricing.by_node, pricing.sources, pricing.types_for([machine])) == ({}, (), [])
    assert "--prices with a CSV file of name,price" in note


def test_gaps_are_named_once_and_the_rest_is_priced():
    kinds = ["m7i.large", "x9.odd", "x9.odd", "", "", ""]
    pricing = price_nodes([node(kind, name=f"n{index}") for index, kind in enumerate(kinds)])
    assert pricing.by_node == {"n0": 0.1008}
    assert pricing.sources == (
        "AWS's on-demand prices in us-east-1 are those of July 2026, from github.com/aws/karpenter-provider-aws.",
    )
    assert pricing.notes == (
        "2 nodes are left out of the bill, since the built-in lists lack x9.odd.",
        "3 nodes are left out of the bill, for want of the label node.kubernetes.io/instance-type.",
    )


FALLS_BACK = "ours.csv lacks m7i.xlarge, so 1 node is priced from the built-in lists."


@pytest.mark.parametrize(
    ("named", "currency", "by_node", "note"),
    [
        ("USD", "USD", {"a": 1, "b": 0.2016}, FALLS_BACK),
        (None, "USD", {"a": 1, "b": 0.2016}, f"{FALLS_BACK} It names no currency, and is taken to be in dollars."),
        (
            "EUR",
            "EUR",
            {"a": 1},
            "1 node is left out of the bill, since ours.csv lacks m7i.xlarge, and the built-in prices are not in EUR.",
        ),
    ],
)
def test_a_list_overrides_type_by_type_and_currencies_never_mix(named, currency, by_node, note):
    pricing = price_nodes([node("m7i.large"), node("m7i.xlarge", name="b")], price_list({"M7I.large": 1}, named))
    assert (pricing.by_node, pricing.currency, pricing.notes, pricing.is_listed) == (by_node, currency, (note,), False)


def test_a_list_that_prices_every_node_needs_no_currency():
    pricing = price_nodes([node("m7i.large", "eu-west-1")], price_list({"m7i.large": 1}))
    assert (pricing.is_listed, pricing.currency, pricing.notes) == (True, None, ())
    assert pricing.sources == ("Prices are from your list, ours.csv.",)


@pytest.mark.parametrize(
    ("key", "follows"),
    [
        ("node.kubernetes.io/instance-type", True),
        ("karpenter.k8s.aws/instance-cpu", True),
        ("kubernetes.azure.com/sku-memory", True),
        ("cloud.google.com/machine-family", True),
        ("karpenter.k8s.aws/ec2nodeclass", False),
        ("eks.amazonaws.com/nodegroup", False),
        ("kubernetes.io/arch", False),
    ],
)
def test_which_labels_follow_from_the_type(key, follows):
    assert is_type_label(key) == follows
