"""All that can speak against a move that was planned, up to the moment of its eviction. It is pure."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

from pattern_vne.controller.disruption.progress import CONTROLLERS_LAG, Hop, Phase, Trial, Turn, Underway
from pattern_vne.model.eviction import SOON_OVER, Purpose, Stay
from pattern_vne.model.gating import SYSTEM_NAMESPACE
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo


class Snag(NamedTuple):
    why: str
    patience: float = 0.0
    """For how long it is worth waiting."""
    controller: str = ""
    stay: Stay | None = None

    @classmethod
    def of(cls, info: PodInfo, stay: Stay, patience: float = 0.0, detail: str = "") -> "Snag":
        return cls(f"{info.key} {stay}{detail}", patience, info.pod.controller_uid, stay)


def snag_before_eviction(turn: Turn, index: int, move: Underway) -> Snag | None:
    if snag := _is_called_off(turn, index):
        return snag
    if move.record_before is None and not turn.record.moves_left(turn.repack.max_moves_per_hour, turn.now):
        return Snag("the hour's moves are spent")
    if not move.surges and move.trial.without_surge:
        return Snag.of(move.old, move.trial.without_surge)
    snag = _gain_is_lost(turn, index) or _pod_stays(turn, index, move) or _kept_off(turn, index, move)
    return snag or _another_system_pod_moves(turn, move)


def snag_while_standing_in(turn: Turn, index: int, move: Underway) -> Snag | None:
    """Only what is quick to see. All the rest is asked once the stand-in is available."""
    if snag := _is_called_off(turn, index):
        return snag
    stay = turn.seen.candidates.why_stay(move.old, Purpose.REPACK, surges=True, stand_in=move.stand_in)
    if stay is Stay.CHANGING:
        return Snag.of(move.old, stay, CONTROLLERS_LAG)
    return Snag.of(move.old, stay) if stay and stay not in SOON_OVER else None


def can_surge(turn: Turn, index: int, move: Underway) -> bool:
    """A bar that will pass is waited for."""
    is_admitted = move.phase is Phase.WAITING or move.trial.stand_in is not None
    if not (is_admitted and turn.seen.candidates.may_surge(move.old)):
        return False
    if turn.seen.candidates.needs_surge(move.old):
        return True
    (obstacle,) = turn.seen.obstacles([_hop(turn, index, move.old, surges=True)])
    return not (obstacle and obstacle.bars_only_surge and not obstacle.is_passing)


def _is_called_off(turn: Turn, index: int) -> Snag | None:
    progress = turn.progress
    is_off = progress.is_halted or turn.command.moves[index].step in progress.dropped_steps
    return Snag(progress.stopped) if is_off else None


def _another_system_pod_moves(turn: Turn, move: Underway) -> Snag | None:
    """Under another policy, or under an earlier leader."""
    if not move.old.traits.is_system_pod or move.stand_in:
        return None
    other = next((key for key in turn.seen.stand_ins if key.startswith(f"{SYSTEM_NAMESPACE}/")), None)
    return Snag(f"the stand-in {other} is yet to be settled", turn.patience) if other else None


def _gain_is_lost(turn: Turn, index: int) -> Snag | None:
    """The plan is as old as its search and the moves before this one."""
    command, inventory = turn.command, turn.seen.candidates.inventory
    step = command.moves[index].step
    left = turn.moves_left(step)
    for each in left:
        target = inventory.nodes.get(command.moves[each].target)
        if target is None or target.is_next_to_go:
            return Snag(f"{command.moves[each].target} has gone, or another tool is taking it away")
    if command.room_for:
        return None if turn.seen.is_room_wanted else Snag(f"{command.room_for.name} waits no longer")
    node = command.empties[step]
    if node not in inventory.nodes:
        return Snag(f"{node} has gone")
    stranger = stranger_on(turn, node, but=index)
    return Snag(f"{stranger.key} has come to {node}") if stranger else None


def stranger_on(turn: Turn, node: str, but: int | None = None) -> PodInfo | None:
    """A pod there that the command does not move. A new pod of a workload that we are moving may only be passing."""
    moves, inventory = turn.command.moves, turn.seen.candidates.inventory
    leaving = {pod.uid for each in turn.moves_left() if moves[each].source == node and (pod := turn.pod_for(each))}
    passing = {each.pod.controller_uid for each in turn.unsettled(but)}
    for pod in inventory.pods_on(node):
        is_known = pod.uid in leaving or pod.traits.belongs_to_node or pod.pod.controller_uid in passing
        if not (is_known or pod.pod.is_terminating):
            return pod
    return None


def _pod_stays(turn: Turn, index: int, move: Underway) -> Snag | None:
    """Its own pod, or any other that its step has yet to move: without that one, this move gains nothing."""
    candidates, under_way = turn.seen.candidates, {**turn.progress.under_way, index: move}
    unsettled_by_us = {tie for each in turn.unsettled(index) if each.uid != move.old.uid for tie in _ties(turn, each)}
    waited_for = None
    for each in turn.moves_left(turn.command.moves[index].step):
        pod, begun = turn.pod_for(each), under_way.get(each)
        if pod is None or (each != index and begun and begun.has_room):
            continue
        if pod.pod.controller_uid in turn.progress.failed_workloads:
            return Snag.of(pod, Stay.HARMED)
        if each == index:
            stay = candidates.why_stay(pod, Purpose.REPACK, surges=move.surges, stand_in=move.stand_in)
        else:
            stay = candidates.why_stay(pod, Purpose.REPACK)
        if stay is None:
            continue
        is_our_doing = each != index and _is_unsettled(turn, pod, move, unsettled_by_us)
        if stay not in SOON_OVER:
            return Snag.of(pod, stay)
        if not is_our_doing:
            waited_for = waited_for or Snag.of(pod, stay, CONTROLLERS_LAG)
    return waited_for


def _is_unsettled(turn: Turn, pod: PodInfo, move: Underway, by_others: set[Hashable]) -> bool:
    by_this = _ties(turn, move.old) if move.stand_in else set()
    return not _ties(turn, pod).isdisjoint(by_others | by_this)


def _ties(turn: Turn, info: PodInfo) -> set[Hashable]:
    budgets = turn.seen.candidates.inventory.budgets_of(info.pod)
    return {info.pod.controller_uid, *((info.pod.namespace, each.name) for each in budgets)}


def _kept_off(turn: Turn, index: int, move: Underway) -> Snag | None:
    """From its target, or a later pod of its step from that one's. Room that is about to be free is waited for."""
    step, hops = turn.command.moves[index].step, _hops_from(turn, index, move)
    # Where no gate holds it, the pod that a ReplicaSet makes at a hand-over has a node for a moment.
    patience = CONTROLLERS_LAG if turn.repack.surge and turn.unsettled(index) else 0.0
    waited_for = None
    for (each, hop), obstacle in zip(hops.items(), turn.seen.obstacles([*hops.values()]), strict=True):
        if obstacle is None or turn.command.moves[each].step != step:
            continue
        snag = Snag.of(hop.old, Stay.KEPT_OFF, patience, f", {hop.target}: {obstacle.rule}")
        if not obstacle.is_passing:
            return snag
        if each == index:
            waited_for = snag._replace(patience=turn.patience)
    return waited_for


