"""List and watch one kind, reporting every change, and after a relist every deletion that was missed.

kopf's indexes start in quadratic time and relist without reporting deletions, so pods and nodes come through here.
The mirror keeps only versions: each owner keeps the few fields that it needs.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress

from pattern_vne.kube.client import METADATA_ONLY, Api, backoff
from pattern_vne.kube.errors import ApiError, Rewound
from pattern_vne.kube.kinds import key_of, version_of
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_GONE_AFTER = 30.0
_LOOK_AGAIN_AFTER = 60.0


class Pulse:
    """Whether a watch is open, and if not since when and why."""

    def __init__(self) -> None:
        self.down_since: float | None = time.monotonic()
        self.error: ApiError | None = None

    def up(self) -> None:
        self.down_since = self.error = None

    def down(self, error: ApiError | None = None) -> None:
        self.down_since, self.error = self.down_since or time.monotonic(), error or self.error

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
        watch_seconds: int = 60,
    ) -> None:
        """An `optional` kind is empty and in sync while the cluster does not serve it, or does not let us read it."""
        self.path = path
        self.pulse = Pulse()
        self.absent_since: float | None = None
        self._api = api
        self._changed = changed
        self._deleted = deleted
        self._params = params or {}
        self._is_optional = optional
        self._watch_seconds = watch_seconds
        self._look_again = asyncio.Event()
        self._versions: dict[str, int] = {}
        self._resume_from: str | None = None

    async def list(self) -> None:
        try:
            await self._list()
        except ApiError as error:
            if not self._excuse(error):
                self.pulse.down(error)
                raise

    async def run(self) -> None:
        """Raises Rewound, since the owner may hold more of the old cluster than a relist would put right."""
        await self._run(is_stateless=False)

    async def run_stateless(self) -> None:
        """For an owner that keeps only the latest of a few objects: any break is healed by a relist."""
        await self._run(is_stateless=True)

    def look_again(self) -> None:
        """There is cause to think that an absent kind can now be read."""
        if self.absent_since is not None:
            self.absent_since = time.monotonic()
            self._look_again.set()

    async def _run(self, is_stateless: bool) -> None:
        failures = 0
        while True:
            started = time.monotonic()
            try:
                await (self._list() if self._resume_from is None else self._check_version())
                await self._watch()
            except Rewound:
                if not is_stateless:
                    raise
                self._versions, self._resume_from = dict.fromkeys(self._versions, 0), None
            except ApiError as error:
                if self._excuse(error):
                    await self._wait_to_look_again()
                    continue
                if str(error) != str(self.pulse.error):
                    log.warning("The watch on %s broke: %s", self.path, error)
                self.pulse.down(error)
                self._resume_from = None if is_stateless else self._resume_from
            failures = failures + 1 if time.monotonic() - started < 1 else 0
            await asyncio.sleep(backoff(failures, longest=2))

    def _excuse(self, error: ApiError) -> bool:
        """A starting API server refuses everything for a moment, so what we know is kept for a while."""
        if not self._is_optional or error.code not in (403, 404):
            return False
        if self.absent_since is None:
            self.absent_since = time.monotonic()
            log.info("Going on without %s: %s", self.path, error)
        if time.monotonic() - self.absent_since > _GONE_AFTER:
            for key in [*self._versions]:
                self._forget(key)
        self._resume_from = None
        self.pulse.up()
        return True

    async def _wait_to_look_again(self) -> None:
        absent_for = time.monotonic() - (self.absent_since or 0)
        with suppress(TimeoutError):
            async with asyncio.timeout(min(0.5 + absent_for / 2, _LOOK_AGAIN_AFTER)):
                await self._look_again.wait()
        self._look_again.clear()

    async def _list(self) -> None:
        missing, resume_from = set(self._versions), None
        async for page in self._api.pages(self.path, self._params, retry_unauthorized=False):
            for item in page["items"]:
                missing.discard(self._see(item))
            resume_from = page["metadata"]["resourceVersion"]
            self.pulse.progress()
        for key in missing:
            self._forget(key)
        self._resume_from = resume_from

    async def _check_version(self) -> None:
        """A watch from a version that the cluster has not reached is accepted, and stays silent."""
        page = await self._api.send_once("GET", self.path, params={"limit": "1"}, headers={"Accept": METADATA_ONLY})
        if version_of(page) < int(self._resume_from or 0):
            raise Rewound(f"{self.path} is back at version {version_of(page)}, from {self._resume_from}")

    async def _watch(self) -> None:
        params = {**self._params, "resourceVersion": self._resume_from or ""}
        async with aclosing(self._api.watch(self.path, params, self._watch_seconds)) as batches:
            try:
                async for batch in batches:
                    for event in batch:
                        self._apply(event["type"], event["object"])
                    self.pulse.up()
                    self.absent_since = None
            except ApiError as error:
                if error.code in (410, 504):  # our version is too old, or too new for this API server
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
        known = self._versions.get(key, 0)
        if version < known:
            raise Rewound(f"{key} of {self.path} is back at version {version}, from {known}")
        if version != known:
            self._versions[key] = version
            self._changed(manifest)
        return key

    def _forget(self, key: str) -> None:
        if self._versions.pop(key, None) is not None:
            self._deleted(key)
