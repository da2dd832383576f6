"""A rent that one could follow: what its machines carry, and what its pods keep."""

import random
from collections import Counter

import pytest

from pattern_vne.repacking.renting import parts
from pattern_vne.repacking.renting.housing import Kept
from tests.repacking.clusters import HOST, ZONE, apart, beside, node, pod, spread
from tests.repacking.keeping import rather_apart, rather_beside, rather_on, rather_spread
from tests.repacking.test_renting import kinds, machine_type, rented

POOL = "eks.amazonaws.com/nodegroup"
TOLERANT = {"tolerations": [{"operator": "Exists"}]}
CLAIM = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}


def zoned(number=3, **options):
    return [node(f"n{index}", labels={ZONE: f"z{index % 3}"}, **options) for index in range(number)]


def replicas(name, number, cpu=1, **traits):
    return [pod(f"{name}-{index}", f"n{index}", cpu, app=name, **traits) for index in range(number)]


def places(rent, name):
    """How many of the workload's pods each machine has, and each zone."""
    found = [(number, each.zone) for number, each in enumerate(rent.machines) for key in each.pods if name in key]
    return [sorted(Counter(column).values()) for column in zip(*found, strict=True)]


def with_disk(manifest, amount="10Gi"):
    is_node = manifest["kind"] == "Node"
    amounts = (
        manifest["status"]["allocatable"] if is_node else manifest["spec"]["containers"][0]["resources"]["requests"]
    )
    amounts["ephemeral-storage"] = amount
    return manifest


def test_a_machine_carries_its_pools_labels_and_taints():
    taints = [{"key": "db", "effect": "NoSchedule"}]
    nodes = [node("n0", labels={POOL: "db"}, taints=taints), node("n1", labels={POOL: "web"}, unschedulable=True)]
    rent = rented([*nodes, pod("db", "n0", nodeSelector={POOL: "db"}, **TOLERANT), pod("web", "n1")])
    assert sorted((each.offer.pool, each.pods) for each in rent.machines) == [
        ("db", ("shop/db",)),
        ("web", ("shop/web",)),
    ]


@pytest.mark.parametrize(
    ("on", "key", "machines"), [("unseen", "team", 2), (None, POOL, 2), (None, "team", 0), ("unseen", "disk", 0)]
)
def test_with_no_node_in_sight_the_pods_tell_of_their_pools(on, key, machines):
    rent = rented([pod(name, on, nodeSelector={key: name}) for name in "ab"])
    assert (len(rent.machines), len(rent.unhoused)) == (machines, 2 - machines)


def test_a_spread_counts_the_pods_of_every_architecture():
    arch = "kubernetes.io/arch"
    nodes = [node(f"n{n}", labels={ZONE: f"z{n % 3}", arch: "amd64" if n < 4 else "arm64"}) for n in range(6)]
    nodes.append(node("n6", labels={ZONE: "z0", arch: "arm64"}))
    rent = rented([*nodes, *replicas("w", 6, owner="Job", topologySpreadConstraints=spread("w"))])
    assert places(rent, "/w-")[1] == [2, 2, 2]


def test_a_pod_that_another_must_be_beside_goes_where_that_one_can_come():
    nodes = [node("n0", labels={POOL: "main"}), node("n1", labels={POOL: "other"})]
    web = pod("web", "n0", affinity=beside("cache"), nodeSelector={POOL: "main"})
    for order in (nodes, nodes[::-1]):
        names = [{**each, "metadata": {**each["metadata"], "name": f"n{n}"}} for n, each in enumerate(order)]
        rent = rented([*names, pod("cache", "n0"), web, pod("db", "n1", nodeSelector={POOL: "other"})])
        assert rent.unhoused == []


def test_a_node_that_is_kept_for_an_affinity_keeps_its_other_pods():
    cluster = [node("n0"), node("n1"), pod("lost", "n0", affinity=beside("gone")), pod("near", "n0"), pod("web", "n1")]
    rent = rented(cluster, prices={"n0": 3, "n1": 2}, houses_all=False)
    assert ([each.pods for each in rent.machines], rent.unhoused, rent.today) == ([("shop/web",)], ["shop/lost"], 2)


def test_any_label_that_pods_select_makes_a_pool_but_a_nodes_name_does_not():
    nodes = [node("n0", labels={"team": "a"}), node("n1", labels={"team": "b"})]
    pods = [pod("a", "n0", nodeSelector={"team": "a"}), pod("b", "n1", nodeSelector={"team": "b"})]
    rent = rented([*nodes, *pods, pod("pinned", "n1", nodeSelector={HOST: "n1"})], prices={"n0": 5, "n1": 7})
    assert (len(rent.machines), rent.unhoused) == (2, ["shop/pinned"])
    assert (rent.today, rent.kept) == (5, {"n1": Kept.UNHOUSED})


