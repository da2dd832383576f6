"""Planning a round in a child process, which may load the solvers and cannot stall the loop."""

import asyncio
import pickle
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pattern_vne.model.errors import UserError
from pattern_vne.model.pod import Pod
from pattern_vne.model.policy import Policy

_MODULE = "pattern_vne.round_planning"
_LONGEST = 900.0
_CGROUP = Path("/sys/fs/cgroup")
_MOST_MEMORY = 0.9


class Waiter(NamedTuple):
    uid: str
    name: str
    pods: tuple[Pod, ...]
    max_per_node: int | None


class Question(NamedTuple):
    cluster: tuple[str | None, str | None]
    """The kubeconfig and the context."""
    policy: Policy
    pool: frozenset[str]
    most_moves: int
    held: Mapping[str, str]
    """Why the pods of a controller, or a waiter, are left alone, by its uid."""
    requests: Sequence[Waiter]


class Move(NamedTuple):
    pod: str
    source: str
    target: str


class Blocker(NamedTuple):
    reason: str
    nodes: int
    example: str
    stays: bool


class Answer(NamedTuple):
    steps: Sequence[tuple[str, Sequence[Move]]]
    """Each node to empty, with the moves that do it."""
    room_for: str | None
    """The uid of the waiter, if the one step makes room for that."""
    room_on: frozenset[str]
    waiter: str
    nodes_in_use: int
    nodes_needed: int
    blockers: Sequence[Blocker]


async def ask(question: Question) -> Answer:
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", _MODULE, stdin=pipe, stdout=pipe, stderr=pipe
    )
    talk = asyncio.ensure_future(child.communicate(pickle.dumps(question)))
    try:
        async with asyncio.timeout(_LONGEST):
            while not (await asyncio.wait([talk], timeout=0.1))[0]:
                if _memory_in_use() > _MOST_MEMORY:  # the kernel would end the operator along with it
                    raise UserError("the search needs more memory than the operator's limit leaves: raise that limit")
    except TimeoutError:
        raise UserError(f"the search took more than {_LONGEST:.0f} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await asyncio.wait([talk])
    output, errors = talk.result()
    if child.returncode:
        raise UserError((errors.decode(errors="replace").strip().splitlines() or ["the search was killed"])[-1])
    answer: Answer = pickle.loads(output)
    return answer


def _memory_in_use() -> float:
    """As a share of the container's limit, if there is one. Cached files can be dropped, and do not count."""
    with suppress(OSError, ValueError, KeyError):
        sizes = dict(line.split() for line in (_CGROUP / "memory.stat").read_text().splitlines())
        return int(sizes["anon"]) / int((_CGROUP / "memory.max").read_text())
    return 0.0
