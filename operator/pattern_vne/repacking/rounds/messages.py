"""What the operator asks of a round's search, and what it gets back. Importing this loads no solver."""

from collections.abc import Sequence
from typing import NamedTuple

from pattern_vne.model.candidates import Candidates
from pattern_vne.model.pod import Pod
from pattern_vne.repacking.rounds.command import Command

READY = b"ready\n"
"""The child process has loaded the solvers. Only then is the state copied, so that the plan is as fresh as can be."""


class Waiter(NamedTuple):
    """A request, or a pod that has no node. Its pods are placed all or none."""

    uid: str
    pods: tuple[Pod, ...]
    max_per_node: int | None = None
    name: str = ""


class Question(NamedTuple):
    candidates: Candidates
    """With an inventory that no longer changes, the policy, and what the operator has learned."""
    pool: frozenset[str]
    most_moves: int
    requests: Sequence[Waiter] = ()
    """Those that wait for room, in the order of the queue."""
    booked: Sequence[tuple[str, Pod]] = ()
    """Pods that have room on a node, and that the inventory does not show there yet."""
    explains: bool = False


class Blocker(NamedTuple):
    reason: str
    nodes: int
    example: str
    stays: bool
    released_by: tuple[str, ...] = ()
    """The fields of `repack` that would let the pods of those nodes go."""


class Answer(NamedTuple):
    command: Command
    nodes_in_use: int
    nodes_needed: int
    blockers: Sequence[Blocker] = ()
    explanations: Sequence[tuple[str, str, str]] = ()
    """If they were asked for: each pod that stays, its node, and why."""
