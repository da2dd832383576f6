"""The promises about stand-ins, and about moves at once. It shares no logic with the operator.

It is shown each pod just after the checker of ordinary pods, and asks that one about the workloads.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from benchmarks.soak.ordinary_checker import GATE_LIMIT, RACE, TIME_TO_WRITE, App, OrdinaryChecker
from benchmarks.soak.pods import (
    STAND_IN_GATE,
    app_of,
    evicted_at,
    has_gate,
    is_live,
    owner_of,
    ready_since,
    stand_in_note,
)
from benchmarks.soak.terms import TermsInForce
from benchmarks.soak.under_way import Move, UnderWay
from pattern_vne.model.resources import Json

BIND_TIMEOUT = 3
LIFETIME = 11 * BIND_TIMEOUT
"""The furthest that a stand-in's `settleBy` may be from its start, but for `minReadySeconds`."""
SETTLING = 4.0 + TIME_TO_WRITE
"""A new leader must first list the cluster. It then looks every 2 s."""


@dataclass
class _StandIn:
    pod: Json
    move: Move
    overdue_for: float = 0.0
    gated_for: float = 0.0


def _settle_by(pod: Json) -> float:
    return datetime.fromisoformat(stand_in_note(pod)["settleBy"]).timestamp()


class SurgeChecker:
    def __init__(self, apps: Mapping[str, App], ordinary: OrdinaryChecker) -> None:
        self.counts: Counter[str] = Counter()
        self.violations: list[str] = []
        self.longest_overdue = 0.0
        self.terms = TermsInForce()
        self.under_way = UnderWay(self.violations)
        self.excused: set[str] = set()
        """The uids of stand-ins that the soak deletes."""
        self._apps = apps
        self._ordinary = ordinary
        self._stand_ins: dict[str, _StandIn] = {}
        """By name, those that are yet to be settled."""
        self._replaced: set[str] = set()
        self._evicted: set[str] = set()
        self._bound: set[str] = set()
        self._ready_at: dict[str, float] = {}
        self._plain_moves: dict[Move, float] = {}
        """When each began, of those whose replacement has no node yet."""

    def see(self, pod: Json, now: float) -> None:
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        if ready_since(pod) is None:
            self._ready_at.pop(uid, None)
        else:
            self._ready_at.setdefault(uid, now)
        self._end_plain_moves(pod)
        if name in self._stand_ins:
            self._follow(pod, now)
        elif stand_in_note(pod) and is_live(pod):
            self._check_start(pod, now)
        moment = evicted_at(pod)
        if moment is not None and uid not in self._evicted:
            self._evicted.add(uid)
            self._check_eviction(pod, moment, now)

    def forget(self, key: str, now: float) -> None:
        if stand_in := self._stand_ins.pop(key.partition("/")[2], None):
            self._check_deletion(stand_in, now)

    def _check_start(self, pod: Json, now: float) -> None:
        name, note, app = pod["metadata"]["name"], stand_in_note(pod), self._apps[app_of(pod)]
        self.counts["stand-ins started"] += 1
        if app.must_stay or not app.allows_surge or not any(each.surge for each in self.terms.at(now)):
            self.violations.append(f"stand-in {name} was started, though its workload or the policy forbids it")
        if _settle_by(pod) > now + LIFETIME + app.min_ready_seconds + 1:  # it is rounded up
            self.violations.append(f"stand-in {name} was given too long")
        if other := self._stand_in_in(note["replicaSetUid"]):
            self.violations.append(f"stand-in {name} was started before {other} was settled")
        self._stand_ins[name] = _StandIn(pod, self._begin(pod, note["replaces"], now, is_proven=False))
        self._replaced.add(note["replacesUid"])

    def _stand_in_in(self, replica_set: str | None) -> str | None:
        notes = ((name, stand_in_note(each.pod)) for name, each in self._stand_ins.items())
        return next((name for name, note in notes if note["replicaSetUid"] == replica_set), None)

    def _follow(self, pod: Json, now: float) -> None:
        name = pod["metadata"]["name"]
        stand_in = self._stand_ins[name]
        if not is_live(pod):
            self._check_deletion(self._stand_ins.pop(name), now)
        elif stand_in_note(pod):
            stand_in.pod = pod
        else:
            self.under_way.end(self._stand_ins.pop(name).move)
            self.counts["stand-ins handed over"] += 1
            owners = [each["uid"] for each in pod["metadata"].get("ownerReferences", ())]
            if owners != [stand_in_note(stand_in.pod)["replicaSetUid"]]:
                self.violations.append(f"stand-in {name} lost its mark, but does not belong to its ReplicaSet alone")

    def _check_deletion(self, stand_in: _StandIn, now: float) -> None:
        """A shortage is our doing if we have evicted the pod that it stood in for."""
        pod, app_name = stand_in.pod, app_of(stand_in.pod)
        self.under_way.end(stand_in.move)
        self.counts["stand-ins deleted"] += 1
        is_counted_on = stand_in_note(pod)["replacesUid"] in self._evicted and ready_since(pod) is not None
        if not is_counted_on or pod["metadata"]["uid"] in self.excused or self._ordinary.is_racing(app_name, now):
            return
        wanted, ready = self._apps[app_name].replicas, self._count_ready(app_name)
        spent_by_rollout = wanted // 4 if app_name in self._ordinary.changing else 0
        if ready < wanted - spent_by_rollout:
            self.violations.append(f"stand-in {pod['metadata']['name']} was deleted, which left {ready} of {wanted}")

    def _count_ready(self, app: str) -> int:
        return sum(ready_since(each) is not None for each in self._ordinary.pods_of(app))

    def _check_eviction(self, pod: Json, moment: float, now: float) -> None:
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        if self._apps[app_of(pod)].has_empty_dir and not any(each.allows_empty_dir for each in self.terms.at(now)):
            self.violations.append(f"pod {name} was evicted, though the policy does not allow the loss of an emptyDir")
        own = next((each for each in self._stand_ins.values() if stand_in_note(each.pod)["replacesUid"] == uid), None)
        # The soak may have deleted its stand-in too late for the operator to know.
        if own or (uid in self._replaced and self._ordinary.is_racing(app_of(pod), now)):
            self._check_surge(pod, own, moment, now)
        else:
            self._check_plain_move(pod, now)

    def _check_surge(self, pod: Json, stand_in: _StandIn | None, moment: float, now: float) -> None:
        name, app_name = pod["metadata"]["name"], app_of(pod)
        self.counts["moves by surge"] += 1
        if stand_in:
            self.under_way.prove(stand_in.move)
        if stand_in is None or self._ordinary.is_racing(app_name, now):
            return
        app, ready = self._apps[app_name], self._count_ready(app_name)
        # A budget may let a move go on beside siblings that were unready already.
        unready = min(len(self._ordinary.pods_of(app_name)) - ready, app.budget or 0)
        if stand_in.pod["metadata"]["name"] not in self._ordinary.available(app_name, moment):
            self.violations.append(f"pod {name} was evicted before its stand-in was available")
        elif ready < app.replicas - unready:
            self.violations.append(f"pod {name} was evicted in a surge, which left {ready} of {app.replicas} Ready")

    def _check_plain_move(self, pod: Json, now: float) -> None:
        name, app, terms = pod["metadata"]["name"], self._apps[app_of(pod)], self.terms.at(now)
        self.counts[f"plain moves of a {'StatefulSet' if app.is_ordered else 'Deployment'}'s pod"] += 1
        was_serving = now > self._ready_at.get(pod["metadata"]["uid"], math.inf) + RACE
        if app.replicas == 1 and not self._ordinary.is_racing(app_of(pod), now):
            self.violations.append(f"pod {name}, an only replica, was evicted with no stand-in")
        elif app.allows_surge and was_serving and terms and all(each.surge for each in terms):
            self.violations.append(f"pod {name} was evicted with no stand-in, though it could have had one")
        if other := self._stand_in_in(owner_of(pod)):
            self.violations.append(f"pod {name} was evicted before the stand-in {other} was settled")
        self._plain_moves[self._begin(pod, name, now, is_proven=True)] = now

    def _begin(self, pod: Json, old: str, now: float, *, is_proven: bool) -> Move:
        move = Move(app_of(pod), old, is_proven)
        self.under_way.begin(move, max((each.most_parallel for each in self.terms.at(now)), default=1))
        return move

    def _end_plain_moves(self, pod: Json) -> None:
        """One lasts at least until its replacement has a node, unless the soak has come between."""
        uid, disturbed_at = pod["metadata"]["uid"], self._ordinary.disturbed_at
        has_arrived = bool(pod["spec"].get("nodeName")) and uid not in self._bound
        if has_arrived:
            self._bound.add(uid)
        for move, began in list(self._plain_moves.items()):
            if (has_arrived and move.app == app_of(pod)) or began <= disturbed_at[move.app] + RACE:
                del self._plain_moves[move]
                self.under_way.end(move)

    def lose_track(self) -> None:
        """A new leader, or a new policy, knows nothing of the replacements that are still to come."""
        for move in self._plain_moves:
            self.under_way.end(move)
        self._plain_moves.clear()

    def tick(self, calm_seconds: float, now: float) -> None:
        """Only a leader settles a stand-in, so only the time in which one could act counts."""
        if not calm_seconds:
            self.lose_track()
        for name, each in self._stand_ins.items():
            each.overdue_for += min(max(now - _settle_by(each.pod), 0.0), calm_seconds)
            each.gated_for += calm_seconds if has_gate(each.pod, STAND_IN_GATE) else 0.0
            self.longest_overdue = max(self.longest_overdue, each.overdue_for)
            if each.overdue_for > SETTLING:
                self._flag_once(f"stand-in {name} outlived its time")
            if each.gated_for > GATE_LIMIT + TIME_TO_WRITE:
                self._flag_once(f"stand-in {name} stayed at its gate")

    def _flag_once(self, violation: str) -> None:
        if violation not in self.violations:
            self.violations.append(violation)

    def check_end(self) -> None:
        self.violations += [f"stand-in {name} remains at the end" for name in self._stand_ins]
        gated = (
            name for name, pod in self._ordinary.pods.items() if is_live(pod) and pod["spec"].get("schedulingGates")
        )
        self.violations += [f"pod {name} remains at a gate at the end" for name in gated]
