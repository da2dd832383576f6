"""Keeping a tally of a live cluster."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from benchmarks.company.tally import Reading, Tally
from benchmarks.testbed import watching
from hack.admin import eventually
from hack.installation import Installation
from pattern_vne.kube.kinds import NODES, PODS
from pattern_vne.model.resources import Json

_QUIET = 1.0


class Recorder:
    """The watch's thread writes the tally, and another reads it."""

    def __init__(self, tally: Tally, lock: threading.Lock, watch: Future[None]) -> None:
        self._tally, self._lock, self._watch = tally, lock, watch

    def read(self) -> Reading:
        with self._current() as tally:
            return tally.reading(time.monotonic())

    def quiet_for(self) -> float:
        with self._current() as tally:
            return time.monotonic() - tally.last_change

    def settle(self) -> None:
        """Until every workload is whole, and no pod is starting or ending."""

        def has_settled() -> bool:
            with self._current() as tally:
                return tally.is_settled()

        time.sleep(_QUIET)  # what was just done may not have reached the watch
        eventually(has_settled, "every pod to be Ready", 600)

    @contextmanager
    def _current(self) -> Iterator[Tally]:
        if self._watch.done():
            self._watch.result()  # a dead watch would show a cluster in which nothing goes wrong
        with self._lock:
            yield self._tally


@contextmanager
def recording(installation: Installation) -> Iterator[Recorder]:
    admin, lock = installation.admin, threading.Lock()
    kinds = ("Deployment", "StatefulSet")
    workloads = [each | {"kind": kind} for kind in kinds for each in admin.items(f"/apis/apps/v1/{kind.lower()}s")]
    pods = admin.call("GET", PODS.path())
    tally = Tally(admin.items(NODES.path()), workloads, pods["items"], time.monotonic())

    def see(event: str, pod: Json) -> None:
        with lock:
            tally.see(event, pod, time.monotonic())

    with watching(installation.cluster, PODS.path(), pods["metadata"]["resourceVersion"], see) as watch:
        yield Recorder(tally, lock, watch)
