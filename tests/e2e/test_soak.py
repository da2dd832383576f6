from benchmarks.soak.run import soak


def test_a_short_soak_keeps_the_promise():
    result = soak(seconds=30, seed=1)

    assert result.violations == [], f"the logs are in {result.logs}"
    assert result.done["kills"] == result.done["bursts of API faults"] == 1
    assert all(
        result.done[what] for what in ("arrivals", "edits", "deletions", "drains", "VM pods made", "gates lifted")
    )
    assert result.done["ordinary pods gated"]
    assert result.done["stand-ins started"]
