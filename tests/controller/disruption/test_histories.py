"""Seeded random histories of a pool that is being packed, held to docs/guarantees.md."""

import random
from functools import partial

import pytest

from pattern_vne.controller.disruption.progress import Reply
from pattern_vne.model.eviction import Stay
from pattern_vne.repacking.advice.figures import repack
from pattern_vne.repacking.advice.reading import snapshot_of
from tests.controller.disruption.model_cluster import ModelCluster
from tests.repacking.clusters import ZONE, node

LONGEST_COMMAND = 2000
OF_THE_CLUSTER = ("kill", "node", "drain", "gone", "unready", "unready", "unready", "scale", "mark")
OF_A_MOVE = ("refuse", "quota", "overrule", "lost", "lost", "unsaved")


def random_pool(chance, **repack):
    names = [f"n{index}" for index in range(10)]
    cluster = ModelCluster(
        [node(name, 16, labels={ZONE: f"z{index % 2}"}) for index, name in enumerate(names)], **repack
    )
    for number in range(8):
        cluster.add(
            f"app{number}",
            chance.sample(names, chance.randint(2, 4)),
            kind=chance.choice(["ReplicaSet", "ReplicaSet", "StatefulSet"]),
            cpu=chance.randint(1, 2),
            min_ready=chance.choice([0, 0, 8]),
            budget=chance.choice([None, 1, 2, 2]),
            starts_in=chance.randint(1, 4),
            ends_in=chance.randint(1, 6),
        )
    return cluster


def next_to_move(cluster):
    moves = enumerate(cluster.command.moves if cluster.command else ())
    return [move.controller for index, move in moves if index not in cluster.progress.ended][:2]


def upset(cluster, chance, due=()):
    """It mostly strikes a workload that is due to move, where it matters."""
    app = chance.choice(due if due and chance.random() < 0.8 else [*cluster.apps])
    pod, name = chance.choice(cluster.live(app) or [*cluster.pods.values()]), chance.choice([*cluster.nodes])
    match chance.choice([*OF_THE_CLUSTER, *OF_A_MOVE]):
        case "kill":
            cluster.restart()
        case "node" if len(cluster.nodes) > 7:
            del cluster.nodes[name]
            cluster.pods = {key: each for key, each in cluster.pods.items() if each.node != name}
        case "drain":
            taints = [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]
            cluster.nodes[name] = cluster.nodes[name] | {"spec": {} if chance.random() < 0.5 else {"taints": taints}}
        case "gone":
            cluster.end(pod.name)
        case "unready" if pod.node:
            pod.ready_at = cluster.now + chance.randint(2, 30)
        case "scale":
            cluster.apps[app].replicas = chance.randint(2, 5)
        case "mark":
            pod.is_marked = not pod.is_marked
        case "refuse" if not cluster.command:
            cluster.refused_evictions.add(pod.uid)
        case "quota" if not cluster.command:
            cluster.refused_replacements ^= {app}
        case "overrule":
            cluster.overrule[app] = name
        case "lost":
            cluster.failures["Evict"] = Reply(failure=Stay.UNCHECKED, is_unsure=True), chance.random() < 0.5
        case "unsaved":
            cluster.failures["Save"] = Reply(failure=Stay.UNCHECKED), chance.random() < 0.5


