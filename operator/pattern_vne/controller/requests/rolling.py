"""Rolling updates: whose turn it is, and as what a VM comes back that is lost before its turn."""

from collections import Counter
from collections.abc import Sequence

from pattern_vne.controller.requests.memory import Comparison, Memory
from pattern_vne.controller.requests.turn import Turn
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.eviction import Candidate, Purpose, why_stay
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.request import group_of

_BUDGET_POLL = 1.0


def advance_rolling_update(turn: Turn, applied: Revision, pods: Comparison) -> None:
    due = _due(turn, applied, pods) if pods.stale else []
    turn.remember(updating={pod.uid: pod.is_ready for pod in due})
    previous = turn.memory.previous
    if previous and not returning(turn.memory, pods):
        turn.remember(previous=previous._replace(obstacle=None) if pods.stale else None)
    if applied.obstacle and not (due or pods.missing):
        turn.remember(applied=applied._replace(obstacle=None))


def _due(turn: Turn, applied: Revision, pods: Comparison) -> list[VmPod]:
    """The highest numbers first. A pod that is down already costs nothing, which is how a revert mends a bad step."""

    def is_up(pod: VmPod) -> bool:
        is_crashing = pod.crash is not None and turn.is_before(pod.crash.until)
        return pod.is_ready and not is_crashing and pod.uid not in turn.around.evicted

    stale, added = {pod.uid for pod in pods.stale}, yet_to_add(turn.memory, pods)
    unready = [pod for pod in pods.current.values() if not is_up(pod)]
    down = Counter(map(group_of, [*(pod.vm for pod in unready), *({*pods.missing} - added)]))
    unproven = Counter(group_of(pod.vm) for pod in unready if pod.uid not in stale)
    proven = {group_of(pod.vm) for pod in pods.current.values() if pod.uid not in stale and is_up(pod)}
    spent, due = Counter[str](), []
    for pod in sorted(pods.stale, key=lambda pod: (is_up(pod), -len(pod.vm), [-ord(each) for each in pod.vm])):
        group, costs = group_of(pod.vm), is_up(pod)
        at_risk = down[group] if costs else 0 if group in proven else unproven[group]
        if at_risk >= applied.rolling[group]:
            continue
        covers = turn.around.budgets.get(pod.uid, ()) if costs else ()
        left = [each._replace(allows=max(each.allows - spent[each.name], 0)) for each in covers]
        candidate = Candidate(PodInfo(pod.name, pod.uid, pod.node, pod.parsed), left)
        is_over_own = costs and applied.budget is not None and down.total() >= applied.budget
        if is_over_own or why_stay(candidate, Purpose.UPDATE):
            turn.is_before((turn.now // _BUDGET_POLL + 1) * _BUDGET_POLL if covers else turn.now)
            continue
        due.append(pod)
        unproven[group] += 1
        down[group] += costs
        spent.update(each.name for each in covers)
    return due


def yet_to_add(memory: Memory, pods: Comparison) -> set[str]:
    """VMs that the edit adds may have to wait for the room that the update frees, so they are not counted as down."""
    if not (memory.previous and pods.stale):
        return set()
    return {*pods.missing} - {vm for group in memory.previous.request.groups for vm in group.vms}


def returning(memory: Memory, pods: Comparison) -> list[str]:
    """The missing VMs that come back under the previous spec, so that a bad template spreads no further."""
    previous, applied = memory.previous, memory.applied
    if not (previous and applied and pods.missing):
        return []
    rolling = {
        name for name in applied.rolling if previous.hashes.get(name, applied.hashes[name]) != applied.hashes[name]
    }
    had = {vm for name in rolling for vm in previous.group(name).vms}
    stale = {pod.uid for pod in pods.stale}
    in_doubt = {group_of(pod.vm) for pod in pods.current.values() if not pod.is_ready and pod.uid not in stale}

    def was_previous(vm: str) -> bool:
        loss = memory.losses.get(vm)  # a new leader has none
        return loss.template == previous.hashes[group_of(vm)] if loss else group_of(vm) in in_doubt

    return [vm for vm in pods.missing if vm in had and was_previous(vm)]


def previous_revision(memory: Memory, pods: Sequence[VmPod], edit: Revision) -> Revision | None:
    """Of the specs before an edit, the one that most of the ready pods which it has yet to replace were made from."""
    proven = [pod for pod in memory.compare(pods, edit).stale if pod.is_ready] if edit.rolling else []

    def pods_of(revision: Revision) -> int:
        return sum(revision.hashes.get(group_of(pod.vm)) == pod.template for pod in proven)

    best = max(filter(None, (memory.previous, memory.applied)), key=pods_of, default=None)
    return best._replace(obstacle=None) if best and pods_of(best) else None


def update_progress(memory: Memory, pods: Comparison) -> str | None:
    """As `2/5`, of the groups that roll, while some VM has yet to get its new pod."""
    if not (memory.applied and pods.stale):
        return None
    rolling = memory.applied.rolling
    vms = sum(group.replicas for group in memory.applied.request.groups if group.name in rolling)
    behind = len(pods.stale) + sum(group_of(vm) in rolling for vm in pods.missing)
    return f"{vms - behind}/{vms}"
