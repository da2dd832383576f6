"""The life cycle, a case a row. Pods are as `read_vm_pod` gives them, and the request has two VMs unless it says so."""

from dataclasses import replace

import pytest

from pattern_vne.controller.pod_health import Crash, Ending
from pattern_vne.controller.requests import outcomes
from pattern_vne.controller.requests.actions import Connect, Count, Delete, Place, Release, Remember, Report, WakeAt
from pattern_vne.controller.requests.binding import bind_deadline
from pattern_vne.controller.requests.life_cycle import next_actions
from pattern_vne.controller.requests.memory import BindFailures, Launch, Memory, Network, Preemption
from pattern_vne.controller.requests.turn import Surroundings
from pattern_vne.controller.revision import NEVER, Cause, Obstacle
from pattern_vne.controller.state.requests import read_spec
from pattern_vne.controller.vm_pods import read_vm_pod
from pattern_vne.kube.conditions import find_condition
from pattern_vne.model.embedding import Load, Placement, Reason
from pattern_vne.model.node import UNREACHABLE, Node
from tests.controller.objects import OWNER, request, spec, vm_pod

NOW = 1000.0
ONE, TWO = read_spec(request()), read_spec(request(spec(image="app:2"), generation=2))
BROKEN = read_spec(request({"vms": []}, generation=2))
LINKED = read_spec(request(spec(links=[{"from": "vm", "to": "vm"}])))
FULL = Obstacle(Reason.INSUFFICIENT_RESOURCES, "full")
AROUND = Surroundings({name: Node(name, {}) for name in ("n0", "n1")})


def running(number, attempt=0, **changes):
    pod = read_vm_pod(vm_pod(f"vm-{number}", f"n{number}", attempt=attempt))
    return pod._replace(**changes)


def unbound(number, **changes):
    return running(number, **{"phase": "Pending", "is_bound": False, "is_ready": False, **changes})


def gated(number, **changes):
    return unbound(number, is_gated=True, **changes)


def ended(number, ending, attempt=0, **changes):
    return running(number, attempt, phase="Failed", is_ready=False, ending=ending, **changes)


def orphan(number, **changes):
    return running(number, owner=OWNER._replace(uid=""), **changes)


def launch(revision, **changes):
    return Launch(
        revision,
        dict.fromkeys(("vm-0", "vm-1"), Placement("n1", Load(()))),
        {"vm-0": 1, "vm-1": 1},
        (),
        Network(),
        True,
    )._replace(**changes)


NEW = Memory(generation=1, edit=ONE.revision, counted_generation=1)
PLACED = Memory(generation=1, applied=ONE.revision, counted_generation=1)
STARTED = PLACED._replace(started_generation=1)
EDITED = STARTED._replace(generation=2, edit=TWO.revision, counted_generation=2)
BOTH = [running(0), running(1)]
REPLACING = EDITED._replace(launch=launch(TWO.revision, replaces=tuple(BOTH), is_checked=True))
TURNED_DOWN = {"is_unschedulable": True, "trouble": "no"}
ON_A_VICTIM = {"victims_left": ["shop/victim"], "displaced": {running(0).uid}}


def preempting(until):
    return PLACED._replace(preemption=Preemption({}, {"shop/victim": "its-uid"}, until))


def refused(memory, revision):
    return outcomes.refused(memory, revision, FULL, NOW)


def look(memory, pods, given=ONE, now=NOW, **around):
    """The actions in words, and the memory after them."""
    actions = next_actions(given, pods, memory, AROUND._replace(**around), now)
    words = [
        " ".join([type(each).__name__, *(pod.vm for pod in (each.pods if isinstance(each, Delete | Release) else ()))])
        for each in actions
        if not isinstance(each, Remember | Report | WakeAt)
    ]
    return words, next((each.memory for each in actions if isinstance(each, Remember)), memory)


