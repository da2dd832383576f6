"""Prometheus and promtool for the tests: those on the PATH, or Debian's, unpacked in the cache and never installed."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from hack.cache import cache_folder
from pattern_vne.model.errors import UserError

TOOLS = ("prometheus", "promtool")


def find_tool(name: str) -> Path:
    found = shutil.which(name) or shutil.which(name, path=_cache())
    if not found:
        raise UserError(f"{name} is not on the PATH: install it, or run `make prometheus` to fetch Debian's")
    return Path(found)


def fetch_missing() -> None:
    for name in TOOLS:
        with suppress(UserError):
            find_tool(name)
            continue
        if not shutil.which("apt-get"):
            raise UserError(f"{name} is not on the PATH, and there is no apt-get to fetch it with: install it")
        print(f"Fetching Debian's {name}. This happens once.", file=sys.stderr)
        _unpack(name)  # up to Debian 12 the first package holds both
        find_tool(name)


def _cache() -> Path:
    return cache_folder() / "prometheus"


def _unpack(package: str) -> None:
    _cache().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=_cache()) as name:
        work = Path(name)

        def run(*command: str) -> subprocess.CompletedProcess[str]:
            return subprocess.run(command, cwd=work, text=True, capture_output=True)

        if run("apt-get", "download", package).returncode:
            # The machine's lists are missing or old. Lists of our own need no root.
            (work / "lists" / "partial").mkdir(parents=True)
            apt = ("apt-get", "-o", f"Dir::State::Lists={work / 'lists'}", "-o", f"Dir::Cache={work}")
            update = run(*apt, "update")  # one unrelated source can fail it, so the download is what decides
            if (download := run(*apt, "download", package)).returncode:
                raise UserError(f"apt-get could not download {package}:\n{update.stderr}{download.stderr}")
        if (unpacked := run("dpkg-deb", "-x", str(next(work.glob("*.deb"))), "root")).returncode:
            raise UserError(f"could not unpack {package}: {unpacked.stderr}")
        for tool in TOOLS:
            with suppress(FileNotFoundError):
                (work / "root/usr/bin" / tool).replace(_cache() / tool)


if __name__ == "__main__":
    try:
        fetch_missing()
    except UserError as error:
        sys.exit(str(error))