def _hops_from(turn: Turn, index: int, move: Underway) -> dict[int, Hop]:
    """That move; then the rest of its step, after the moves of other steps that those wait for."""
    moves, left, candidates = turn.command.moves, turn.moves_left(), turn.seen.candidates
    wanted = set(turn.moves_left(moves[index].step))
    for each in reversed(left):
        wanted.update(moves[each].after if each in wanted else ())
    under_way = {**turn.progress.under_way, index: move}
    hops: dict[int, Hop] = {}
    for each in (index, *(each for each in left if each in wanted and each != index)):
        previous, begun = moves[each].previous, under_way.get(each)
        pod = hops[previous].old if previous in hops else turn.pod_for(each)
        if pod is None:
            continue
        surges = begun.surges if begun else candidates.may_surge(pod) and candidates.needs_surge(pod)
        hops[each] = _hop(turn, each, pod, surges)._replace(has_room=bool(begun and begun.has_room))
        if previous in hops and hops[previous].has_room:
            del hops[each]  # its pod is the one that is starting, which it is too soon to judge
    return hops


def _hop(turn: Turn, index: int, pod: PodInfo, surges: bool) -> Hop:
    planned = turn.command.moves[index]
    return Hop(pod, turn.progress.replacements.get(pod.uid) or _unpinned(pod), planned.source, planned.target, surges)


def _unpinned(info: PodInfo) -> Pod:
    return replace(info.pod, pinned_to="") if info.is_vm else info.pod


def snags_in_trials(turn: Turn, trials: Mapping[str, Trial]) -> list[Snag]:
    """All of them, so that one more plan is enough."""
    pods = filter(None, map(turn.pod_for, turn.moves_left() if trials else ()))
    found = []
    for pod in pods:
        stay = trials.get(pod.uid, Trial()).stay
        if stay and not (stay is Stay.OVER_QUOTA and is_quota_in_our_use(turn, pod)):
            found.append(Snag.of(pod, stay))
    return found


def is_quota_in_our_use(turn: Turn, info: PodInfo) -> bool:
    """A stand-in counts against its namespace's quota, and so does an evicted pod until it has ended."""
    pods = turn.seen.candidates.inventory.pods
    moving = [move.old for move in turn.progress.under_way.values() if move.has_room and move.old.uid != info.uid]
    for ended in turn.progress.ended.values():
        if ended.old:
            is_ending = ended.old.key in pods and pods[ended.old.key].uid == ended.old.uid
            if turn.now < ended.at + (turn.patience if is_ending else CONTROLLERS_LAG):
                moving.append(ended.old)
    return any(each.pod.namespace == info.pod.namespace for each in moving)
