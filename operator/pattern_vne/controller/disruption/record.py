"""What repacking has done to a pool, as its policy's status keeps it across leaders. It reads no clock."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pattern_vne.kube.conditions import seconds_of, timestamp
from pattern_vne.model.resources import Json

_HOUR = 3600.0
_FIRST_PAUSE, _LONGEST_PAUSE = 1800.0, 7 * 24 * _HOUR
_LONGEST_RETREAT = 6 * _HOUR
_MOST_LEFT_ALONE = 200
_MOST_NAMESPACES = 10


class LeftAlone(NamedTuple):
    workload: str
    times: int
    until: float


class Refills(NamedTuple):
    nodes: int = 0
    namespaces: Sequence[str] = ()
    times: int = 0
    """How many retreats there have been in a row."""
    until: float = 0.0


class Record(NamedTuple):
    moves: int = 0
    recent: Sequence[tuple[float, int]] = ()
    """The last hour's moves, by the minute: the time of the latest, and how many."""
    left_alone: Mapping[str, LeftAlone] = {}
    """By the uid of the workload, or of the waiter that moves did not help."""
    refills: Refills = Refills()
    nodes_freed: int = 0

    def moves_left(self, limit: int, now: float) -> int:
        return max(limit - sum(count for moment, count in self.recent if now < moment + _HOUR), 0)

    def with_move(self, now: float) -> "Record":
        recent = [each for each in self.recent if now < each[0] + _HOUR]
        same_minute = recent.pop()[1] if recent and recent[-1][0] // 60 == now // 60 else 0
        return self._replace(moves=self.moves + 1, recent=[*recent, (now, same_minute + 1)])

    def without_move(self, moment: float) -> "Record":
        """One that was recorded then, and not made."""
        counts = ((latest, count - (latest // 60 == moment // 60)) for latest, count in self.recent)
        return self._replace(moves=self.moves - 1, recent=[(latest, count) for latest, count in counts if count])

    def with_move_withdrawn(self) -> "Record":
        """Its stand-in was started, so it still counts against the hour's limit."""
        return self._replace(moves=self.moves - 1)

    def is_left_alone(self, uid: str, now: float) -> bool:
        return uid in self.left_alone and now < self.left_alone[uid].until

    def with_harm(self, uid: str, workload: str, now: float) -> "Record":
        times = self.left_alone[uid].times + 1 if uid in self.left_alone else 1
        entry = LeftAlone(workload, times, now + min(_FIRST_PAUSE * 2 ** min(times - 1, 20), _LONGEST_PAUSE))
        kept = (item for item in {**self.left_alone, uid: entry}.items() if now < item[1].until + _LONGEST_PAUSE)
        return self._replace(left_alone=dict(sorted(kept, key=lambda item: -item[1].until)[:_MOST_LEFT_ALONE]))

    def without_harm(self, uid: str, before: "Record") -> "Record":
        """That workload's entry as it was before."""
        others = {key: each for key, each in self.left_alone.items() if key != uid}
        return self._replace(left_alone=others | {key: each for key, each in before.left_alone.items() if key == uid})

    def with_refill(self, namespace: str, is_another_node: bool, every: float, now: float) -> "Record":
        """The retreat doubles each time that the nodes are refilled again soon after it."""
        nodes, namespaces, times, until = self.refills
        if now >= until:
            times = times + 1 if now < until + _LONGEST_RETREAT else 1
            until = now + min(max(every, 60.0) * 2 ** min(times, 20), _LONGEST_RETREAT)
        named = [namespace, *(each for each in namespaces if each != namespace)][:_MOST_NAMESPACES]
        return self._replace(refills=Refills(nodes + is_another_node, named, times, until))

    def stored(self) -> Json:
        nodes, namespaces, times, until = self.refills
        fields = {
            "nodesFreed": self.nodes_freed,
            # Rounded up, so that no move leaves the hour early.
            "recentMoves": [{"time": timestamp(-(-moment // 1)), "count": count} for moment, count in self.recent],
            "leftAlone": [
                {"uid": uid, "workload": each.workload, "times": each.times, "until": timestamp(each.until)}
                for uid, each in self.left_alone.items()
            ],
            "refills": nodes
            and {"nodes": nodes, "namespaces": list(namespaces), "times": times, "until": timestamp(until)},
        }
        return {"moves": self.moves} | {key: value for key, value in fields.items() if value}


def read_record(stored: Json) -> Record:
    """The CRD has checked its form."""
    refills = stored.get("refills")
    return Record(
        stored.get("moves", 0),
        [(seconds_of(each["time"]), each["count"]) for each in stored.get("recentMoves", ())],
        {
            each["uid"]: LeftAlone(each["workload"], each["times"], seconds_of(each["until"]))
            for each in stored.get("leftAlone", ())
        },
        Refills(refills["nodes"], refills["namespaces"], refills["times"], seconds_of(refills["until"]))
        if refills
        else Refills(),
        stored.get("nodesFreed", 0),
    )