CASES = {
    "a new request stands in the queue": (None, [], {}, ["Place"]),
    "a booked one is checked first": (NEW._replace(launch=launch(ONE.revision)), [], {}, ["Check"]),
    "and then created": (NEW._replace(launch=launch(ONE.revision, is_checked=True)), [], {}, ["Create"]),
    "once the deletion of its VMs' last pods has landed": (
        NEW._replace(launch=launch(ONE.revision, is_checked=True), deleting=frozenset({running(0).uid})),
        [running(0)],
        {},
        [],
    ),
    "nothing else happens meanwhile": (NEW._replace(launch=launch(ONE.revision), is_busy=True), [gated(0)], {}, []),
    "an edit overtakes a launch": (NEW._replace(launch=launch(ONE.revision)), [], {"given": TWO}, ["Place"]),
    "gates are lifted once all pods exist": (PLACED, [gated(0), gated(1)], {}, ["Release vm-0 vm-1"]),
    "but not before": (PLACED, [gated(0)], {}, ["Place"]),
    "nor while another's gate holds one": (PLACED, [gated(0), gated(1, other_gates=("queue",))], {}, []),
    "a running request is left alone": (STARTED, BOTH, {}, []),
    "even with its policy gone": (STARTED, BOTH, {"policy": None, "has_policy": False}, []),
    "or its spec made invalid": (STARTED, BOTH, {"given": BROKEN}, []),
    "pods that a crash left are completed": (None, [gated(0)], {}, ["Place"]),
    "or rolled back if there is no room": (refused(NEW, ONE.revision), [gated(0)], {}, ["Delete vm-0", "Place"]),
    "as is a part that has started": (refused(PLACED, ONE.revision), [running(0)], {}, ["Delete vm-0", "Place"]),
    "one that ran whole is never rolled back": (refused(STARTED, ONE.revision), [running(0)], {}, ["Place"]),
    "a terminating pod's VM is placed again": (STARTED, [running(0), running(1, is_terminating=True)], {}, ["Place"]),
    "a pod with no node is deleted": (STARTED, [running(0), running(1, node="gone")], {}, ["Delete vm-1", "Place"]),
    "so is one that others ended": (STARTED, [running(0), ended(1, Ending.DISRUPTED)], {}, ["Delete vm-1", "Place"]),
    "one whose work is done stays done": (STARTED, [running(0), ended(1, Ending.DONE)], {}, []),
    "even if it went unseen": (STARTED, [running(0)], {"departed": [ended(1, Ending.DONE)]}, []),
    "of two pods for a VM one goes": (STARTED, [*BOTH, running(1, attempt=1)], {}, ["Delete vm-1"]),
    "an edit waits, and deletes nothing": (STARTED, BOTH, {"given": TWO}, ["Place"]),
    "nor when it is refused": (refused(EDITED, TWO.revision), BOTH, {"given": TWO}, ["Place"]),
    "a checked edit deletes what it replaces": (REPLACING, BOTH, {"given": TWO}, ["Delete vm-0 vm-1"]),
    "but does not wait for a node that is down": (
        REPLACING._replace(deleting=frozenset(pod.uid for pod in BOTH)),
        [running(0, is_terminating=True)],
        {"given": TWO, "nodes": {"n0": Node("n0", {}, taints=(UNREACHABLE,))}},
        ["Create"],
    ),
    "and creates once that has gone": (REPLACING, [], {"given": TWO}, ["Create"]),
    "a pod whose room was taken goes at once": (
        PLACED,
        [running(0), unbound(1, ungated_at=NOW, **TURNED_DOWN)],
        {"displaced": {running(1).uid}},
        ["Delete vm-1", "Place"],
    ),
    "but not from another's queue": (
        PLACED,
        [gated(0), gated(1, other_gates=("queue",))],
        {"displaced": {running(0).uid, running(1).uid}},
        [],
    ),
    "pods that preempt wait for their victims": (preempting(NOW + 1), [gated(0), gated(1)], ON_A_VICTIM, []),
    "and start when those have gone": (preempting(NOW + 1), [gated(0), gated(1)], {}, ["Release vm-0 vm-1"]),
    "but never on top of one that is stuck": (
        preempting(NOW),
        [gated(0), gated(1)],
        ON_A_VICTIM,
        ["Delete vm-0", "Place"],
    ),
    "a pod that is turned down gets some time": (
        PLACED,
        [running(0), unbound(1, ungated_at=NOW - 1, **TURNED_DOWN)],
        {},
        [],
    ),
    "and no more": (PLACED, [running(0), unbound(1, ungated_at=0, **TURNED_DOWN)], {}, ["Delete vm-1", "Place"]),
    "with no scheduler, pods wait": (PLACED, [unbound(0, ungated_at=0), unbound(1, ungated_at=0)], {}, []),
    "unless that leaves it half-started": (
        PLACED,
        [running(0), unbound(1, ungated_at=0)],
        {},
        ["Delete vm-0 vm-1", "Place"],
    ),
    "a spec is counted once its size is known": (
        Memory(generation=1, edit=ONE.revision._replace(is_checked=True)),
        [],
        {},
        ["Count", "Place"],
    ),
    "a dry run that may be stale is made again": (
        refused(NEW, ONE.revision._replace(recheck_after=NOW - 1)),
        [],
        {},
        ["Check", "Place"],
    ),
    "its pods from before a restore are taken back": (None, [], {"strays": [orphan(0)]}, ["Connect", "Place"]),
    "but not those of another template": (None, [], {"strays": [orphan(0, template="other")]}, ["Place"]),
    "one beyond its replicas is taken back too": (STARTED, BOTH, {"strays": [orphan(2)]}, ["Connect"]),
    "and then goes": (STARTED, [*BOTH, running(2, node="n0")], {}, ["Delete vm-2"]),
    "but not before the spec fits": (
        refused(NEW._replace(started_generation=1), ONE.revision),
        [running(2, node="n0")],
        {},
        ["Place"],
    ),
    "one of a group that it lacks is left alone": (STARTED, BOTH, {"strays": [orphan(0, vm="db-0")]}, []),
    "so is another request's": (None, [], {"strays": [running(0, owner=OWNER._replace(uid="old"))]}, ["Place"]),
}


