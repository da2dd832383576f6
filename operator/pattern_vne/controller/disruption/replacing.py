"""Whether a move's new pod is available where it should be, or the move has gone wrong. It is pure."""

from typing import NamedTuple

from pattern_vne.controller.disruption.progress import CONTROLLERS_LAG, Turn, Underway
from pattern_vne.model.pod_info import PodInfo, Stage

_ENDPOINTS_LAG = 1.0
"""For proxies to learn of a stand-in, before its old pod leaves their lists."""
_SURPLUS_LAG = 0.5
"""For the pod to show that a ReplicaSet was already making as it got the stand-in."""


class Finding(NamedTuple):
    replacement: PodInfo | None = None
    is_done: bool = False
    harm: str = ""
    """Worded to follow `the replacement` or `the stand-in`."""


def judge_stand_in(turn: Turn, index: int, move: Underway) -> Finding:
    """Before the eviction. It is done once the old pod may go."""
    target, inventory = turn.command.moves[index].target, turn.seen.candidates.inventory
    info = inventory.pods.get(move.stand_in)
    if info is None and move.replacement_uid is None:
        return Finding(harm="never showed" if turn.now > move.started_at + turn.patience else "")
    if info is None or info.pod.is_terminating:
        return Finding(harm="has ended")
    if info.traits.stand_in is None:
        return Finding(harm="was settled by another")
    trouble = turn.seen.troubles.get(info.uid)
    if info.is_bound and info.node != target:
        return Finding(harm=f"went to {info.node}, not {target}")
    if info.stage is Stage.UNSCHEDULABLE and not info.node:
        return Finding(harm=f"was turned down for {target}")
    if trouble and trouble.is_crash:
        return Finding(harm=f"is failing: {trouble.message}")
    if turn.now + turn.margin >= info.traits.stand_in.settle_by:
        return Finding(harm=f"is overdue: {trouble.message if trouble else 'its time is up'}")
    is_known_to_proxies = move.available_at is not None and turn.now >= move.available_at + _ENDPOINTS_LAG
    return Finding(info, is_done=is_known_to_proxies and is_available(turn, move, info))


def is_available(turn: Turn, move: Underway, info: PodInfo) -> bool:
    return info.is_bound and info.is_available(_min_ready_seconds(move), turn.now)


def judge_hand_over(turn: Turn, move: Underway) -> Finding:
    """After the eviction. It is done once the ReplicaSet has the stand-in, and has deleted its own new pod."""
    inventory, controller = turn.seen.candidates.inventory, move.old.pod.controller_uid
    info, replica_set = inventory.pods.get(move.stand_in), inventory.workloads.get(controller)
    if info is None or info.pod.is_terminating:
        is_scaled_down = replica_set is None or (move.workload and replica_set.replicas < move.workload.replicas)
        return Finding(is_done=True) if is_scaled_down else Finding(harm="has ended")
    is_late = turn.now > move.evicted_at + CONTROLLERS_LAG
    if info.traits.stand_in:
        return Finding(harm="could not be handed over" if is_late else "")
    live = sum(not each.pod.is_terminating for each in inventory.pods_of(controller))
    has_surplus = replica_set is not None and live > replica_set.replicas
    return Finding(info, is_done=is_late or (turn.now >= move.evicted_at + _SURPLUS_LAG and not has_surplus))


def judge_replacement(turn: Turn, index: int, move: Underway) -> Finding:
    target, inventory = turn.command.moves[index].target, turn.seen.candidates.inventory
    new = _new_pods(turn, move)
    there = [each for each in new if each.node == target and move.replacement_uid in (None, each.uid)]
    replacement = there[0] if there else None
    if replacement and replacement.is_bound and _is_up(turn, move, replacement):
        return Finding(replacement, is_done=True)
    if replacement is None and _is_wanted_no_more(turn, move):
        return Finding(is_done=True)

    node, spec = inventory.nodes.get(target), move.trial.replacement or move.old.pod
    is_bound = replacement is not None and replacement.is_bound
    if node is None or not (is_bound or spec.constraints.admits(node)):
        return Finding(harm=f"has lost {target}")
    if move.replacement_uid and move.replacement_uid not in (each.uid for each in new):
        return Finding(harm="has ended")
    # While the workload scales up, a pod that went elsewhere may not be the one.
    if replacement is None and new and all(each.is_bound for each in new):
        return Finding(harm=f"went to {new[0].node}, not {target}")
    trouble = turn.seen.troubles.get(replacement.uid) if replacement else None
    if trouble and trouble.is_crash:
        return Finding(harm=f"is failing: {trouble.message}")
    if turn.now > _deadline(turn, move):
        why = trouble.message if trouble else "it is not available" if new else "none was made"
        return Finding(harm=f"is overdue: {why}")
    return Finding(replacement)


def _new_pods(turn: Turn, move: Underway) -> list[PodInfo]:
    """A StatefulSet's ordinal, or a VM's name, must be the old pod's."""
    old = move.old.pod
    pods = turn.seen.candidates.inventory.pods_of(old.controller_uid)
    unknown = (each for each in pods if each.uid not in move.known_pods and not each.pod.is_terminating)
    return [each for each in unknown if each.pod.own_labels == old.own_labels]


def _is_up(turn: Turn, move: Underway, replacement: PodInfo) -> bool:
    """No more is asked of it than its predecessor did."""
    if not move.old.is_ready:
        return True
    trouble = turn.seen.troubles.get(replacement.uid)
    is_crashing = trouble is not None and trouble.is_crash
    return not is_crashing and replacement.is_available(_min_ready_seconds(move), turn.now)


def _is_wanted_no_more(turn: Turn, move: Underway) -> bool:
    """The workload was scaled down or deleted meanwhile, and is whole without it."""
    inventory = turn.seen.candidates.inventory
    if move.old.is_vm:
        return inventory.request_of(move.old) is None
    if move.workload is None:
        return False
    now = inventory.workloads.get(move.workload.uid)
    if now is None:
        return True
    others = [each for each in inventory.pods_of(now.uid) if each.uid in move.known_pods and each.uid != move.old.uid]
    return now.replicas < move.workload.replicas and now.replicas <= len(others)


def _min_ready_seconds(move: Underway) -> int:
    return move.workload.min_ready_seconds if move.workload else 0


def _deadline(turn: Turn, move: Underway) -> float:
    return move.evicted_at + turn.patience + wait_for_predecessor(move.old) + _min_ready_seconds(move)


def wait_for_predecessor(old: PodInfo) -> float:
    """How long its replacement may be unable to start."""
    pod = old.pod
    may_wait = pod.controller_kind != "ReplicaSet" or bool(pod.volumes or pod.relations)
    return old.traits.grace_period if may_wait else 0
