"""Building the real descheduler, and running its HighNodeUtilization once."""

import json
import subprocess
import sys
from pathlib import Path

from hack.cache import cached
from hack.control_plane import go_build
from hack.local_cluster import LocalCluster
from pattern_vne.model.errors import UserError
from pattern_vne.model.resources import Json

_MODULE = Path(__file__).parent / "tool"


def descheduler() -> Path:
    """The program, built if need be."""
    return cached("descheduler", [_MODULE / "go.mod", _MODULE / "go.sum"], _build) / "descheduler"


def run_pass(program: Path, cluster: LocalCluster, evictor: Json, strategy: Json, limits: Json | None = None) -> None:
    """`evictor` and `strategy` are the arguments of its two plugins, and `limits` are fields of the policy itself."""
    plugins = [{"name": "DefaultEvictor", "args": evictor}, {"name": "HighNodeUtilization", "args": strategy}]
    profile = {"name": "pack", "pluginConfig": plugins, "plugins": {"balance": {"enabled": ["HighNodeUtilization"]}}}
    policy = {"apiVersion": "descheduler/v1alpha2", "kind": "DeschedulerPolicy", "profiles": [profile]}
    (file := cluster.state / "descheduler.json").write_text(json.dumps(policy | (limits or {})))
    command = [
        str(program), f"--kubeconfig={cluster.kubeconfig}", f"--policy-config-file={file}",
        "--secure-port=0", "--disable-metrics", "--client-connection-qps=500", "--client-connection-burst=1000",
    ]  # fmt: skip
    done = subprocess.run(command, cwd=cluster.state, env=cluster.environment, text=True, capture_output=True)
    if done.returncode:
        raise UserError(f"the descheduler failed:\n{done.stderr[-4000:]}")


def _build(folder: Path) -> None:
    print("Building the descheduler. This happens once.", file=sys.stderr)
    go_build(_MODULE, folder, "tool")
