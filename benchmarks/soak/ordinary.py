"""Deployments and a StatefulSet in a pool of their own, which scale, roll out and fail their probes while packed."""

import asyncio
import itertools
import random
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.soak.apps import NAME, ZONE, Owners, fresh_apps
from benchmarks.soak.ordinary_checker import OrdinaryChecker
from benchmarks.soak.pods import ready_since
from benchmarks.soak.surge_checker import BIND_TIMEOUT, SurgeChecker
from benchmarks.soak.terms import Terms
from benchmarks.soak.workload import POOL_LABEL
from pattern_vne.kube.client import STRATEGIC, Api
from pattern_vne.kube.conditions import timestamp
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import NAMESPACES, PODS, POLICIES
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

NODES = [
    Node(f"o{index}", {"cpu": 8000, "memory": 1 << 36}, {POOL_LABEL: NAME, ZONE: f"z{index % 3}"})
    for index in range(15)
]
_EVERY = 6
_UNREADY_FOR = 10.0
_PACKED_FOR, _SCATTERED_FOR = 35.0, 3.0
_LONGEST_SETTLING = 240.0


def _draw_terms(chance: random.Random) -> Iterator[Terms]:
    """Surge takes turns, so that the shortest soak has it and one of two minutes has plain moves too."""
    for surge in itertools.cycle((True, True, False)):
        yield Terms(surge, chance.choice((1, 4, 4)), chance.choice(("0%", "10%")), chance.random() < 0.7)


