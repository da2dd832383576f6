"""List and watch one kind, reporting every change, and after a relist every deletion that was missed.

kopf's indexes start in quadratic time and relist without reporting deletions, so pods and nodes come through here.
The mirror keeps only versions: each owner keeps the few fields that it needs.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing

from pattern_vne.kube.client import Api, backoff
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import key_of, version_of
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_GONE_AFTER = 30.0
_LOOK_AGAIN_AFTER = 60.0


class Pulse:
    """Whether a watch is open, and if not since when."""

    def __init__(self) -> None:
        self.down_since: float | None = time.monotonic()

    def up(self) -> None:
        self.down_since = None

    def down(self) -> None:
        self.down_since = self.down_since or time.monotonic()

    def progress(self) -> None:
        """A long list is not open yet, but neither is it dead."""
        self.down_since = time.monotonic()

    @property
    def is_up(self) -> bool:
        return self.down_since is None

    @property
    def seconds_down(self) -> float:
        return 0.0 if self.down_since is None else time.monotonic() - self.down_since


class Mirror:
    def __init__(
        self,
        api: Api,
        path: str,
        changed: Callable[[Json], None],
        deleted: Callable[[str], None],
        params: Mapping[str, str] | None = None,
        optional: bool = False,
    ) -> None:
        """An `optional` kind is empty and in sync while the cluster does not serve it, or does not let us read it."""
        self.path = path
        self.pulse = Pulse()
        self._api = api
        self._changed = changed
        self._deleted = deleted
        self._params = params or {}
        self._is_optional = optional
        self._absent_since: float | None = None
        self._versions: dict[str, int] = {}
        self._resume_from: str | None = None

    async def list(self) -> None:
        try:
            await self._list()
        except ApiError as error:
            if not self._excuse(error):
                raise

    def _excuse(self, error: ApiError) -> bool:
        """A starting API server refuses everything for a moment, so what we know is kept for a while."""
        if not self._is_optional or error.code not in (403, 404):
            return False
        if self._absent_since is None:
            self._absent_since = time.monotonic()
            log.info("Going on without %s: %s", self.path, error)
        if time.monotonic() - self._absent_since > _GONE_AFTER:
            for key in [*self._versions]:
                self._forget(key)
        self._resume_from = None
        self.pulse.up()
        return True

    async def _list(self) -> None:
        missing, resume_from = set(self._versions), None
        async for page in self._api.pages(self.path, self._params):
            for item in page["items"]:
                missing.discard(self._see(item))
            resume_from = page["metadata"]["resourceVersion"]
            self.pulse.progress()
        for key in missing:
            self._forget(key)
        self._resume_from = resume_from

    async def run(self) -> None:
        failures = 0
        while True:
            started = time.monotonic()
            try:
                if self._resume_from is None:
                    await self._list()
                await self._watch()
            except ApiError as error:
                if self._excuse(error):
                    await asyncio.sleep(min(1 + time.monotonic() - (self._absent_since or 0), _LOOK_AGAIN_AFTER))
                    continue
                self.pulse.down()
                log.warning("The watch on %s broke: %s", self.path, error)
            failures = failures + 1 if time.monotonic() - started < 1 else 0
            await asyncio.sleep(backoff(failures, longest=2))

    async def _watch(self) -> None:
        params = {**self._params, "resourceVersion": self._resume_from or ""}
        async with aclosing(self._api.watch(self.path, params)) as batches:
            try:
                async for batch in batches:
                    for event in batch:
                        self._apply(event["type"], event["object"])
                    self.pulse.up()
                    self._absent_since = None
            except ApiError as error:
                if error.code in (410, 504):  # our version is too old, or from an etcd that has been restored
                    self._resume_from = None
                raise

    def _apply(self, change: str, manifest: Json) -> None:
        if change == "ERROR":
            raise ApiError(manifest.get("code", 500), manifest.get("reason", ""), manifest.get("message", "no reason"))
        if change == "DELETED":
            self._forget(key_of(manifest))
        elif change != "BOOKMARK":
            self._see(manifest)
        self._resume_from = manifest["metadata"]["resourceVersion"]

    def _see(self, manifest: Json) -> str:
        key, version = key_of(manifest), version_of(manifest)
        if self._versions.get(key) != version:
            self._versions[key] = version
            self._changed(manifest)
        return key

    def _forget(self, key: str) -> None:
        if self._versions.pop(key, None) is not None:
            self._deleted(key)
