"""Writing results: checked before the long work, whole or not at all, and never over an input."""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from pattern_vne.files.folders import is_read_in_a_folder
from pattern_vne.files.text import STDIN
from pattern_vne.model.errors import InputError
from pattern_vne.model.wording import printable

# After a semicolon too, since that is where a spreadsheet in much of Europe starts a new cell.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@])""")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {Path("/dev/stdin") if path == STDIN else path: "an input" for path in inputs if path}
    for flag, path in outputs.items():
        if path is None:
            continue
        try:
            if _is_stream(path):
                continue
            for other, role in taken.items():
                if _is_same_file(path, other) or _is_read_from(other, path):
                    raise InputError(f"{flag} {path} would overwrite {role}: choose another name")
            if path.is_dir():
                raise InputError(f"{flag} {path} is a directory: name a file")
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"{flag} {path} cannot be written: it is read-only")
            probe = _scratch_beside(_real(path))
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            cause = "its directory does not exist" if isinstance(error, FileNotFoundError) else error.strerror
            raise InputError(f"{flag} {path} cannot be written: {cause}") from None
        taken[path] = f"the file of {flag}"


def write_atomically(path: Path, text: str) -> None:
    try:
        if _is_stream(path):
            path.write_bytes(text.encode())
        else:
            _replace(_real(path), text.encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def placements_csv(placements: Iterable[tuple[str, str, str]], pod_names: Mapping[tuple[str, str], str]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("request", "vm", "node"))
    for request, vm, node in placements:
        names = (request, pod_names.get((request, vm), vm), node)
        writer.writerow(_FORMULA_START.sub(r"\1'", printable(name)) for name in names)
    return out.getvalue()


def _replace(target: Path, content: bytes) -> None:
    scratch = _scratch_beside(target)
    try:
        with scratch.open("xb") as file:
            if target.exists():
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _real(path: Path) -> Path:
    """A link is written through rather than replaced. `Path.resolve` would raise on a loop of links."""
    return Path(os.path.realpath(path))


def _scratch_beside(target: Path) -> Path:
    return target.parent / f".vne-{secrets.token_hex(6)}.tmp"


def _is_stream(path: Path) -> bool:
    """A pipe or a device cannot be replaced, and must not be."""
    return path.is_fifo() or path.is_char_device()


def _is_same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else _real(one) == _real(other)


def _is_read_from(folder: Path, file: Path) -> bool:
    return is_read_in_a_folder(file) and file.exists() and _real(folder) in _real(file).parents
