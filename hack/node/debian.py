"""Debian's part: the guest's kernel and root disk, and the base of our image. No registry of images is needed."""

import shutil
import sys
from pathlib import Path

from hack.cache import cached
from hack.node.programs import run

_RELEASE = "bookworm"
_GUEST = "linux-image-cloud-amd64,tiny-initramfs,busybox-static,runc,containernetworking-plugins,iptables,mount"
_BASE = "python3,python3-venv,libstdc++6,ca-certificates"


def guest_system() -> Path:
    """A folder with `kernel`, `root.ext4` and `busybox`."""
    return cached("node-system", [_RELEASE, _GUEST], _build_guest)


def base_archive() -> Path:
    """A root file system with Python, as a tar file."""
    return cached("node-base", [_RELEASE, _BASE], _build_base) / "base.tar"


def make_disk(folder: Path, disk: Path, size: str) -> None:
    """A sparse file. It has no journal, since no boot's writes are kept."""
    run("mkfs.ext4", "-q", "-F", "-O", "^has_journal", "-d", folder, disk, size)


def _build_guest(folder: Path) -> None:
    print("Making the guest's disk from Debian's packages. This happens once.", file=sys.stderr)
    root = folder / "root"
    # Only unpacked: the guest's init does the little that the packages' scripts would.
    run("mmdebstrap", "--variant=extract", f"--include={_GUEST}", _RELEASE, root)
    (kernel,) = root.glob("boot/vmlinuz-*")
    run("depmod", "--basedir", root, kernel.name.removeprefix("vmlinuz-"))
    shutil.copy(kernel, folder / "kernel")
    shutil.copy(root / "bin/busybox", folder)
    make_disk(root, folder / "root.ext4", "8G")
    shutil.rmtree(root)


def _build_base(folder: Path) -> None:
    print("Making a base image from Debian's packages. This happens once.", file=sys.stderr)
    run("mmdebstrap", "--variant=essential", f"--include={_BASE}", _RELEASE, folder / "base.tar")