class OrdinaryPods:
    def __init__(self, api: Api, chance: random.Random) -> None:
        self.done: Counter[str] = Counter()
        self._api = api
        self._chance = chance
        self._apps = fresh_apps()
        self._terms = _draw_terms(random.Random(chance.random()))
        self._unready_until: dict[str, float] = {}
        self._has_policy, self._policy_changes_at = False, 0.0
        self.checker = OrdinaryChecker(self._apps, {node.name: node.labels for node in NODES})
        self.surges = SurgeChecker(self._apps, self.checker)
        self.owners = Owners(api, self._apps, self.checker)

    async def install(self) -> None:
        """The policy follows, so that there is something to move from the start."""
        marks = {"labels": {"patternvne.io/pack": "true"}, "annotations": {"patternvne.io/policy": NAME}}
        await self._api.create(NAMESPACES.path(), {"metadata": {"name": NAME, **marks}})
        await self.owners.install()
        self._policy_changes_at = time.monotonic() + _SCATTERED_FOR

    async def _make_policy(self) -> None:
        terms = next(self._terms)
        repack = {"enabled": True, "every": f"{_EVERY}s", "minAge": "0s", "maxMovesPerHour": 3600}
        repack |= {"surge": terms.surge, "maxParallelMoves": terms.most_parallel, "headroom": terms.headroom}
        repack["allow"] = ["EmptyDir"] if terms.allows_empty_dir else []
        spec = {
            "nodeSelector": {"matchLabels": {POOL_LABEL: NAME}},
            "bindTimeout": f"{BIND_TIMEOUT}s",
            "repack": repack,
        }
        policy = {"apiVersion": API_VERSION, "kind": POLICY_KIND, "metadata": {"name": NAME}, "spec": spec}
        self.surges.terms.begin(terms)
        self.surges.lose_track()
        await self._api.create(POLICIES.path(), policy)
        self._has_policy, self._policy_changes_at = True, time.monotonic() + _PACKED_FOR
        self.done[f"policies {'with' if terms.surge else 'without'} surge"] += 1

    def see(self, pod: Json) -> None:
        self.checker.see(pod, now := time.time())
        self.surges.see(pod, now)

    def forget(self, key: str) -> None:
        self.checker.forget(key)
        self.surges.forget(key, time.time())

    async def step(self) -> None:
        await self._mend_probes()
        if time.monotonic() > self._policy_changes_at:
            await (self._scatter() if self._has_policy else self._make_policy())
        (name, app), draw = self._chance.choice(list(self._apps.items())), self._chance.random()
        replicas = self._chance.randint(min(2, app.most_replicas), app.most_replicas)
        if name in self.owners.busy:
            return
        if draw < 0.04:
            with self.owners.taking(name):
                await self.owners.scale(name, replicas)
            self.done["scalings"] += 1
        elif draw < 0.05:
            with self.owners.taking(name):
                await self.owners.roll_out(name, str(draw))
            self.done["rollouts"] += 1
        elif draw < (0.15 if app.is_ordered else 0.07):
            await self._fail_a_probe(name)

    async def _scatter(self) -> None:
        """A packed pool has few moves to check. With no policy the scheduler spreads pods, and our pauses are lost."""
        await self._api.send_once("DELETE", POLICIES.path(None, NAME))
        self.surges.terms.end(time.time())
        self._has_policy, self._policy_changes_at = False, time.monotonic() + _SCATTERED_FOR
        movable = [name for name, app in self._apps.items() if not (app.must_stay or app.is_one_a_zone)]
        singles = [name for name in movable if self._apps[name].most_replicas == 1]  # else they would rarely move
        for name in [*singles, *self._chance.sample([name for name in movable if name not in singles], 4)]:
            with self.owners.disturbing(name):
                await self._api.send_once("DELETE", PODS.path(NAME), params={"labelSelector": f"app={name}"})
        self.done["scatterings"] += 1

    async def _fail_a_probe(self, app: str) -> None:
        """Of its first pod, which in a StatefulSet holds up all the others."""
        ready = [pod["metadata"]["name"] for pod in self.checker.pods_of(app) if ready_since(pod) is not None]
        if ready:
            with self.owners.disturbing(app):
                await self._set_readiness(ready[0], "False")
            self._unready_until[ready[0]] = time.monotonic() + _UNREADY_FOR
            self.done["failed probes"] += 1

    async def _mend_probes(self) -> None:
        for name in [name for name, until in self._unready_until.items() if until < time.monotonic()]:
            del self._unready_until[name]
            pod = self.checker.pods.get(name)
            if pod and pod["status"]["phase"] == "Running" and ready_since(pod) is None:  # and not a new namesake
                await self._set_readiness(name, "True")

    async def _set_readiness(self, name: str, status: str) -> None:
        ready = {"type": "Ready", "status": status, "lastTransitionTime": timestamp(time.time())}
        try:
            await self._api.patch(PODS.path(NAME, name, "status"), {"status": {"conditions": [ready]}}, STRATEGIC)
        except ApiError as error:
            if error.code != 404:
                raise

    async def come_to_rest(self) -> None:
        """Once a round has found nothing to do, the next must find nothing either."""
        checker = self.checker
        if not self._has_policy:
            await self._make_policy()
        try:
            async with asyncio.timeout(_LONGEST_SETTLING):
                every = await self._until_packed()
                moves = len(checker.evicted), self.surges.counts["stand-ins started"]
                await self._one_round(every + 1)
        except TimeoutError:
            policy = await self._api.get(POLICIES.path(None, NAME)) or {}
            checker.violations.append(f"repacking never came to rest: {policy.get('status')}"[:2000])
        else:
            if (len(checker.evicted), self.surges.counts["stand-ins started"]) != moves:
                checker.violations.append("a pod was moved in a pool at rest")
        self.surges.check_end()

    async def _until_packed(self) -> int:
        """Returns the last `every`. An edit calls off any surge under way, whose workload then sits out the round."""
        checker, counts, every = self.checker, self.surges.counts, _EVERY
        while True:
            while not (checker.is_at_rest(time.time()) and time.time() > max(checker.disturbed_at.values()) + 5):
                await self._mend_probes()
                await asyncio.sleep(0.5)
            unfinished = counts["stand-ins started"] - counts["stand-ins handed over"]
            await self._one_round(every := every + 1)
            if counts["stand-ins started"] - counts["stand-ins handed over"] == unfinished:
                return every

    async def _one_round(self, every: int) -> None:
        """An edit of the policy begins a round, and its generation tells that round's verdict from an earlier one's."""
        policy = await self._api.patch(POLICIES.path(None, NAME), {"spec": {"repack": {"every": f"{every}s"}}})
        verdicts = {(policy["metadata"]["generation"], reason) for reason in ("Packed", "Refilled")}
        while not any(
            (each["observedGeneration"], each["reason"]) in verdicts
            for each in policy.get("status", {}).get("conditions", ())
        ):
            await asyncio.sleep(0.5)
            policy = await self._api.get(POLICIES.path(None, NAME)) or policy
