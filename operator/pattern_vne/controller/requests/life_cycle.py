"""What happens to a request next. It does no I/O, reads no clock and changes nothing.

It looks only at the present, so a missed event costs nothing, and a crash needs no journal: pods stay gated until all
of them are seen, and the gated pods of a request that cannot be completed are deleted.
"""

from collections.abc import Sequence
from random import Random

from pattern_vne.controller.pod_health import Ending
from pattern_vne.controller.requests.actions import (
    Action,
    Check,
    Count,
    Create,
    Place,
    Rank,
    Release,
    Remember,
    Reroute,
)
from pattern_vne.controller.requests.adoption import adopt
from pattern_vne.controller.requests.binding import awaits_victims, drop_unbindable_pods
from pattern_vne.controller.requests.connections import connect_before_launch, keep_connected
from pattern_vne.controller.requests.losses import drop_lost_pods, note_losses
from pattern_vne.controller.requests.memory import BindFailures, Comparison, Finished, Launch, Memory, Network
from pattern_vne.controller.requests.outcomes import committed
from pattern_vne.controller.requests.rolling import advance_rolling_update
from pattern_vne.controller.requests.status import report
from pattern_vne.controller.requests.stored_status import restored
from pattern_vne.controller.requests.turn import Surroundings, Turn
from pattern_vne.controller.revision import NEVER, Cause, Revision
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.history import History
from pattern_vne.model.node import UNREACHABLE
from pattern_vne.model.request import group_of

_RECHECKS_A_SECOND = 10


def next_actions(
    spec: Spec, pods: Sequence[VmPod], memory: Memory | None, around: Surroundings, now: float
) -> list[Action]:
    turn = Turn(
        spec,
        pods,
        memory or restored(spec, pods, now, preempts=bool(around.policy and around.policy.preempts)),
        around,
        now,
    )
    _take_in(turn)
    _count(turn)
    if turn.memory.launch and not turn.memory.is_busy:
        _advance(turn, turn.memory.launch)
    if not (turn.memory.launch or turn.memory.is_busy):
        drop_unbindable_pods(turn)
        drop_lost_pods(turn)
        adoptions = adopt(turn)
        _give_up(turn)
        if turn.memory.applied:
            _keep_whole(turn, turn.memory.applied)
        keep_connected(turn, adoptions)
    if not turn.memory.launch:
        _wait(turn)
    report(turn)
    return turn.actions if turn.memory is memory else [Remember(turn.memory), *turn.actions]


def _take_in(turn: Turn) -> None:
    """A new spec, and what the pods tell that must outlast them."""
    spec, memory, seen = turn.spec, turn.memory, (*turn.around.departed, *turn.pods)
    if spec.generation != memory.generation:
        turn.remember(generation=spec.generation, edit=spec.revision, is_rejected=False, bind_failures=BindFailures())
        turn.remember(waiting_since=memory.waiting_since and turn.now, losses={})
    attempts, finished = dict(memory.attempts), dict(memory.finished)
    for pod in seen:
        attempts[pod.vm] = max(attempts.get(pod.vm, -1), pod.attempt)
        if pod.ending is Ending.DONE and pod.uid not in memory.deleting:
            finished[pod.vm] = Finished(pod.node, pod.template, pod.phase)
    note_losses(turn, seen)
    gated = {pod.uid for pod in turn.pods if pod.is_gated}
    turn.remember(
        attempts=attempts,
        finished=finished,
        deleting=memory.deleting and memory.deleting & {pod.uid for pod in turn.pods},
        released_at={uid: moment for uid, moment in memory.released_at.items() if uid in gated},
    )


def _count(turn: Turn) -> None:
    """Once for each spec, when its real size is known. A policy that does not exist gets no history."""
    edit, launch = turn.memory.edit, turn.memory.launch
    if edit is None or edit.generation == turn.memory.counted_generation or not turn.around.has_policy:
        return
    is_launched = launch is not None and launch.is_checked and launch.revision.generation == edit.generation
    if edit.is_checked or is_launched or (edit.obstacle and edit.obstacle.reason != Cause.INVALID_SPEC):
        turn.actions.append(Count(newly_asked(turn.memory)))
        turn.remember(counted_generation=edit.generation)


