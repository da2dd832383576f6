"""Telling that a `kubectl cluster-info dump` stops early.

It prints the nodes. Then, for each namespace, it prints seven lists in a fixed order, and the logs of each pod.
"""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pattern_vne.files.items import CutOffError, Item
from pattern_vne.files.layouts import BUNDLE
from pattern_vne.model.errors import InputError
from pattern_vne.model.wording import PodsMissing

LOGS = "logs.txt"
"""Of one pod, in a dump that is a folder."""

_ORDER = ("Event", "ReplicationController", "Service", "DaemonSet", "Deployment", "ReplicaSet", "Pod")
_NEXT_LIST = {f"{kind}List": following for kind, following in zip(_ORDER[-1:] + _ORDER, _ORDER, strict=False)}
_UNREAD = ("Event", "Service")
_LOG_END = re.compile(rb"==== END logs for container \S+ of pod \S+ ====\s*$")


def cut_off_note(path: Path, where: str) -> str:
    return PodsMissing(
        f"{path}: the dump is cut off {where}, so later namespaces may be missing. "
        "The room that their pods take looks free, which makes any saving look larger."
    )


def until_cut(path: Path, items: Iterable[Item], notes: list[str]) -> Iterator[Item]:
    """The items of any file. A dump may end anywhere but within a list that we read."""
    first_lists: list[str] = []
    last_list = ""
    try:
        for item in items:
            if item.holder is None and isinstance(item.value, dict):
                stated = str(item.value.get("kind"))
                if _is_dump(first_lists) and "items" in item.value and _is_half_of_next(stated, last_list):
                    raise CutOffError(f"{path}: the kind {stated!r} is cut off")
                last_list = stated
                first_lists = [*first_lists, last_list][:3]
            yield item
    except CutOffError as error:
        if not _is_dump(first_lists) or last_list not in _NEXT_LIST:
            raise
        kind = error.list_kind.removesuffix("List") or _NEXT_LIST[last_list]
        if kind not in _UNREAD:
            raise InputError(f"{error}; the dump ends within a list of {kind}s, so take it again") from None
        notes.append(cut_off_note(path, f"in a list of {kind}s"))
        return
    if _is_dump(first_lists) and last_list in _NEXT_LIST and last_list != "PodList":
        notes.append(cut_off_note(path, "before the pods of a namespace"))


def _is_half_of_next(kind: str, last_list: str) -> bool:
    """YAML states a list's kind at its end."""
    return last_list in _NEXT_LIST and f"{_NEXT_LIST[last_list]}Lis".startswith(kind)


def _is_dump(first_lists: list[str]) -> bool:
    return first_lists == ["NodeList", "EventList", "ReplicationControllerList"]


def folder_notes(folder: Path, names: list[str]) -> list[str]:
    """For one folder of a dump that was written with --output-directory, given the names of its files."""
    if LOGS in names and _is_cut_log(folder / LOGS):
        return [cut_off_note(folder / LOGS, "in this log")]
    for suffix in (".json", ".yaml"):
        is_namespace = f"events{suffix}" in names and (folder.parent / f"nodes{suffix}").exists()
        if is_namespace and f"pods{suffix}" not in names and folder.absolute().parent.name != BUNDLE:
            return [cut_off_note(folder, "before the pods of this namespace")]
    return []


def _is_cut_log(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            start = file.read(20)
            file.seek(max(file.seek(0, os.SEEK_END) - 1024, 0))
            return start.startswith(b"==== START logs") and not _LOG_END.search(file.read())
    except OSError:
        return False
