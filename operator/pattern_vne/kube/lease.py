"""Leader election on a Lease. kopf's peering is not safe for this.

A Lease does not fence: a frozen leader wakes believing that it still leads. So `check` runs before every write, and
stops trusting the Lease well before a rival may take it. Rivals time it by their own clocks, so skew does not matter.
"""

import asyncio
import logging
import socket
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime

from pattern_vne.kube.client import LASTING, Api
from pattern_vne.kube.errors import ApiError, NotLeader, Rewound
from pattern_vne.kube.kinds import LEASES, NAMESPACES, version_of
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import NAMESPACE
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

NAME = "pattern-vne"
DURATION = 15
_TRUSTED_FOR = 10.0
_RENEW_EVERY = 2.0
_CALL_TIMEOUT = 4.0
_PATH = LEASES.path(NAMESPACE, NAME)


class Lease:
    def __init__(self, api: Api) -> None:
        self.identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self.has_rival = False
        self.refusal: ApiError | None = None
        """A missing permission, which keeps this replica from taking over."""
        self._api = api
        self._held: Json | None = None
        self._trusted_since = self._trusted_until = 0.0

    @property
    def is_trusted(self) -> bool:
        return time.monotonic() < self._trusted_until

    @property
    def seconds_trusted(self) -> float:
        """How long the API server has been within reach without a break."""
        return time.monotonic() - self._trusted_since if self.is_trusted else 0.0

    def check(self) -> None:
        if not self.is_trusted:
            raise NotLeader

    async def acquire(self) -> None:
        version, unchanged_since, refused_since = None, 0.0, None
        while True:
            try:
                async with asyncio.timeout(_CALL_TIMEOUT):
                    lease = await self._read()
                    if lease and lease["metadata"]["resourceVersion"] != version:
                        version, unchanged_since = lease["metadata"]["resourceVersion"], time.monotonic()
                    if _holder(lease) in (None, self.identity) or time.monotonic() - unchanged_since > DURATION:
                        return await self._claim(lease)
                    self.has_rival, self.refusal, refused_since = True, None, None
            except (ApiError, TimeoutError) as error:
                refusal = error if isinstance(error, ApiError) and error.code == 403 else None
                refused_since = (refused_since or time.monotonic()) if refusal else None
                if refused_since and time.monotonic() - refused_since > LASTING:
                    if not self.has_rival:
                        raise
                    self.refusal = refusal  # a standby that has worked stays, for it may still release pods
                log.warning("Cannot take the Lease yet: %s", str(error) or "no answer in time")
            await asyncio.sleep(1)

    async def _read(self) -> Json | None:
        """With no retries, which would outlast the call's timeout and hide the cause."""
        try:
            return await self._api.send_once("GET", _PATH)
        except ApiError as error:
            if error.code != 404:
                raise
            return None

    async def keep(self) -> None:
        """Renew until another holds it. An outage alone ends nothing: if nobody took the Lease, nobody else wrote."""
        while True:
            await asyncio.sleep(_RENEW_EVERY)
            try:
                async with asyncio.timeout(_CALL_TIMEOUT):
                    await self._renew()
            except (ApiError, TimeoutError) as error:
                log.warning("Cannot renew the Lease: %s", str(error) or "no answer in time")

    async def _renew(self) -> None:
        """It is written every two seconds, so it is the first to show that etcd has been restored."""
        assert self._held
        held = version_of(self._held)
        try:
            await self._claim(self._held)
        except ApiError as error:
            if error.code not in (404, 409):
                raise
            lease = await self._read()
            if not lease or version_of(lease) < held:
                # With no Lease to tell by, a restore from before its making looks like its deletion.
                self._trusted_until, self._held = 0.0, None
                raise Rewound("the Lease is older than we left it, or gone") from None
            if _holder(lease) != self.identity:
                self._trusted_until, self._held = 0.0, None
                raise UserError(f"lost the Lease to {_holder(lease) or 'nobody'}; exiting") from None
            await self._claim(lease)

    async def release(self) -> None:
        """Let a standby take over at once."""
        self._trusted_until = 0.0
        if self._held:
            with suppress(ApiError, TimeoutError):
                async with asyncio.timeout(_CALL_TIMEOUT):
                    lease = await self._api.get(_PATH)
                    if lease and _holder(lease) == self.identity:
                        lease["spec"]["holderIdentity"] = None
                        await self._api.send_once("PUT", _PATH, lease)

    async def _claim(self, lease: Json | None) -> None:
        sent, now = time.monotonic(), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = dict((lease or {}).get("spec") or {})
        if _holder(lease) != self.identity:
            spec |= {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        spec |= {"holderIdentity": self.identity, "leaseDurationSeconds": DURATION, "renewTime": now}
        if lease:
            self._held = await self._api.send_once("PUT", _PATH, {**lease, "spec": spec})
        else:
            self._held = await self._create({"metadata": {"name": NAME}, "spec": spec})
        if not self.is_trusted:
            self._trusted_since = sent
        self._trusted_until = sent + _TRUSTED_FOR

    async def _create(self, lease: Json) -> Json:
        try:
            return await self._api.send_once("POST", LEASES.path(NAMESPACE), lease)
        except ApiError as error:
            if error.code != 404:
                raise
        # Run from a kubeconfig on a cluster that has only the CRDs.
        await self._api.send_once("POST", NAMESPACES.path(), {"metadata": {"name": NAMESPACE}})
        return await self._api.send_once("POST", LEASES.path(NAMESPACE), lease)


def _holder(lease: Json | None) -> str | None:
    return ((lease or {}).get("spec") or {}).get("holderIdentity") or None
