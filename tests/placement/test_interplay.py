"""Spread and affinity in a request's templates, which hold for the request as a whole."""

import itertools
import random
from collections import Counter

import pytest

from pattern_vne.model.embedding import Embedding, Reason
from pattern_vne.model.node import parse_node
from pattern_vne.model.request import Link, Request
from tests.placement.builders import state_of, where
from tests.placement.constraints.objects import HOST, ZONE, apart, near, node, pod, rather, spread, term
from tests.placement.constraints.scene import Scene, vms

WEB, CACHE = {"app": "web"}, {"app": "cache"}
ZONED = [node(f"{zone}{at}", zone) for zone in "abc" for at in (1, 2)]
LINKED = pytest.mark.parametrize("links", [(), (Link("vm", "vm", 10**6),)], ids=["alone", "linked"])


def spreading(replicas, *spreads, cpu="1", name="vm", **spec):
    return vms(pod(WEB, cpu=cpu, topologySpreadConstraints=list(spreads), **spec), replicas, name)


def zones(names):
    return "".join(name[0] for name in names)


@LINKED
@pytest.mark.parametrize("when", ["DoNotSchedule", "ScheduleAnyway"])
def test_vms_that_spread_over_zones_land_in_each_and_pack_within_them(when, links):
    placed = Scene(*ZONED).place(spreading(6, spread(ZONE, WEB, when=when)), links=links)
    assert placed == ["a1", "a1", "b1", "b1", "c1", "c1"]


def test_a_lost_vm_returns_to_the_zone_that_lacks_one():
    scene, group = Scene(*ZONED), spreading(3, spread(ZONE, WEB))
    for name in ("a1", "c1"):
        scene.cluster.add(name, group.pod)
    outcome = scene.pool.place(Request("r", (group,)), kept={"vm-0": "a1", "vm-2": "c1"})
    assert where(outcome) == {"vm-1": "b1"}


def test_a_full_zone_stops_a_spread_and_the_refusal_names_it():
    scene = Scene(*ZONED, pod(cpu="8", nodeName="c1"), pod(cpu="8", nodeName="c2"))
    refusal = scene.place(spreading(3, spread(ZONE, WEB)))
    assert (refusal.reason, refusal.message) == (
        Reason.TOO_FEW_NODES,
        f"Only 2 of 3 VMs could be placed: for the next of VM group vm, its spread over {ZONE} rules out every node "
        "that has room.",
    )
    assert zones(scene.place(spreading(2, spread(ZONE, WEB)))) == "ab"


@pytest.mark.parametrize(
    ("more", "is_placed"), [({}, True), ({"minDomains": 3}, False), ({"nodeAffinityPolicy": "Ignore"}, False)]
)
def test_a_request_spreads_over_the_domains_of_its_pool(more, is_placed):
    scene = Scene(*ZONED[:4])
    scene.cluster.set_node(parse_node(node("elsewhere", "c")))
    assert isinstance(scene.place(spreading(4, spread(ZONE, WEB, **more))), list) is is_placed


@LINKED
def test_anti_affinity_keeps_vms_apart_and_is_not_held_against_them_afterwards(links):
    scene, shy = Scene(*ZONED), pod(WEB, affinity=apart(term(ZONE, WEB)))
    assert "its pod anti-affinity" in scene.place(vms(shy, 4), links=links).message
    assert zones(placed := scene.place(vms(shy, 3), links=links)) == "abc"
    assert all(scene.pool.admits(vms(shy, 3), name) for name in placed)


@LINKED
def test_vms_that_must_share_a_zone_start_in_one_that_holds_them_all(links):
    crowded = [node(f"a{at}", f"a{at}", cpu=4) for at in range(200)]
    huddling = pod(WEB, cpu="3", affinity=near(term(ZONE, WEB)))
    assert zones(Scene(*crowded, *ZONED[2:4]).place(vms(huddling, 4), links=links)) == "bbbb"


def test_each_cache_leaves_room_for_the_web_server_that_must_join_it():
    scene = Scene(*(node(f"small{at}", cpu=2) for at in range(200)), *ZONED)
    cache = vms(pod(CACHE, cpu="2", affinity=apart(term(HOST, CACHE))), 3, "cache")
    web = vms(pod(WEB, cpu="4", affinity=near(term(HOST, CACHE)) | apart(term(HOST, WEB))), 3, "web")
    assert scene.place(web, cache) == ["a1", "a1", "a2", "a2", "b1", "b1"]


