"""kube-scheduler's own sum of what a pod requests, from the Go program beside this file, to test ours against."""

import json
import subprocess
from pathlib import Path

from hack.cache import cached
from hack.control_plane import go_build
from pattern_vne.model.resources import Json

_MODULE = Path(__file__).parent / "pod-requests"


def pod_requests(pods: list[Json]) -> list[dict[str, int]]:
    sources: list[Path | str] = [_MODULE / name for name in ("go.mod", "go.sum", "main.go")]
    program = cached("pod-requests", sources, lambda folder: go_build(_MODULE, folder, ".")) / "pod-requests"
    sums: list[dict[str, int]] = json.loads(subprocess.check_output([program], input=json.dumps(pods).encode()))
    return sums
