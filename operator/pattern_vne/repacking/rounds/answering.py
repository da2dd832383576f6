"""From the operator's state to a command, by the snapshot and the search that `vne advise --policy` uses."""

from collections.abc import Iterator
from dataclasses import replace

from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Purpose, Stay
from pattern_vne.model.pod_info import PodInfo, Stage
from pattern_vne.repacking.rounds.command import Command, RoomFor, link_moves
from pattern_vne.repacking.rounds.holding import blockers_of
from pattern_vne.repacking.rounds.messages import Answer, Question, Waiter
from pattern_vne.repacking.rounds.planning import Round, plan_round
from pattern_vne.repacking.snapshot import Resident, Snapshot, take_snapshot


def answer(question: Question) -> Answer:
    candidates = question.candidates
    snapshot = take_snapshot(candidates, Purpose.REPACK, question.pool)
    booked = (Resident(f"(a new pod on {node})", node, pod, Stay.UNBOUND) for node, pod in question.booked)
    snapshot = replace(snapshot, pods=(*snapshot.pods, *booked))
    waiters = [each for each in (*question.requests, *_waiting_pods(candidates)) if each.uid not in candidates.held]
    planned = plan_round(snapshot, question.most_moves, waiters)

    hops = ([(move.pod, move.source, move.target) for move in step.moves] for step in planned.steps)
    moves = link_moves(candidates.inventory, hops)
    if planned.room_for:
        name = next(each.name for each in waiters if each.uid == planned.room_for)
        command = Command(moves, room_for=RoomFor(planned.room_for, name, planned.room_on))
    else:
        command = Command(moves, empties=[step.node for step in planned.steps])
    blockers = blockers_of(candidates, snapshot, planned.holds)
    explanations = _explanations(snapshot, planned) if question.explains else []
    return Answer(command, planned.nodes_in_use, planned.nodes_needed, blockers, explanations)


def _waiting_pods(candidates: Candidates) -> Iterator[Waiter]:
    """In the scheduler's order. One that is nominated has its room already, and only waits for its victims to go."""

    def is_ours(info: PodInfo) -> bool:
        pod, inventory = info.pod, candidates.inventory
        is_exempt = info.traits.is_never_gated or pod.unjudgeable or pod.namespace in inventory.own_namespaces
        return not is_exempt and inventory.has_opted_in(pod) and candidates.is_under_policy(info)

    turned_down = (each for each in candidates.inventory.pods.values() if each.stage is Stage.UNSCHEDULABLE)
    waiting = [each for each in turned_down if not (each.node or each.pod.is_terminating) and is_ours(each)]
    for info in sorted(waiting, key=lambda each: (-each.pod.priority, each.created, each.key)):
        yield Waiter(info.uid, (info.pod,), name=f"the pod {info.key}")


def _explanations(snapshot: Snapshot, planned: Round) -> list[tuple[str, str, str]]:
    """The pods that may not move, and for each other node that stays in use, the pod that keeps it so."""
    reasons = {each.key: (each.key, each.node, str(each.stays)) for each in snapshot.pods if each.stays}
    reasons |= {each.pod: (each.pod, each.node, each.reason) for each in planned.holds}
    return sorted(reasons.values())
