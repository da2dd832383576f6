"""How far a command has come, what is seen of the cluster, and the actions that may follow from the two."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from pattern_vne.controller.disruption.record import Record
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Stay
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.policy import Policy, Repack
from pattern_vne.model.resources import Json
from pattern_vne.model.stand_in import StandIn
from pattern_vne.model.workload import Workload
from pattern_vne.repacking.rounds.command import Command

_PATIENCE = 10  # times the policy's bindTimeout
CONTROLLERS_LAG = 5.0
"""How long a workload's status, and its budget's, may take to count the last replacement."""


class Phase(Enum):
    WAITING = auto()
    """For room on the target, or for the workload to be at rest."""
    TRYING = auto()
    RECORDING = auto()
    STANDING_IN = auto()
    """Only in a surge: until the stand-in is available."""
    EVICTING = auto()
    REPLACING = auto()


class Trial(NamedTuple):
    """What dry runs of a pod's eviction and of its replacement showed."""

    stay: Stay | None = None
    workload: str = ""
    replacement: Pod | None = None
    stand_in: Json | None = None
    """Its template, if one would be admitted."""
    without_surge: Stay | None = None
    """Then, why the pod could not be evicted first."""


class Reply(NamedTuple):
    """To a Try, a Save, a StartStandIn or an Evict."""

    trials: Mapping[str, Trial] = {}
    """By the pod's uid."""
    failure: Stay | None = None
    is_unsure: bool = False
    """The eviction failed, and may have taken effect all the same."""


class Underway(NamedTuple):
    old: PodInfo
    """As it was last seen before its eviction."""
    phase: Phase = Phase.WAITING
    reply: Reply | None = None
    snagged_at: float | None = None
    trial: Trial = Trial()
    record_before: Record | None = None
    recorded_at: float = 0.0
    evicted_at: float = 0.0
    workload: Workload | None = None
    """As it was at the eviction, if it is of a kind that we watch."""
    known_pods: frozenset[str] = frozenset()
    """The uids of those that it had then."""
    replacement_uid: str | None = None
    tries_others: bool = False
    """Its dry runs are for other moves too, which wait for them."""
    not_before: float = 0.0
    quota_until: float = 0.0
    """Until then, its quota may still count a pod of our other moves."""
    surges: bool = False
    stand_in: str = ""
    """Its key, from when it is asked for."""
    started_at: float = 0.0
    available_at: float | None = None
    """When the stand-in was first seen to be."""

    @property
    def has_room(self) -> bool:
        """Its new pod's room is booked or taken."""
        return self.phase in (Phase.STANDING_IN, Phase.EVICTING, Phase.REPLACING)


class Ended(NamedTuple):
    at: float
    replacement: PodInfo | None = None
    old: PodInfo | None = None
    """None if it left by itself."""
    took: float = 0.0


class Progress(NamedTuple):
    """Moves are named by their index in the command."""

    under_way: Mapping[int, Underway] = {}
    ended: Mapping[int, Ended] = {}
    tried_steps: frozenset[int] = frozenset()
    replacements: Mapping[str, Pod] = {}
    """As the dry runs last showed them, by the uid of the old pod."""
    stopped: str = ""
    """The first surprise. After one, moves begin only while others are under way, which a new plan would wait for."""
    is_halted: bool = False
    """No further pod is evicted."""
    dropped_steps: frozenset[int] = frozenset()
    failed_workloads: frozenset[str] = frozenset()
    """Their stand-in was started in vain, so their other pods stay."""
    is_out_of_time: bool = False
    """A step was dropped since it would outlast the window."""

    def with_reply(self, index: int, reply: Reply) -> "Progress":
        under_way = {**self.under_way, index: self.under_way[index]._replace(reply=reply)}
        shown = {uid: each.replacement for uid, each in reply.trials.items() if each.replacement}
        return self._replace(under_way=under_way, replacements={**self.replacements, **shown})


class Hop(NamedTuple):
    old: PodInfo
    """As it is now, so not yet on `source` if it moves twice."""
    replacement: Pod
    source: str
    target: str
    surges: bool = False
    has_room: bool = False
    """Then only its old pod's leaving is still to come."""


class Obstacle(NamedTuple):
    rule: str
    is_passing: bool = False
    """It ends when some terminating pods have gone."""
    bars_only_surge: bool = False


class Trouble(NamedTuple):
    message: str
    is_crash: bool = False


