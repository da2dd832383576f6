"""Raw JSON over HTTP, with timeouts and retries. The client library's models cost three times as much."""

import asyncio
import itertools
import json
import logging
import random
import sys
import time
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, Self

import aiohttp
import aiohttp_socks
import orjson
from yarl import URL

from pattern_vne.kube.collector import collecting_rarely
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.errors import ApiError, error_from
from pattern_vne.kube.kinds import PODS
from pattern_vne.kube.proxies import SOCKS
from pattern_vne.model.errors import UserError
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

MERGE = "application/merge-patch+json"
STRATEGIC = "application/strategic-merge-patch+json"
JSON_PATCH = "application/json-patch+json"
APPLY = "application/apply-patch+yaml"
METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"

_DEEPEST_OBJECT = 10_000  # the API server's own limit, which a template's free-form fields can reach
_PAGE = 250
_CONCURRENT_WRITES = 32
LASTING = 30.0
"""A 403 that has lasted this long is a missing permission, and not an API server that is starting."""
_SOCKS_ERRORS = (
    aiohttp_socks.ProxyError,
    aiohttp_socks.ProxyConnectionError,
    aiohttp_socks.ProxyTimeoutError,
    asyncio.IncompleteReadError,
)


def backoff(attempt: int, first: float = 0.1, longest: float = 5.0) -> float:
    return min(first * 2.0 ** min(attempt, 30), longest) * random.uniform(0.75, 1.0)


async def persistently(step: Callable[[], Awaitable[None]], wait_for_server: bool = True) -> None:
    """A missing CRD or permission is final. An API server in trouble is not."""
    refused_since: float | None = None
    for attempt in itertools.count():
        try:
            await step()
            return
        except ApiError as error:
            refused_since = (refused_since or time.monotonic()) if error.is_unauthorized else None
            if refused_since and time.monotonic() - refused_since > LASTING:
                raise
            if not (error.is_transient or error.code == 410) or (error.code == 0 and not wait_for_server):
                raise
            if not refused_since:  # a 403 passes, or ends the command with one sentence
                log.warning("Cannot read the cluster yet: %s", error)
            await asyncio.sleep(backoff(attempt))


def _decode(text: bytes) -> Json:
    try:
        decoded: Json = orjson.loads(text)
    except orjson.JSONDecodeError:  # it stops at 1,024 levels, and one such request would hide its whole page
        decoded = json.loads(text)
    return decoded


