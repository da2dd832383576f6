"""What a round does next: a pure function of its command, how far that has come, and what is seen.

A move waits until nothing speaks against it, is tried by dry runs, and is recorded. In a surge it then starts a
stand-in, and waits until that is available. It evicts its pod, and follows the new one to its place.

A surprise drops its own step, and harm to a workload halts all. Moves that have evicted are followed to their end, and
the round is planned again from what is there. No node is cordoned or tainted, so a crash leaves only stand-ins behind.
"""

import math

from pattern_vne.controller.disruption import replacing, snags
from pattern_vne.controller.disruption.progress import (
    CONTROLLERS_LAG,
    Action,
    Book,
    Count,
    Ended,
    Evict,
    Finish,
    Hold,
    LetGo,
    Phase,
    Progress,
    Remember,
    Reply,
    Save,
    Seen,
    StartStandIn,
    Try,
    Turn,
    Unbook,
    Underway,
)
from pattern_vne.controller.disruption.snags import Snag
from pattern_vne.controller.disruption.timing import is_time_for
from pattern_vne.model.eviction import SOON_OVER, Purpose, Stay
from pattern_vne.model.names import digest
from pattern_vne.model.stand_in import StandIn, name_for
from pattern_vne.repacking.rounds.command import Command

_TRY_QUOTA_AGAIN_AFTER = 1.0


def next_steps(command: Command, progress: Progress, seen: Seen, now: float) -> list[Action]:
    turn = Turn(command, progress, seen.record, seen, now)
    if seen.hindrance:
        turn.halt(seen.hindrance)
    for index in progress.under_way:
        _advance(turn, index)
    for index in turn.moves_left():
        if not _may_begin_another(turn):
            break
        _begin(turn, index)
    if not turn.progress.under_way:
        _finish(turn)
    return [Remember(turn.progress, turn.record), *turn.actions]


def _may_begin_another(turn: Turn) -> bool:
    progress = turn.progress
    if progress.is_halted or (progress.stopped and not progress.under_way):
        return False
    return len(progress.under_way) < turn.repack.max_parallel_moves and not _is_trying_others(turn)


def _is_trying_others(turn: Turn) -> bool:
    return any(each.phase is Phase.TRYING and each.tries_others for each in turn.progress.under_way.values())


def _begin(turn: Turn, index: int) -> None:
    planned, progress = turn.command.moves[index], turn.progress
    if index in progress.under_way or not turn.is_left(index) or not _is_due(turn, index):
        return
    pod = turn.pod_for(index)
    if pod is None:
        _end(turn, index, Ended(turn.now))
        return
    is_begun = any(turn.command.moves[each].step == planned.step for each in (*progress.under_way, *progress.ended))
    if not (is_begun or is_time_for(turn, planned.step)):
        turn.drop_step(planned.step)
        turn.progress = turn.progress._replace(is_out_of_time=True)
        return
    turn.update(index, Underway(pod))
    _advance(turn, index)


def _is_due(turn: Turn, index: int) -> bool:
    """A move that was dropped is not waited for, but those that it would have waited for are."""
    to_ask, asked = list(turn.command.moves[index].after), set[int]()
    while to_ask:
        each = to_ask.pop()
        if turn.is_left(each):
            return False
        if each not in turn.progress.ended and each not in asked:
            asked.add(each)
            to_ask += turn.command.moves[each].after
    return True


def _advance(turn: Turn, index: int) -> None:
    move = turn.progress.under_way[index]
    if move.phase is Phase.REPLACING:
        _follow_replacement(turn, index, move)
    elif move.phase is not Phase.WAITING and move.reply is None:
        return  # a call is under way
    elif move.phase is Phase.EVICTING:
        _after_eviction(turn, index, move)
    elif turn.has_booked:
        return
    elif move.phase is not Phase.WAITING or (turn.now >= move.not_before and not _is_trying_others(turn)):
        _towards_eviction(turn, index, move)


def _towards_eviction(turn: Turn, index: int, move: Underway) -> None:
    """Everything is checked again before each phase, and so last thing before the eviction."""
    pod, reply = turn.pod_for(index), move.reply or Reply()
    failed = snags.snags_in_trials(turn, {uid: each for uid, each in reply.trials.items() if uid != move.old.uid})
    own_trial = reply.trials.get(move.old.uid, move.trial)
    if not failed and Stay.OVER_QUOTA in (own_trial.stay, reply.failure):
        if snags.is_quota_in_our_use(turn, move.old):
            move = move._replace(quota_until=turn.now + CONTROLLERS_LAG)
        if turn.now < move.quota_until:
            _take_back(turn, index, move)
            again_at = turn.now + _TRY_QUOTA_AGAIN_AFTER
            turn.update(index, Underway(move.old, not_before=again_at, quota_until=move.quota_until))
            return
    if own_trial.stay:
        failed.append(Snag.of(move.old, own_trial.stay))
    if reply.failure and move.stand_in:
        failed.append(Snag.of(move.old, reply.failure))
    elif reply.failure:
        failed.append(Snag("the move could not be written to the policy's status"))
    if failed:
        _give_up(turn, index, move, failed)
    elif pod is None:
        _take_back(turn, index, move)
        _end(turn, index, Ended(turn.now))
    elif move.stand_in:
        _follow_stand_in(turn, index, move._replace(old=pod))
    else:
        move = move._replace(old=pod, trial=own_trial)
        _go_on_if_clear(turn, index, move._replace(surges=snags.can_surge(turn, index, move)))


