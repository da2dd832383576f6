import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kubernetes.utils import parse_quantity

from pattern_vne.model.errors import InputError
from pattern_vne.model.quantities import MAX_AMOUNT, describe_shape, format_amount, parse_amount, parse_duration

RESOURCES = st.sampled_from(["cpu", "memory", "bandwidth", "hugepages-2Mi", "nvidia.com/gpu"])


@pytest.mark.parametrize(
    ("resource", "value", "amount"),
    [
        ("cpu", "500m", 500),
        ("cpu", 0.5, 500),
        ("cpu", 2, 2000),
        ("cpu", 1.1, 1100),
        ("cpu", ".25", 250),
        ("cpu", "100u", 1),
        ("memory", "1.5Gi", 3 << 29),
        ("memory", "129e6", 129_000_000),
        ("memory", "1E3", 1000),
        ("memory", "1500m", 2),
        ("bandwidth", "10G", 10**10),
    ],
)
def test_a_quantity_is_exact_or_rounded_up(resource, value, amount):
    assert parse_amount(resource, value) == amount


@pytest.mark.parametrize(
    "value", ["", "NaN", float("inf"), "1e999999", "-1", "1 Gi", "1K", "٣", True, None, [1], "2Pi"]
)
def test_what_is_no_amount_is_refused(value):
    with pytest.raises(InputError, match=r"^memory "):
        parse_amount("memory", value)


def test_gigabytes_get_both_spellings_as_a_hint():
    with pytest.raises(InputError, match="write 4Gi for powers of 1024 or 4G for powers of 1000"):
        parse_amount("memory", "4GB")


def test_an_amount_that_the_cluster_has_accepted_is_clamped_rather_than_refused():
    assert parse_amount("memory", "7Ei", clamp=True) == MAX_AMOUNT


@settings(derandomize=True, deadline=None)
@given(RESOURCES, st.integers(0, 1 << 20), st.sampled_from([1, 1000, 1024, 10**9, 1 << 30]))
def test_a_formatted_amount_means_the_same_to_us_and_to_the_kubernetes_client(resource, number, unit):
    text = format_amount(resource, number * unit)
    assert parse_amount(resource, text) == number * unit
    assert parse_quantity(text) * (1000 if resource == "cpu" else 1) == number * unit


def test_a_shape_is_described_without_its_pod():
    assert describe_shape((("cpu", 1500), ("memory", 3 << 29), ("pods", 1))) == "cpu 1.5, memory 1.5Gi"


@pytest.mark.parametrize(("text", "seconds"), [("90s", 90), ("1h30m", 5400), ("1.5m", 90), ("250ms", 0.25)])
def test_a_duration_is_read_as_go_reads_it(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "5", 5, "5 m", "-5m", "1d"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError, match="is not a duration"):
        parse_duration(text)
