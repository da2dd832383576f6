"""A move that starts its new pod first. The command takes `web-0`, an only replica, from n0 to n1."""

import random
from collections import Counter
from functools import partial

import pytest

from pattern_vne.controller.disruption.progress import Phase, Reply
from pattern_vne.kube.conditions import timestamp
from pattern_vne.model.eviction import Stay
from tests.controller.disruption.model_cluster import START, ModelCluster
from tests.controller.disruption.test_histories import LONGEST_COMMAND, next_to_move, random_command
from tests.controller.disruption.test_steps import NEVER, app, arrive, evicted, fail, pod, run, switch_off, taint
from tests.repacking.clusters import ZONE, apart, node

MOVE = [("web-0", "n0", "n1")]
RECORDING, STANDING_IN, EVICTING = Phase.RECORDING, Phase.STANDING_IN, Phase.EVICTING
LONGEST_STAND_IN = 345
"""Eleven times the default bindTimeout, the longest minReadySeconds here, and a few ticks."""


def scene(nodes=("n0",), web=None, has_gate=True, **repack):
    cluster = ModelCluster(
        [node(f"n{index}", labels={ZONE: f"z{index // 2}"}) for index in range(6)], surge=True, **repack
    )
    cluster.has_gate = cluster.state.inventory.has_gate = has_gate
    cluster.deploy("web", nodes, **{"starts_in": 5, **(web or {})})
    return cluster


def fewest_serving(cluster, name="web"):
    """Returns a list whose one item is kept up at each tick."""
    fewest, tick = [len(cluster.serving(name))], cluster.tick

    def counting_tick(seconds=1):
        tick(seconds)
        fewest[0] = min(fewest[0], len(cluster.serving(name)))

    cluster.tick = counting_tick
    return fewest


def come_to_rest(cluster):
    for _ in range(LONGEST_STAND_IN):
        if not cluster.stand_ins():
            break
        cluster.tick()
    assert not cluster.stand_ins()
    for _ in range(60):
        cluster.tick()


def to_stand_in(**fields):
    return lambda cluster: vars(cluster.stand_ins()[0]).update(fields)


def roll_out_slowly(cluster):
    cluster.apps["web"].starts_in = 20
    cluster.roll_out("web")


def call_off(cluster):
    (stand_in,) = cluster.stand_ins()
    stand_in.stand_in = stand_in.stand_in._replace(settle_by=cluster.now)


def fail_hand_over(cluster):
    cluster.failures["HandOver"] = None, False


# When, what happens, the surprise, whether the old pod is evicted, and whether the workload is then left alone.
CASES = {
    "nothing happens": (None, None, "", True, False),
    "its stand-in would be refused": (None, lambda c: c.refused_stand_ins.add("web"), "refuse its", False, False),
    "its stand-in is not made": (None, fail("Start", False), "could not be checked", False, False),
    "its stand-in is left behind its gate": (None, fail("Start", True), "could not be checked", False, False),
    "its stand-in never turns Ready": (None, app("web", starts_in=NEVER), "is overdue", False, True),
    "its stand-in goes elsewhere": (None, lambda c: c.overrule.update(web="n3"), "went to n3", False, True),
    "its stand-in is deleted": (STANDING_IN, lambda c: c.end(c.stand_ins()[0].name), "never showed", False, True),
    "its stand-in is called off": (STANDING_IN, call_off, "time is up", False, True),
    "a rollout begins": (STANDING_IN, roll_out_slowly, "rolling out", False, False),
    "the old pod is marked": (STANDING_IN, pod("web-0", is_marked=True), "is marked", False, True),
    "another tool wants the target": (STANDING_IN, taint("n1", "karpenter.sh/disrupted"), "another", False, False),
    "a pod comes to the node": (STANDING_IN, arrive("n0"), "has come to n0", False, False),
    "repacking is turned off": (STANDING_IN, switch_off, "it is off", False, False),
    "a budget refuses after all": (None, fail("Evict", False, Stay.BUDGET_SPENT), "budget", False, True),
    "the eviction is lost": (None, fail("Evict", False, is_unsure=True), "failed", False, False),
    "the eviction's answer is lost": (None, fail("Evict", True, is_unsure=True), "", True, False),
    "the hand-over fails once": (None, fail_hand_over, "", True, False),
    "it is scaled up meanwhile": (EVICTING, lambda c: c.scale("web", 2), "", True, False),
}