@pytest.mark.parametrize(("memory", "pods", "more", "expected"), CASES.values(), ids=CASES)
def test_what_happens_next(memory, pods, more, expected):
    words, after = look(memory, pods, **more)
    assert words == expected
    repeated = [word for word in look(after, pods, **more)[0] if word not in (Place.__name__, Connect.__name__)]
    assert repeated == [], "nothing is done twice"


def test_a_pod_whose_room_was_taken_is_not_released_as_an_edit_removes_the_one_in_anothers_queue():
    pods, displaced = [running(0), gated(1), gated(2, node="n0", other_gates=("queue",))], {running(1).uid}
    words, after = look(STARTED, pods, displaced=displaced)
    assert words == ["Delete vm-2"]
    assert look(after, pods, displaced=displaced)[0] == ["Delete vm-1", "Place"]


def reported(memory, pods, given=ONE, now=NOW, **around):
    memory = memory._replace(unreported_since=1.0)
    actions = next_actions(given, pods, memory, AROUND._replace(**around), now)
    (status,) = [each.status for each in actions if isinstance(each, Report)]
    ready = find_condition(status, "Ready")
    return f"{status['phase']}, {ready['reason']}: {ready['message']}"


CRASHING = [running(0), running(1, crash=Crash("it keeps ending", NOW + 1))]
STATUSES = {
    "Running, Running: 2 VMs ready": (STARTED, BOTH, {}),
    "Pending, InsufficientResources: full": (refused(NEW, ONE.revision), [], {}),
    "Degraded, InsufficientResources: vm-1 lost: full": (refused(STARTED, ONE.revision), [running(0)], {}),
    "Degraded, VmFailed: vm-1 failed": (STARTED, [running(0), ended(1, Ending.DONE)], {}),
    "Degraded, VmCrashing: vm-1 on n1: it keeps ending": (STARTED, CRASHING, {}),
    "Embedded, SchedulingGated: vm-1 waits for the scheduling gate queue": (
        PLACED,
        [gated(0), gated(1, other_gates=("queue",))],
        {},
    ),
    "Running, PodsInTheWay: pods of an earlier": (STARTED, BOTH, {"strays": [orphan(0, template="other")]}),
}


@pytest.mark.parametrize("expected", STATUSES)
def test_the_status(expected):
    memory, pods, more = STATUSES[expected]
    assert reported(memory, pods, **more).startswith(expected)


LEFT_OVER = {
    "a removed group": orphan(0, vm="db-0"),
    "a changed template": orphan(0, template="other"),
    "fewer replicas of a changed template": orphan(2, template="other"),
}
STATES = {
    "it runs": (STARTED, BOTH, ONE, "Running, PodsInTheWay"),
    "it crashes": (STARTED, CRASHING, ONE, "Degraded, VmCrashing"),
    "it waits": (refused(NEW, ONE.revision), [], ONE, "Pending, InsufficientResources"),
    "it is rejected": (refused(NEW, ONE.revision)._replace(is_rejected=True), [], ONE, "Rejected, Insufficient"),
    "it is invalid": (Memory(), [], BROKEN, "Failed, InvalidSpec"),
}


