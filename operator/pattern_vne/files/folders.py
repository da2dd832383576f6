"""The files of a folder that may hold objects: plain manifests, `kubectl cluster-info dump`, or a support bundle."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pattern_vne.files.manifests import SUFFIXES
from pattern_vne.files.text import STDIN
from pattern_vne.model.errors import InputError

READ_SUFFIXES = (*SUFFIXES, ".csv")

_BUNDLE = "cluster-resources"
# Older support bundles hold bare arrays of objects with no kind, so the name of the file or its folder must tell.
_BUNDLE_KINDS = {
    "cronjobs": "CronJob",
    "daemonsets": "DaemonSet",
    "deployments": "Deployment",
    "jobs": "Job",
    "namespaces": "Namespace",
    "nodes": "Node",
    "pod-disruption-budgets": "PodDisruptionBudget",
    "pods": "Pod",
    "pvcs": "PersistentVolumeClaim",
    "pvs": "PersistentVolume",
    "replicasets": "ReplicaSet",
    "statefulsets": "StatefulSet",
    "storage-classes": "StorageClass",
}


class File(NamedTuple):
    path: Path
    is_named: bool
    """By the user, rather than found in a folder."""
    usual_kind: str = ""


def files_under(path: Path, notes: list[str]) -> Iterator[File]:
    """In a fixed order. Of a support bundle only the objects count: the rest is logs and other collectors' output."""
    if path == STDIN or not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for some paths)
        yield File(path, True, _bundle_kind(path))
        return
    for folder, folders, names in os.walk(path, onerror=_refuse):
        if _BUNDLE in folders and Path(folder, _BUNDLE, "nodes.json").exists():
            folders[:], names = [_BUNDLE], []
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if file.absolute().parent.name == _BUNDLE and file.name.endswith("-errors.json"):
                notes += _collection_errors(file)
            elif file.suffix.lower() in READ_SUFFIXES:
                yield File(file, False, _bundle_kind(file))


def _bundle_kind(file: Path) -> str:
    file = file.absolute()
    if file.parent.name == _BUNDLE:
        return _BUNDLE_KINDS.get(file.stem, "")
    return _BUNDLE_KINDS.get(file.parent.name, "") if file.parent.parent.name == _BUNDLE else ""


def _collection_errors(file: Path) -> list[str]:
    what = file.name.removesuffix("-errors.json")
    has_errors = what in _BUNDLE_KINDS and file.is_file() and file.stat().st_size > len("null\n")
    return [f"The support bundle may lack some {what}: see {file}."] if has_errors else []


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename}: cannot be read: {error.strerror}")
