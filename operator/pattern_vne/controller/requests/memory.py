"""What we remember of a request beyond its spec and its pods. After a restart it is read back from those."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pattern_vne.controller.disruption.account import Takedown
from pattern_vne.controller.pod_health import Ending
from pattern_vne.controller.revision import Obstacle, Revision
from pattern_vne.controller.vm_pods import Owner, VmPod
from pattern_vne.model.embedding import Embedding, Placement, Reservation
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.request import group_of


class Finished(NamedTuple):
    """Kept in the status, so that a VM does not run again when its finished pod is cleaned away."""

    node: str
    template: str
    outcome: str


class Network(NamedTuple):
    reservation: Reservation = Reservation()
    inputs: str = ""
    """A hash of all that the reservation follows from."""
    problem: Obstacle | None = None


class Preemption(NamedTuple):
    """Pods whose room a launch counts on."""

    victims: Sequence[PodInfo]
    awaited: Mapping[str, str]
    """By key, the uid of each that must be gone first, those that were terminating anyway included."""
    until: float


class Launch(NamedTuple):
    """Room that is booked for a revision's missing VMs, from the decision until their pods exist."""

    revision: Revision
    placements: Mapping[str, Placement]
    attempts: Mapping[str, int]
    replaces: tuple[VmPod, ...]
    network: Network
    is_gated: bool
    is_checked: bool = False
    is_committed: bool = False
    """Its revision and network are now the request's, and there is no way back."""
    evictions: Sequence[Takedown] = ()
    """Of the pods that it replaces, those that a budget guards."""
    out_of_turn: Sequence[VmPod] = ()
    """And those that a rolling update may take only while they are down."""
    preemption: Preemption | None = None

    def pod_keys(self, owner: Owner) -> dict[str, str]:
        """For each VM, the key of the pod to come, under which its room is booked."""
        return {vm: f"{owner.namespace}/{owner.pod_name(vm, self.attempts[vm])}" for vm in self.placements}


class BindFailures(NamedTuple):
    """Pods that the scheduler or a kubelet turned down, for a reason that we did not foresee."""

    rounds: int = 0
    nodes: frozenset[str] = frozenset()
    message: str = ""
    failed_at: float = 0.0
    forgiven_at: float = 0.0


class Loss(NamedTuple):
    """A VM's last lost pod, and how many have gone that way in a row."""

    attempt: int
    ending: Ending
    streak: int
    lost_at: float
    back_at: float
    """No new pod is made for it before then."""
    cause: str
    template: str
    shuns: str
    """A node that it should not go back to while another has room."""


class Comparison(NamedTuple):
    """A request's pods, held against one revision of its spec."""

    current: dict[str, VmPod]
    done: dict[str, Finished]
    missing: list[str]
    outdated: list[VmPod]
    stale: list[VmPod]
    """Those of `current` that a rolling update has yet to replace."""

    @property
    def nodes(self) -> dict[str, str]:
        return {vm: pod.node for vm, pod in self.current.items()}


class Decision(NamedTuple):
    pods: Comparison
    embedding: Embedding
    replaces: Sequence[VmPod] = ()
    evictions: Sequence[Takedown] = ()
    out_of_turn: Sequence[VmPod] = ()
    preemption: Preemption | None = None


class Memory(NamedTuple):
    generation: int = 0
    applied: Revision | None = None
    """The spec that the pods are kept to."""
    edit: Revision | None = None
    """The newest spec while it has yet to be placed: the first, or a change."""
    previous: Revision | None = None
    """During a rolling update, the spec that ran before: a lost VM whose turn has not come returns as it was."""
    updating: Mapping[str, bool] = {}
    """By uid, the pods whose turn it is, and whether each was Ready when it was chosen."""
    preemption: Preemption | None = None
    is_rejected: bool = False
    started_generation: int = 0
    counted_generation: int = 0
    """The last that went into the history."""
    waiting_since: float | None = None
    finished: Mapping[str, Finished] = {}
    network: Network = Network()

    launch: Launch | None = None
    is_busy: bool = False
    """A Check or a Create is under way, and nothing else is decided until its answer."""
    attempts: Mapping[str, int] = {}
    """For each VM, the number in the name of its newest pod."""
    deleting: frozenset[str] = frozenset()
    released_at: Mapping[str, float] = {}
    """Both by the pod's uid, from our decision until the watch shows the result."""
    bind_failures: BindFailures = BindFailures()
    losses: Mapping[str, Loss] = {}

    write_problem: str = ""
    connect_problem: tuple[str, str] | None = None
    unreported_since: float | None = None

    @property
    def has_started(self) -> bool:
        return self.started_generation > 0

    @property
    def is_applied(self) -> bool:
        return self.applied is not None and self.applied.generation == self.generation

    @property
    def wanted(self) -> Revision | None:
        """The spec as it stands; None if it is invalid."""
        return self.applied if self.is_applied else self.edit

    @property
    def revisions(self) -> list[Revision]:
        """Those that may be placed, in the order that they are tried."""
        return [each for each in (None if self.is_rejected else self.edit, self.previous, self.applied) if each]

    def is_applied_as(self, revision: Revision) -> bool:
        """Its VMs are the request's now, so placing them is no edit."""
        return self.applied is not None and self.applied.generation >= revision.generation

    def is_previous(self, revision: Revision) -> bool:
        return self.applied is not None and self.applied.generation > revision.generation

    def with_revision(self, revision: Revision) -> "Memory":
        """In place of that generation's, unless an edit has overtaken it."""
        if self.is_previous(revision):
            return self._replace(previous=revision) if self.previous else self
        if self.is_applied_as(revision):
            return self._replace(applied=revision)
        return self._replace(edit=revision) if revision.generation == self.generation else self

    def live(self, pods: Iterable[VmPod]) -> list[VmPod]:
        return [pod for pod in pods if not (pod.is_terminating or pod.ending or pod.uid in self.deleting)]

    def backing_off(self, missing: Sequence[str], now: float) -> list[str]:
        """Those of the missing VMs that must wait. A request that has yet to start waits whole."""
        vms = [vm for vm in missing if vm in self.losses and self.losses[vm].back_at > now]
        return list(missing) if vms and not self.has_started else vms

    def compare(self, pods: Iterable[VmPod], revision: Revision) -> Comparison:
        vms = {vm: revision.hashes[group.name] for group in revision.request.groups for vm in group.vms}
        done = {vm: each for vm, each in self.finished.items() if vms.get(vm) == each.template}
        current: dict[str, VmPod] = {}
        outdated = []
        on_node: Counter[str] = Counter()
        limit = revision.request.max_per_node or len(vms)
        for pod in sorted(self.live(pods), key=_claim_to_stay):
            may_stay = vms.get(pod.vm) == pod.template or (pod.vm in vms and group_of(pod.vm) in revision.rolling)
            is_wanted = may_stay and pod.vm not in current and pod.vm not in done
            if is_wanted and on_node[pod.node] < limit:
                current[pod.vm] = pod
                on_node[pod.node] += 1
            else:
                outdated.append(pod)
        missing = [vm for vm in vms if vm not in current and vm not in done]
        return Comparison(
            current, done, missing, outdated, [pod for vm, pod in current.items() if pod.template != vms[vm]]
        )


def _claim_to_stay(pod: VmPod) -> tuple[bool, bool, int, int, str]:
    return not pod.is_bound, pod.phase != "Running", pod.attempt, len(pod.vm), pod.vm
