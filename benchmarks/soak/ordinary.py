"""Deployments in a pool of their own, packed and repacked, and the promises to them.

Nothing but the operator evicts here, so each eviction is a move.
"""

import asyncio
import random
import time
from collections import Counter

from benchmarks.soak.workload import POOL_LABEL
from benchmarks.testbed import plain_pod
from pattern_vne.kube.client import STRATEGIC, Api
from pattern_vne.kube.kinds import BUDGETS, NAMESPACES, POLICIES, Kind
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

NAME = "ordinary"
NODES = [Node(f"o{index}", {"cpu": 8000, "memory": 1 << 36}, {POOL_LABEL: NAME}) for index in range(12)]
_DEPLOYMENTS = Kind("apps/v1", "deployments")
_APPS = ("guarded-0", "guarded-1", "guarded-2", "plain-0", "plain-1", "stays")
_EVERY = 6
_MOST_GATED = 5.0 + 2.0  # the promise, and the time to write through a proxy on a busy machine
_LONGEST_SETTLING = 240.0


def _is_ready(pod: Json) -> bool:
    is_ready = any((each["type"], each["status"]) == ("Ready", "True") for each in pod["status"].get("conditions", ()))
    return is_ready and "deletionTimestamp" not in pod["metadata"]


class OrdinaryPods:
    def __init__(self, api: Api, chance: random.Random) -> None:
        self.done: Counter[str] = Counter()
        self.violations: list[str] = []
        self.longest_gated = 0.0
        self._api = api
        self._chance = chance
        self._pods: dict[str, Json] = {}
        self._gated_for: dict[str, float] = {}
        self._replicas = dict.fromkeys(_APPS, 6)
        self._changed_at = dict.fromkeys(_APPS, 0.0)
        self._evicted: set[str] = set()

    async def install(self) -> None:
        repack = {"enabled": True, "every": f"{_EVERY}s", "minAge": "0s", "maxMovesPerHour": 3600}
        spec = {"nodeSelector": {"matchLabels": {POOL_LABEL: NAME}}, "bindTimeout": "3s", "repack": repack}
        policy = {"apiVersion": API_VERSION, "kind": POLICY_KIND, "metadata": {"name": NAME}, "spec": spec}
        await self._api.create(POLICIES.path(), policy)
        marks = {"labels": {"patternvne.io/pack": "true"}, "annotations": {"patternvne.io/policy": NAME}}
        await self._api.create(NAMESPACES.path(), {"metadata": {"name": NAME, **marks}})
        for index, app in enumerate(_APPS):
            selector, stays = (
                {"matchLabels": {"app": app}},
                {"karpenter.sh/do-not-disrupt": str(app == "stays").lower()},
            )
            pod = plain_pod(app, 1 + index % 2, nodeSelector={POOL_LABEL: NAME})["spec"]
            template = {"metadata": {"labels": {"app": app}, "annotations": stays}, "spec": pod}
            deployment = {"replicas": self._replicas[app], "selector": selector, "template": template}
            await self._api.create(_DEPLOYMENTS.path(NAME), {"metadata": {"name": app}, "spec": deployment})
            if app.startswith("guarded"):
                budget = {"selector": selector, "maxUnavailable": 1}
                await self._api.create(BUDGETS.path(NAME), {"metadata": {"name": app}, "spec": budget})

    async def step(self) -> None:
        app, draw = self._chance.choice(_APPS), self._chance.random()
        if draw < 0.04:
            self._replicas[app] = self._chance.randint(2, 4 if app == "stays" else 10)
            what, patch = "scalings", {"replicas": self._replicas[app]}
            await self._change(app, what, patch)
        elif draw < 0.05:
            await self._change(
                app, "rollouts", {"template": {"metadata": {"annotations": {"example.com/run": str(draw)}}}}
            )

    async def _change(self, app: str, what: str, spec: Json) -> None:
        self._changed_at[app] = time.monotonic()
        await self._api.patch(_DEPLOYMENTS.path(NAME, app), {"spec": spec}, STRATEGIC)
        self.done[what] += 1

    def see(self, pod: Json) -> None:
        name, app = pod["metadata"]["name"], pod["metadata"]["labels"]["app"]
        self._pods[name] = pod
        if not pod["spec"].get("schedulingGates"):
            self._gated_for.pop(name, None)
        elif name not in self._gated_for:
            self._gated_for[name] = 0.0
            self.done["ordinary pods gated"] += 1
        conditions = pod["status"].get("conditions", ())
        if name not in self._evicted and any(each.get("reason") == "EvictionByEvictionAPI" for each in conditions):
            self._evicted.add(name)
            self._check_move(name, app)

    def _check_move(self, name: str, app: str) -> None:
        self.done["ordinary pods moved"] += 1
        ready = sum(
            key != name and each["metadata"]["labels"]["app"] == app and _is_ready(each)
            for key, each in self._pods.items()
        )
        if app == "stays":
            self.violations.append(f"pod {name} was evicted, though it must stay")
        # The operator cannot know of a change that is made as it evicts.
        elif ready < self._replicas[app] - 1 and time.monotonic() > self._changed_at[app] + 1:
            self.violations.append(f"pod {name} was evicted with {ready} of {self._replicas[app]} replicas Ready")

    def forget(self, key: str) -> None:
        del self._pods[name := key.partition("/")[2]]
        self._gated_for.pop(name, None)

    def tick(self, seconds: float) -> None:
        """The time counts whether or not there is a leader."""
        for name in self._gated_for:
            waited = self._gated_for[name] = self._gated_for[name] + seconds
            self.longest_gated = max(self.longest_gated, waited)
            if waited > _MOST_GATED >= waited - seconds:
                self.violations.append(f"pod {name} stayed at the packing gate")

    async def come_to_rest(self) -> None:
        """Once a round has found nothing to do, the next must find nothing either."""
        try:
            async with asyncio.timeout(_LONGEST_SETTLING):
                while not self._is_whole():  # noqa: ASYNC110
                    await asyncio.sleep(0.5)
                await self._one_round(_EVERY + 1)
                moves = len(self._evicted)
                await self._one_round(_EVERY + 2)
        except TimeoutError:
            self.violations.append(
                f"repacking never came to rest: {await self._api.get(POLICIES.path(None, NAME))}"[-2000:]
            )
        else:
            self.violations += ["a pod was moved in a pool at rest"] if len(self._evicted) > moves else []

    def _is_whole(self) -> bool:
        is_settled = time.monotonic() > max(self._changed_at.values()) + 5
        return is_settled and sum(map(_is_ready, self._pods.values())) == len(self._pods) == sum(
            self._replicas.values()
        )

    async def _one_round(self, every: int) -> None:
        """An edit of the policy begins a round, and its generation tells that round's verdict from an earlier one's."""
        policy = await self._api.patch(POLICIES.path(None, NAME), {"spec": {"repack": {"every": f"{every}s"}}})
        verdicts = {(policy["metadata"]["generation"], reason) for reason in ("Packed", "Refilled")}
        while not any(
            (each["observedGeneration"], each["reason"]) in verdicts for each in policy["status"]["conditions"]
        ):
            await asyncio.sleep(0.5)
            policy = await self._api.get(POLICIES.path(None, NAME)) or policy