class Api:
    def __init__(self, credentials: Credentials, *, attempts: int = 5, timeout: float = 30.0) -> None:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEPEST_OBJECT + 1000))  # for `json`, here and in kopf
        self.credentials = credentials
        self.before_write: Callable[[], None] = lambda: None
        """Raises to stop a write. It is called last thing before each is sent."""
        self.writes: Counter[str] = Counter()
        self._attempts = attempts
        self._timeout = aiohttp.ClientTimeout(total=timeout, sock_connect=min(timeout, 5))
        self._write_slots = asyncio.Semaphore(_CONCURRENT_WRITES)
        self._session = self.new_session()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    def new_session(self, *middlewares: aiohttp.ClientMiddlewareType) -> aiohttp.ClientSession:
        proxy, tls = self.credentials.proxy, self.credentials.ssl
        connector: aiohttp.TCPConnector
        if proxy and proxy.scheme in SOCKS:
            host, port = proxy.host or "", proxy.port or 1080
            connector = aiohttp_socks.ProxyConnector(
                host,
                port,
                username=proxy.user,
                password=proxy.password,
                limit=0,
                ssl=tls,
                rdns=True,  # as in Go, the proxy resolves the server's name
            )
            proxy = None
        else:
            connector = aiohttp.TCPConnector(limit=0, ssl=tls)
        return aiohttp.ClientSession(
            connector=connector,
            headers={"User-Agent": "pattern-vne", "Accept-Encoding": "identity"},
            proxy=proxy,
            middlewares=(*middlewares, self._authenticate),
            read_bufsize=1 << 20,
        )

    async def _authenticate(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        sent = time.monotonic()
        request.server_hostname = self.credentials.server_name
        if header := await self.credentials.authorization():
            request.headers["Authorization"] = header.strip()
        try:
            response = await send(request)
        except _SOCKS_ERRORS as error:
            raise aiohttp.ClientConnectionError(f"the SOCKS proxy failed: {error}") from None
        except aiohttp.ClientConnectorCertificateError:
            with suppress(UserError):
                await self.credentials.renew(sent)  # the authority may have been rotated
            raise
        if response.status == 401:
            try:
                await self.credentials.renew(sent)
            except UserError as error:
                response.close()
                raise ApiError(401, "Unauthorized", str(error)) from None
        return response

    def _open(self, method: str, path: str, params: Mapping[str, str] | None, **options: Any) -> Any:
        url = URL(self.credentials.server + path, encoded=True).with_query(params)
        return self._session.request(method, url, ssl=self.credentials.ssl, allow_redirects=False, **options)

    def _unreachable(self, error: Exception) -> ApiError:
        cause = getattr(error, "strerror", None) or str(error) or "no answer in time"
        return ApiError(0, "Unreachable", f"cannot reach the cluster at {self.credentials.server}: {cause}")

    async def send_once(
        self,
        method: str,
        path: str,
        body: object = None,
        params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Json:
        """With no retry, no queue and no leader check: for the Lease itself."""
        data = None if body is None else orjson.dumps(body)
        headers = {"Content-Type": "application/json", **(headers or {})}
        try:
            async with self._open(method, path, params, data=data, headers=headers, timeout=self._timeout) as response:
                content = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise self._unreachable(error) from None
        if response.status >= 300:
            raise error_from(response.status, content, path, method)
        try:
            reply = _decode(content)
        except ValueError:
            raise ApiError(0, "NotJson", f"{self.credentials.server} does not answer as an API server") from None
        return reply

    async def _send(
        self,
        method: str,
        path: str,
        body: object = None,
        retry_unauthorized: bool = True,
        is_final: Callable[[ApiError], bool] = lambda error: False,
        before_try: Callable[[], None] = lambda: None,
        **options: Any,
    ) -> Json:
        attempt = 0
        while True:
            try:
                if method == "GET":
                    return await self.send_once(method, path, **options)
                async with self._write_slots:
                    self.before_write()
                    before_try()
                    self.writes[method] += 1
                    return await self.send_once(method, path, body, **options)
            except ApiError as error:
                # A create conflicts when another is charging the same quota at that moment.
                raced = method == "POST" and error.reason == "Conflict"
                renewed = error.code == 401 and attempt == 0
                attempt += 1
                may_pass = retry_unauthorized if error.is_unauthorized else error.is_transient
                if attempt >= self._attempts or is_final(error) or not (may_pass or raced or renewed):
                    raise
            await asyncio.sleep(backoff(attempt))

    async def get(self, path: str) -> Json | None:
        try:
            return await self._send("GET", path)
        except ApiError as error:
            if error.reason == "NotFound":
                return None
            raise

    async def probe(self, path: str) -> None:
        """Fail now, with the cause, if that kind cannot be listed."""
        await self._send("GET", path, params={"limit": "1"})

    async def pages(
        self,
        path: str,
        params: Mapping[str, str] | None = None,
        accept: str = "application/json",
        retry_unauthorized: bool = True,
    ) -> AsyncIterator[Json]:
        """A page at a time, so that a large list is never in memory whole."""
        query = {**(params or {}), "limit": str(_PAGE)}
        with collecting_rarely():
            while True:
                page = await self._send("GET", path, None, retry_unauthorized, params=query, headers={"Accept": accept})
                page["items"] = page.get("items") or []
                yield page
                if not page["metadata"].get("continue"):
                    return
                query["continue"] = page["metadata"]["continue"]

    async def items(self, path: str, params: Mapping[str, str] | None = None) -> AsyncIterator[Json]:
        async for page in self.pages(path, params):
            for item in page["items"]:
                yield item

    async def watch(self, path: str, params: Mapping[str, str], seconds: int = 60) -> AsyncGenerator[list[Json], None]:
        """Events in batches as they arrive. The first batch is empty, and says that the watch is open."""
        query = {**params, "watch": "true", "allowWatchBookmarks": "true", "timeoutSeconds": str(seconds)}
        # A quiet kind gets no bookmarks, so only the server's ending on time tells a live connection from a dead one.
        timeout = aiohttp.ClientTimeout(total=1.5 * seconds, sock_connect=5)
        try:
            async with self._open("GET", path, query, timeout=timeout) as response:
                if response.status != 200:
                    raise error_from(response.status, await response.read(), path)
                yield []
                rest = b""
                async for chunk in response.content.iter_any():
                    *lines, rest = (rest + chunk).split(b"\n")
                    yield [_decode(line) for line in lines if line]
        except (aiohttp.ClientError, TimeoutError, json.JSONDecodeError) as error:
            raise self._unreachable(error) from None

    async def create(self, path: str, body: Json, **params: str) -> Json:
        return await self._send("POST", path, body, params=params)

    async def create_while(self, path: str, body: Json, before_try: Callable[[], None]) -> Json:
        """`before_try` raises to give up. A try whose answer was lost may have made an object that has gone since."""
        return await self._send("POST", path, body, before_try=before_try)

    async def evict(
        self, namespace: str, name: str, uid: str, *, dry_run: bool, before_try: Callable[[], None] = lambda: None
    ) -> bool:
        """Evict that very pod. False if it had gone already. A refusal is an answer, and is not retried."""

        def is_refusal(error: ApiError) -> bool:
            return error.code in (409, 429) and not error.is_throttled

        options = {"preconditions": {"uid": uid}, "dryRun": ["All"] if dry_run else None}
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}, "deleteOptions": options}
        path, params = PODS.path(namespace, name, "eviction"), {"dryRun": "All"} if dry_run else {}
        try:
            await self._send("POST", path, eviction, is_final=is_refusal, before_try=before_try, params=params)
        except ApiError as error:
            if error.code not in (404, 409):
                raise
            # A conflict is also what a busy budget gives, and a webhook may answer with any code.
            present = await self.get(PODS.path(namespace, name))
            if present and present["metadata"]["uid"] == uid:
                raise
            return False
        return True

    async def replace(self, path: str, body: Json) -> Json:
        return await self._send("PUT", path, body)

    async def patch(self, path: str, body: object, style: str = MERGE, **params: str) -> Json:
        return await self._send("PATCH", path, body, params=params, headers={"Content-Type": style})

    async def delete(self, path: str, uid: str, **preconditions: str) -> bool:
        """Delete that very object. False if it was gone, or a precondition failed."""
        try:
            await self._send("DELETE", path, {"preconditions": {"uid": uid, **preconditions}})
        except ApiError as error:
            if error.code not in (404, 409):
                raise
            return False
        return True
