"""YAML to plain data, in one pass over libyaml's events.

`yaml.load` sets no limit on aliases and, unless libyaml is recent, none on depth. It also keeps no lines, lets a
repeated key win in silence, and is slower and larger on a dump of tens of megabytes.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from pattern_vne.files.items import MAX_DEPTH, MAX_ITEM_CHARACTERS, TOO_DEEP, TOO_LARGE, CutOffError, Item
from pattern_vne.files.text import place
from pattern_vne.model.errors import InputError

MAX_ALIASED_VALUES = 2_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS: dict[str, bool | None] = {
    spelling: value
    for words, value in (("true yes on", True), ("false no off", False), ("null ~", None))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
} | {"": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[-+]?([0-9]{1,30}\.[0-9]{0,30}|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?")


class LocatedMap(dict[str, Any]):
    """A map that knows the line on which it starts."""

    __slots__ = ("line",)
    line: int


@dataclass(slots=True)
class _Open:
    """A map or list whose end has not been reached."""

    value: Any
    anchor: str | None = None
    values_before: int = 0
    height: int = 0
    key: str | None = None


class _Builder:
    def __init__(self, *, split_lists: bool) -> None:
        self.finished: list[Item] = []
        self._split_lists = split_lists
        self._stack = [_Open([])]
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """The value, how many values it holds, and how deep it is."""
        self._values = self._aliased = 0

    def take(self, event: Any) -> None:
        kind = type(event)
        if kind is yaml.ScalarEvent:
            self._scalar(event)
        elif kind is yaml.MappingStartEvent:
            opened = LocatedMap()
            opened.line = event.start_mark.line + 1
            self._open(opened, event.anchor)
        elif kind is yaml.SequenceStartEvent:
            self._open([], event.anchor)
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            self._close()
        elif kind is yaml.AliasEvent:
            self._alias(event.anchor)

    def _scalar(self, event: Any) -> None:
        top = self._stack[-1]
        is_key = top.key is None and type(top.value) is LocatedMap
        value = _plain(event.value) if event.implicit[0] and not is_key else event.value
        if event.anchor:
            self._anchors[event.anchor] = (value, 1, 0)
        self._add(value)

    def _open(self, value: Any, anchor: str | None) -> None:
        self._check_depth(1)
        self._stack.append(_Open(value, anchor, self._values))

    def _close(self) -> None:
        closed = self._stack.pop()
        if type(closed.value) is LocatedMap and "<<" in closed.value:
            _merge(closed.value)
        if closed.anchor:
            self._anchors[closed.anchor] = (closed.value, self._values - closed.values_before, closed.height + 1)
        self._stack[-1].height = max(self._stack[-1].height, closed.height + 1)
        self._add(closed.value)

    def _alias(self, anchor: str) -> None:
        if anchor not in self._anchors:
            raise InputError(f"the alias *{anchor[:40]} names no anchor that ends before it")
        value, size, height = self._anchors[anchor]
        self._check_depth(height)
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise InputError(f"aliases expand to more than the limit of {MAX_ALIASED_VALUES:,} values")
        self._stack[-1].height = max(self._stack[-1].height, height)
        self._add(value)

    def _check_depth(self, more: int) -> None:
        if len(self._stack) - 1 + more > MAX_DEPTH:
            raise InputError(TOO_DEEP)

    def _add(self, value: Any) -> None:
        self._values += 1
        top = self._stack[-1]
        if top.key is not None:
            top.value[top.key] = value
            top.key = None
        elif type(top.value) is list:
            if len(self._stack) > 3 or not self._hand_over(value):
                top.value.append(value)
        elif type(value) is not str:
            raise InputError("a key must be text; if this is a template, render it first")
        elif value in top.value:
            raise InputError(f"the key {value[:40]!r} is given twice; manifests are parted by a line of ---")
        else:
            top.key = value

    def _hand_over(self, value: Any) -> bool:
        """A document, or an item of one that is a list, need not wait for the rest of the file."""
        line = value.line if type(value) is LocatedMap else None
        if len(self._stack) == 1:
            if value is not None:
                self.finished.append(Item(value, line))
            return True
        document = self._stack[1]
        if self._split_lists and (len(self._stack) == 2 or document.key == "items"):
            self.finished.append(Item(value, line, document.value if document.key else None))
            return True
        return False


@lru_cache(maxsize=65536)
def _plain(text: str) -> Any:
    """An unquoted scalar. Times stay text, as in Kubernetes, and so does `010`, rather than turning into eight."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


