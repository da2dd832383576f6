"""What a round does next. The command empties n0, by moving web-0 to n2 and then api-0 to n1."""

from typing import NamedTuple

import pytest

from pattern_vne.controller.disruption.progress import Phase, Reply
from pattern_vne.model.eviction import Stay
from pattern_vne.repacking.rounds.command import RoomFor
from tests.controller.disruption.model_cluster import ModelCluster
from tests.repacking.clusters import ZONE, apart, node

EMPTY_N0 = [("web-0", "n0", "n2"), ("api-0", "n0", "n1")]
NEVER = float("inf")


def scene(web=None, **repack):
    cluster = ModelCluster([node(f"n{index}") for index in range(4)], **repack)
    cluster.add("web", ["n0", "n1"], **(web or {}))
    cluster.add("api", ["n0", "n2"])
    return cluster


def run(cluster, command, when=None, change=None, ticks=1000):
    """`change` is made once the first move is in the phase `when`, or at the start."""
    cluster.begin(command)
    for _ in range(ticks):
        first = cluster.progress.under_way.get(0)
        if change and (when is None or (first and first.phase is when)):
            change(cluster)
            change = None
        cluster.tick()
        if cluster.finish:
            assert change is None
            assert not cluster.has_bookings()
            return cluster.finish.surprise
    raise AssertionError(f"it never finished: {cluster.progress}")


def evicted(cluster):
    return [name for _, name in cluster.evictions]


def app(name, **fields):
    return lambda cluster: vars(cluster.apps[name]).update(fields)


def pod(name, **fields):
    return lambda cluster: vars(cluster.pods[name]).update(fields)


def taint(name, key, effect="NoSchedule"):
    return lambda cluster: cluster.nodes.update({name: node(name, taints=[{"key": key, "effect": effect}])})


def fail(call, takes_effect, stay=Stay.UNCHECKED, **reply):
    return lambda cluster: cluster.failures.update({call: (Reply(failure=stay, **reply), takes_effect)})


def arrive(on, cpu=1):
    return lambda cluster: cluster.add("other", [on], cpu=cpu)


def refuse(cluster):
    cluster.refused_evictions.add(cluster.pods["api-0"].uid)


def switch_off(cluster):
    cluster.hindrance = "it is off"


class Case(NamedTuple):
    when: Phase | None
    change: object
    surprise: str
    evicted: int = 0
    recorded: int | None = None
    left_alone: tuple = ()
    held: dict = {}  # noqa: RUF012