def _go_on_if_clear(turn: Turn, index: int, move: Underway) -> None:
    snag = snags.snag_before_eviction(turn, index, move)
    if snag is None:
        _next_phase(turn, index, move._replace(snagged_at=None, reply=None))
    else:
        _wait_or_give_up(turn, index, move, snag)


def _wait_or_give_up(turn: Turn, index: int, move: Underway, snag: Snag) -> None:
    since = turn.now if move.snagged_at is None else move.snagged_at
    if turn.now < since + snag.patience:
        turn.update(index, move._replace(snagged_at=since))
    else:
        _give_up(turn, index, move, [snag])


def _next_phase(turn: Turn, index: int, move: Underway) -> None:
    planned = turn.command.moves[index]
    if move.phase is Phase.WAITING:
        pods = [*filter(None, map(turn.pod_for, _moves_to_try(turn, index)))]
        turn.update(index, move._replace(phase=Phase.TRYING, tries_others=len(pods) > 1))
        turn.actions.append(Try(index, pods))
        turn.progress = turn.progress._replace(tried_steps=turn.progress.tried_steps | {planned.step})
    elif move.phase is Phase.TRYING or not (move.surges or _is_recorded_as_harm(turn, move)):
        _record(turn, index, move)
    elif move.phase is Phase.RECORDING and move.surges:
        _start_stand_in(turn, index, _with_workload(turn, move))
    else:
        turn.update(index, _with_workload(turn, move)._replace(phase=Phase.EVICTING))
        if not (move.old.is_vm or move.stand_in):  # a request books for its VM, with its links
            turn.actions.append(Book(move.old, planned.target, move.trial.replacement or move.old.pod))
        turn.actions.append(Evict(index, move.old, move.stand_in))


def _moves_to_try(turn: Turn, index: int) -> list[int]:
    """All before the first, since a step may pay only with later ones; a step's before it is begun; else the one."""
    step, tried = turn.command.moves[index].step, turn.progress.tried_steps
    if step in tried:
        return [index]
    return turn.moves_left(step if tried else None)


def _record(turn: Turn, index: int, move: Underway) -> None:
    """Written first, so that it holds if we die midway. Without a stand-in it is harm until it is seen to be none."""
    if move.record_before is None:
        move = move._replace(record_before=turn.record, recorded_at=turn.now)
        turn.record = turn.record.with_move(turn.now)
    if not move.surges:
        _leave_alone(turn, move)
    turn.update(index, move._replace(phase=Phase.RECORDING))
    turn.actions.append(Save(index))


def _is_recorded_as_harm(turn: Turn, move: Underway) -> bool:
    """It is not, if it was still to be a surge when it was recorded."""
    return turn.record.is_left_alone(move.old.pod.controller_uid, turn.now)


def _leave_alone(turn: Turn, move: Underway) -> None:
    if not _is_recorded_as_harm(turn, move):
        turn.record = turn.record.with_harm(move.old.pod.controller_uid, move.trial.workload, turn.now)


def _with_workload(turn: Turn, move: Underway) -> Underway:
    inventory, controller = turn.seen.candidates.inventory, move.old.pod.controller_uid
    known = frozenset(each.uid for each in inventory.pods_of(controller) if each.key != move.stand_in)
    return move._replace(workload=inventory.workloads.get(controller), known_pods=known)


def _start_stand_in(turn: Turn, index: int, move: Underway) -> None:
    old, template = move.old, move.trial.stand_in
    assert template
    key = f"{old.pod.namespace}/{name_for(template, digest([old.uid, turn.now], 5))}"
    time_allowed = turn.patience + (move.workload.min_ready_seconds if move.workload else 0) + turn.margin
    settle_by = math.ceil(turn.now + time_allowed)
    mark = StandIn(old.traits.controller_name, old.pod.controller_uid, old.name, old.uid, settle_by)
    turn.update(index, move._replace(phase=Phase.STANDING_IN, stand_in=key, started_at=turn.now))
    turn.actions.append(StartStandIn(index, key, turn.command.moves[index].target, mark, move.trial))


def _follow_stand_in(turn: Turn, index: int, move: Underway) -> None:
    finding = replacing.judge_stand_in(turn, index, move)
    if finding.harm:
        why = f"the stand-in for {move.old.key} {finding.harm}"
        _give_up(turn, index, move, [Snag(why, controller=move.old.pod.controller_uid, stay=Stay.HARMED)])
        return
    if info := finding.replacement:
        since = (move.available_at or turn.now) if replacing.is_available(turn, move, info) else None
        move = move._replace(replacement_uid=info.uid, available_at=since)
    if finding.is_done:
        _go_on_if_clear(turn, index, move)
    elif snag := snags.snag_while_standing_in(turn, index, move):
        _wait_or_give_up(turn, index, move, snag)
    else:
        turn.update(index, move._replace(snagged_at=None))