@pytest.mark.parametrize(
    ("pods", "per_machine", "per_zone"),
    [
        (replicas("w", 3, owner="StatefulSet"), [1, 1, 1], [1, 1, 1]),
        (replicas("w", 2), [1, 1], [1, 1]),
        (replicas("w", 4), [2, 2], [2, 2]),
        (replicas("w", 4, owner="Job"), [4], [4]),
        (replicas("w", 4, owner="StatefulSet"), [1, 1, 1, 1], None),
        (replicas("w", 4, affinity=rather_apart("w")), [1, 1, 1, 1], None),
        (replicas("w", 6, topologySpreadConstraints=rather_spread("w")), [2, 2, 2], [2, 2, 2]),
    ],
)
def test_replicas_stay_apart(pods, per_machine, per_zone):
    on_machines, in_zones = places(rented([*zoned(6), *pods]), "/w-")
    assert on_machines == per_machine
    assert in_zones == per_zone if per_zone else max(in_zones) == 2


def test_a_replica_on_a_node_that_is_kept_counts_in_its_zone():
    nodes = zoned(3)
    nodes[0]["metadata"]["labels"]["node-role.kubernetes.io/control-plane"] = ""
    nodes.append(node("n3", labels={ZONE: "z0"}))
    for traits in ({"owner": "StatefulSet"}, {"affinity": apart("db", ZONE), "owner": "Job"}):
        rent = rented(
            [*nodes, *replicas("db", 3, **traits)], prices=dict.fromkeys(("n1", "n2", "n3"), 1), houses_all=False
        )
        assert sorted(each.zone for each in rent.machines) == ["z1", "z2"]


def test_a_pod_stays_in_the_zone_of_a_claim_that_is_not_in_sight():
    assert [each.zone for each in rented([*zoned(), pod("db", "n2", **CLAIM)]).machines] == ["z2"]


@pytest.mark.parametrize(
    ("traits", "is_together"),
    [({"affinity": rather_apart("other")}, False), ({}, True)],
)
def test_a_preference_to_be_apart_that_is_met_today_is_kept(traits, is_together):
    rent = rented([*zoned(2), pod("web", "n0", **traits), pod("other", "n1")])
    assert (len(rent.machines) == 1) == is_together


def test_a_preference_to_be_near_is_kept():
    pods = [pod("web", "n0", 3, affinity=rather_beside("cache")), pod("cache", "n0", 3)]
    assert kinds(rented([node("n0"), *pods])) == ["wide"]


def test_a_preferred_node_label_and_room_for_a_limit_are_kept():
    nodes = [node("n0", labels={"fast": "yes"}), node("n1")]
    (machine,) = rented([*nodes, pod("web", "n0", affinity=rather_on(fast="yes"))]).machines
    assert machine.offer.node.labels["fast"] == "yes"
    limited = pod("web", "n1")
    limited["spec"]["containers"][0]["resources"]["limits"] = {"memory": "24Gi"}
    assert kinds(rented([*nodes, limited])) == ["wide"]


def test_the_half_rule_gives_way_where_it_would_leave_a_pod_out():
    followers = [pod(f"web-{index}", "n0", app="web", affinity=beside("cache")) for index in range(3)]
    rent = rented([node("n0"), pod("cache", "n0"), *followers])
    assert (kinds(rent), rent.unhoused) == (["small"], [])
    assert "gives up the spreading" in rent.notes[0]


@pytest.mark.parametrize(("nodes", "machines"), [([with_disk(node("n0"), "25Gi")], 2), ([], 1)])
def test_a_machine_has_the_disk_of_todays_nodes(nodes, machines):
    on = "n0" if nodes else None
    pods = [with_disk(pod(f"p{index}", on, 0.5)) for index in range(2)]
    agent = with_disk(pod("agent", "n0", 0.1, owner="DaemonSet"))
    rent = rented([*nodes, *pods, agent])
    assert (len(rent.machines), rent.unhoused) == (machines, [])


def agents(name, on, **traits):
    return [pod(f"{name}-n{index}", f"n{index}", 1, app=name, **{"owner": "DaemonSet", **traits}) for index in on]


@pytest.mark.parametrize(
    ("own", "carried"),
    [
        (agents("all", range(4), nodeSelector={"os": "ours"}), 1),
        (agents("one", [0], nodeSelector={"special": "yes"}), 0),
        (agents("hidden", [0]), 0),  # its node affinity is not in its pods
        (agents("most", range(3)), 1),
        (agents("static", range(4), owner="Node"), 1),
        (agents("static", [0], owner="Node"), 0),
    ],
)
def test_a_machine_carries_what_a_new_node_would(own, carried):
    nodes = [node(f"n{index}", labels={"os": "ours", **({} if index else {"special": "yes"})}) for index in range(4)]
    rent = rented([*nodes, *own, pod("web", "n1", 4)])
    assert [len(each.offer.daemons) for each in rent.machines] == [carried]
    assert kinds(rent) == ["wide" if carried else "small"]


