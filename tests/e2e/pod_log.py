"""Every change to the pods of a namespace, as a watch shows it."""

import asyncio
import threading
from collections import Counter
from contextlib import contextmanager

from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import PODS
from pattern_vne.kube.mirror import Mirror
from tests.e2e.world import condition


def owner_kind(pod):
    return next(each["kind"] for each in pod["metadata"]["ownerReferences"] if each.get("controller"))


def is_stand_in(pod):
    return owner_kind(pod) == "Deployment" and "deletionTimestamp" not in pod["metadata"]


class PodLog:
    def __init__(self):
        self.pods, self.versions = {}, []
        self.fewest_ready, self.most_stand_ins = {}, 0
        self.evicted = {}
        """The names, in order."""
        self.is_loaded = False

    def see(self, pod):
        self.pods[f"{pod['metadata']['namespace']}/{pod['metadata']['name']}"] = pod
        self.versions.append(pod)
        if condition(pod, "DisruptionTarget").get("reason") == "EvictionByEvictionAPI":
            self.evicted[pod["metadata"]["name"]] = None
        self._count()

    def forget(self, key):
        del self.pods[key]
        self._count()

    def _count(self):
        if not self.is_loaded:
            return
        live = [pod for pod in self.pods.values() if "deletionTimestamp" not in pod["metadata"]]
        ready = Counter(
            pod["metadata"]["labels"]["app"] for pod in live if condition(pod, "Ready").get("status") == "True"
        )
        for app in {*ready, *self.fewest_ready}:
            self.fewest_ready[app] = min(self.fewest_ready.get(app, ready[app]), ready[app])
        self.most_stand_ins = max(self.most_stand_ins, sum(map(is_stand_in, live)))


@contextmanager
def pod_log(world, namespace=None):
    log, loaded, ended = PodLog(), threading.Event(), threading.Event()

    async def follow():
        async with Api(Credentials(str(world.installation.cluster.kubeconfig))) as api:
            mirror = Mirror(api, PODS.path(namespace or world.name), log.see, log.forget)
            await mirror.list()
            log.is_loaded = True
            log._count()
            loaded.set()
            watching = asyncio.create_task(mirror.run())
            await asyncio.to_thread(ended.wait)
            await asyncio.sleep(0.2)  # for the last events
            assert not watching.done()
            watching.cancel()

    thread = threading.Thread(target=lambda: asyncio.run(follow()))
    thread.start()
    try:
        assert loaded.wait(60)
        yield log
    finally:
        ended.set()
        thread.join()