@pytest.mark.parametrize("has_gate", [True, False])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_an_only_replica_is_never_down_and_no_stand_in_is_left(case, has_gate):
    when, change, surprise, is_evicted, is_left_alone = case
    cluster = scene(has_gate=has_gate)
    fewest = fewest_serving(cluster)

    told = run(cluster, cluster.command_for(MOVE), when, change)
    come_to_rest(cluster)

    assert surprise in told if surprise else not told
    assert (evicted(cluster), list(cluster.record.left_alone)) == (["web-0"] * is_evicted, ["web"] * is_left_alone)
    assert fewest == [1]
    assert len(cluster.serving("web")) == cluster.apps["web"].deployment.replicas
    if is_evicted:
        assert cluster.pods[cluster.started[0][1]].node == "n1"
        assert (cluster.record.moves, cluster.record.nodes_freed) == (1, has_gate or cluster.used("n0") == 0)


def test_the_old_pod_goes_only_once_the_stand_in_is_available():
    cluster = scene(web={"min_ready": 100})
    assert run(cluster, cluster.command_for(MOVE)) == ""
    assert cluster.evictions[0][0] > cluster.started[0][0] + 105


def test_a_late_eviction_still_finds_the_stand_in():
    cluster = scene()
    run(cluster, cluster.command_for(MOVE), change=fail("Evict", False, is_unsure=True))
    fewest = fewest_serving(cluster)
    for _ in range(25):
        cluster.tick()
    cluster.end("web-0")
    come_to_rest(cluster)
    assert (fewest, [each.node for each in cluster.live("web")]) == ([1], ["n1"])


def test_a_withdrawn_move_counts_against_the_hours_limit_alone():
    cluster = scene(web={"starts_in": NEVER})
    run(cluster, cluster.command_for(MOVE))
    assert (cluster.record.moves, cluster.record.moves_left(60, cluster.now)) == (0, 59)
    assert cluster.outcomes == {"withdrawn": 1}


@pytest.mark.parametrize(
    ("options", "stand_ins", "evictions"),
    [
        ({}, 1, 1),
        ({"budget": 0}, 1, 1),
        ({"strategy": {"type": "Recreate"}}, 0, 1),
        ({"strategy": {"rollingUpdate": {"maxSurge": "0%"}}, "budget": 0}, 0, 0),
        ({"traits": {"affinity": apart("web", ZONE)}}, 0, 1),
        ({"traits": {"affinity": apart("web", ZONE)}, "budget": 0}, 0, 0),
        ({"traits": {"affinity": apart("web")}}, 1, 1),
    ],
)
def test_a_move_is_a_surge_wherever_it_can_be_and_else_as_it_was(options, stand_ins, evictions):
    cluster = scene(["n0", "n2"], options)
    run(cluster, cluster.command_for(MOVE))
    assert (len(cluster.started), len(cluster.evictions)) == (stand_ins, evictions)


def test_a_surge_that_turns_into_an_eviction_is_first_recorded_as_harm():
    cluster, stored = scene(["n0", "n2"]), []
    cluster.before_eviction = lambda pod: stored.append(cluster.stored)
    recreate = {"type": "Recreate"}
    run(
        cluster,
        cluster.command_for(MOVE),
        RECORDING,
        lambda c: vars(c.apps["web"].deployment).update(strategy=recreate),
    )
    assert [(each["moves"], len(each["leftAlone"])) for each in stored] == [(1, 1)]
    assert not cluster.started


@pytest.mark.parametrize(("spare", "change", "evictions"), [(0, None, 0), (2, None, 1), (2, arrive("n1", 2), 0)])
def test_with_no_gate_no_surge_lets_the_replica_sets_own_pod_preempt(spare, change, evictions):
    cluster = ModelCluster([node("n0", 2), node("n1", 4 + spare)], surge=True)
    cluster.has_gate = cluster.state.inventory.has_gate = False
    cluster.deploy("web", ["n0"], traits={"priority": 10})
    cluster.add("batch", ["n1"])
    run(cluster, cluster.command_for(MOVE), STANDING_IN, change)
    assert len(cluster.evictions) == evictions


def many(count, **repack):
    """One node's worth of only replicas on n0, and as many on n2."""
    cluster = ModelCluster([node(f"n{index}", 64) for index in range(4)], surge=True, **repack)
    steps = [[], []]
    for step, (source, target) in zip(steps, [("n0", "n1"), ("n2", "n3")], strict=True):
        for index in range(count):
            cluster.deploy(f"{source}app{index}", [source], starts_in=60)
            step.append((f"{source}app{index}-0", source, target))
    return cluster, steps