def test_a_vm_waits_for_the_pod_that_it_must_join():
    scene, follower = Scene(*ZONED), vms(pod(WEB, affinity=near(term(HOST, CACHE))))
    refusal = scene.place(follower)
    assert (refusal.reason, "its pod affinity" in refusal.message) == (Reason.NO_ELIGIBLE_NODE, True)
    scene.see(pod(CACHE, nodeName="b2"))
    assert scene.place(follower) == ["b2"]


def test_preferred_anti_affinity_parts_vms_while_there_are_nodes():
    shy = pod(WEB, affinity=rather("podAntiAffinity", term(HOST, WEB)))
    assert Scene(*ZONED[:2]).place(vms(shy, 4)) == ["a1", "a1", "a2", "a2"]


class Puzzle:
    """A small request whose rules are judged here without the Cluster: on the end state, and by trying every one."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.nodes = {f"{rng.choice('abc')}{at}": rng.choice([2, 3, 4, 6]) for at in range(4)}
        self.groups = []
        for at in range(2):
            kinds = rng.sample(["spread", "apart", "near"], rng.randint(0, 2))
            # A spread selects its own group; affinity, that or the group before.
            targets = {"spread": at, "apart": rng.randrange(2), "near": rng.randint(0, at)}
            rules = {kind: (rng.choice([HOST, ZONE]), targets[kind]) for kind in kinds}
            self.groups.append((rng.randint(1, 3), rng.randint(1, 2), rules))

    def request(self):
        groups = []
        for at, (replicas, cpu, rules) in enumerate(self.groups):
            terms = {kind: (key, {"group": str(target)}) for kind, (key, target) in rules.items()}
            affinity = {}
            for make in (near, apart):
                affinity |= make(term(*terms[make.__name__])) if make.__name__ in terms else {}
            spreads = [spread(*terms["spread"])] if "spread" in terms else []
            made = pod({"group": str(at)}, cpu=str(cpu), affinity=affinity, topologySpreadConstraints=spreads)
            groups.append(vms(made, replicas, f"g{at}"))
        return Request("r", tuple(groups))

    def is_solved_by(self, placed):
        used = Counter()
        for (_, cpu, _), names in zip(self.groups, placed, strict=True):
            used.update({name: cpu * names.count(name) for name in names})
        rules = ((at, kind, *rule) for at, (_, _, each) in enumerate(self.groups) for kind, rule in each.items())
        return all(used[name] <= cpu for name, cpu in self.nodes.items()) and all(
            self._holds(placed, *r) for r in rules
        )

    def _holds(self, placed, at, kind, key, target):
        own, theirs, domains = (
            Counter(name if key == HOST else name[0] for name in names)
            for names in (placed[at], placed[target], self.nodes)
        )
        if kind == "spread":
            return max(own.values()) - min(own[each] for each in domains) <= 1
        if kind == "apart":
            return max(own.values()) == 1 if at == target else not own.keys() & theirs.keys()
        return len(own) == 1 if at == target else own.keys() <= theirs.keys()

    def has_a_solution(self):
        each = (itertools.combinations_with_replacement(self.nodes, replicas) for replicas, _, _ in self.groups)
        return any(map(self.is_solved_by, itertools.product(*each)))


def test_a_small_request_is_placed_if_any_placement_keeps_its_rules_and_only_so():
    outcomes = Counter()
    for seed in range(200):
        puzzle = Puzzle(seed)
        scene, asked = Scene(*(node(name, name[0], cpu) for name, cpu in puzzle.nodes.items())), puzzle.request()
        before, outcome = state_of(scene.pool), scene.pool.place(asked)
        if isinstance(outcome, Embedding):
            assert puzzle.is_solved_by([[where(outcome)[vm] for vm in group.vms] for group in asked.groups]), seed
            scene.pool.release(outcome)
        else:
            assert not puzzle.has_a_solution(), (seed, outcome)
            assert outcome.reason is not Reason.NO_SLOT
        assert state_of(scene.pool) == before
        assert scene.allowed(pod(affinity=apart(term(HOST, {})))) == set(puzzle.nodes)  # nothing is left in the Cluster
        outcomes[type(outcome)] += 1
    assert min(outcomes.values()) > 40