def newly_asked(memory: Memory) -> History:
    is_new = memory.generation != memory.counted_generation
    asked = History.of([memory.edit.request] if memory.edit and is_new else [])
    for unchanged in History.of([memory.applied.request]).weights if memory.applied else ():
        asked.weights.pop(unchanged, None)
    return asked


def _advance(turn: Turn, launch: Launch) -> None:
    """Check, delete what it replaces, wait for that room, create."""
    memory, revision = turn.memory, launch.revision
    if not (revision.generation == memory.generation or memory.is_applied_as(revision)):
        turn.remember(launch=None)
        return
    if not launch.is_checked:
        # An edit is refused whole, so it is checked for the VMs that a rolling update will come to, too.
        later = [] if memory.is_applied_as(revision) else [pod.vm for pod in turn.compare(revision).stale]
        turn.actions.append(Check(revision, sorted(set(map(group_of, [*launch.placements, *later]))), launch))
        turn.remember(is_busy=True)
        return
    if launch.replaces:
        turn.memory = committed(memory, turn.pods)
        replaced = {pod.uid for pod in launch.replaces}
        leaving = [pod for pod in turn.pods if pod.uid in replaced]
        turn.delete(leaving, "Replaced")
        if launch.placements and any(_is_worth_waiting_for(turn, launch, pod) for pod in leaving):
            if turn.memory.edit and not turn.memory.edit.obstacle:  # a newer edit ends the wait
                turn.remember(launch=None)
            return
    if not _has_predecessors(turn, launch):
        turn.actions.append(Create(launch, connect_before_launch(turn, launch)))
        turn.remember(is_busy=True)


def _is_worth_waiting_for(turn: Turn, launch: Launch, pod: VmPod) -> bool:
    """Its room, host ports and volumes are not free until it has gone, which it never will from a node that is down."""
    node = turn.around.nodes.get(pod.node)
    is_down = node is None or any(taint.key == UNREACHABLE.key for taint in node.taints)
    return not is_down or any(each.node == pod.node for each in launch.placements.values())


def _has_predecessors(turn: Turn, launch: Launch) -> bool:
    """No VM runs twice: a create whose answer was lost may have worked after all, and a deletion may be on its way."""
    pods = [pod for pod in turn.pods if pod.vm in launch.placements and not (pod.is_terminating or pod.ending)]
    if pods and launch.placements.keys() & turn.compare(launch.revision).current.keys():
        turn.remember(launch=None)
    else:
        turn.delete(pods, "Replaced")
    return bool(pods)


def _give_up(turn: Turn) -> None:
    """Nothing stays half-started for a spec that cannot be completed now."""
    memory, applied = turn.memory, turn.memory.applied
    whole = turn.compare(applied) if applied else None
    is_applied_stuck = bool(applied and applied.obstacle and whole and whole.missing)
    is_edit_stuck = not memory.is_applied and (memory.edit is None or memory.edit.obstacle is not None)
    if not memory.has_started and (is_applied_stuck or (is_edit_stuck and applied is None)):
        turn.delete(turn.live, "Rolled back")
        turn.remember(edit=memory.wanted, applied=None, previous=None, updating={}, network=Network())
    elif is_applied_stuck or is_edit_stuck:
        keeps = {pod.uid for pod in whole.current.values()} if whole and not whole.missing else set()
        unreleased = (pod for pod in turn.live if pod.is_gated and pod.uid not in memory.released_at)
        turn.delete((pod for pod in unreleased if pod.uid not in keeps), "Never released")