@pytest.mark.parametrize("stray", LEFT_OVER.values(), ids=LEFT_OVER)
@pytest.mark.parametrize(("memory", "pods", "given", "state"), STATES.values(), ids=STATES)
def test_a_pod_that_is_not_taken_back_is_named_once(memory, pods, given, state, stray):
    status = reported(memory, pods, given, strays=[stray])
    assert (status.startswith(state), status.count(stray.name)) == (True, 1)


@pytest.mark.parametrize(
    "stray", [orphan(0, vm="db-0", ending=Ending.DONE), running(2, owner=OWNER._replace(uid="old"))]
)
def test_a_pod_that_has_ended_or_is_being_collected_is_in_nobodys_way(stray):
    assert reported(STARTED, BOTH, strays=[stray]) == "Running, Running: 2 VMs ready"


@pytest.mark.parametrize(
    ("pod", "has_started"), [(running(0, origin="old"), True), (gated(0, origin="old"), False), (running(0), False)]
)
def test_a_new_leader_knows_with_no_status_that_pods_which_were_taken_back_ran_before(pod, has_started):
    assert look(None, [pod])[1].has_started == has_started


def test_the_pods_in_the_way_are_named_as_they_are_now():
    memory = outcomes.refused(NEW, ONE.revision, Obstacle(Cause.PODS_IN_THE_WAY, "delete what has gone"), NOW)
    assert reported(memory, [], strays=[orphan(1, template="other")]).endswith(f"delete {orphan(1).name}")


def test_a_crash_loop_shows_while_an_edit_waits_and_ends_by_itself():
    assert reported(refused(EDITED, TWO.revision), CRASHING, TWO).startswith("Degraded, VmCrashing")
    assert WakeAt(NOW + 1) in next_actions(ONE, CRASHING, STARTED, AROUND, NOW)
    assert reported(STARTED, CRASHING, now=NOW + 1).startswith("Running, Running")


def lose_repeatedly(ending, times, lives=1.0):
    """The seconds that vm-1 stays out after each loss, and the memory after the last."""
    memory, now, pauses = STARTED, NOW, []
    for attempt in range(times):
        _, memory = look(memory, [running(0), ended(1, ending, attempt, trouble="Evicted: too much")], now=now)
        pauses.append(memory.losses["vm-1"].back_at - now)
        assert ("Place" in look(memory, [running(0)], now=now)[0]) == (pauses[-1] == 0)
        assert "Place" in look(memory, [running(0)], now=now + pauses[-1])[0]
        now += pauses[-1] + lives
    return pauses, memory


@pytest.mark.parametrize(
    ("ending", "lives", "pauses"),
    [
        (Ending.CRASHED, 1, [0, 10, 20, 40, 80, 160, 300, 300]),
        (Ending.CRASHED, 601, [0, 0, 0]),
        (Ending.REFUSED, 1, [0, 10, 20, 40, 45]),
        (Ending.DISRUPTED, 1, [0, 0, 0, 0, 0, 2, 4, 8, 10, 10]),
        (Ending.DISRUPTED, 31, [0] * 8),
    ],
)
def test_every_way_of_losing_a_pod_has_a_back_off(ending, lives, pauses):
    assert lose_repeatedly(ending, len(pauses), lives)[0] == pauses


def test_a_back_off_shows_its_cause_until_a_pod_has_lasted_and_an_edit_ends_it():
    _, memory = lose_repeatedly(Ending.CRASHED, 2)
    back_at, again = memory.losses["vm-1"].back_at, [running(0), running(1, attempt=2)]
    assert reported(memory, [running(0)], now=back_at - 1).startswith("Degraded, BackOff: vm-1 lost: Evicted: too much")
    assert reported(memory, again, now=back_at + 1).startswith("Degraded, VmCrashing: vm-1 keeps ending")
    assert reported(memory, again, now=back_at + 31).startswith("Running, Running")
    assert look(memory, [running(0)], TWO, back_at - 1)[1].losses == {}


def test_a_vm_that_crashes_at_once_does_not_take_the_others_down():
    assert look(PLACED, [running(0), ended(1, Ending.CRASHED)])[1].has_started
    assert not look(PLACED, [running(0), ended(1, Ending.REFUSED)])[1].has_started


@pytest.mark.parametrize("status", [{}, {"observedGeneration": 0}], ids=["none", "the CRD's default"])
def test_a_request_that_ran_and_was_edited_before_its_first_report_has_started(status):
    edited = read_spec(request(spec(image="app:2"), generation=2) | {"status": status})
    assert look(None, BOTH, edited)[1].has_started


