"""Building the control plane's binaries from the Go module beside this file, cached outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from hack.cache import cached
from pattern_vne.model.errors import UserError

MODULE = Path(__file__).parent / "control-plane"
_STAGES = ("node/fast/node-initialize", "pod/fast/pod-ready", "pod/fast/pod-complete", "pod/fast/pod-delete")


def binaries() -> Path:
    """The folder that holds them, built if need be."""
    return cached("control-plane", [MODULE / "go.mod", MODULE / "go.sum"], _build)


def go_build(module: Path, folder: Path, *arguments: str) -> None:
    """Static programs, stamped with the version of Kubernetes."""
    if not shutil.which("go"):
        raise UserError("Go 1.26 or later is needed to build Kubernetes, and `go` is not on the PATH")
    major, minor, patch = re.findall(r"k8s\.io/kubernetes v(\d+)\.(\d+)\.(\d+)", (MODULE / "go.mod").read_text())[0]
    stamps = {"gitVersion": f"v{major}.{minor}.{patch}", "gitMajor": major, "gitMinor": minor}
    flags = " ".join(f"-X k8s.io/component-base/version.{name}={value}" for name, value in stamps.items())
    stripped = ("-gcflags=all=-dwarf=false", "-ldflags", f"-s -w {flags}")  # what is stripped need not be made
    command = ["go", "build", "-buildvcs=false", *stripped, "-o", f"{folder}/", *arguments]
    started = time.monotonic()
    with subprocess.Popen(command, cwd=module, env={**os.environ, "CGO_ENABLED": "0"}) as build:
        while build.returncode is None:
            try:
                build.wait(60)
            except subprocess.TimeoutExpired:
                print(f"  still building, {(time.monotonic() - started) / 60:.0f} min so far", file=sys.stderr)
    if build.returncode:
        raise UserError(f"the programs of {module} did not build: see Go's output above")


def _build(folder: Path) -> None:
    print("Building Kubernetes, etcd and kwok. This happens once, and takes about 12 minutes.", file=sys.stderr)
    go_build(MODULE, folder, "tool")
    (folder / "server").rename(folder / "etcd")
    kwok = subprocess.check_output(["go", "list", "-m", "-f", "{{.Dir}}", "sigs.k8s.io/kwok"], cwd=MODULE, text=True)
    stages = [(Path(kwok.strip()) / f"kustomize/stage/{name}.yaml").read_text() for name in _STAGES]
    (folder / "kwok-stages.yaml").write_text("\n---\n".join(stages))