def _keep_whole(turn: Turn, applied: Revision) -> None:
    pods = turn.compare(applied)
    if turn.memory.is_applied:
        turn.delete(pods.outdated, "Not in the spec")
        turn.remember(finished=pods.done)
        old_runs = (pod for pod in turn.pods if pod.ending and pod.vm not in pods.done)
        turn.delete(old_runs, "Finished under an earlier spec")
    advance_rolling_update(turn, applied, pods)
    crashed = {vm for vm, loss in turn.memory.losses.items() if loss.ending is Ending.CRASHED}
    if crashed.issuperset(pods.missing) and all(
        pod.phase == "Running" or pod.vm in crashed for pod in pods.current.values()
    ):
        ran_whole = turn.memory.started_generation if pods.stale else applied.generation
        turn.remember(started_generation=max(ran_whole, 1), bind_failures=BindFailures())
    if awaits_victims(turn):  # the scheduler would preempt for our pods on its own, and less gently
        return
    turn.remember(preemption=None)
    # While another's gate holds one pod, lifting ours would let the rest start without it.
    if pods.missing or any(pod.other_gates for pod in pods.current.values()):
        return
    released_at = turn.memory.released_at
    gated = [pod for pod in pods.current.values() if pod.is_gated and pod.uid not in released_at]
    if gated and not any(pod.uid in turn.around.displaced for pod in gated):
        turn.remember(released_at={**released_at, **{pod.uid: turn.now for pod in gated}})
        turn.actions.append(Release(gated))
    _keep_routed(turn, applied, pods)


def _keep_routed(turn: Turn, applied: Revision, pods: Comparison) -> None:
    """A VM has finished, or the fabric has changed. If there are no new routes, the old reservation stands."""
    network = turn.memory.network
    if turn.around.policy is None:
        return
    if turn.around.network_inputs(applied, pods.nodes) == network.inputs:
        turn.remember(network=network._replace(problem=None))
    elif not (network.problem and turn.is_before(network.problem.retry_at)):
        turn.actions.append(Reroute(applied))


def _wait(turn: Turn) -> None:
    """Under preemption, priority goes first. Then come lost VMs and what is half done, then the longest wait."""
    memory, spec = turn.memory, turn.spec
    missing = turn.compare(memory.applied).missing if memory.applied else []
    paused = memory.backing_off(missing, turn.now)
    for vm in memory.losses.keys() & paused:
        turn.is_before(memory.losses[vm].back_at)
    is_repair = len(missing) > len(paused) or bool(memory.updating)
    if not is_repair and (memory.edit is None or memory.is_rejected):
        turn.remember(waiting_since=None)
        return
    is_first = spec.generation == 1 and not memory.has_started
    since = memory.waiting_since or (spec.arrival[0] if is_first else turn.now)
    turn.remember(waiting_since=since)
    tries = [
        (each.generation, each.needs, bool(each.obstacle and turn.is_before(each.obstacle.retry_at)))
        for each in memory.revisions
    ]
    _recheck(turn)
    pods = {pod.uid for pod in turn.live}, {pod.uid for pod in turn.around.strays if not pod.ending}
    situation = (tries, pods, paused, memory.updating, memory.bind_failures.nodes)
    is_urgent = is_repair or (memory.applied is None and bool(turn.pods))
    preempts = turn.around.policy and turn.around.policy.preempts
    priority = max(each.priority for each in memory.revisions) if preempts else 0
    turn.actions.append(Place(Rank(-priority, not is_urgent, since, spec.arrival[1]), situation))


def _recheck(turn: Turn) -> None:
    """What admission makes of a template can change. A long queue takes turns, so that waiting stays cheap."""
    for revision in turn.memory.revisions:
        if revision.obstacle and revision.recheck_after != NEVER and not turn.memory.is_busy:
            longest = turn.around.waiting // 100 * 100 / _RECHECKS_A_SECOND  # rounded, or each arrival would move it
            if not turn.is_before(revision.recheck_after + longest * Random(turn.spec.owner.uid).random()):
                turn.actions.append(Check(revision, list(revision.hashes), None))
                turn.remember(is_busy=True)