@pytest.mark.parametrize(
    ("ending", "nodes"), [(Ending.REFUSED, {"n1"}), (Ending.DISRUPTED, set()), (Ending.CRASHED, set())]
)
def test_only_a_kubelets_refusal_closes_its_node(ending, nodes):
    assert look(PLACED, [running(0), ended(1, ending)])[1].bind_failures.nodes == nodes


@pytest.mark.parametrize(
    ("memory", "changed_at", "is_forgiven"), [(PLACED, 0, False), (PLACED, NOW - 5, True), (STARTED, 0, True)]
)
def test_a_closed_node_opens_early_if_something_has_changed_or_a_try_is_harmless(memory, changed_at, is_forgiven):
    failed = memory._replace(bind_failures=BindFailures(3, frozenset({"n1"}), "no", NOW - 30, NOW + 9000))
    assert bool(look(failed, [], changed_at=changed_at)[1].bind_failures.nodes) != is_forgiven


@pytest.mark.parametrize("reason", [Cause.INVALID_SPEC, Cause.POD_REFUSED, Cause.QUOTA_EXCEEDED, Cause.API_ERROR])
def test_no_answer_of_the_api_server_is_believed_for_a_minute(reason):
    memory = outcomes.set_back(NEW, ONE.revision._replace(failures=99), Obstacle(reason, "no"), NOW)
    assert NOW + 10 < memory.edit.obstacle.retry_at < NOW + 50


def test_labels_from_admission_overturn_no_decision_and_endless_surprises_end_in_a_pause():
    def admit(memory, **changes):
        (group,) = memory.edit.request.groups
        booked = memory._replace(launch=launch(memory.edit))
        return outcomes.checked(
            booked, memory.edit.with_groups({"vm": replace(group, pod=replace(group.pod, **changes))}), True, NOW
        )

    assert admit(NEW, common_labels=(("id", "1"),)).launch.is_checked
    memory, obstacles = NEW, []
    for priority in range(1, 5):
        memory = admit(memory, priority=priority)
        obstacles.append(memory.edit.obstacle and memory.edit.obstacle.reason)
    assert (memory.launch, obstacles) == (None, [None, None, None, Cause.POD_REFUSED])


def test_a_replaced_pod_leaves_dns_only_once_it_has_a_successor_and_older_pods_join_it():
    def relabelled(*pods):
        actions = next_actions(LINKED, pods, STARTED._replace(applied=LINKED.revision), AROUND, NOW)
        (connect,) = [each for each in actions if isinstance(each, Connect)]
        (service,) = connect.write.values()
        return "patternvne.io/dns" in service["selector"], [
            (pod.attempt, *new["labels"].values()) for pod, new in connect.relabel
        ]

    leaving = running(0, is_in_dns=True, is_terminating=True)
    assert relabelled(leaving) == (True, [])
    assert relabelled(leaving, running(0, attempt=1, is_in_dns=True)) == (True, [(0, None)])
    assert relabelled(running(0)) == (False, [(0, "true")])


def test_an_edit_adds_only_its_changed_groups_to_the_history():
    more = {"vms": [*spec()["vms"], {"name": "db", "image": "db", "resources": {"cpu": 4}}]}
    grown = read_spec(request(more, generation=2))
    memory = STARTED._replace(generation=2, edit=grown.revision._replace(is_checked=True))
    (count,) = [each for each in next_actions(grown, BOTH, memory, AROUND, NOW) if isinstance(each, Count)]
    assert count.asked.by_shape() == {(("cpu", 4000), ("pods", 1)): 1}


DEADLINES = {
    "the scheduler is idle": (unbound(0, ungated_at=100), "", 0, 140),
    "the scheduler works through a backlog": (unbound(0, ungated_at=100), "", 150, 190),
    "but not for ever": (unbound(0, ungated_at=100), "", 9000, 500),
    "its release waits among our writes": (gated(0), "", 0, 500),
    "its release is refused": (gated(0), "refused", 150, 140),
    "another's gate holds it": (unbound(0, other_gates=("queue",)), "", 0, NEVER),
}


@pytest.mark.parametrize(("pod", "write_problem", "last_bound_at", "deadline"), DEADLINES.values(), ids=DEADLINES)
def test_a_pod_released_at_100_with_a_timeout_of_10_is_late_at(pod, write_problem, last_bound_at, deadline):
    memory = Memory(released_at={pod.uid: 100}, write_problem=write_problem)
    assert bind_deadline(memory, pod, 10, last_bound_at) == deadline
