"""Which waiting requests are tried again. A try is dear on a large pool, so a long queue must need few."""

import asyncio

import pytest

from pattern_vne.controller import clock
from pattern_vne.controller.requests.actions import Place, Rank
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.requests.queue import Queue
from pattern_vne.controller.revision import Obstacle
from pattern_vne.controller.state.state import State
from pattern_vne.kube.kinds import key_of
from pattern_vne.model.embedding import Reason
from tests.controller.objects import OWNER, foreign_pod, node, policy, request, spec


class FullPool:
    """Two nodes of 8 cores, each filled by two pods, and one request that waits. It stands in for the runner."""

    def __init__(self, asked):
        self.state, self.tries = State(), 0
        self.state.see_policy(policy())
        for name in ("n0", "n1"):
            self.state.see_node(node(name))
            for half in "ab":
                self.state.pods.see(foreign_pod(name + half, name, 4))
        self.state.see_request(request(asked))
        self.spec, self.memories = self.state.requests[OWNER], Memories(self.state)
        refused = self.spec.revision._replace(obstacle=Obstacle(Reason.INSUFFICIENT_RESOURCES, "full"))
        self.memories.set(self.spec, Memory(generation=1, edit=refused))
        self.queue = Queue(self.state, self.memories, self.decide)
        self.queue.join(self.spec, Place(Rank(0, True, clock.now(), 0), None))
        assert self.is_tried()

    def decide(self, spec, held, may_take):
        self.tries += 1
        return True

    def end(self, *pods):
        for name in pods:
            self.state.pods.forget(key_of(foreign_pod(name, name[:2], 4)))

    def is_tried(self):
        before = self.tries
        asyncio.run(self.queue.serve())
        return self.tries > before


CASES = {
    "nothing ends": (spec(1, "4"), [], False),
    "no VM fits": (spec(1, "5"), ["n0a"], False),
    "its one VM fits": (spec(1, "4"), ["n0a"], True),
    "one of two fits": (spec(2, "4"), ["n0a"], False),
    "both fit one node": (spec(2, "2"), ["n0a"], True),
    "but may not share it": (spec(2, "2", maxPerNode=1), ["n0a"], False),
    "both fit on two nodes": (spec(2, "4", maxPerNode=1), ["n0a", "n1a"], True),
}


@pytest.mark.parametrize(("asked", "ending", "is_tried"), CASES.values(), ids=CASES)
def test_a_request_is_tried_again_only_when_every_vm_has_a_place(asked, ending, is_tried):
    pool = FullPool(asked)
    pool.end(*ending)
    assert pool.is_tried() == is_tried


def test_room_that_frees_bit_by_bit_adds_up():
    pool = FullPool(spec(2, "4"))
    pool.end("n0a")
    assert not pool.is_tried()
    pool.end("n1a")
    assert pool.is_tried()


def test_a_new_node_is_worth_a_try_since_the_reason_may_change():
    pool = FullPool(spec(5, "4"))
    pool.state.see_node(node("n2"))
    assert pool.is_tried()
    pool.end("n0a")
    assert not pool.is_tried()


def test_a_request_that_has_run_is_tried_for_any_one_of_its_lost_vms():
    pool = FullPool(spec(2, "4"))
    pool.memories.update(pool.spec, Memory._replace, started_generation=1)
    pool.end("n0a")
    assert pool.is_tried()
