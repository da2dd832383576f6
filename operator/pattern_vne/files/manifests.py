"""Kubernetes objects from one YAML or JSON file: single, multi-document or `List`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pattern_vne.files.items import Item, has_uid
from pattern_vne.files.json_documents import json_items
from pattern_vne.files.text import place
from pattern_vne.files.yaml_documents import LocatedMap, yaml_items
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.resources import Json

SUFFIXES = (".yaml", ".yml", ".json")
STORED_HISTORY = "stored history"
"""What passes for the kind of a history.json, which has none."""

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{])')
_YAML_KEY = re.compile(r"""^[ -]{0,8}["']?(apiVersion|kind|items|metadata|spec)["']? ?:(\s|$)""", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Manifest:
    kind: str
    body: Json
    where: str
    """The file, the line or item, and the object's name: the start of any message about it."""
    on_every_node: bool = False
    """A pod that stands for a whole DaemonSet: each node that admits it has one."""
    max_per_node: int | None = None
    """Of the pods with this one's owner. Only a CSV can say so."""

    @property
    def is_from_cluster(self) -> bool:
        """The API server accepted it, so it means what Kubernetes took it to mean."""
        return has_uid(self.body)

    @property
    def name(self) -> str:
        with at("metadata"):
            if name := typed(self.body["metadata"], "name", str):
                return name
            raise InputError("name is empty")

    @property
    def namespace(self) -> str:
        return typed(self.body["metadata"], "namespace", str, "") or "default"


def holds_manifests(path: Path, start: str) -> bool:
    """The content decides, since a pipe has no suffix and a suffix can be wrong."""
    return bool(_JSON_START.match(start) or _YAML_KEY.search(start, 0, 100_000)) or path.suffix.lower() in SUFFIXES


def parse_items(path: Path, start: str, chunks: Iterable[str], *, split_lists: bool = True) -> Iterator[Item]:
    """`start` is how the chunks begin."""
    return (json_items if _JSON_START.match(start) else yaml_items)(path, chunks, split_lists=split_lists)


def parse_documents(path: Path, text: str) -> list[Any]:
    return [item.value for item in parse_items(path, text, [text], split_lists=False)]


def manifests_in(path: Path, items: Iterable[Item], usual_kind: str = "", *, strict: bool = True) -> Iterator[Manifest]:
    """`usual_kind` is that of objects which state none. Unless `strict`, what is no object at all is passed over."""
    for position, (body, kind) in enumerate(_with_kinds(path, items), 1):
        where = place(path, body.line) if isinstance(body, LocatedMap) else f"{path}, item {position}"
        is_object = isinstance(body, dict) and (body.get("kind") or kind or usual_kind or _lacks_only_a_kind(body))
        if strict and not is_object and isinstance(body, dict) and body.keys() & {"version", "entries"}:
            yield Manifest(STORED_HISTORY, body, str(path))
            continue
        if not (strict or is_object):
            continue
        with at(where):
            if not isinstance(body, dict):
                raise InputError(f"expected a Kubernetes object, not {str(body)[:40]!r}")
            kind = body["kind"] = typed(body, "kind", str, kind or usual_kind or None)
        name = body["metadata"].get("name") if isinstance(body.get("metadata"), dict) else None
        yield Manifest(kind, body, f"{where} ({kind[:80]} {str(name)[:253]})" if name else where)


def _lacks_only_a_kind(body: Json) -> bool:
    return "apiVersion" in body and "metadata" in body


def _with_kinds(path: Path, items: Iterable[Item]) -> Iterator[tuple[Any, str]]:
    """Each object, and the kind that its list implies: the items of a NodeList state none."""
    waiting: list[Any] = []  # with its keys sorted, a list states its kind after its items
    for value, _, holder in items:
        if isinstance(value, list):
            yield from _with_kinds(path, map(Item, value))
        elif isinstance(value, dict) and "items" in value:
            with at(str(path)):
                inner, kind = typed(value, "items", list, []), _item_kind(value)
            yield from ((each, kind) for each in waiting)
            waiting = []
            yield from _with_kinds(path, (Item(each, None, {"kind": kind}) for each in inner))
        elif holder is None or "kind" in holder or not isinstance(value, dict) or "kind" in value:
            with at(str(path)):
                kind = _item_kind(holder or {})
            yield value, kind
        elif isinstance(value.get("spec"), dict) and "containers" in value["spec"]:
            yield value, "Pod"  # too many to keep waiting
        else:
            waiting.append(value)


def _item_kind(holder: Json) -> str:
    return typed(holder, "kind", str, "").removesuffix("List")