RECORDING, EVICTING, REPLACING = Phase.RECORDING, Phase.EVICTING, Phase.REPLACING
CASES = {
    "nothing happens": Case(None, None, "", 2),
    "its pod has gone by itself": Case(None, lambda c: c.end("web-0"), "", 1),
    "its pod goes while the move is being recorded": Case(RECORDING, lambda c: c.end("web-0"), "", 1),
    "a neighbour's eviction would be refused": Case(None, refuse, "api-0 has had its eviction refused"),
    "a neighbour would not be replaced": Case(
        None, lambda c: c.refused_replacements.add("api"), "quota", held={"api": Stay.OVER_QUOTA}
    ),
    "a neighbour is marked at the last moment": Case(
        RECORDING, pod("api-0", is_marked=True), "api-0 is marked", held={"api": Stay.MARKED}
    ),
    "a neighbour's sibling is unready": Case(
        None, pod("api-1", ready_at=NEVER), "not all its siblings", held={"api": Stay.SIBLING_UNREADY}
    ),
    "a sibling is unready for a moment": Case(None, lambda c: pod("web-1", ready_at=c.now + 4)(c), "", 2),
    "a sibling turns unready at the last moment": Case(
        RECORDING, pod("web-1", ready_at=NEVER), "not all its siblings", held={"web": Stay.SIBLING_UNREADY}
    ),
    "a pod comes to the node": Case(RECORDING, arrive("n0"), "other-0 has come to n0"),
    "a pod comes to the node midway": Case(REPLACING, arrive("n0"), "other-0 has come to n0", 1),
    "the room is taken": Case(RECORDING, arrive("n2", 5), "n2: no room", held={"web": Stay.KEPT_OFF}),
    "a neighbour's room is taken": Case(RECORDING, arrive("n1", 5), "n1: no room", held={"api": Stay.KEPT_OFF}),
    "a neighbour would come back too large": Case(
        None, lambda c: c.grown.update(api=7), "n1: no room", held={"api": Stay.KEPT_OFF}
    ),
    "a neighbour's links would not fit": Case(
        None, lambda c: c.unlinkable.add("api-0"), "no bandwidth", held={"api": Stay.KEPT_OFF}
    ),
    "another tool drains the node": Case(
        None, taint("n0", "karpenter.sh/disrupted"), "another tool", held={"web": Stay.NODE_LEAVING}
    ),
    "another tool wants a later target": Case(
        None, taint("n1", "DeletionCandidateOfClusterAutoscaler", "PreferNoSchedule"), "n1 has gone, or another"
    ),
    "repacking is turned off": Case(RECORDING, switch_off, "it is off"),
    "repacking is turned off midway": Case(EVICTING, switch_off, "it is off", 1),
    "the record cannot be written": Case(None, fail("Save", False), "could not be written"),
    "a budget refuses after all": Case(
        None, fail("Evict", False, Stay.BUDGET_SPENT), "budget", held={"web": Stay.BUDGET_SPENT}
    ),
    "the eviction's answer is lost": Case(None, fail("Evict", True, is_unsure=True), "", 2),
    "the eviction is lost": Case(None, fail("Evict", False, is_unsure=True), "failed", 0, 1, ("web",)),
    "the replacement never turns Ready": Case(None, app("web", starts_in=NEVER), "is overdue", 1, 1, ("web",)),
    "the replacement goes elsewhere": Case(
        None, lambda c: c.overrule.update(web="n3"), "went to n3, not n2", 1, 1, ("web",)
    ),
    "the replacement ends": Case(
        REPLACING, lambda c: [c.end(each) for each in c.pods if "new" in each], "has ended", 1, 1, ("web",)
    ),
    "the target is lost": Case(EVICTING, lambda c: c.nodes.pop("n2"), "has lost n2", 1, 1, ("web",)),
    "the workload is scaled down": Case(EVICTING, app("web", replicas=1), "", 2),
    "the workload is scaled up": Case(EVICTING, app("web", replicas=3), "", 2),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_command_goes_only_as_far_as_is_safe_and_of_use(case):
    cluster = scene()

    surprise = run(cluster, cluster.command_for(EMPTY_N0), case.when, case.change)

    assert case.surprise in surprise if case.surprise else not surprise
    assert len(cluster.evictions) == case.evicted
    recorded = case.evicted if case.recorded is None else case.recorded
    assert (cluster.record.moves, 60 - cluster.record.moves_left(60, cluster.now)) == (recorded, recorded)
    assert (tuple(cluster.record.left_alone), cluster.held) == (case.left_alone, case.held)


def test_a_move_is_stored_as_harm_before_its_eviction():
    cluster, stored = scene(), []
    cluster.before_eviction = lambda pod: stored.append(cluster.stored)
    run(cluster, cluster.command_for(EMPTY_N0))
    assert [(each["moves"], [entry["uid"] for entry in each["leftAlone"]]) for each in stored] == [
        (1, ["web"]),
        (2, ["api"]),
    ]


def test_no_step_is_begun_while_a_later_one_would_be_refused():
    cluster = scene()
    run(cluster, cluster.command_for([("web-1", "n1", "n3")], EMPTY_N0), change=refuse)
    assert evicted(cluster) == []


@pytest.mark.parametrize(("free", "evictions"), [(3, 0), (4, 2)])
def test_a_node_is_begun_only_if_its_pods_have_room_together(free, evictions):
    cluster = scene()
    run(cluster, cluster.command_for([("web-0", "n0", "n3"), ("api-0", "n0", "n3")]), change=arrive("n3", 8 - free))
    assert len(cluster.evictions) == evictions


def test_a_pod_may_count_on_the_room_that_an_earlier_move_leaves():
    cluster = scene()
    cluster.add("large", ["n1", "n3"], cpu=5)
    assert run(cluster, cluster.command_for([("web-1", "n1", "n3"), *EMPTY_N0])) == ""
    assert cluster.used("n0") == 0


def test_the_hours_limit_binds_a_command_too():
    cluster = scene(maxMovesPerHour=1)
    assert "spent" in run(cluster, cluster.command_for(EMPTY_N0))
    assert evicted(cluster) == ["web-0"]


@pytest.mark.parametrize("budget", [None, 2])
def test_the_next_pod_goes_once_the_last_is_available(budget):
    cluster = scene({"min_ready": 400, "budget": budget})
    assert run(cluster, cluster.command_for([("web-1", "n1", "n3")], [("api-0", "n0", "n3"), EMPTY_N0[0]])) == ""
    (first, _), (second, _), _ = cluster.evictions
    assert second - first > 400


def test_a_move_waits_for_the_room_that_a_terminating_pod_holds():
    cluster = scene()
    cluster.add("slow", ["n2"], cpu=6, ends_in=100)
    cluster.apps["slow"].replicas, started = 0, cluster.now
    assert run(cluster, cluster.command_for(EMPTY_N0)) == ""
    assert cluster.evictions[0][0] > started + 100


def test_a_pod_may_wait_on_one_node_for_room_on_another():
    cluster = scene(minAge="10m")
    command = cluster.command_for([("web-0", "n0", "n3"), EMPTY_N0[1]], [("web-0", "n3", "n2")])
    assert run(cluster, command) == ""
    assert sorted(each.node for each in cluster.live("web")) == ["n1", "n2"]
    assert (cluster.outcomes["moved"], cluster.record.left_alone) == (3, {})


def test_a_replacement_waits_at_the_gate_while_its_predecessor_bars_its_room():
    cluster = ModelCluster([node(f"n{index}", labels={ZONE: f"z{index // 2}"}) for index in range(4)])
    cluster.add("web", ["n0", "n2"], ends_in=20, traits={"affinity": apart("web", ZONE)})
    assert run(cluster, cluster.command_for([("web-0", "n0", "n1")])) == ""
    (new,) = [each for each in cluster.live("web") if each.node == "n1"]
    assert new.ready_at > cluster.evictions[0][0] + 20


def test_with_two_at_once_a_slow_pod_holds_up_no_other_node():
    cluster = scene({"starts_in": 100}, maxParallelMoves=2)
    assert run(cluster, cluster.command_for([("web-1", "n1", "n3")], [("api-1", "n2", "n3")])) == ""
    (first, _), (second, _) = cluster.evictions
    assert second - first < 5


@pytest.mark.parametrize(
    ("taken_at", "surprise", "evictions", "left_alone"),
    [(RECORDING, "waits no longer", 0, []), (REPLACING, "", 1, []), (None, "did not let the pod big in", 1, ["big"])],
)
def test_room_is_made_only_while_it_is_wanted(taken_at, surprise, evictions, left_alone):
    cluster = scene()
    room = RoomFor("big", "the pod big", frozenset({"n0"}))
    command = cluster.command_for(EMPTY_N0[:1])._replace(empties=(), room_for=room)
    told = run(cluster, command, taken_at, taken_at and (lambda c: setattr(c, "is_room_wanted", False)))
    assert surprise in told if surprise else not told
    assert (len(cluster.evictions), list(cluster.record.left_alone)) == (evictions, left_alone)
