"""Pods that are lost, and how soon their VMs come back. A lost pod is deleted, which leaves its VM missing."""

from collections.abc import Iterable
from typing import NamedTuple

from pattern_vne.controller.pod_health import Ending
from pattern_vne.controller.requests.memory import Loss
from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.vm_pods import VmPod


class _BackOff(NamedTuple):
    free: int
    """How many losses in a row cost no wait."""
    first: float
    longest: float
    forgotten_after: float


_BACK_OFFS = {
    Ending.CRASHED: _BackOff(1, 10.0, 300.0, 600.0),  # the kubelet's own figures for a container
    Ending.REFUSED: _BackOff(1, 10.0, 45.0, 120.0),
    Ending.DISRUPTED: _BackOff(5, 2.0, 10.0, 30.0),  # only so that something which removes each new pod starts no storm
}


def note_losses(turn: Turn, pods: Iterable[VmPod]) -> None:
    """Pods that have ended or are going, by no decision of ours."""
    back = {pod.vm for pod in turn.live} if turn.memory.losses else set()
    kept = {vm: loss for vm, loss in turn.memory.losses.items() if _is_recent(loss, turn.now) or vm not in back}
    turn.remember(losses=kept)
    departed, launch = {pod.uid for pod in turn.around.departed}, turn.memory.launch
    ours = turn.memory.deleting | {pod.uid for pod in (launch.replaces if launch else ())}
    for pod in pods:
        is_lost = pod.ending or pod.is_terminating or pod.uid in departed
        if is_lost and pod.ending is not Ending.DONE and pod.uid not in ours:
            cause = turn.around.evicted.get(pod.uid) or (pod.trouble if pod.ending else "its pod was deleted")
            _note(turn, pod, pod.ending or Ending.DISRUPTED, cause)


def drop_lost_pods(turn: Turn) -> None:
    ended = (pod for pod in turn.pods if pod.ending not in (None, Ending.DONE) and not pod.is_terminating)
    turn.delete((pod for pod in ended if pod.vm not in turn.memory.finished), "Ended before its time")
    lose(turn, [pod for pod in turn.live if pod.node not in turn.around.nodes], "Its node is gone")


def lose(turn: Turn, pods: list[VmPod], why: str) -> None:
    """Delete pods that are not to blame, so that their VMs are placed again."""
    turn.delete(pods, why)
    for pod in pods:
        _note(turn, pod, Ending.DISRUPTED, why.lower())


def _note(turn: Turn, pod: VmPod, ending: Ending, cause: str) -> None:
    last = turn.memory.losses.get(pod.vm)
    if pod.attempt < turn.memory.attempts.get(pod.vm, 0) or (last and last.attempt >= pod.attempt):
        return  # it has a successor, or has been counted
    streak, rule = (
        last.streak + 1 if last and last.ending is ending and _is_recent(last, turn.now) else 1,
        _BACK_OFFS[ending],
    )
    pause = min(rule.first * 2.0 ** min(streak - rule.free - 1, 20), rule.longest) if streak > rule.free else 0.0
    was_put_out = ending is Ending.REFUSED or cause.startswith("Evicted")
    cause = cause or "its containers have ended"
    loss = Loss(
        pod.attempt, ending, streak, turn.now, turn.now + pause, cause, pod.template, pod.node if was_put_out else ""
    )
    turn.remember(losses={**turn.memory.losses, pod.vm: loss})


def _is_recent(loss: Loss, now: float) -> bool:
    return now < loss.back_at + _BACK_OFFS[loss.ending].forgotten_after
