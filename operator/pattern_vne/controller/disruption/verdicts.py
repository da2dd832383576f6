"""What a policy's status says of its repacking. It is pure."""

from pattern_vne.controller.disruption.progress import Phase, Progress
from pattern_vne.controller.disruption.record import Record
from pattern_vne.kube.conditions import Verdict, timestamp
from pattern_vne.model.policy import Policy
from pattern_vne.model.resources import Json
from pattern_vne.model.windows import next_opening, open_until, problem_with
from pattern_vne.model.wording import count, listing
from pattern_vne.repacking.rounds.command import Command
from pattern_vne.repacking.rounds.messages import Answer

NO_GATE = Verdict(
    False,
    "GateNotInstalled",
    "pods are not gated, so a replacement could not be steered: apply `vne manifests --pack-pods`, "
    "or set spec.repack.surge to move Deployments without it",
)
_MOST_BLOCKERS = 10
_STAGES = {Phase.STANDING_IN: "StandingIn", Phase.EVICTING: "Evicting", Phase.REPLACING: "Replacing"}


def failed(why: str) -> Verdict:
    return Verdict(False, "Failed", why)


def hindrance(
    policy: Policy | None, lacking: Verdict | None, record: Record, now: float, *, has_gate: bool = True
) -> Verdict | None:
    """Why nothing may move."""
    if not (policy and policy.repack.enabled):
        return Verdict(False, "Disabled", "spec.repack.enabled is false" if policy else "the policy is invalid")
    if not (has_gate or policy.repack.surge):
        return NO_GATE
    if lacking:
        return lacking
    windows = policy.repack.windows
    if problem := problem_with(windows):
        return Verdict(False, "InvalidWindow", problem)
    if now >= open_until(windows, now):
        return Verdict(True, "OutsideWindow", f"nothing moves until {timestamp(next_opening(windows, now))}")
    if now >= record.refills.until:
        return None
    namespaces, until = listing(record.refills.namespaces, 5), timestamp(record.refills.until)
    culprits = f"pods that we do not place, in {namespaces}, refill the nodes that we empty"
    remedy = "opt them in" if has_gate else "install the packing gate, or have those nodes removed sooner"
    return Verdict(False, "Refilled", f"{culprits}: {remedy}. Nothing moves until {until}")


def out_of_time(answer: Answer) -> Verdict:
    return Verdict(True, "WindowTooShort", f"{_nodes(answer)}; no node is likely to be empty before the window closes")


def _nodes(answer: Answer) -> str:
    return f"{count(answer.nodes_in_use, 'node')} in use, and {answer.nodes_needed:,} needed"


def moves_under_way(command: Command, progress: Progress) -> list[Json]:
    """Those that have been recorded."""
    found = []
    for index, move in sorted(progress.under_way.items()):
        if move.record_before is not None:
            planned, stage = command.moves[index], _STAGES.get(move.phase, "Beginning")
            entry = {"pod": move.old.key, "from": planned.source, "to": planned.target, "stage": stage}
            found.append(entry | ({"standIn": move.stand_in} if move.stand_in else {}))
    return found


def moving(command: Command, index: int) -> Verdict:
    move = command.moves[index]
    pods = sum(each.step == move.step for each in command.moves)
    return Verdict(True, "Moving", f"moving {count(pods, 'pod')} {command.purpose_of(move)}")


def after_round(answer: Answer, moves_left: int, moves_made: int, surprise: str) -> Verdict:
    """`answer` is the round's last plan, and `surprise` is what stopped that."""
    nodes = _nodes(answer)
    if answer.command.moves and not moves_made:
        return failed(f"{nodes}; every plan of this round was stopped, the last because {surprise}")
    if answer.command.moves:
        return Verdict(True, "Moving", f"{nodes}; the rest follows in the next round")
    if answer.nodes_needed < answer.nodes_in_use:
        return Verdict(True, "MoveLimit", f"{nodes}; the {count(moves_left, 'move')} left this hour would empty none")
    held = next((each for each in answer.blockers if each.stays), None)
    why = f"; {count(held.nodes, 'node')} held by a pod that {held.reason}" if held else ""
    return Verdict(True, "Packed", nodes + why)


def findings(answer: Answer) -> Json:
    blockers = [
        {"reason": each.reason, "nodes": each.nodes, "example": each.example}
        | ({"releasedBy": list(each.released_by)} if each.released_by else {})
        for each in answer.blockers[:_MOST_BLOCKERS]
    ]
    return {"nodesInUse": answer.nodes_in_use, "nodesNeeded": answer.nodes_needed, "blockedBy": blockers}


def for_earlier_crd(repack: Json) -> Json:
    def without(fields: Json, *names: str) -> Json:
        return {name: value for name, value in fields.items() if name not in names}

    blockers = [without(each, "releasedBy") for each in repack.get("blockedBy", ())]
    return without(repack, "nodesFreed", "underWay") | ({"blockedBy": blockers} if blockers else {})
