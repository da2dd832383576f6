import json
from pathlib import Path

import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.model.history import HALF_LIFE, MAX_ENTRIES, Ask, History
from pattern_vne.model.request import Link, Request, VmGroup

STORED = json.loads((Path(__file__).parents[1] / "fixtures" / "history-v1.json").read_text())
SMALL = (("cpu", 500), ("pods", 1))


def request(shape=SMALL, replicas=1, **fields):
    return Request("r", (VmGroup("a", replicas, shape),), **fields)


def test_a_history_stored_by_the_first_release_is_read_and_written_back_unchanged():
    history = History.from_dict(STORED)
    web = (("bandwidth", 200_000_000), ("cpu", 500), ("memory", 4 << 30), ("pods", 1))
    assert (history.weights[Ask(web, 3, 1)], history.vms, history.updated) == (2.5, 10, 1767225600)
    assert history.to_dict() == STORED


def test_vms_are_counted_by_shape_with_their_links_bandwidth():
    history = History.of(
        [request(), request(replicas=2), request(replicas=0), request(replicas=3, links=(Link("a", "a", 5),))]
    )
    assert history.by_shape() == {SMALL: 3, (("bandwidth", 10), *SMALL): 3}


def test_merging_adds_weights():
    history = History.of([request()])
    history.merge(History.of([request(), request()]))
    assert history.vms == 3


def test_weights_halve_each_half_life_and_are_forgotten_in_the_end():
    history = History({Ask(SMALL, 1, None): 8.0}, updated=1000)
    history.decay(1000 + 2 * HALF_LIFE)
    assert history.vms == 2
    history.decay(1000 + 40 * HALF_LIFE)
    assert history.weights == {}


def test_neither_a_first_decay_nor_a_clock_set_back_changes_the_weights():
    history = History.of([request()])
    history.decay(1e9)
    history.decay(5)
    assert (history.vms, history.updated) == (1, 1e9)


def test_bounding_keeps_common_shapes_exact_and_rounds_rare_ones_up_rather_than_losing_them():
    history = History.of([request((("cpu", 1001),))] * 50 + [request((("cpu", 2000 + n),)) for n in range(5000)])
    asked = sum(shape[0][1] * vms for shape, vms in history.by_shape().items())
    history.bound()
    assert len(history.weights) <= MAX_ENTRIES
    assert (history.by_shape()[(("cpu", 1001),)], history.vms) == (50, 5050)
    assert asked <= sum(shape[0][1] * vms for shape, vms in history.by_shape().items()) <= 1.04 * asked


@pytest.mark.parametrize("letter", ["x", "\U0001f600"])
def test_long_resource_names_neither_overflow_a_config_map_nor_push_out_the_rest(letter):
    shapes = [tuple((f"{n}/{letter * 300}{column}", 1) for column in range(10)) for n in range(300)]
    history = History.of([*(request(shape, replicas=9) for shape in shapes), request()])
    history.bound()
    assert len(json.dumps(history.to_dict())) < 1 << 20
    assert SMALL in history.by_shape()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2 is not one that this release reads"),
        ({"entries": [STORED["entries"][0] | {"weight": float("nan")}]}, "weight must be a number"),
        ({"entries": [7]}, "has the wrong form"),
    ],
)
def test_a_history_that_we_cannot_trust_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        History.from_dict(STORED | change)
