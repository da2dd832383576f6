"""The node's two images, built by buildah and unpacked on a disk that the guest's containerd takes as its own."""

import ast
import fcntl
import os
import shutil
import ssl
import sys
import tempfile
from pathlib import Path

from hack.cache import cache_folder, cached
from hack.node.debian import base_archive, guest_system
from hack.node.programs import node_programs, run

VNE_IMAGE = "localhost/pattern-vne:test"
BUSYBOX_IMAGE = "localhost/busybox:test"

_BASE_IMAGE = "localhost/pattern-vne-base:test"
_ROOT = Path(__file__).parents[2]
_UNPACK = Path(__file__).parent / "unpack-images"
_PIP_SETTINGS = ("index-url", "extra-index-url", "trusted-host", "proxy")


def image_disk() -> Path:
    """With the checkout's code as it is now. buildah's layers are kept, so only what has changed is built."""
    programs = node_programs()
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "node-layers.lock").open("w") as lock, tempfile.TemporaryDirectory() as name:
        fcntl.flock(lock, fcntl.LOCK_EX)
        ids = [_build_busybox(Path(name)), _build_ours(Path(name))]
        folder = cached("node-images", [*ids, programs.name, _UNPACK], lambda into: _unpack(programs, into))
        for older in set(cache_folder().glob("node-images-*")) - {folder}:
            shutil.rmtree(older)
    return folder / "images.ext4"


def _buildah(*arguments: object) -> str:
    store = cache_folder() / "node-layers"
    return run("buildah", "--root", store / "root", "--runroot", store / "run", "--storage-driver=overlay", *arguments)


def _build(tag: str, context: Path, *more: object) -> str:
    """The image's id."""
    return _buildah("build", "--quiet", "--layers", "--isolation=chroot", "--pull-never", "--tag", tag, *more, context)


def _build_busybox(work: Path) -> str:
    """It sleeps, and so serves as the sandbox too."""
    (context := work / "busybox").mkdir()
    shutil.copy2(guest_system() / "busybox", context)
    (context / "Dockerfile").write_text(
        'FROM scratch\nCOPY busybox /bin/\nRUN ["/bin/busybox", "--install", "-s", "/bin"]\n'
        'ENV PATH=/bin\nCMD ["sleep", "infinity"]\n'
    )
    return _build(BUSYBOX_IMAGE, context).split()[-1]


def _build_ours(work: Path) -> str:
    print("Building the image from the Dockerfile.", file=sys.stderr)
    (work / "base").write_text("FROM scratch\nADD base.tar /\nENV PATH=/usr/sbin:/usr/bin:/sbin:/bin\n")
    _build(_BASE_IMAGE, base_archive().parent, "--file", work / "base")
    return _build(VNE_IMAGE, _ROOT, f"--build-arg=BASE={_BASE_IMAGE}", *_pip_mounts(work)).split()[-1]


def _pip_mounts(work: Path) -> list[str]:
    """pip in the build reaches the index as pip on this machine does."""
    listed = (line.split("=", 1) for line in run(sys.executable, "-m", "pip", "config", "list").splitlines())
    own = {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in listed}
    settings = {key: own[key].replace("\n", " ") for key in _PIP_SETTINGS if key in own}
    mounts = [f"--volume={work / 'pip.conf'}:/etc/pip.conf:ro"]
    if authorities := own.get("cert") or ssl.get_default_verify_paths().cafile:
        settings["cert"] = "/etc/pip.crt"
        mounts.append(f"--volume={Path(authorities).resolve()}:/etc/pip.crt:ro")
    (work / "pip.conf").write_text("[global]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()))
    return mounts


def _unpack(programs: Path, folder: Path) -> None:
    """Emulated, the guest would take minutes over it."""
    print("Unpacking the images for the guest.", file=sys.stderr)
    for index, image in enumerate((BUSYBOX_IMAGE, VNE_IMAGE)):
        _buildah("push", "--quiet", "--disable-compression", image, f"docker-archive:{folder}/{index}.tar:{image}")
    as_root = [] if os.geteuid() == 0 else ["buildah", "unshare"]
    run(*as_root, "unshare", "--mount", "--net", "--pid", "--fork", "--mount-proc", _UNPACK, programs, folder)
