"""Whether a node is likely to be empty before the policy's window closes. It is pure."""

from collections import Counter
from statistics import fmean

from pattern_vne.controller.disruption.progress import Turn
from pattern_vne.controller.disruption.replacing import wait_for_predecessor
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.windows import open_until

_OUR_PART = 3.0
"""The dry runs and writes of one move."""
_CAUTION = 1.5


def is_time_for(turn: Turn, step: int) -> bool:
    """For the rest of the nodes that are begun, too."""
    if not turn.repack.windows:
        return True
    moves, progress = turn.command.moves, turn.progress
    steps = {step, *(moves[each].step for each in (*progress.under_way, *progress.ended))}
    so_far = fmean([each.took for each in progress.ended.values() if each.old] or [0.0])
    by_workload = Counter[str]()
    for each in (each for each in turn.moves_left() if moves[each].step in steps):
        pod = turn.pod_for(each)
        by_workload[moves[each].controller] += round(max(_seconds_for(turn, pod) if pod else turn.margin, so_far))
    needed = max(by_workload.total() / turn.repack.max_parallel_moves, *by_workload.values())
    return turn.now + _CAUTION * needed <= open_until(turn.repack.windows, turn.now)


def _seconds_for(turn: Turn, pod: PodInfo) -> float:
    """It is taken to start as fast as it did. One that has failed a probe since then no longer shows how fast."""
    candidates = turn.seen.candidates
    to_ready = pod.ready_since - pod.created
    workload = candidates.inventory.workloads.get(pod.pod.controller_uid)
    waits = (workload.min_ready_seconds if workload else 0) + (
        0 if candidates.may_surge(pod) else wait_for_predecessor(pod)
    )
    return _OUR_PART + (to_ready if 0 <= to_ready <= turn.patience else turn.margin) + waits