def test_hardware_is_only_on_the_type_that_has_it_today():
    gpu, user = node("n0", labels={"node.kubernetes.io/instance-type": "large"}), pod("train", "n0")
    gpu["status"]["allocatable"]["nvidia.com/gpu"] = "1"
    user["spec"]["containers"][0]["resources"]["requests"]["nvidia.com/gpu"] = "1"
    assert kinds(rented([gpu, user])) == ["large"]


def test_the_headroom_is_kept_but_a_pod_too_large_for_it_has_a_machine_to_itself():
    assert kinds(rented([pod("a", None, 2), pod("b", None, 2)], headroom=0.1)) == ["small", "small"]
    rent = rented([pod("huge", None, 15.5), pod("tiny", None, 0.1)], headroom=0.1)
    assert [each.pods for each in rent.machines] == [("shop/huge",), ("shop/tiny",)]


def test_pods_that_request_nothing_have_their_weight():
    assert (
        kinds(rented([pod(f"p{index}", None, 0) for index in range(41)], [machine_type("one", 4, 16, 1)]))
        == ["one"] * 2
    )


def local_volume():
    claim = {
        "kind": "PersistentVolumeClaim",
        "metadata": {"name": "data", "namespace": "shop"},
        "spec": {"volumeName": "v"},
    }
    return [claim, {"kind": "PersistentVolume", "metadata": {"name": "v"}, "spec": {"hostPath": {"path": "/v"}}}]


@pytest.mark.parametrize(
    ("labels", "traits", "prices", "why"),
    [
        ({"karpenter.sh/capacity-type": "spot"}, {}, {"n0": 3}, Kept.SPOT),
        ({}, {}, {}, Kept.UNPRICED),
        ({}, CLAIM, {"n0": 3}, Kept.TIED),
        ({}, {"cpu": 20}, {"n0": 3}, Kept.UNHOUSED),
    ],
)
def test_with_no_list_a_node_that_is_hard_to_replace_is_on_neither_side(labels, traits, prices, why):
    cluster = [
        node("n0", 32, labels=labels),
        node("n1"),
        pod("hard", "n0", **traits),
        pod("near", "n0"),
        pod("web", "n1"),
    ]
    rent = rented([*cluster, *local_volume()], prices=prices | {"n1": 2}, houses_all=False)
    assert ([each.pods for each in rent.machines], rent.today, rent.kept) == ([("shop/web",)], 2, {"n0": why})


@pytest.mark.parametrize("seed", range(2))
def test_many_pods_are_housed_in_parts_under_the_same_rules(seed, monkeypatch):
    monkeypatch.setattr(parts, "MOST_PODS", 12)
    chance, pods = random.Random(seed), []
    for number in range(12):
        traits = {"affinity": apart(f"w{number - 1}.", ZONE)} if number % 4 == 1 else {}
        pods += replicas(f"w{number}.", 1 if number % 4 < 2 else chance.randint(2, 6), **traits)

    rent = rented([*zoned(6, cpu=64), *pods])

    assert sorted(key for each in rent.machines for key in each.pods) == sorted(
        f"shop/{p['metadata']['name']}" for p in pods
    )
    zone_of = {key: each.zone for each in rent.machines for key in each.pods}
    for number in range(12):
        on_machines, in_zones = places(rent, f"/w{number}.")
        assert max(in_zones) <= (sum(on_machines) + 1) // 2
        assert number % 4 != 1 or zone_of[f"shop/w{number}.-0"] != zone_of[f"shop/w{number - 1}.-0"]


def test_replicas_that_must_be_apart_are_housed_near_the_bound():
    chance, pods = random.Random(0), []
    for name in (f"w{number}" for number in range(14)):
        size = (chance.choice([1, 1, 2, 3, 6]), chance.choice([2, 8, 8, 16]))
        pods += [
            pod(f"{name}-{n}", None, *size, name, affinity=apart(name)) for n in range(chance.choice([1, 2, 2, 8]))
        ]
    types = [
        machine_type(f"{ratio}x{cpu}", cpu, cpu * ratio, cpu * (3 + ratio / 2))
        for ratio in (2, 4, 8)
        for cpu in (4, 8, 16, 32)
    ]
    rent = rented(pods, types)
    assert rent.per_hour <= 1.05 * rent.bound