def check_eviction(cluster, pod):
    """By the model's own books."""
    app, live, available = cluster.apps[pod.app], cluster.live(pod.app), cluster.available(pod.app)
    down = app.replicas - len([each for each in available if each is not pod])
    assert down <= (1 if app.kind == "StatefulSet" else app.budget or 1)
    assert available != [pod]
    assert len(live) == app.replicas
    assert all(each.node for each in live)
    assert pod in available or app.kind == "ReplicaSet"
    assert not pod.is_marked
    planned = {move.uid for move in cluster.command.moves}
    for each in (pod, *(each for each in cluster.pods.values() if each.uid in planned and each.ends_at is None)):
        assert each.uid not in cluster.refused_evictions
        assert each.app not in cluster.refused_replacements
    assert not cluster.nodes[pod.node]["spec"]
    assert sum(cluster.now < moment + 3600 for moment, _ in cluster.evictions) < cluster.repack["maxMovesPerHour"]
    assert len(cluster.progress.under_way) <= cluster.repack["maxParallelMoves"]
    # A leader that died now would leave the move counted, and its workload alone.
    assert cluster.stored["moves"] > len(cluster.evictions)
    assert pod.app in [each["uid"] for each in cluster.stored["leftAlone"]]


def random_command(cluster, chance):
    """It empties any node onto others of its zone, so nothing rests on what the search would have checked."""
    source = chance.choice([each.node for each in cluster.pods.values()])
    zone = cluster.nodes[source]["metadata"]["labels"][ZONE]
    targets = [
        name for name, each in cluster.nodes.items() if each["metadata"]["labels"][ZONE] == zone and name != source
    ]
    pods = (each for each in cluster.pods.values() if each.node == source)
    return cluster.command_for([(each.name, source, chance.choice(targets)) for each in pods])


@pytest.mark.parametrize("seed", range(8))
def test_no_command_costs_availability_however_stale_its_plan(seed):
    chance, evictions = random.Random(seed), 0
    for _ in range(40):
        cluster = random_pool(chance, maxMovesPerHour=chance.choice([2, 60]), maxParallelMoves=chance.choice([1, 3]))
        cluster.before_eviction = partial(check_eviction, cluster)
        command = random_command(cluster, chance)
        upset(cluster, chance, [move.controller for move in command.moves])
        cluster.begin(command)
        for _ in range(LONGEST_COMMAND):
            cluster.tick()
            if not cluster.command:
                break
            if chance.random() < 0.1:
                upset(cluster, chance, next_to_move(cluster))
        assert not cluster.command
        assert not cluster.has_bookings()
        evictions += len(cluster.evictions)
    assert evictions >= 10


@pytest.mark.parametrize("seed", range(8))
def test_no_history_costs_availability_and_each_comes_to_rest(seed):
    chance = random.Random(seed)
    cluster = random_pool(chance, maxMovesPerHour=chance.choice([6, 60]), maxParallelMoves=chance.choice([1, 1, 3]))
    cluster.before_eviction = partial(check_eviction, cluster)
    upsets, is_at_rest = 20, False

    while upsets or not is_at_rest:
        command = cluster.plan().command
        is_at_rest = not command.moves
        cluster.begin(command)
        for second in range(LONGEST_COMMAND):
            if upsets and chance.random() < 0.08:
                upsets, is_at_rest = upsets - 1, False
                upset(cluster, chance, next_to_move(cluster))
            cluster.tick()
            if not cluster.command and (second > 20 or not is_at_rest):
                break
        assert not cluster.command
        assert not cluster.has_bookings()
        assert len(cluster.evictions) < 120

    assert cluster.evictions
    for _ in range(100):
        cluster.tick()
    assert all(len(cluster.available(name)) == app.replicas for name, app in cluster.apps.items())


@pytest.mark.parametrize("seed", range(12))
def test_the_advice_under_a_policy_and_a_round_give_the_same_moves(seed):
    chance = random.Random(seed)
    cluster = random_pool(chance, minAge="5s", preferences=chance.choice(["Respect", "Ignore"]))
    for _ in range(8):
        upset(cluster, chance)
        cluster.tick(2)
    manifests = [*cluster.manifests()]
    chance.shuffle(manifests)

    planned = cluster.plan()
    advised = repack(snapshot_of(manifests, cluster.policy, cluster.now))

    moves = [(each.pod, each.source, each.target) for each in planned.command.moves]
    assert moves == [(each.pod, each.source, each.target) for step in advised.steps for each in step.moves]
    assert moves
