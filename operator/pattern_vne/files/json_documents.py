"""JSON to plain data, a list's items one at a time, so that a dump of any size can be read.

The standard decoder reads each item; only the commas between items are ours. An event parser such as ijson takes one
fixed path to the items, or else costs a Python call a token, and it reports neither lines nor repeated keys.
"""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pattern_vne.files.items import MAX_DEPTH, MAX_ITEM_CHARACTERS, TOO_DEEP, TOO_LARGE, CutOffError, Item, has_uid
from pattern_vne.files.text import place
from pattern_vne.model.errors import InputError
from pattern_vne.model.resources import Json

_SPACE = re.compile(r"\s*")
_LONGEST_TOKEN = 64
"""A value that fails or ends this near the end of the text in hand may only have been cut short."""


def json_items(path: Path, chunks: Iterable[str], *, split_lists: bool) -> Iterator[Item]:
    """One document or several, as appending the output of two commands gives."""
    cursor = _Cursor(path, chunks)
    while first := cursor.peek():
        if cursor.take("---"):
            continue
        if split_lists and first == "[":
            yield from _elements(cursor, None)
        elif split_lists and first == "{":
            yield from _document(cursor)
        else:
            yield Item(cursor.value())


def _document(cursor: "_Cursor") -> Iterator[Item]:
    document: Json = {}
    try:
        yield from _fill(cursor, document)
    except CutOffError as error:
        error.list_kind = str(document.get("kind", ""))[:80]
        raise
    yield Item(document)


def _fill(cursor: "_Cursor", document: Json) -> Iterator[Item]:
    for _ in cursor.members("{", "}"):
        if cursor.peek() != '"':
            raise cursor.lacks("property name enclosed in double quotes")
        if (key := cursor.value()) in document:
            raise cursor.error(_repeated(key))
        cursor.expect(":")
        if key == "items" and cursor.peek() == "[":
            document[key] = []
            yield from _elements(cursor, document)
        else:
            document[key] = cursor.value()


def _elements(cursor: "_Cursor", holder: Json | None) -> Iterator[Item]:
    for _ in cursor.members("[", "]"):
        yield Item(cursor.value(), None, holder)


class _Cursor:
    def __init__(self, path: Path, chunks: Iterable[str]) -> None:
        self._path, self._chunks = path, iter(chunks)
        self._text, self._position, self._first_line = "", 0, 1
        self._quick, self._strict = json.JSONDecoder(), json.JSONDecoder(object_pairs_hook=_without_repeats)

    def peek(self) -> str:
        """The next character that is no space; none at the end."""
        while True:
            space = _SPACE.match(self._text, self._position)
            self._position = space.end() if space else self._position
            if len(self._text) - self._position > _LONGEST_TOKEN or not self._read_more():
                return self._text[self._position : self._position + 1]

    def take(self, token: str) -> bool:
        self.peek()
        if found := self._text.startswith(token, self._position):
            self._position += len(token)
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.lacks(f"{token!r} delimiter")

    def lacks(self, what: str) -> InputError:
        error = self.error(f"not valid JSON: Expecting {what}")
        return error if self.peek() else CutOffError(str(error))

    def members(self, opening: str, closing: str) -> Iterator[None]:
        """Stops before each member of an array or an object, for the caller to read it."""
        self.expect(opening)
        if not self.take(closing):
            yield
            while not self.take(closing):
                self.expect(",")
                yield

    def value(self) -> Any:
        self.peek()
        while (decoded := self._decode(self._quick)) is None:
            pass
        value, end = decoded
        if type(value) in (dict, list) and not has_uid(value):  # the checks would treble the time that a dump takes
            self._decode(self._strict)
            if _is_too_deep(value):
                raise self.error(TOO_DEEP)
        self._position = end
        return value

    def error(self, message: str, position: int | None = None) -> InputError:
        line = self._first_line + self._text.count("\n", 0, self._position if position is None else position)
        return InputError(f"{place(self._path, line)}: {message}")

    def _decode(self, decoder: json.JSONDecoder) -> tuple[Any, int] | None:
        """None if more text had to be read first."""
        try:
            return decoder.raw_decode(self._text, self._position)
        except json.JSONDecodeError as error:
            problem = self.error(f"not valid JSON: {error.msg.removesuffix(' at')}", error.pos)
            may_be_cut = len(self._text) - error.pos < _LONGEST_TOKEN or error.msg.startswith("Unterminated")
        except RecursionError:
            raise self.error(TOO_DEEP) from None
        except ValueError:
            raise self.error("a number has too many digits") from None
        except InputError as error:
            raise self.error(str(error)) from None
        if may_be_cut and self._read_more():
            return None
        raise CutOffError(str(problem)) if may_be_cut else problem

    def _read_more(self) -> bool:
        """At least doubles what is in hand, so that a large value is decoded only a few times."""
        parts = [self._text[self._position :]]
        if len(parts[0]) > MAX_ITEM_CHARACTERS:
            raise self.error(TOO_LARGE)
        for chunk in self._chunks:
            parts.append(chunk)
            if sum(map(len, parts)) > min(2 * len(parts[0]), MAX_ITEM_CHARACTERS):
                break
        if len(parts) > 1:
            self._first_line += self._text.count("\n", 0, self._position)
            self._text, self._position = "".join(parts), 0
        return len(parts) > 1


def _repeated(key: str) -> str:
    return f"the key {key[:40]!r} is given twice in one object"


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    built = dict(pairs)
    if len(built) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(_repeated(key))
            seen.add(key)
    return built


def _is_too_deep(value: Any) -> bool:
    level: list[Any] = [value]
    for _ in range(MAX_DEPTH - 1):  # it lies within its document
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
    return bool(level)