@pytest.mark.parametrize("at_once", [1, 4, 8])
def test_that_many_moves_are_under_way_at_once(at_once):
    cluster, steps = many(8, maxParallelMoves=at_once)
    most = [0]
    cluster.before_eviction = lambda pod: most.append(len(cluster.stand_ins()))
    assert run(cluster, cluster.command_for(*steps), ticks=2000) == ""
    assert (max(most), cluster.record.nodes_freed) == (at_once, 2)
    assert cluster.now - START < 16 / at_once * 80


@pytest.mark.parametrize("surprise", [None, arrive("n2")])
def test_a_pod_that_never_starts_holds_up_no_other_node(surprise):
    cluster, steps = many(2, maxParallelMoves=2)
    cluster.deploy("last", ["n1"], starts_in=5)
    cluster.apps["n0app0"].starts_in = NEVER

    run(cluster, cluster.command_for(*steps, [("last-0", "n1", "n3")]), change=surprise)

    assert max(moment for moment, _ in cluster.evictions) < START + 300
    assert ("n2app1-0" in evicted(cluster)) == (surprise is None)


@pytest.mark.parametrize("surge", [False, True])
def test_a_dropped_step_lets_no_two_moves_of_a_workload_run_at_once_and_withdraws_no_other_stand_in(surge):
    cluster = ModelCluster([node(f"n{index}", 16) for index in range(8)], surge=surge, maxParallelMoves=3)
    cluster.deploy("web", ["n0", "n1", "n2", "n7"], starts_in=30, budget=2)
    cluster.deploy("api", ["n1", "n7"])
    steps = [("web-0", "n0", "n3")], [("web-1", "n1", "n4"), ("api-0", "n1", "n6")], [("web-2", "n2", "n5")]

    told = run(cluster, cluster.command_for(*steps), change=arrive("n4", 16))

    assert "web-1 is kept off" in told
    assert (evicted(cluster), len(cluster.started)) == (["web-0"], surge)


def test_a_quota_that_others_have_filled_is_not_waited_for():
    cluster, steps = many(2)
    for each in cluster.apps.values():
        each.traits = {"terminationGracePeriodSeconds": 3600}
    cluster.before_eviction = lambda pod: setattr(cluster, "pod_quota", 1)
    assert "quota" in run(cluster, cluster.command_for(*steps))
    assert cluster.now < cluster.evictions[0][0] + 20


def test_moves_take_turns_at_a_quota():
    cluster, steps = many(2, maxParallelMoves=4)
    cluster.pod_quota = 5
    assert run(cluster, cluster.command_for(*steps)) == ""
    assert len(cluster.evictions) == 4


def window(seconds):
    """It opens as the model's clock starts."""
    hour, minute, _ = timestamp(START).partition("T")[2].split(":")
    return [{"schedule": f"{minute} {hour} * * *", "duration": f"{seconds}s"}]


@pytest.mark.parametrize(("seconds", "at_once", "nodes"), [(200, 1, 0), (500, 1, 1), (1000, 1, 2), (200, 8, 2)])
def test_a_node_is_begun_only_if_it_is_likely_to_be_done_in_the_window(seconds, at_once, nodes):
    cluster, steps = many(4, windows=window(seconds), maxParallelMoves=at_once)
    for each in cluster.pods.values():
        each.ready_at = each.created + 60

    assert run(cluster, cluster.command_for(*steps)) == ""

    assert (len(cluster.evictions), cluster.finish.is_out_of_time) == (4 * nodes, nodes < 2)
    assert cluster.now < START + seconds


# Seeded random histories, in which each upset strikes at a step of a surge.

UPSETS = (
    *("kill", "kill", "rollout", "scale", "scale to zero", "delete", "delete the old pod", "delete the stand-in"),
    *(
        "old pod unready",
        "stand-in unready",
        "call off",
        "start fails",
        "eviction is lost",
        "hand-over fails",
        "overrule",
        "off",
    ),
)
OF_USERS = (
    "scale",
    "scale to zero",
    "delete",
    "delete the old pod",
    "delete the stand-in",
    "stand-in unready",
    "old pod unready",
)
"""These can leave a workload short by themselves."""


