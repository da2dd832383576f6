"""Which pods are lost. A lost pod is deleted, which leaves its VM missing, which queues the request."""

from pattern_vne.controller.requests.memory import BindFailures, Memory
from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.revision import NEVER
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.policy import Policy

# A scheduler that has not looked at a pod is down or behind, and a new pod would only join the back of its queue.
_UNSEEN_PATIENCE = 4
_BACKLOG_PATIENCE = 40
_AVOID_FOR = 10
_LONGEST_AVOIDANCE = 24 * 3600.0


def drop_lost_pods(turn: Turn) -> None:
    memory, around, timeout = turn.memory, turn.around, max((turn.around.policy or Policy()).bind_timeout, 1.0)
    stopped = [pod for pod in turn.pods if pod.was_stopped and not pod.is_terminating]
    failed = [pod for pod in stopped if pod.was_refused and pod.uid not in memory.deleting]
    turn.delete((pod for pod in stopped if pod.vm not in memory.finished), "Stopped by its node")
    turn.delete((pod for pod in turn.live if pod.node not in around.nodes), "Its node is gone")
    # Affinity reserves nothing. Where the ledger shows why a pod cannot bind, there is no point in waiting.
    turn.delete((pod for pod in turn.live if pod.uid in around.displaced), "Its room was taken")
    unbound = [pod for pod in turn.live if not pod.is_bound]
    late = [pod for pod in unbound if turn.now >= bind_deadline(memory, pod, timeout, around.last_bound_at)]
    turn.delete(late, "Not bound in time")
    if len(unbound) > len(late):
        # Deadlines move with the scheduler's progress. On a grid, a request gets one timer rather than one a move.
        turned_down = (pod.ungated_at + timeout for pod in unbound if pod.is_unschedulable and pod not in late)
        turn.is_before(min((turn.now // timeout + 1) * timeout, min(turned_down, default=NEVER)))
    if late or failed:
        turn.remember(bind_failures=_with_another_round(memory, late + failed, turn.now, timeout))
    failures = turn.memory.bind_failures
    if failures.nodes and not turn.is_before(failures.forgiven_at):
        turn.remember(bind_failures=failures._replace(nodes=frozenset()))


def bind_deadline(memory: Memory, pod: VmPod, timeout: float, last_bound_at: float) -> float:
    """A pod that only waits its turn is left alone: replacing a burst's worth of them would deepen the backlog."""
    since = memory.released_at.get(pod.uid, NEVER) if pod.is_gated else pod.ungated_at
    if pod.is_unschedulable:
        return since + timeout
    if memory.write_problem:
        return since + timeout * _UNSEEN_PATIENCE
    latest = since + timeout * _BACKLOG_PATIENCE
    return latest if pod.is_gated else min(max(since, last_bound_at) + timeout * _UNSEEN_PATIENCE, latest)


def _with_another_round(memory: Memory, pods: list[VmPod], now: float, timeout: float) -> BindFailures:
    before, first = memory.bind_failures, pods[0]
    pause = min(timeout * _AVOID_FOR * 2.0 ** min(before.rounds, 20), _LONGEST_AVOIDANCE)
    cause = first.trouble or memory.write_problem or "the scheduler has not looked at it"
    message = f"{first.vm} could not start on {first.node}: {cause}"
    return BindFailures(before.rounds + 1, before.nodes | {pod.node for pod in pods}, message, now + pause)
