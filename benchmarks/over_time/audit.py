"""Replays a log, raises at the first thing that may not be, and counts. It shares no code with placing or moving."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from benchmarks.advice import referee
from benchmarks.advice.referee import Foul
from benchmarks.advice.states import Replica, State
from benchmarks.over_time.simulation import Bound, Deleted, Entry, Moved
from benchmarks.over_time.workloads import HOUR, Workload
from pattern_vne.model.policy import Repack


@dataclass
class Tally:
    node_hours: float = 0.0
    """A node counts by its share of the pool, and the mean node as one."""
    plain_node_hours: float = 0.0
    """Each node counts as one."""
    moves: int = 0
    waited: float = 0.0
    """The share of the pods' time that they spent without a node."""
    samples: list[State] = field(default_factory=list)


def size_in_use(state: State) -> float:
    """In mean nodes."""
    return len(state.nodes) * referee.capacity_of(state, (pod.node for pod in state.pods))


def audit(workload: Workload, repack: Repack, log: Sequence[Entry], moments: Sequence[float] = ()) -> Tally:
    """The state is sampled at each of `moments`, which are in order."""
    replay, tally, since, ran = _Replay(workload, repack), Tally(), 0.0, 0.0
    empty = State(workload.nodes, [])
    sizes = {node: len(workload.nodes) * referee.capacity_of(empty, [node]) for node in workload.nodes}
    for entry in (*log, None):
        now = max(entry.time, 0.0) if entry else workload.end
        in_use, hours = [node for node, pods in replay.on_node.items() if pods], (now - since) / HOUR
        tally.node_hours += hours * sum(sizes[node] for node in in_use)
        tally.plain_node_hours += hours * len(in_use)
        tally.samples += [replay.state() for moment in moments if since <= moment < now]
        ran, since = ran + len(replay.where) * (now - since), now
        if isinstance(entry, Bound):
            replay.bind(entry)
        elif isinstance(entry, Deleted):
            replay.delete(entry)
        elif entry:
            replay.move(entry)
    asked = sum(max(min(life.deleted, workload.end) - max(life.created, 0), 0) for life in workload.lives)
    return replace(tally, moves=len(replay.moved_at), waited=max(1 - ran / asked, 0.0) if asked else 0.0)


class _Replay:
    def __init__(self, workload: Workload, repack: Repack) -> None:
        self.on_node: dict[str, dict[str, Replica]] = {node: {} for node in workload.nodes}
        self.where: dict[str, str] = {}
        self.moved_at: list[float] = []
        self._nodes, self._repack = workload.nodes, repack
        self._lives = {life.pod.name: life for life in workload.lives}
        self._created = {life.pod.name: life.created for life in workload.lives}

    def state(self) -> State:
        return State(self._nodes, [replace(self._lives[name].pod, node=node) for name, node in self.where.items()])

    def bind(self, entry: Bound) -> None:
        pod, created, deleted = self._lives[entry.pod]
        if entry.pod in self.where or not created <= entry.time <= deleted:
            raise Foul(f"{entry.pod} is bound once, while it lives")
        used, others = Counter(pod.demand), self.on_node[entry.node].values()
        for other in others:
            used.update(other.demand)
        if any(amount > self._nodes[entry.node].get(name, 0) for name, amount in used.items()):
            raise Foul(f"{entry.pod} has room")
        if pod.is_apart and any(other.workload == pod.workload for other in others):
            raise Foul(f"{entry.pod} keeps anti-affinity")
        self._put(entry.pod, entry.node)

    def delete(self, entry: Deleted) -> None:
        if entry.time != self._lives[entry.pod].deleted:
            raise Foul(f"{entry.pod} runs to its end")
        del self.on_node[self.where.pop(entry.pod)][entry.pod]

    def move(self, entry: Moved) -> None:
        before, moves = self.state(), [move for step in entry.steps for move in step.moves]
        names = {move.pod: move.pod.removeprefix("default/") for move in moves}
        # A pod that waits its turn on a third node moves twice, so ages are as the plan found them.
        if young := [name for name in names.values() if entry.time - self._created[name] < self._repack.min_age]:
            raise Foul(f"{young[0]} is older than minAge")
        self._created |= dict.fromkeys(names.values(), entry.time)
        self.moved_at += [entry.time] * len(moves)
        if sum(entry.time - moment < HOUR for moment in self.moved_at) > self._repack.max_moves_per_hour:
            raise Foul("the hour's moves are within the limit")
        for step in entry.steps:
            for move in step.moves:
                del self.on_node[self.where[names[move.pod]]][names[move.pod]]
                self._put(names[move.pod], move.target)
            if self.on_node[step.node] and not entry.makes_room:
                raise Foul(f"its step empties {step.node}")
        after = set(self.where.values())
        advice = {
            "moves": [{"pod": move.pod, "from": move.source, "to": move.target} for move in moves],
            "nodes": {"today": len({pod.node for pod in before.pods}), "needed": len(after), "bound": 0},
            "capacity": {"needed": referee.capacity_of(before, after), "bound": 0},
        }
        referee.replay(before, advice)
        if not entry.makes_room and size_in_use(self.state()) >= size_in_use(before):
            raise Foul("the moves have a gain")

    def _put(self, name: str, node: str) -> None:
        self.where[name], self.on_node[node][name] = node, self._lives[name].pod
