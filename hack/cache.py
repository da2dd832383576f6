"""What takes long to build is kept outside the checkout, under a hash of all that it is made from."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pattern-vne"


def cached(name: str, inputs: list[Path | str], build: Callable[[Path], None]) -> Path:
    """The folder that `build` has filled. A path among the inputs counts by its content."""
    content = b"".join(each.read_bytes() if isinstance(each, Path) else each.encode() for each in inputs)
    folder = cache_folder() / f"{name}-{hashlib.sha256(content).hexdigest()[:16]}"
    if not folder.exists():
        cache_folder().mkdir(parents=True, exist_ok=True)
        with (cache_folder() / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.exists():
                partial = cache_folder() / f"{name}.partial"
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                build(partial)
                partial.rename(folder)
    return folder
