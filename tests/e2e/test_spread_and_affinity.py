"""A template's topology spread and pod affinity hold for the request as a whole, at the first try."""

import pytest

from hack.admin import eventually
from tests.e2e.world import HOLD, container, stays, templated
from tests.placement.constraints.objects import HOST, ZONE, apart, near, spread, term

WEB, CACHE = {"app": "web"}, {"app": "cache"}


@pytest.fixture
def zone_of(world):
    nodes = {world.node(f"{zone}{at}", labels={ZONE: zone}): zone for zone in "abc" for at in (1, 2)}
    world.policy()
    return nodes


@pytest.fixture
def pods_made(world, operator):
    return lambda: operator.metric("patternvne_placements_total", policy=world.name)


def web(replicas, cpu="1", **spec):
    return templated("web", replicas, cpu, {"labels": WEB}, **spec)


@pytest.mark.parametrize("more", [{}, {"minDomains": 3}, {"whenUnsatisfiable": "ScheduleAnyway"}], ids=str)
def test_vms_spread_over_the_zones_and_a_lost_one_returns_to_its_own(world, zone_of, pods_made, more):
    nodes = world.run("r", web(6, topologySpreadConstraints=[spread(ZONE, WEB) | more]))

    assert sorted(map(zone_of.get, nodes.values())) == list("aabbcc")
    assert len(set(nodes.values())) == 3
    assert pods_made() == 6
    lost = world.pod("r", "web-2")
    world.admin.delete(world.pod_path(lost))
    eventually(lambda: world.uids("r").get("web-2") not in (None, lost["metadata"]["uid"]), "its replacement")
    assert zone_of[world.running("r")["web-2"]] == zone_of[nodes["web-2"]]


def test_a_spread_can_select_the_request_by_our_own_labels(world, zone_of):
    ours = spread(ZONE, {}, matchLabelKeys=["patternvne.io/request"])

    for name in ("first", "second"):
        nodes = world.run(name, templated(replicas=3, topologySpreadConstraints=[ours]))
        assert sorted(map(zone_of.get, nodes.values())) == list("abc")


def test_a_refusal_names_the_rule_and_a_new_zone_ends_it(world, zone_of):
    world.request("r", web(4, affinity=apart(term(ZONE, WEB))))

    assert "its pod anti-affinity" in world.message("r", "Pending", "TooFewNodes")
    assert world.pods() == []
    zone_of[world.node("d1", labels={ZONE: "d"})] = "d"
    assert sorted(map(zone_of.get, world.running("r").values())) == list("abcd")


def test_each_web_server_joins_a_cache_of_the_same_request(world, zone_of, pods_made):
    caches = templated("cache", 3, "2", {"labels": CACHE}, affinity=apart(term(HOST, CACHE)))
    nodes = world.run("r", web(3, "4", affinity=near(term(HOST, CACHE)) | apart(term(HOST, WEB))), caches)

    of_web, of_cache = ({nodes[f"{group}-{at}"] for at in range(3)} for group in ("web", "cache"))
    assert of_web == of_cache
    assert (len(of_web), pods_made()) == (3, 6)


def test_a_request_runs_once_the_pod_that_it_must_join_has_come(world, zone_of):
    world.request("r", web(2, affinity=near(term(ZONE, CACHE))))
    assert "its pod affinity" in world.message("r", "Pending", "NoEligibleNode")

    world.foreign_pod("cache", f"{world.name}-b2", metadata={"labels": CACHE})
    assert set(map(zone_of.get, world.running("r").values())) == {"b"}


def test_an_edit_is_not_kept_out_by_the_vms_that_it_replaces(world, zone_of, pods_made):
    shy = apart(term(ZONE, WEB))
    world.run("r", templated("web", 3, metadata={"labels": WEB, "finalizers": [HOLD]}, affinity=shy))
    old = world.pods("r")

    world.edit("r", web(3, affinity=shy, containers=[container(image="app:2")]))
    eventually(
        lambda: all("deletionTimestamp" in world.admin.get(world.pod_path(pod))["metadata"] for pod in old), "them"
    )
    stays(lambda: pods_made() <= 6)
    for pod in old:
        world.let_go(pod)
    assert sorted(map(zone_of.get, world.running("r").values())) == list("abc")
    assert pods_made() == 6
