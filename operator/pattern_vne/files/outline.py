"""What a file that cannot be parsed seems to hold, from its brackets or its indentation."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_JSON_TOKEN = re.compile(r'"((?:[^"\\\n]|\\.)*+)"(\s*:)?|[{}\[\]]')
_YAML_ENTRY = re.compile(r"""^([ \t-]*+)["']?([\w./-]++)["']? ?:(.*)""", re.MULTILINE)
_FLOW_ENTRY = re.compile(r"""["']?\b(kind|apiVersion)["']? ?: *["']?([\w./]*)""")
_FLOW_LINE = re.compile(r"^[ -]{0,4}(?:items: *)?[{\[](?!\{).*", re.MULTILINE)
_TELLING_FIELDS = {("spec", "containers"): "Pod", ("status", "allocatable"): "Node"}

_Entry = tuple[tuple[str, ...], str]
"""The keys that lead to a value, and the value if it is text."""


@dataclass
class Outline:
    kinds: set[str] = field(default_factory=set)
    """Of the objects themselves, and not of those that they refer to, as an Event does to its Pod."""
    api_versions: set[str] = field(default_factory=set)
    has_items: bool = False
    is_of_one_kind: bool = False
    """It says so itself, as an EventList does."""


def outline_of(text: str) -> Outline:
    is_json = bool(re.match(r'\s*(\{\s*"|\[)', text))
    outline, implied = Outline(has_items=text.lstrip().startswith(("[", "- "))), set[str]()
    for keys, value in _json_entries(text) if is_json else _yaml_entries(text):
        outline.has_items |= keys[0] == "items"
        own = tuple(key for key in keys if key != "items")
        if own == ("kind",) and value != "List":
            outline.kinds.add(value.removesuffix("List"))
            outline.is_of_one_kind |= value.endswith("List")
        elif own == ("apiVersion",):
            outline.api_versions.add(value)
        elif own in _TELLING_FIELDS:
            implied.add(_TELLING_FIELDS[own])
    outline.kinds = outline.kinds or implied
    return outline


def _json_entries(text: str) -> Iterator[_Entry]:
    opened: list[str] = []
    key = ""
    for token in _JSON_TOKEN.finditer(text):
        if token[2]:
            key = token[1]
            continue
        if key and len(opened) < 8:  # what we look for lies near the top
            yield (*filter(None, opened), key), token[1] or ""
        if token[0] in ("{", "["):
            if text[token.start() - 1 : token.end()] == "\n{" and token.start() > 2:
                opened.clear()  # a new document, though the last one was never closed
            opened.append(key)
        elif token[0] in ("}", "]"):
            del opened[-1:]
        key = ""


def _yaml_entries(text: str) -> Iterator[_Entry]:
    opened: list[tuple[int, str]] = []
    for indent, key, rest in (entry.groups() for entry in _YAML_ENTRY.finditer(text)):
        while opened and opened[-1][0] >= len(indent):
            opened.pop()
        value = rest.partition(" #")[0].strip().strip("\"'")
        if len(opened) < 8:
            yield (*(each for _, each in opened), key), value
        if not value or value[0] in "|>&{":  # nothing lies within a plain value, however the next line is indented
            opened.append((len(indent), key))
    for line in _FLOW_LINE.findall(text):
        yield from (((key,), value) for key, value in _FLOW_ENTRY.findall(line))
