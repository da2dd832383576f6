"""Choosing an ordinary pod's node and booking its room, or saying why no node is named."""

from typing import NamedTuple

from pattern_vne.controller.state.moves import Booking
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.state import State
from pattern_vne.kube import gate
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
    waits_for: str | None = None
    """The pod that it replaces, which has yet to go before the booked room can be taken; or the stand-in for it."""
    is_booked: bool = False

    @property
    def explanation(self) -> str:
        if self.node is None:
            return f"is left to the scheduler: {self.note['why']}"
        if self.is_booked:
            return f"goes to {self.node}, where room was booked for its move"
        pattern = f", in the pattern {self.note['pattern']}" if "pattern" in self.note else ""
        return f"goes to {self.node}, by the step {self.note['step']}{pattern}"


def choose(state: State, key: str, uid: str, pod: Pod, policy: str) -> Choice:
    """Admission control and held room are for requests: they never hold an ordinary pod back."""
    if stand_in := state.moves.hold_as_surplus(key, pod):
        return Choice(None, {gate.SURPLUS: True}, waits_for=stand_in)
    pool = state.pools.pool(policy)
    if pool is None:
        why = "its PatternPolicy is invalid" if policy in state.pools.policies else "its PatternPolicy does not exist"
        return Choice(None, {"why": why})
    nominated_before = state.pods.charge_of(key)
    with state.pools.set_aside([nominated_before] if nominated_before else []):
        booking = _booking_for(state, key, pod)
        if booking and pool.policy.repack.enabled and _is_barred_by_predecessor(state, booking, pod):
            state.moves.wait_for_booking(pod.controller_uid, key)
            return Choice(None, {"booked": booking.charge.node}, waits_for=booking.predecessor.key)
        if booking:
            state.moves.unbook(pod.controller_uid)
        outcome = _place(state, pool, uid, pod, booking.charge.node if booking else None)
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
    is_booked = booking is not None and booking.charge.node == outcome.node
    return Choice(outcome.node, note, is_demand=True, is_booked=is_booked)


def _booking_for(state: State, key: str, pod: Pod) -> Booking | None:
    """Only one pod waits for it. Any other is there for a lost sibling or a scale-up, and must start at once."""
    booking = state.moves.booking_for(pod)
    waiter = state.inventory.pods.get(booking.waiter) if booking and booking.waiter else None
    return None if waiter and waiter.key != key and not waiter.pod.is_terminating else booking


def _is_barred_by_predecessor(state: State, booking: Booking, pod: Pod) -> bool:
    """The scheduler counts a terminating pod in an anti-affinity. Once it had gone, it would pick the emptiest node."""
    old, cluster = state.inventory.pods.get(booking.predecessor.key), state.pools.cluster
    charge = state.pods.charge_of(old.key) if old and old.uid == booking.predecessor.uid else None
    if charge is None:
        return False
    with state.pools.set_aside([booking.charge]):
        if cluster.allows(pod, booking.charge.node) is None:
            return False
        with state.pools.set_aside([charge]):
            return cluster.allows(pod, booking.charge.node) is None


def _place(state: State, pool: Pool, uid: str, pod: Pod, target: str | None) -> Placement | Refusal:
    """In the room that was booked for it, if it replaces a pod that we moved; else off nodes that are being emptied."""
    kept, emptying = state.moves.kept_from(uid), state.moves.emptying
    if target and isinstance(booked := pool.place_pod(pod, pool.ledger.rows.keys() - {target}), Placement):
        return booked
    if emptying and isinstance(elsewhere := pool.place_pod(pod, kept | emptying), Placement):
        return elsewhere
    return pool.place_pod(pod, kept)