class Seen(NamedTuple):
    candidates: Candidates
    """The inventory and the policy, and the way to the table of evictions."""
    obstacles: Callable[[Sequence[Hop]], Sequence[Obstacle | None]]
    """To each, once those before it are made. It only reads."""
    record: Record = Record()
    hindrance: str = ""
    """Why the policy may move nothing now."""
    troubles: Mapping[str, Trouble] = {}
    """Of new pods of the workloads that are being moved, by uid."""
    is_room_wanted: bool = True
    stand_ins: Collection[str] = ()
    """The keys of all in the cluster, those that are being made included."""


class Remember(NamedTuple):
    progress: Progress
    record: Record


class Try(NamedTuple):
    move: int
    pods: Sequence[PodInfo]


class Save(NamedTuple):
    """Write the record to the policy's status."""

    move: int


class Book(NamedTuple):
    pod: PodInfo
    node: str
    replacement: Pod


class StartStandIn(NamedTuple):
    """Book its room, make it, and send it there."""

    move: int
    key: str
    node: str
    mark: StandIn
    trial: Trial


class Evict(NamedTuple):
    move: int
    pod: PodInfo
    stand_in: str = ""
    """It is handed over at once, before the ReplicaSet's own new pod can start."""


class LetGo(NamedTuple):
    """Leave the stand-in to be settled, if it still is one."""

    stand_in: str
    is_withdrawn: bool


class Unbook(NamedTuple):
    controller: str


class Hold(NamedTuple):
    """Make the next plans without that controller's pods. It does not bear on this command."""

    controller: str
    stay: Stay


class Count(NamedTuple):
    outcome: str


class Finish(NamedTuple):
    surprise: str = ""
    """Empty if nothing went against the plan."""
    is_out_of_time: bool = False


Action: TypeAlias = Remember | Try | Save | Book | StartStandIn | Evict | LetGo | Unbook | Hold | Count | Finish


def margin_of(policy: Policy) -> float:
    """How long before a stand-in's time is up the last eviction may be sent that counts on it."""
    return max(policy.bind_timeout, 1.0)


@dataclass
class Turn:
    """One look at one command: what the rules are given, and what they add up to."""

    command: Command
    progress: Progress
    record: Record
    seen: Seen
    now: float
    actions: list[Action] = field(default_factory=list)

    @property
    def repack(self) -> Repack:
        return self.seen.candidates.policy.repack

    @property
    def margin(self) -> float:
        return margin_of(self.seen.candidates.policy)

    @property
    def patience(self) -> float:
        return _PATIENCE * self.margin

    @property
    def has_booked(self) -> bool:
        """The ledger shows that only at the next look."""
        return any(isinstance(each, Book | StartStandIn) for each in self.actions)

    def pod_for(self, index: int) -> PodInfo | None:
        """None if it has left the move's source by itself, or has yet to come there."""
        move = self.command.moves[index]
        key, uid = move.pod, move.uid
        if move.previous is not None:
            brought = self.progress.ended.get(move.previous, Ended(0.0)).replacement
            key, uid = (brought.key, brought.uid) if brought else ("", "")
        info = self.seen.candidates.inventory.pods.get(key)
        return info if info and info.uid == uid and not info.pod.is_terminating else None

    def moves_left(self, step: int | None = None) -> list[int]:
        moves = enumerate(self.command.moves)
        return [index for index, move in moves if step in (None, move.step) and self.is_left(index)]

    def is_left(self, index: int) -> bool:
        progress = self.progress
        is_dropped = self.command.moves[index].step in progress.dropped_steps and index not in progress.under_way
        return index not in progress.ended and not is_dropped

    def unsettled(self, but: int | None = None) -> list[PodInfo]:
        """The old pods of the moves that are under way or have just ended, whose controllers may still be at work."""
        progress = self.progress
        recent = (each.old for each in progress.ended.values() if self.now < each.at + CONTROLLERS_LAG)
        return [*filter(None, recent), *(move.old for index, move in progress.under_way.items() if index != but)]

    def update(self, index: int, move: Underway) -> None:
        self.progress = self.progress._replace(under_way={**self.progress.under_way, index: move})

    def drop(self, index: int) -> None:
        others = {key: each for key, each in self.progress.under_way.items() if key != index}
        self.progress = self.progress._replace(under_way=others)

    def end(self, index: int, ended: Ended) -> None:
        self.drop(index)
        self.progress = self.progress._replace(ended={**self.progress.ended, index: ended})

    def drop_step(self, step: int, why: str = "") -> None:
        progress = self.progress
        self.progress = progress._replace(
            stopped=progress.stopped or why, dropped_steps=progress.dropped_steps | {step}
        )

    def halt(self, why: str) -> None:
        self.progress = self.progress._replace(stopped=self.progress.stopped or why, is_halted=True)
