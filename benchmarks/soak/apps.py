"""The workloads of the ordinary pool, and what their owners do to them."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from benchmarks.soak.ordinary_checker import RUN, App, OrdinaryChecker
from benchmarks.soak.slow_endings import HOLD
from benchmarks.soak.workload import POOL_LABEL
from benchmarks.testbed import plain_pod
from pattern_vne.kube.client import STRATEGIC, Api
from pattern_vne.kube.kinds import BUDGETS, Kind
from pattern_vne.model.resources import Json

NAME = "ordinary"
"""Of their namespace, their pool and its policy."""
ZONE = "topology.kubernetes.io/zone"
_APPS = {
    "guarded": App(cores=2, budget=1),
    "plain": App(cores=2),
    "small": App(),
    "warming": App(min_ready_seconds=4),
    "warming-guarded": App(budget=2, min_ready_seconds=4),
    "ordered": App(replicas=5, most_replicas=6, budget=2, is_ordered=True),
    "apart": App(replicas=3, most_replicas=3, is_one_a_zone=True, ends_slowly=True),
    "stays": App(cores=2, replicas=4, most_replicas=4, must_stay=True),
    "only": App(replicas=1, most_replicas=1),
    "only-slow": App(replicas=1, most_replicas=1, min_ready_seconds=2, ends_slowly=True),
    "lossless": App(replicas=3, most_replicas=4, budget=0, ends_slowly=True),
    "scratch": App(replicas=3, most_replicas=4, has_empty_dir=True),
}


def fresh_apps() -> dict[str, App]:
    return {name: replace(app) for name, app in _APPS.items()}


def _kind(app: App) -> Kind:
    return Kind("apps/v1", "statefulsets" if app.is_ordered else "deployments")


def _manifest(name: str, app: App) -> Json:
    selector = {"matchLabels": {"app": name}}
    annotations = {RUN: app.run, "karpenter.sh/do-not-disrupt": str(app.must_stay).lower()}
    metadata = {"labels": {"app": name}, "annotations": annotations, "finalizers": [HOLD] if app.ends_slowly else []}
    pod = plain_pod(name, app.cores, nodeSelector={POOL_LABEL: NAME})["spec"]
    spec: Json = {"replicas": app.replicas, "minReadySeconds": app.min_ready_seconds, "selector": selector}
    if app.has_empty_dir:
        pod["volumes"] = [{"name": "cache", "emptyDir": {}}]
        pod["containers"][0]["volumeMounts"] = [{"name": "cache", "mountPath": "/cache"}]
    if app.is_one_a_zone:
        term = {"labelSelector": selector, "topologyKey": ZONE}
        pod["affinity"] = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
        spec["strategy"] = {"rollingUpdate": {"maxSurge": 0, "maxUnavailable": "100%"}}  # there is no zone to spare
    return {"metadata": {"name": name}, "spec": spec | {"template": {"metadata": metadata, "spec": pod}}}


class Owners:
    """They tell the checker of each change before they send it."""

    def __init__(self, api: Api, apps: dict[str, App], checker: OrdinaryChecker) -> None:
        self.apps = apps
        self.busy: set[str] = set()
        """The workloads that are in the middle of a change, and must be given no other."""
        self._api = api
        self._checker = checker

    async def install(self) -> None:
        for name, app in self.apps.items():
            await self._api.create(_kind(app).path(NAME), _manifest(name, app))
            if app.budget is not None:
                budget = {"selector": {"matchLabels": {"app": name}}, "maxUnavailable": app.budget}
                await self._api.create(BUDGETS.path(NAME), {"metadata": {"name": name}, "spec": budget})

    @contextmanager
    def taking(self, name: str) -> Iterator[None]:
        self.busy.add(name)
        try:
            yield
        finally:
            self.busy.remove(name)

    @contextmanager
    def disturbing(self, name: str) -> Iterator[None]:
        """The write takes effect at some time within the block."""
        self._checker.disturbed_at[name] = time.time()
        yield
        self._checker.disturbed_at[name] = time.time()

    async def scale(self, name: str, replicas: int) -> None:
        self.apps[name].replicas = replicas
        await self._patch(name, {"replicas": replicas})

    async def scale_for(self, name: str, replicas: int, seconds: float) -> None:
        before = self.apps[name].replicas
        await self.scale(name, replicas)
        await asyncio.sleep(seconds)
        await self.scale(name, before)

    async def roll_out(self, name: str, run: str) -> None:
        self.apps[name].run = run
        await self._patch(name, {"template": {"metadata": {"annotations": {RUN: run}}}})

    async def delete_for(self, name: str, seconds: float) -> None:
        app = self.apps[name]
        before, app.replicas = app.replicas, 0
        with self._changing(name):
            await self._api.send_once("DELETE", _kind(app).path(NAME, name))
        await asyncio.sleep(seconds)
        app.replicas = before
        with self._changing(name):
            await self._api.create(_kind(app).path(NAME), _manifest(name, app))

    async def _patch(self, name: str, spec: Json) -> None:
        with self._changing(name):
            await self._api.patch(_kind(self.apps[name]).path(NAME, name), {"spec": spec}, STRATEGIC)

    @contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        self._checker.see_change(name, time.time())
        with self.disturbing(name):
            yield
