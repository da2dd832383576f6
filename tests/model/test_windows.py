import math

import pytest

from pattern_vne.kube.conditions import seconds_of
from pattern_vne.model.windows import Window, next_opening, open_until, problem_with

HOUR = 3600
NIGHTS = Window("0 22 * * 1-5", 8 * HOUR)
BERLIN = Window("0 22 * * *", 8 * HOUR, "Europe/Berlin")
REPEATED = Window("30 2 * * *", HOUR, "Europe/Berlin")


def at(text):
    return seconds_of(f"2026-{text}Z")


@pytest.mark.parametrize(
    ("windows", "now", "until"),
    [
        ([NIGHTS], "10-02T21:59:59", None),
        ([NIGHTS], "10-02T22:00:00", "10-03T06:00:00"),
        ([NIGHTS], "10-03T05:59:59", "10-03T06:00:00"),
        ([NIGHTS], "10-03T06:00:00", None),
        ([NIGHTS], "10-03T23:00:00", None),  # a Saturday
        ([BERLIN], "07-01T20:00:00", "07-02T04:00:00"),
        ([BERLIN], "12-01T20:30:00", None),
        ([BERLIN], "10-25T03:00:00", "10-25T04:00:00"),  # eight hours, though the clocks go back
        ([REPEATED], "10-25T01:10:00", "10-25T01:30:00"),
        ([NIGHTS, Window("0 6 * * 6", 2 * HOUR)], "10-02T23:00:00", "10-03T08:00:00"),
        ([Window("@daily", 90)], "10-03T00:01:29", "10-03T00:01:30"),
        ([Window("@daily", 90)], "10-03T00:01:31", None),
    ],
)
def test_how_long_moves_may_go_on(windows, now, until):
    end = open_until(tuple(windows), at(now))
    assert end == at(until) if until else end <= at(now)


def test_with_no_window_or_with_no_gap_it_is_always_time():
    assert open_until((), 0) == math.inf
    assert open_until((Window("* * * * *", 60),), at("10-02T12:00:30")) >= at("10-03T12:00:00")


def test_the_next_opening_is_the_earliest_of_all():
    assert next_opening((NIGHTS, BERLIN), at("10-02T12:00:00")) == at("10-02T20:00:00")
    assert next_opening((REPEATED,), at("10-25T01:10:00")) == at("10-26T01:30:00")


@pytest.mark.parametrize(
    ("window", "words"),
    [
        (Window("0 25 * * *", HOUR), "'0 25 * * *' has a bad hour"),
        (Window("0 0 22 * * *", HOUR), "five fields"),
        (Window("@nightly", HOUR), "five fields"),
        (Window("0 0 31 2 *", HOUR), "bad day-of-month"),
        (Window("*/0 0 * * *", HOUR), "bad minute"),
        (Window("0 22 * * *", 0), "above 0"),
        (Window("0 22 * * *", HOUR, "Berlin"), "the timeZone 'Berlin'"),
        (Window("0 22 * * *", HOUR, "../../etc/passwd"), "the timeZone"),
        (Window("0 22 * * *", HOUR, "Europe"), "the timeZone"),
    ],
)
def test_a_bad_window_is_named_with_its_fault(window, words):
    problem = problem_with((NIGHTS, window))
    assert problem.startswith("spec.repack.windows[1]: ")
    assert words in problem
