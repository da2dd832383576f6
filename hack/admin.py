"""A small blocking client for a local cluster. Tests and benchmarks poll, and kubectl costs a process a call."""

import json
import time
from collections.abc import Callable
from typing import TypeVar

import urllib3

from hack.local_cluster import LocalCluster
from pattern_vne.kube.client import MERGE
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.errors import ApiError, error_from
from pattern_vne.model.resources import Json

T = TypeVar("T")


class Admin:
    def __init__(self, cluster: LocalCluster) -> None:
        credentials = Credentials(str(cluster.kubeconfig))
        self.server = credentials.server
        self._authorization = f"Bearer {cluster.admin_token}"
        self._http = urllib3.PoolManager(ssl_context=credentials.ssl, maxsize=16, timeout=60, retries=2)

    def call(self, method: str, path: str, body: object = None, content_type: str = "application/json") -> Json:
        headers = {"Authorization": self._authorization, "Content-Type": content_type}
        data = None if body is None else json.dumps(body).encode()
        response = self._http.request(method, self.server + path, body=data, headers=headers)
        if response.status >= 300:
            raise error_from(response.status, response.data, path, method)
        reply: Json = json.loads(response.data)
        return reply

    def get(self, path: str) -> Json | None:
        return self._unless_missing("GET", path)

    def items(self, path: str) -> list[Json]:
        items: list[Json] = self.call("GET", path)["items"]
        return items

    def create(self, path: str, body: Json) -> Json:
        return self.call("POST", path, body)

    def patch(self, path: str, body: object, style: str = MERGE) -> Json:
        return self.call("PATCH", path, body, style)

    def delete(self, path: str) -> None:
        self._unless_missing("DELETE", path)

    def _unless_missing(self, method: str, path: str) -> Json | None:
        try:
            return self.call(method, path)
        except ApiError as error:
            if error.code != 404:
                raise
            return None


def eventually(probe: Callable[[], T | None], what: str | Callable[[], str], seconds: float = 60) -> T:
    """The probe's first truthy answer."""
    deadline = time.monotonic() + seconds
    while not (answer := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what if isinstance(what, str) else what()}")
        time.sleep(0.1)
    return answer
