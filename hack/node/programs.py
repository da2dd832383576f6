"""The programs that the node is made with, and those that run in it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from hack import control_plane
from hack.cache import cached
from pattern_vne.model.errors import UserError

_MODULE = Path(__file__).parent / "tools"
_PACKAGE_OF = {
    "qemu-system-x86_64": "qemu-system-x86",
    "mmdebstrap": "mmdebstrap",
    "buildah": "buildah",
    "mkfs.ext4": "e2fsprogs",
    "depmod": "kmod",
    "nc": "netcat-openbsd",
}


def find(program: str) -> str | None:
    return shutil.which(program, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def run(program: str, *arguments: object) -> str:
    """Quiet unless it fails."""
    command = [find(program) or program, *map(str, arguments)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, text=True, capture_output=True)
    if done.returncode:
        raise UserError(f"{' '.join(command)} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done.stdout


def install_debian_packages() -> None:
    missing = [package for program, package in _PACKAGE_OF.items() if not find(program)]
    if not missing:
        return
    if os.geteuid() != 0 or not find("apt-get"):
        raise UserError(f"the node needs these Debian packages: apt-get install {' '.join(missing)}")
    print(f"Installing Debian's {', '.join(missing)}.", file=sys.stderr)
    # One unrelated source can fail the update, so the installation is what decides.
    subprocess.run(["apt-get", "update"], stdin=subprocess.DEVNULL, capture_output=True)
    run("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "--yes", "--no-install-recommends", *missing)


def node_programs() -> Path:
    """The folder that holds kubelet, containerd, CoreDNS and kube-network-policies, built if need be."""
    sources = [_MODULE / "go.mod", _MODULE / "go.sum", _MODULE / "coredns/main.go", control_plane.MODULE / "go.sum"]
    return cached("node-programs", [*sources], _build)


def _build(folder: Path) -> None:
    print("Building the node's programs. This happens once, and takes about 4 minutes.", file=sys.stderr)
    control_plane.go_build(_MODULE, folder, "-tags=no_btrfs,no_devmapper,no_zfs,no_aufs,no_tracing", "tool")
    (folder / "cmd").rename(folder / "kube-network-policies")
    control_plane.go_build(control_plane.MODULE, folder, "k8s.io/kubernetes/cmd/kubelet")
