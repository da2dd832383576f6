"""Choosing an ordinary pod's node and booking its room, or saying why no node is named."""

from typing import NamedTuple

from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.state import State
from pattern_vne.model.embedding import Placement, Reason, Refusal
from pattern_vne.model.pod import Pod
from pattern_vne.model.resources import Json
from pattern_vne.placement.pool import Pool


class Choice(NamedTuple):
    node: str | None
    note: Json
    """For the pod's annotation."""
    is_demand: bool = False
    """The pool could take it, now or once there is room, so the plan should learn of its shape."""
    lacks_volume: bool = False


def choose(state: State, key: str, uid: str, pod: Pod, policy: str) -> Choice:
    """Admission control and held room are for requests: they never hold an ordinary pod back."""
    pool = state.pools.pool(policy)
    if pool is None:
        why = "its PatternPolicy is invalid" if policy in state.pools.policies else "its PatternPolicy does not exist"
        return Choice(None, {"why": why})
    nominated_before = state.pods.charge_of(key)
    with state.pools.set_aside([nominated_before] if nominated_before else []):
        outcome = _place(state, pool, uid, pod)
    if isinstance(outcome, Refusal):
        lacks_room, lacks_volume = (
            outcome.reason is each for each in (Reason.INSUFFICIENT_RESOURCES, Reason.VOLUME_NOT_READY)
        )
        return Choice(None, {"why": outcome.message[:400]}, lacks_room, lacks_volume)
    state.pods.book(uid, Charge(outcome.node, outcome.load, pod))
    pool.remove(outcome.node, outcome.load)  # only now, so that the node is never empty in between and keeps its scheme
    note = {"node": outcome.node, "step": outcome.step.value} | (
        {"pattern": outcome.pattern} if outcome.pattern else {}
    )
    return Choice(outcome.node, note, is_demand=True)


def _place(state: State, pool: Pool, uid: str, pod: Pod) -> Placement | Refusal:
    """In the room that was booked for it, if it replaces a pod that we moved; else off nodes that are being emptied."""
    kept, emptying = state.moves.kept_from(uid), state.moves.emptying
    target = state.moves.take(pod.controller_uid)
    if target and isinstance(booked := pool.place_pod(pod, pool.ledger.rows.keys() - {target}), Placement):
        return booked
    if emptying and isinstance(elsewhere := pool.place_pod(pod, kept | emptying), Placement):
        return elsewhere
    return pool.place_pod(pod, kept)
