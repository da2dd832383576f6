"""The burst's baseline: it watches for gated pods, and makes our two writes with answers that it was given."""

import asyncio
import json
import sys
from pathlib import Path

from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.gate import is_gated, lift
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.resources import Json

WATCHING = "watching"


async def _steer(api: Api, pod: Json, answer: Json) -> None:
    path = PODS.path(pod["metadata"]["namespace"], pod["metadata"]["name"], "status")
    nominated = await api.patch(path, {"status": {"nominatedNodeName": answer["node"]}})
    await lift(api, nominated, answer["annotations"])


async def _run(kubeconfig: str, namespace: str, answers: Json) -> None:
    async with Api(Credentials(kubeconfig)) as api, asyncio.TaskGroup() as tasks:
        while answers:
            async for events in api.watch(PODS.path(namespace), {"fieldSelector": "spec.nodeName="}):
                if not events:
                    print(WATCHING, flush=True)
                for pod in (event["object"] for event in events if event["type"] == "ADDED"):
                    if is_gated(pod) and (answer := answers.pop(pod["metadata"]["name"], None)):
                        tasks.create_task(_steer(api, pod, answer))
                if not answers:
                    break


if __name__ == "__main__":
    asyncio.run(_run(sys.argv[1], sys.argv[2], json.loads(Path(sys.argv[3]).read_text())))