def _after_eviction(turn: Turn, index: int, move: Underway) -> None:
    reply = move.reply or Reply()
    if reply.failure and not reply.is_unsure:
        turn.actions.append(Unbook(move.old.pod.controller_uid))
        _give_up(turn, index, move, [Snag.of(move.old, reply.failure)])
        return
    if move.stand_in:
        turn.actions.append(LetGo(move.stand_in, is_withdrawn=False))
    move = move._replace(phase=Phase.REPLACING, evicted_at=turn.now)
    turn.update(index, move)
    _follow_replacement(turn, index, move)


def _follow_replacement(turn: Turn, index: int, move: Underway) -> None:
    controller = move.old.pod.controller_uid
    if move.reply and move.reply.is_unsure and turn.pod_for(index):
        if turn.now >= move.evicted_at + CONTROLLERS_LAG:
            # The record stands, since an eviction that was held up on its way may yet arrive.
            turn.actions.append(Unbook(controller))
            turn.drop(index)
            turn.halt(f"the eviction of {move.old.key} failed")
        return
    finding = replacing.judge_hand_over(turn, move) if move.stand_in else replacing.judge_replacement(turn, index, move)
    if finding.harm:
        turn.actions += [Unbook(controller), Count("harmed")]
        _leave_alone(turn, move)
        turn.drop(index)
        turn.halt(f"the {'stand-in for' if move.stand_in else 'replacement of'} {move.old.key} {finding.harm}")
    elif finding.is_done:
        turn.actions += [Unbook(controller), Count("moved")]
        turn.record = turn.record.without_harm(controller, move.record_before or turn.record)
        _end(turn, index, Ended(turn.now, finding.replacement, move.old, turn.now - move.recorded_at))
    elif finding.replacement:
        turn.update(index, move._replace(replacement_uid=finding.replacement.uid))


def _end(turn: Turn, index: int, ended: Ended) -> None:
    turn.end(index, ended)
    command, progress, step = turn.command, turn.progress, turn.command.moves[index].step
    if command.room_for or step in progress.dropped_steps or turn.moves_left(step):
        return
    is_our_doing = any(each.old for move, each in progress.ended.items() if command.moves[move].step == step)
    if is_our_doing and not snags.stranger_on(turn, command.empties[step]):
        turn.record = turn.record._replace(nodes_freed=turn.record.nodes_freed + 1)
        turn.actions.append(Count("freed"))


def _give_up(turn: Turn, index: int, move: Underway, found: list[Snag]) -> None:
    """The pod is untouched."""
    _take_back(turn, index, move)
    turn.drop(index)
    # A refusal is about one pod, and whoever evicts remembers it. Its siblings may still go.
    turn.actions += [Hold(each.controller, each.stay) for each in found if each.stay and each.stay is not Stay.REFUSED]
    turn.drop_step(turn.command.moves[index].step, found[0].why)
    controller, (first, *_) = move.old.pod.controller_uid, found
    # Or each round would start a stand-in in vain. A rollout, or scaling, says nothing about the next try.
    has_started = move.replacement_uid is not None or first.stay is Stay.HARMED
    if move.stand_in and has_started and first.controller == controller and first.stay is not Stay.CHANGING:
        _leave_alone(turn, move)
        turn.progress = turn.progress._replace(failed_workloads=turn.progress.failed_workloads | {controller})


def _take_back(turn: Turn, index: int, move: Underway) -> None:
    if move.record_before is None:
        return
    if move.stand_in:
        turn.actions.append(LetGo(move.stand_in, is_withdrawn=True))
    if move.replacement_uid:
        turn.actions.append(Count("withdrawn"))
        turn.record = turn.record.with_move_withdrawn()
    else:
        turn.record = turn.record.without_move(move.recorded_at)
    turn.record = turn.record.without_harm(turn.command.moves[index].controller, move.record_before)


def _finish(turn: Turn) -> None:
    progress, room_for = turn.progress, turn.command.room_for
    if not (progress.stopped or progress.is_out_of_time) and room_for and turn.seen.is_room_wanted:
        if turn.now < max((each.at for each in progress.ended.values()), default=turn.now) + turn.patience:
            return
        turn.record = turn.record.with_harm(room_for.uid, room_for.name, turn.now)
        turn.halt(f"the room that was made did not let {room_for.name} in")
    if turn.seen.hindrance or not _is_settling(turn):
        turn.actions.append(Finish(turn.progress.stopped, progress.is_out_of_time))


def _is_settling(turn: Turn) -> bool:
    """The next plan would take a workload that we have just moved to be scaling, or to have spent its budget."""
    candidates = turn.seen.candidates
    recent = (each.replacement for each in turn.progress.ended.values() if turn.now < each.at + CONTROLLERS_LAG)
    pods = (candidates.inventory.pods.get(each.key) for each in recent if each)
    return any(candidates.why_stay(each, Purpose.REPACK) in SOON_OVER for each in pods if each)