def _merge(target: LocatedMap) -> None:
    sources = target.pop("<<")
    for source in sources if isinstance(sources, list) else [sources]:
        if not isinstance(source, dict):
            raise InputError("<< merges only maps")
        for key, value in source.items():
            target.setdefault(key, value)


class _Feed:
    """Chunks of text as the file that libyaml reads. It keeps the last few, to explain an error."""

    def __init__(self, chunks: Iterable[str]) -> None:
        self._chunks = iter(chunks)
        self._recent: deque[tuple[int, int, bytes]] = deque(maxlen=3)
        """With the line and the offset at which each starts."""
        self._line, self.offset = 1, 0
        self.failure: InputError | None = None

    def read(self, _size: int = -1, /) -> bytes:
        try:
            content = next(self._chunks, "").encode()
        except InputError as error:
            self.failure = error
            raise
        self._recent.append((self._line, self.offset, content))
        self._line += content.count(b"\n")
        self.offset += len(content)
        return content

    def ends_by(self, line: int) -> bool:
        return not self._recent[-1][2] and line >= self._line

    def has_tab(self, line: int) -> bool:
        first = self._recent[0][0]
        lines = b"".join(content for *_, content in self._recent).split(b"\n")
        return 0 <= line - first < len(lines) and b"\t" in lines[line - first]

    def line_at(self, offset: int) -> int:
        line, start, _ = self._recent[0]
        return line + b"".join(content for *_, content in self._recent).count(b"\n", 0, max(offset - start, 0))


def yaml_items(path: Path, chunks: Iterable[str], *, split_lists: bool) -> Iterator[Item]:
    builder, feed, item_start = _Builder(split_lists=split_lists), _Feed(chunks), 0
    try:
        for event in iter(_LOADER(feed).get_event, None):
            builder.take(event)
            if builder.finished:
                item = builder.finished.pop()
                if _is_unfinished_list(item) and feed.ends_by(event.end_mark.line + 2):
                    raise CutOffError("the list has no kind, which kubectl prints last, so it seems to be cut off")
                yield item
                item_start = feed.offset
            elif feed.offset - item_start > MAX_ITEM_CHARACTERS:
                raise InputError(TOO_LARGE)
    except InputError as error:
        raise feed.failure or type(error)(f"{place(path, event.start_mark.line + 1)}: {error}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "nesting depth" in str(error.problem):  # libyaml scans ahead, and can meet its own limit first
            raise InputError(f"{place(path, line)}: {TOO_DEEP}") from None
        hint = "; indent with spaces, not tabs" if feed.has_tab(line) else ""
        refusal = CutOffError if feed.ends_by(line) else InputError
        raise refusal(f"{place(path, line)}: not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{place(path, feed.line_at(error.position))}: not valid YAML: {error.reason}") from None


def _is_unfinished_list(item: Item) -> bool:
    """Unlike JSON, most YAML is still valid when its end is lost."""
    if item.holder is None:
        return _lacks_its_kind(item.value)
    return type(item.value) is str and _lacks_its_kind(item.holder | {"items": []})  # half of an item's first key


def _lacks_its_kind(document: Any) -> bool:
    return isinstance(document, dict) and list(document)[:2] == ["apiVersion", "items"] and not document.get("kind")
