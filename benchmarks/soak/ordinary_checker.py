"""The promises to ordinary pods, checked against what the API server shows. It shares no logic with the operator.

Nothing but the operator evicts in their namespace, so each eviction is a move.
"""

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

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
from pattern_vne.model.resources import Json

RUN = "example.com/run"
"""The annotation that tells one rollout's pods from another's."""
GATE_LIMIT = 5.0
TIME_TO_WRITE = 2.0
"""Through a proxy, on a busy machine."""
RACE = 1.0
"""The operator cannot know of a change that is made as it evicts."""


@dataclass
class App:
    """A workload as the soak last asked for it. Its pods have its name as their label `app`."""

    cores: int = 1
    replicas: int = 6
    most_replicas: int = 8
    budget: int | None = None
    """The `maxUnavailable` of its PodDisruptionBudget."""
    min_ready_seconds: int = 0
    is_ordered: bool = False
    """It is a StatefulSet, and not a Deployment."""
    is_one_a_zone: bool = False
    must_stay: bool = False
    has_empty_dir: bool = False
    ends_slowly: bool = False
    run: str = "0"

    @property
    def allows_surge(self) -> bool:
        return not (self.is_ordered or self.is_one_a_zone)


class OrdinaryChecker:
    def __init__(self, apps: Mapping[str, App], nodes: Mapping[str, Mapping[str, str]]) -> None:
        """`nodes` has each one's labels."""
        self.counts: Counter[str] = Counter()
        self.violations: list[str] = []
        self.longest_gated = 0.0
        self.pods: dict[str, Json] = {}
        self.evicted: set[str] = set()
        self.disturbed_at = dict.fromkeys(apps, -math.inf)
        """When the soak last changed each workload, deleted its pods or made one unready."""
        self._apps = apps
        self._nodes = nodes
        self.changing = set(apps)
        self._gated_for: dict[str, float] = {}
        self._unbarred_for: dict[str, float] = {}
        """Of each pod that was held for its predecessor, by uid."""

    def see_change(self, app: str, now: float) -> None:
        """It scales or rolls out from now until it has the pods that it asks for, and no others."""
        self.disturbed_at[app] = now
        self.changing.add(app)
        self._note_rest(app)

    def see(self, pod: Json, now: float) -> None:
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        before, self.pods[name] = self.pods.get(name, pod), pod
        # No standby may let a stand-in go that has no room yet, so that one's time is kept by the checker of surges.
        has_no_room_yet = stand_in_note(pod) and has_gate(pod, STAND_IN_GATE)
        if not pod["spec"].get("schedulingGates") or not is_live(pod) or has_no_room_yet:
            self._gated_for.pop(name, None)
        elif name not in self._gated_for:
            self._gated_for[name] = 0.0
            self.counts["ordinary pods gated"] += 1
        elif (note := _note_of(pod)).get("waitsFor") and note != _note_of(before):
            self._check_renewal(pod)
        moment = evicted_at(pod)
        if moment is not None and uid not in self.evicted:
            self.evicted.add(uid)
            self._check_move(pod, moment, now)
        self._note_rest(app_of(pod))

    def forget(self, key: str) -> None:
        name = key.partition("/")[2]
        pod = self.pods.pop(name)
        self._gated_for.pop(name, None)
        self._note_rest(app_of(pod))

    def pods_of(self, app: str) -> list[Json]:
        """Those that are not on their way out."""
        pods = (pod for _, pod in sorted(self.pods.items()) if app_of(pod) == app)
        return [pod for pod in pods if is_live(pod) and evicted_at(pod) is None]

    def _note_rest(self, app: str) -> None:
        runs = [pod["metadata"]["annotations"][RUN] for pod in self.pods_of(app) if not stand_in_note(pod)]
        if runs == [self._apps[app].run] * self._apps[app].replicas:
            self.changing.discard(app)

    def is_at_rest(self, now: float) -> bool:
        is_whole = all(len(self.available(name, now)) == app.replicas for name, app in self._apps.items())
        are_settled = all(is_live(pod) and not stand_in_note(pod) for pod in self.pods.values())
        return is_whole and are_settled and not self.changing

    def is_racing(self, app: str, now: float) -> bool:
        return now <= self.disturbed_at[app] + RACE

    def available(self, app: str, moment: float) -> list[str]:
        since = {pod["metadata"]["name"]: ready_since(pod) for pod in self.pods_of(app)}
        latest = moment - self._apps[app].min_ready_seconds
        return [name for name, ready in since.items() if ready is not None and ready <= latest]

    def _check_move(self, pod: Json, moment: float, now: float) -> None:
        """`moment` is the eviction's time in whole seconds, as a pod's readiness has it."""
        name, app_name = pod["metadata"]["name"], app_of(pod)
        app, available = self._apps[app_name], self.available(app_name, moment)
        self.counts[f"pods of {app_name} moved"] += 1
        if app.must_stay:
            self.violations.append(f"pod {name} was evicted, though it must stay")
        elif self.is_racing(app_name, now):
            self.counts["moves as their workload was changed"] += 1
        elif app_name in self.changing:
            self.violations.append(f"pod {name} was evicted while {app_name} was scaling or rolling out")
        elif len(available) < app.replicas - (1 if app.budget is None else app.budget):
            self.violations.append(f"pod {name} was evicted, which left {len(available)} of {app.replicas} available")
        elif app.is_ordered and not set(_earlier_than(name)) <= set(available):
            self.violations.append(f"pod {name} was evicted, though it is not made again before an earlier one is back")

    def tick(self, seconds: float) -> None:
        """The time counts whether or not there is a leader."""
        for name, before in self._gated_for.items():
            pod, waited = self.pods[name], before + seconds
            if (uid := pod["metadata"]["uid"]) in self._unbarred_for and not self._waits_for_its_predecessor(pod):
                self._unbarred_for[uid] += seconds
            self._gated_for[name] = waited
            self.longest_gated = max(self.longest_gated, waited)
            if waited > GATE_LIMIT + TIME_TO_WRITE >= before:
                self.violations.append(f"pod {name} stayed at the packing gate")

    def _check_renewal(self, pod: Json) -> None:
        """The promised time starts again at each renewal for which the leader has cause."""
        name, uid = pod["metadata"]["name"], pod["metadata"]["uid"]
        if self._waits_for_its_predecessor(pod):
            self.counts["replacements held for their predecessor"] += uid not in self._unbarred_for
            self._gated_for[name] = self._unbarred_for[uid] = 0.0
        elif self._unbarred_for.get(uid, 0.0) > TIME_TO_WRITE:
            self.violations.append(f"pod {name} was held at the packing gate, though nothing bars its room")

    def _waits_for_its_predecessor(self, pod: Json) -> bool:
        """It says so, and a moved pod of its controller is still terminating where that bars the booked room."""
        note = _note_of(pod)
        if not note.get("waitsFor"):
            return False
        booked = note.get("booked", "")
        siblings = (each for each in self.pods.values() if owner_of(each) == owner_of(pod))
        moved = (each for each in siblings if evicted_at(each) is not None and not is_live(each))
        return any(self._bars(each, pod, booked) for each in moved)

    def _bars(self, old: Json, new: Json, node: str) -> bool:
        """Of the rules that can, the soak's pods have only the required anti-affinity."""
        rules = new["spec"].get("affinity", {}).get("podAntiAffinity", {})
        keys = [term["topologyKey"] for term in rules.get("requiredDuringSchedulingIgnoredDuringExecution", ())]
        left = self._nodes[old["spec"]["nodeName"]]
        return node in self._nodes and any(left[key] == self._nodes[node][key] for key in keys)


def _earlier_than(name: str) -> list[str]:
    stateful_set, _, ordinal = name.rpartition("-")
    return [f"{stateful_set}-{index}" for index in range(int(ordinal))]


def _note_of(pod: Json) -> Json:
    note: Json = json.loads(pod["metadata"]["annotations"].get("patternvne.io/steering", "{}"))
    return note
