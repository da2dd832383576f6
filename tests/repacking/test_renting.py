from itertools import product

import pytest

from pattern_vne.model.node import parse_node
from pattern_vne.prices.machine_type import MachineType
from pattern_vne.repacking.advice.reading import snapshot_of
from pattern_vne.repacking.renting.machines import Terms, choose_machines
from tests.repacking.clusters import HOST, ZONE, Judge, apart, beside, node, pod, random_cluster, spread

ARCH = "kubernetes.io/arch"
TYPES = {"small": (4, 16, 1.0), "wide": (8, 64, 2.5), "large": (16, 32, 3.0)}


def machine_type(name, cpu, memory, price, labels=None):
    manifest = node(name, cpu, memory)
    manifest["metadata"]["labels"] = labels or {}
    return MachineType(parse_node(manifest), price)


def rented(manifests, types=None, **terms):
    types = types or [machine_type(name, *each, {"disk": "ssd"}) for name, each in TYPES.items()]
    rent = choose_machines(snapshot_of(manifests), Terms(lambda pool: types, **terms), say=lambda step: None)
    assert rent.bound <= rent.per_hour + 1e-9
    return rent


def kinds(rent):
    return sorted(machine.type for machine in rent.machines)


def test_a_mix_beats_any_one_type():
    rent = rented([*(pod(f"c{n}", None, 4, 8) for n in range(8)), *(pod(f"m{n}", None, 2, 30) for n in range(2))])
    assert (kinds(rent), rent.per_hour) == (["large", "large", "wide"], 8.5)
    assert rent.bound == pytest.approx(8.5)


def test_each_machine_pays_for_the_daemon_sets():
    web = [pod(f"web-{index}", None, 2) for index in range(2)]
    assert kinds(rented(web)) == ["small"]
    assert kinds(rented([*web, node("n0"), pod("agent", "n0", owner="DaemonSet")])) == ["small", "small"]


def test_a_pod_keeps_its_nodes_architecture():
    types = [machine_type("x86", 4, 16, 2, {ARCH: "amd64"}), machine_type("arm", 4, 16, 1, {ARCH: "arm64"})]
    assert kinds(rented([node("n0", labels={ARCH: "amd64"}), pod("web", "n0")], types)) == ["x86"]
    free = rented([pod("web", None)], types)
    assert kinds(free) == ["arm"]
    assert "no known architecture" in free.notes[0]


def test_replicas_that_spread_get_a_machine_in_each_zone():
    rent = rented([pod(f"web-{index}", None, app="web", topologySpreadConstraints=spread("web")) for index in range(6)])
    assert sorted((machine.zone, len(machine.pods)) for machine in rent.machines) == [(f"zone-{n}", 2) for n in "123"]


def test_a_machine_grows_for_pods_that_must_share_it():
    rent = rented([pod("cache", None, 4), *(pod(f"web-{n}", None, 4, affinity=beside("cache")) for n in range(3))])
    assert (kinds(rent), rent.unhoused) == (["large"], [])


def test_pods_that_no_type_holds_are_named():
    rent = rented([pod("web", None), pod("huge", None, 64), pod("picky", None, nodeSelector={"disk": "tape"})])
    assert (kinds(rent), rent.unhoused) == (["small"], ["shop/huge", "shop/picky"])
    assert ["large enough" in rent.notes[0], "labels" in rent.notes[1]] == [True, True]


def test_it_finds_the_cheapest_of_all_groupings():
    sizes = [(3, 20), (5, 6), (2, 30), (7, 9), (1, 12), (4, 4)]
    pods = [
        pod(f"p{n}", None, *size, app=f"w{n // 3}", affinity=apart("w0") if n < 3 else {})
        for n, size in enumerate(sizes)
    ]
    for each in pods[3:]:
        del each["spec"]["affinity"]

    def price(members):
        cpu, memory = (sum(sizes[member][column] for member in members) for column in (0, 1))
        return min((cost for c, m, cost in TYPES.values() if cpu <= c and memory <= m), default=99) if members else 0

    groupings = ((0, 1, 2, *rest) for rest in product(range(6), repeat=3))
    least = min(sum(price([n for n in range(6) if each[n] == group]) for group in range(6)) for each in groupings)
    assert rented(pods).per_hour == pytest.approx(least)


@pytest.mark.parametrize("seed", range(7))
def test_the_machines_hold_their_pods_under_every_rule(seed):
    manifests = random_cluster(seed)
    rent, today = rented(manifests), Judge(manifests)
    housed = sorted(key for machine in rent.machines for key in machine.pods)
    assert (housed, rent.unhoused) == (sorted(key for key in today.pods if "agent" not in key), [])
    after = []
    for index, machine in enumerate(rent.machines):
        name = f"m{index}"
        taints = [{"key": each.key, "effect": each.effect} for each in machine.offer.node.taints]
        labels = {"disk": "ssd", ZONE: machine.zone, HOST: name}
        after += [node(name, *TYPES[machine.type][:2], labels=labels, taints=taints)]
        after += [pod(f"agent-{index}", name, app="agent", owner="DaemonSet")]
        after += [today.pods[key] | {"spec": today.pods[key]["spec"] | {"nodeName": name}} for key in machine.pods]
    judge = Judge(after)
    assert [key for key in housed if not judge.takes(key, judge.where[key])] == []
