"""Counting DRA devices as extended resources."""

import pytest

from pattern_vne.model.node import parse_node
from pattern_vne.placement.constraints.cluster import Change
from tests.placement.constraints.objects import (
    GPU,
    GPU_DRIVER,
    device,
    device_class,
    manifest,
    node,
    resource_claim,
    resource_slice,
)
from tests.placement.constraints.scene import Scene

ANY = device_class("gpu", f"device.driver == '{GPU_DRIVER}'")
THREE = [device("d0"), device("d1"), device("d2", "small", "16Gi")]
FOR_A_POD = {"annotations": {"resource.kubernetes.io/extended-resource-claim": "true"}}
TAINT = {"key": "broken", "effect": "NoSchedule"}
OURS = f"device.attributes['{GPU_DRIVER}']"


def count(*there):
    return Scene(*there).cluster.with_devices(parse_node(node("n"))).capacity.get(GPU, 0)


def part(name, memory):
    return device(name, consumesCounters=[{"counterSet": "card", "counters": {"memory": {"value": memory}}}])


CARD = resource_slice(
    "n",
    [part("whole", "80Gi"), part("left", "40Gi"), part("right", "40Gi")],
    sharedCounters=[{"name": "card", "counters": {"memory": {"value": "80Gi"}}}],
)
CASES = {
    "each device counts": ([], 3),
    "but for those that a claim holds": ([resource_claim("c", "n", "d0", "d1")], 1),
    "a pod's demand counts those of an extended resource": ([resource_claim("c", "n", "d0", metadata=FOR_A_POD)], 3),
    "an administrator's access holds none": ([resource_claim("c", "n", "d0", adminAccess=True)], 3),
    "only the newest generation counts": ([resource_slice("n", THREE[:1], "new", generation=2)], 1),
    "and only once it is whole": ([resource_slice("n", THREE[:1], "new", generation=2, slices=2)], 0),
    "a tainted device does not": ([resource_slice("n", [device("d0"), device("d1", taints=[TAINT])])], 1),
    "nor one that a rule taints": (
        [manifest("DeviceTaintRule", "r", spec={"deviceSelector": {"device": "d0"}, "taint": TAINT})],
        2,
    ),
    "partitions count as far as they can be had together": ([CARD], 1),
    "what is left of a card counts": ([CARD, resource_claim("c", "n", "left")], 1),
    "the newest class for a resource stands for it": (
        [device_class("newer", f"{OURS}.model == 'small'", metadata={"creationTimestamp": "2026"})],
        1,
    ),
}


@pytest.mark.parametrize(("there", "expected"), CASES.values(), ids=CASES)
def test_the_devices_of_a_node(there, expected):
    assert count(ANY, resource_slice("n", THREE), *there) == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (f"{OURS}.model != 'small' && true // a comment", 2),
        (f"!({OURS}.model in ['big', '&& !'])", 1),
        (f"!has({OURS}.model) == false", 3),
        (f'device.capacity["{GPU_DRIVER}"].memory.isGreaterThan(quantity("40Gi"))', 2),
        (f"{OURS}.missing == 1 ||\n{OURS}.model.startsWith('s')", 1),
        (f"{OURS}.missing != 1", 0),
        ("'model' in device.attributes['other.example.com']", 0),
        ("semver('1.10.0').compareTo(semver('1.9.0')) > 0", 3),
    ],
)
def test_a_class_selects_devices(expression, expected):
    selecting = device_class("gpu", expression)
    assert count(selecting, resource_slice("n", THREE)) == expected
    assert Scene(selecting).cluster.problems() == []


@pytest.mark.parametrize("expression", ["true ? true : false", "cel.bind(x, 1, x == 1)", "open('f')", "(" * 500, "\0"])
def test_a_selector_that_is_not_understood_counts_nothing_and_is_reported(expression):
    selecting = device_class("odd", expression)
    assert count(selecting, resource_slice("n", THREE)) == 0
    assert "DeviceClass odd" in Scene(selecting).cluster.problems()[0]


def test_a_device_plugin_comes_first():
    plugged = parse_node(node("n", allocatable={GPU: "8"}))
    assert Scene(ANY, resource_slice("n", THREE)).cluster.with_devices(plugged).capacity[GPU] == 8


def test_the_caller_is_told_whose_counts_changed():
    cluster = Scene(resource_slice("n", THREE), resource_slice("m", THREE)).cluster
    assert cluster.see("deviceclasses", ANY) == Change(True, {"n", "m"})
    assert cluster.see("resourceslices", resource_slice("n", THREE, generation=2)) == Change()
    assert cluster.see("resourceclaims", resource_claim("c", "m", "d0")) == Change(True, {"m"})
    assert cluster.forget("resourceclaims", "default/c") == Change(True, {"m"})
    assert cluster.forget("resourceslices", "n") == Change(True, {"n"})
