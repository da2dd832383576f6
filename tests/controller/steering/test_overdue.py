"""When the backstop steps in. Pods are numbered as they arrive, a millisecond apart."""

import pytest

from pattern_vne.controller.steering.overdue import Waits


def overdue_at(now, pods, releases, by_leader=True):
    waits = Waits()
    for pod in range(pods):
        waits.begin(str(pod), pod / 1000)
    for moment, pod in releases:
        waits.end(str(pod), moment, by_leader)
    return [int(key) for key in waits.overdue(now)]


def steadily(pods, seconds_each):
    return [((turn + 1) * seconds_each, pod) for turn, pod in enumerate(pods)]


CASES = {
    "within the leader's own three seconds": (3.9, 3, [], []),
    "a leader that does nothing": (4.1, 3, [], [0, 1, 2]),
    "a long burst, worked through in order": (10, 200, steadily(range(100), 0.1), []),
    "a pause of three seconds in it": (13, 200, steadily(range(100), 0.1), []),
    "a leader that froze in it": (14.1, 102, steadily(range(100), 0.1), [100, 101]),
    "a pod that the leader forgot": (5, 200, steadily(range(1, 50), 0.1), [0]),
    "a trickle": (9, 5, steadily(range(3), 3), [3, 4]),
    "tied pods, one at a time, overtaken by others": (
        10,
        200,
        sorted(steadily(range(20), 0.5) + steadily(range(100, 200), 0.01)),
        [],
    ),
}


@pytest.mark.parametrize(("now", "pods", "releases", "expected"), CASES.values(), ids=CASES)
def test_overdue(now, pods, releases, expected):
    assert overdue_at(now, pods, releases) == expected


def test_what_another_backstop_releases_is_no_progress():
    assert overdue_at(5, 52, steadily(range(50), 0.1), by_leader=False) == [50, 51]