def random_pool(chance):
    names = [f"n{index}" for index in range(8)]
    nodes = [node(name, 16, labels={ZONE: f"z{index % 2}"}) for index, name in enumerate(names)]
    cluster = ModelCluster(nodes, surge=True, maxParallelMoves=chance.choice([1, 4]), maxMovesPerHour=1000)
    cluster.has_gate = cluster.state.inventory.has_gate = chance.random() < 0.6
    for number in range(8):
        cluster.deploy(
            f"app{number}",
            chance.sample(names, chance.choice([1, 1, 2, 3])),
            cpu=chance.randint(1, 2),
            min_ready=chance.choice([0, 0, 8]),
            budget=chance.choice([None, 0, 1]),
            starts_in=chance.randint(1, 4),
            ends_in=chance.randint(1, 6),
        )
    return cluster


def upset(cluster, chance, kind, name):
    stand_ins = [each for each in cluster.stand_ins() if each.app == name]
    match kind:
        case "kill" | "off":
            cluster.repack["enabled"] = kind == "kill"
            cluster.restart()
        case "rollout":
            cluster.roll_out(name)
        case "scale" | "scale to zero":
            cluster.scale(name, chance.randint(1, 4) if kind == "scale" else 0)
        case "delete":
            cluster.delete(name)
        case "delete the old pod" if cluster.live(name):
            cluster.end(min(cluster.live(name), key=lambda each: each.created).name)
        case "delete the stand-in" if stand_ins:
            cluster.end(stand_ins[0].name)
        case "stand-in unready" if stand_ins and stand_ins[0].node:
            stand_ins[0].ready_at = cluster.now + chance.randint(2, 30)
        case "old pod unready" if cluster.available(name):
            min(cluster.available(name), key=lambda each: each.created).ready_at = cluster.now + chance.randint(2, 30)
        case "call off" if stand_ins:
            stand_ins[0].stand_in = stand_ins[0].stand_in._replace(settle_by=cluster.now)
        case "start fails":
            cluster.failures["Start"] = Reply(failure=Stay.UNCHECKED), chance.random() < 0.5
        case "eviction is lost":
            cluster.failures["Evict"] = Reply(failure=Stay.UNCHECKED, is_unsure=True), chance.random() < 0.5
        case "hand-over fails":
            fail_hand_over(cluster)
        case "overrule":
            cluster.overrule[name] = chance.choice([*cluster.nodes])


def check_deletion(cluster, stand_in):
    """By the model's own books, as is the next."""
    serving = cluster.serving(stand_in.app)
    assert stand_in not in serving or len(serving) > cluster.apps[stand_in.app].deployment.replicas


def check_eviction(cluster, pod):
    assert [each.stand_in.replaces for each in cluster.serving(pod.app) if each.stand_in] == [pod.name]
    assert len(cluster.progress.under_way) <= cluster.repack["maxParallelMoves"]
    assert max(Counter(each.app for each in cluster.stand_ins()).values(), default=0) <= 1


@pytest.mark.parametrize("phase", [RECORDING, STANDING_IN, EVICTING, Phase.REPLACING])
@pytest.mark.parametrize("kind", sorted(set(UPSETS)))
def test_no_upset_at_any_step_leaves_a_workload_short_or_a_stand_in_for_good(kind, phase):
    chance, struck = random.Random(f"{kind} {phase}"), 0
    while struck < 3:
        cluster = random_pool(chance)
        cluster.before_eviction = partial(check_eviction, cluster)
        cluster.before_deletion = partial(check_deletion, cluster)
        cluster.begin(random_command(cluster, chance))
        wanted = {name: each.replicas for name, each in cluster.apps.items()}
        fewest = {name: fewest_serving(cluster, name) for name in wanted}
        upsets, delay = [kind, chance.choice(UPSETS)], chance.randint(0, 4) if phase is STANDING_IN else 0
        for _ in range(LONGEST_COMMAND):
            cluster.tick()
            due = [move.old.pod.controller_uid for move in cluster.progress.under_way.values() if move.phase is phase]
            delay -= bool(due)
            is_first = len(upsets) == 2 and delay < 0 and due
            if is_first or (len(upsets) == 1 and chance.random() < 0.2):
                name = (due or next_to_move(cluster) or [*wanted])[0]
                struck += bool(is_first)
                if upsets[0] in OF_USERS:
                    wanted[name] = 0
                upset(cluster, chance, upsets.pop(0), name)
            if not cluster.command:
                break
        come_to_rest(cluster)

        assert not (cluster.command or cluster.has_bookings())
        for name, replicas in wanted.items():
            assert fewest[name][0] >= replicas
            assert len(cluster.serving(name)) == cluster.apps[name].deployment.replicas
