"""The files of a folder that may hold objects: plain manifests, `kubectl cluster-info dump`, or a support bundle."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pattern_vne.files.cluster_info import folder_notes
from pattern_vne.files.layouts import BUNDLE, BUNDLE_KINDS, bundle_kind
from pattern_vne.files.manifests import SUFFIXES
from pattern_vne.files.text import STDIN, rough_text
from pattern_vne.model.errors import InputError

_READ_SUFFIXES = (*SUFFIXES, ".csv")
_SUFFIXES_OF_OUTPUT = ("", ".dump", ".out", ".txt")
_LIST_START = re.compile(
    r'\s*\{\s*("kind": ?"(Node|Pod)List"|"apiVersion": ?"v1",\s*"items")|(---\s+)?apiVersion: v1\s+items:'
)
_ERRORS = "-errors.json"


class File(NamedTuple):
    path: Path
    is_named: bool
    """By the user, rather than found in a folder."""
    usual_kind: str = ""


def files_under(path: Path, notes: list[str]) -> Iterator[File]:
    """In a fixed order. Of a support bundle only the objects count: the rest is logs and other collectors' output."""
    if path == STDIN or not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for some paths)
        yield File(path, True, bundle_kind(path))
        return
    for folder, folders, names in os.walk(path, onerror=_refuse):
        if BUNDLE in folders and Path(folder, BUNDLE, "nodes.json").exists():
            folders[:], names = [BUNDLE], []
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        notes += folder_notes(Path(folder), names)
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if what := _errors_about(file):
                notes += _collection_errors(file, what)
            elif is_read_in_a_folder(file):
                yield File(file, False, bundle_kind(file))


def is_read_in_a_folder(file: Path) -> bool:
    """kubectl's output is often saved under a name such as dump.txt, so there its first lines decide."""
    suffix = file.suffix.lower()
    if suffix in _SUFFIXES_OF_OUTPUT:
        return bool(_LIST_START.match(rough_text(file, 400)))
    return suffix in _READ_SUFFIXES


def _errors_about(file: Path) -> str:
    """A bundle has a file of errors for each resource, or a folder of them with a file for each namespace."""
    for each in (file.absolute(), file.absolute().parent):
        if each.parent.name == BUNDLE and each.name.endswith(_ERRORS):
            return each.name.removesuffix(_ERRORS)
    return ""


def _collection_errors(file: Path, what: str) -> list[str]:
    has_errors = what in BUNDLE_KINDS and file.is_file() and file.stat().st_size > len("null\n")
    return [f"The support bundle may lack some {what}: see {file}."] if has_errors else []


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename}: cannot be read: {error.strerror}")
