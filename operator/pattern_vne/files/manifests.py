"""Kubernetes objects from YAML or JSON: single, multi-document or `List`."""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pattern_vne.files.text import place
from pattern_vne.files.yaml_documents import MAX_DEPTH, TOO_DEEP, LocatedMap, parse_yaml
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.resources import Json

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{])')
_YAML_KEY = re.compile(r"""^[ -]{0,8}["']?(apiVersion|kind|items|metadata|spec)["']? ?:(\s|$)""", re.MULTILINE)
_DOCUMENT_BREAK = re.compile(r"(\s|---)*")


@dataclass(frozen=True, slots=True)
class Manifest:
    kind: str
    body: Json
    where: str
    """The file, the line or item, and the object's name: the start of any message about it."""

    @property
    def is_from_cluster(self) -> bool:
        """The API server accepted it, so it means what Kubernetes took it to mean."""
        return "uid" in self.body["metadata"]

    @property
    def name(self) -> str:
        with at("metadata"):
            if name := typed(self.body["metadata"], "name", str):
                return name
            raise InputError("name is empty")


def holds_manifests(path: Path, text: str) -> bool:
    """The content decides, since a pipe has no suffix and a suffix can be wrong."""
    if _JSON_START.match(text) or _YAML_KEY.search(text, 0, 100_000):
        return True
    return path.suffix.lower() in (".yaml", ".yml", ".json")


def parse_documents(path: Path, text: str) -> list[Any]:
    return _parse_json(path, text) if _JSON_START.match(text) else parse_yaml(path, text)


def manifests_of(path: Path, documents: list[Any], kinds: Collection[str]) -> tuple[list[Manifest], set[str]]:
    """Those of these kinds, and the other kinds that were passed over: one file can serve several flags."""
    found, others = [], set()
    for position, (body, implied_kind) in enumerate(_objects(path, documents), 1):
        where = place(path, body.line) if isinstance(body, LocatedMap) else f"{path}, item {position}"
        with at(where):
            if not isinstance(body, dict):
                raise InputError(f"expected a Kubernetes object, not {str(body)[:40]!r}")
            kind = typed(body, "kind", str, implied_kind)
            if kind not in kinds:
                _refuse_misspelt_kind(kind, kinds)
                others.add(kind[:40])
                continue
            body["metadata"] = typed(body, "metadata", dict, {})
        name = body["metadata"].get("name")
        found.append(Manifest(kind, body, f"{where} ({kind} {str(name)[:253]})" if name else where))
    if not found:
        instead = f", only {', '.join(sorted(others)[:5])}" if others else ""
        raise InputError(f"{path}: holds no {' or '.join(kinds)}{instead}")
    return found, others


def _refuse_misspelt_kind(kind: str, kinds: Collection[str]) -> None:
    for wanted in kinds:
        if kind.strip().lower().removesuffix("s") == wanted.lower():
            raise InputError(f"kind must be spelt {wanted}, not {kind!r}")


def _objects(path: Path, documents: list[Any], implied_kind: str | None = None) -> Iterator[tuple[Any, str | None]]:
    for document in documents:
        if isinstance(document, list):
            yield from _objects(path, document)
        elif isinstance(document, dict) and "items" in document:
            with at(str(path)):
                items, kind = typed(document, "items", list, []), typed(document, "kind", str, "")
            yield from _objects(path, items, kind.removesuffix("List") or None)  # a NodeList's items state no kind
        else:
            yield document, implied_kind


def _parse_json(path: Path, text: str) -> list[Any]:
    """One document or several, as appending the output of two commands gives."""
    decoder, documents, end = json.JSONDecoder(object_pairs_hook=_without_repeats), [], 0
    too_deep = InputError(f"{path}: {TOO_DEEP}")
    try:
        while (gap := _DOCUMENT_BREAK.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{place(path, error.lineno)}: not valid JSON: {error.msg.removesuffix(' at')}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{path}: a number has too many digits") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if _is_too_deep(documents):
        raise too_deep
    return documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    built = dict(pairs)
    if len(built) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {key[:40]!r} is given twice in one object")
            seen.add(key)
    return built


def _is_too_deep(documents: list[Any]) -> bool:
    level: list[Any] = [documents]
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
    return bool(level)
