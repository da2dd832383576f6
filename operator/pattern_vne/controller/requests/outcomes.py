"""The memory after the answer to an action. As pure as the life cycle."""

from collections.abc import Sequence
from random import Random

from pattern_vne.controller.requests.memory import Decision, Launch, Memory, Network
from pattern_vne.controller.requests.rolling import previous_revision
from pattern_vne.controller.requests.turn import Surroundings
from pattern_vne.controller.revision import NEVER, RECHECK_EVERY, Cause, Obstacle, Revision
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.embedding import Embedding, Refusal

_REWORD_AFTER = 300.0
_REROUTE_AFTER = 30.0
_MOST_SURPRISES = 3
_LONGEST_PAUSE, _LONGEST_PAUSE_FOR_THE_API = 45.0, 15.0
_ADMISSION_LAG = 2.0  # it reads LimitRanges and the like from caches of its own


def placed(memory: Memory, revision: Revision, decision: Decision, around: Surroundings) -> Memory:
    pods, found = decision.pods, decision.embedding
    nodes = pods.nodes | {vm: placement.node for vm, placement in found.placements.items()}
    # Gates cost a write a pod, so only where the request could otherwise start in part, or before its room is free.
    starting = len(found.placements) + sum(pod.is_gated for pod in pods.current.values())
    could_start_in_part = starting > 1 and not (memory.is_applied_as(revision) and memory.has_started)
    launch = Launch(
        revision,
        found.placements,
        {vm: memory.attempts.get(vm, -1) + 1 for vm in found.placements},
        tuple(decision.replaces),
        Network(found.reservation, around.network_inputs(revision, nodes)),
        is_gated=could_start_in_part or decision.preemption is not None,
        evictions=decision.evictions,
        out_of_turn=decision.out_of_turn,
        preemption=decision.preemption,
    )
    return memory._replace(launch=launch, attempts={**memory.attempts, **launch.attempts})


def refused(memory: Memory, revision: Revision, obstacle: Obstacle, now: float) -> Memory:
    before, obstacle = revision.obstacle, obstacle._replace(worded_at=now)
    # The figures in a message move with every pod; rewriting thousands of statuses for that would swamp the API.
    if before and before.reason == obstacle.reason and now - before.worded_at < _REWORD_AFTER:
        obstacle = before
    if obstacle.lacks_room and revision.rejects_when_full and not memory.is_applied_as(revision):
        memory, obstacle = memory._replace(is_rejected=True), obstacle._replace(retry_at=NEVER)
    return memory.with_revision(revision._replace(obstacle=obstacle))


def rerouted(memory: Memory, outcome: Embedding | Refusal, inputs: str, now: float) -> Memory:
    if isinstance(outcome, Embedding):
        return memory._replace(network=Network(outcome.reservation, inputs))
    problem = Obstacle(outcome.reason, outcome.message, now + _REROUTE_AFTER)
    return memory._replace(network=memory.network._replace(problem=problem))


def admission_changed(memory: Memory, now: float) -> Memory:
    for each in memory.revisions:
        due = min(each.recheck_after, now + _ADMISSION_LAG)
        memory = memory.with_revision(each._replace(recheck_after=due, outgrown=frozenset()))
    return memory


def checked(memory: Memory, admitted: Revision, is_altered: bool, now: float) -> Memory:
    """If admission has changed where the VMs can go, the decision no longer stands.

    A webhook's own rules change unseen, so what it has altered is asked about again from time to time.
    """
    launch, admitted = memory.launch, admitted._replace(recheck_after=now + RECHECK_EVERY if is_altered else NEVER)
    if launch and launch.revision.needs == admitted.needs:
        admitted = admitted._replace(surprises=0)
        return memory.with_revision(admitted)._replace(
            launch=launch._replace(revision=admitted, is_checked=True), is_busy=False
        )
    admitted = admitted._replace(surprises=admitted.surprises + bool(launch))
    if launch and admitted.surprises > _MOST_SURPRISES:
        return set_back(
            memory, admitted, Obstacle(Cause.POD_REFUSED, "admission changes its pods in another way each time"), now
        )
    return memory.with_revision(admitted)._replace(launch=None, is_busy=False)


def committed(memory: Memory, pods: Sequence[VmPod]) -> Memory:
    launch = memory.launch
    if launch is None or launch.is_committed:
        return memory
    revision = launch.revision._replace(obstacle=None, failures=0)
    if memory.is_applied_as(revision):
        memory = memory.with_revision(revision)
    else:
        edit = None if revision.generation == memory.generation else memory.edit
        memory = memory._replace(applied=revision, edit=edit, previous=previous_revision(memory, pods, revision))
    return memory._replace(network=launch.network, launch=launch._replace(is_committed=True))


def created(memory: Memory, real: Revision, pods: Sequence[VmPod]) -> Memory:
    """`real` has the sizes that the pods turned out to have."""
    preemption = memory.launch.preemption if memory.launch else None
    memory = committed(memory, pods).with_revision(real._replace(obstacle=None, failures=0))
    return memory._replace(launch=None, is_busy=False, preemption=preemption or memory.preemption)


def set_back(memory: Memory, revision: Revision, obstacle: Obstacle, now: float) -> Memory:
    """A Check or a Create has failed. Any of the API server's answers may change, so none is final."""
    if obstacle.reason == Cause.INVALID_SPEC and memory.is_applied_as(revision):
        obstacle = Obstacle(Cause.POD_REFUSED, obstacle.message)  # it ran before, so the cluster's rules changed
    longest = _LONGEST_PAUSE_FOR_THE_API if obstacle.reason == Cause.API_ERROR else _LONGEST_PAUSE
    pause = min(0.5 * 2.0 ** min(revision.failures, 30), longest)
    # Two requests that keep each other out of a quota must not come back together.
    share = Random(f"{revision.request.name} {revision.failures}").uniform(0.75, 1.0)
    paused = obstacle._replace(retry_at=now + pause * share)
    failed = revision._replace(obstacle=paused, failures=revision.failures + 1, is_checked=False, recheck_after=NEVER)
    return memory.with_revision(failed)._replace(launch=None, is_busy=False)
