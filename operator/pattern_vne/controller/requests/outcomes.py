"""The memory after the answer to an action. As pure as the life cycle."""

from random import Random

from pattern_vne.controller.requests.memory import Comparison, Launch, Memory, Network
from pattern_vne.controller.requests.turn import Surroundings
from pattern_vne.controller.revision import NEVER, RECHECK_EVERY, Cause, Obstacle, Revision
from pattern_vne.model.embedding import Embedding, Refusal

_REWORD_AFTER = 300.0
_REROUTE_AFTER = 30.0
_LONGEST_PAUSE, _LONGEST_PAUSE_FOR_THE_API = 45.0, 15.0
_ADMISSION_LAG = 2.0  # it reads LimitRanges and the like from caches of its own


def placed(memory: Memory, revision: Revision, pods: Comparison, found: Embedding, around: Surroundings) -> Memory:
    is_edit = not memory.is_applied_as(revision)
    nodes = pods.nodes | {vm: placement.node for vm, placement in found.placements.items()}
    # Gates cost a write a pod, so only where the request could otherwise start in part.
    starting = len(found.placements) + sum(pod.is_gated for pod in pods.current.values())
    launch = Launch(
        revision,
        found.placements,
        {vm: memory.attempts.get(vm, -1) + 1 for vm in found.placements},
        tuple(pods.outdated) if is_edit else (),
        Network(found.reservation, around.network_inputs(revision, nodes)),
        is_gated=starting > 1 and (is_edit or not memory.has_started),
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
    stands = launch and launch.revision.request == admitted.request
    launch = launch._replace(revision=admitted, is_checked=True) if launch and stands else None
    return memory.with_revision(admitted)._replace(launch=launch, is_busy=False)


def committed(memory: Memory) -> Memory:
    launch = memory.launch
    if launch is None or launch.is_committed:
        return memory
    applied = launch.revision._replace(obstacle=None, failures=0)
    edit = None if applied.generation == memory.generation else memory.edit
    launch = launch._replace(is_committed=True)
    return memory._replace(applied=applied, edit=edit, network=launch.network, launch=launch)


def created(memory: Memory, real: Revision) -> Memory:
    """`real` has the sizes that the pods turned out to have."""
    memory = committed(memory)
    applied = memory.applied and memory.applied._replace(request=real.request, outgrown=real.outgrown)
    return memory._replace(applied=applied, launch=None, is_busy=False)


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
