"""More pods than one machine's control plane holds: recorded objects, multiplied and served as list pages.

Everything else, watches and the Lease included, goes through to the real API server, and the operator is the real one.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import orjson
from aiohttp import web

from hack.fault_proxy import FaultProxy
from hack.local_cluster import LocalCluster
from pattern_vne.controller.vm_pods import Owner, read_vm_pod
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.gate import STEERING_ANNOTATION
from pattern_vne.kube.kinds import NODES, PODS, REQUESTS
from pattern_vne.model.names import digest
from pattern_vne.model.resources import Json

_PAGE = 500


@dataclass
class Recording:
    nodes: list[Json]
    pods: list[Json]
    requests: list[Json]

    @classmethod
    async def of(cls, cluster: LocalCluster) -> "Recording":
        async with Api(Credentials(str(cluster.kubeconfig)), timeout=120) as api:
            return cls(*[[item async for item in api.items(kind.path())] for kind in (NODES, PODS, REQUESTS)])

    @property
    def pod_bytes(self) -> float:
        return sum(len(orjson.dumps(pod)) for pod in self.pods) / len(self.pods)

    def multiplied(self, nodes: int, pods: int, our_share: float) -> dict[str, list[bytes]]:
        """Each copy of the pods is of other workloads, and goes to one copy of the nodes."""
        node_copies = nodes // len(self.nodes)

        def moved(text: bytes, copy: int) -> bytes:
            return text.replace(b'"node-0', b'"node-%d-0' % (copy % node_copies))

        families: defaultdict[str | None, list[Json]] = defaultdict(list)
        for pod in self.pods:
            view = read_vm_pod(pod)
            families[view.owner.uid if view else None].append(pod)
        pod_texts: list[bytes] = []
        request_texts = []
        for copy, request in _copies(self.requests):
            if len(pod_texts) >= pods * our_share:
                break
            request_text, family = _copy_of_request(request, families[request["metadata"]["uid"]], copy)
            request_texts.append(moved(request_text, copy))
            pod_texts += (moved(text, copy) for text in family)
        for copy, pod in islice(_copies(families[None]), pods - len(pod_texts)):
            pod_texts.append(moved(_copy_of_ordinary_pod(pod, copy), copy))
        grown = [orjson.dumps(_grown(node, 2 * math.ceil(pods / node_copies / len(self.pods)))) for node in self.nodes]
        node_texts = [moved(text, copy) for copy in range(node_copies) for text in grown]
        return {NODES.path(): node_texts, PODS.path(): pod_texts, REQUESTS.path(): request_texts}


def _copies(items: list[Json]) -> Iterator[tuple[int, Json]]:
    return ((copy, item) for copy in range(10**6) for item in items)


def _copy_of_request(request: Json, pods: list[Json], copy: int) -> tuple[bytes, list[bytes]]:
    metadata = request["metadata"]
    owner = Owner(metadata["namespace"], f"{metadata['name']}-{copy}", digest([metadata["uid"], copy], 36))
    copies = []
    for pod in pods:
        view = read_vm_pod(pod)
        assert view
        renamed = owner.metadata(owner.pod_name(view.vm, view.attempt))
        renamed["labels"] = pod["metadata"]["labels"] | renamed["labels"]
        copies.append(
            orjson.dumps({**pod, "metadata": pod["metadata"] | renamed | {"uid": digest([view.uid, copy], 36)}})
        )
    return orjson.dumps({**request, "metadata": {**metadata, "name": owner.name, "uid": owner.uid}}), copies


def _copy_of_ordinary_pod(pod: Json, copy: int) -> bytes:
    """A ReplicaSet's, which we have steered."""
    metadata, app = pod["metadata"], pod["metadata"]["labels"]["app.kubernetes.io/name"]
    owner = {
        "apiVersion": "apps/v1",
        "kind": "ReplicaSet",
        "name": app,
        "uid": digest([app, copy], 36),
        "controller": True,
    }
    steered = {STEERING_ANNOTATION: orjson.dumps({"version": 1, "node": pod["spec"]["nodeName"]}).decode()}
    changed = {
        "name": f"{metadata['name']}-{copy}",
        "uid": digest([metadata["uid"], copy], 36),
        "labels": metadata["labels"] | {"pod-template-hash": digest([app, copy])},
        "annotations": metadata["annotations"] | steered,
        "ownerReferences": [owner],
    }
    return orjson.dumps({**pod, "metadata": metadata | changed}).replace(b'"service-', b'"service-%d-' % copy)


def _grown(node: Json, factor: int) -> Json:
    allocatable = {
        **node["status"]["allocatable"],
        "cpu": str(64 * factor),
        "memory": f"{256 * factor}Gi",
        "pods": "1000",
    }
    return {**node, "status": {**node["status"], "allocatable": allocatable}}


class ReplayServer(FaultProxy):
    def __init__(self, cluster: LocalCluster, recording: Recording, nodes: int, pods: int, our_share: float) -> None:
        super().__init__(cluster)
        self._lists = recording.multiplied(nodes, pods, our_share)
        self._version = orjson.loads(cluster.kubectl("get", "--raw=/api/v1/pods?limit=1").stdout)["metadata"][
            "resourceVersion"
        ]

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        is_list = request.method == "GET" and "watch" not in request.query and request.query.get("limit") != "1"
        if not is_list or request.path not in self._lists:
            return await super()._handle(request)
        items, start = self._lists[request.path], int(request.query.get("continue", 0))
        end = start + int(request.query.get("limit", _PAGE))
        metadata = {"resourceVersion": self._version, "continue": str(end) if end < len(items) else ""}
        body = b'{"metadata":%b,"items":[%b]}' % (orjson.dumps(metadata), b",".join(items[start:end]))
        return web.Response(body=body, content_type="application/json")
