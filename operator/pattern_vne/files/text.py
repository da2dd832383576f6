"""The one place where an input's bytes become text."""

import codecs
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from pattern_vne.files.logs import LogFilter
from pattern_vne.model.errors import InputError

STDIN = Path("-")
MAX_HELD_CHARACTERS = 512 << 20
"""Of a file that is held whole. A list of objects is streamed, and can be any size."""

_BLOCK = 1 << 20
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
}
_MARK_AT_LINE_START = re.compile("^\ufeff+", re.MULTILINE)  # joining files leaves their marks inside
_UNDECODED = re.compile("[\udc80-\udcff]")
_LONGEST_LOG_MARK = 1024


class EmptyFileError(InputError):
    pass


class _HalfCharacterError(InputError):
    """At the end of the file."""


def rough_text(path: Path, most_bytes: int) -> str:
    """Whatever can be made out of a file's start, to judge it by. Nothing of a pipe, which this would use up."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            content = file.read(min(most_bytes, path.stat().st_size))
    except OSError:
        return ""
    return re.sub("\r\n?", "\n", content.decode(_encoding(content), "replace")).replace("\ufeff", "")


def read_text(path: Path) -> str:
    return joined(path, read_chunks(path))


def joined(path: Path, chunks: Iterable[str]) -> str:
    held, size = [], 0
    for chunk in chunks:
        held.append(chunk)
        if (size := size + len(chunk)) > MAX_HELD_CHARACTERS:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_HELD_CHARACTERS >> 20} MiB")
    return "".join(held)


def read_chunks(path: Path, on_cut: Callable[[str], None] | None = None) -> Iterator[str]:
    """Decoded, with every line ended by `\\n`. A pipe works too, so each file is read only once.

    If a dump ends within its logs, `on_cut` is told where. Without it, that is an error.
    """
    line, is_blank = 1, True
    for text in _without_logs(path, _whole_lines(_decoded(path)), on_cut):
        if "\r" in text:
            text = re.sub("\r+\n|\r", "\n", text)
        if not text.isascii():
            text = _MARK_AT_LINE_START.sub("", text)
            if bad := _UNDECODED.search(text):
                raise _not_encoded(path, line + text.count("\n", 0, bad.start()), ord(bad[0]) & 0xFF, "utf-8")
        if (zero := text.find("\x00")) >= 0:
            raise InputError(f"{place(path, line + text.count(chr(10), 0, zero))}: this is not a text file")
        line += text.count("\n")
        is_blank = is_blank and not text.strip()
        if text:
            yield text
    if is_blank:
        raise EmptyFileError(f"{path}: the file is empty")


def place(path: Path, line: int) -> str:
    return f"{path}, line {line}"


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb") as file:
            while block := file.read(_BLOCK):
                yield block
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _decoded(path: Path) -> Iterator[str]:
    """Bytes that are not UTF-8 are only marked here, since they do no harm in a log."""
    blocks, line = _blocks(path), 1
    first = next(blocks, b"")
    for magic, advice in _ARCHIVES.items():
        if first.startswith(magic):
            raise InputError(f"{path}: the file is {advice}")
    encoding = _encoding(first)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "strict")
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            problem = _not_encoded(path, line, error.object[error.start], encoding)
            raise (problem if block else _HalfCharacterError(str(problem))) from None
        line += text.count("\n")
        yield text


def _not_encoded(path: Path, line: int, byte: int, encoding: str) -> InputError:
    return InputError(f"{place(path, line)}: byte 0x{byte:02x} is not {encoding.upper()}: save the file as UTF-8")


def _whole_lines(texts: Iterable[str]) -> Iterator[str]:
    """Only a very long line is cut, and never within the mark of a log."""
    rest = ""
    for text in texts:
        text = rest + text
        cut = text.rfind("\n") + 1 or (len(text) - _LONGEST_LOG_MARK if len(text) > _BLOCK else 0)
        yield text[:cut]
        rest = text[cut:]
    yield rest.rstrip("\x1a\x00")


def _without_logs(path: Path, texts: Iterable[str], on_cut: Callable[[str], None] | None) -> Iterator[str]:
    logs = LogFilter()
    try:
        yield from map(logs.blanked, texts)
    except _HalfCharacterError:
        if not logs.within:
            raise
    if logs.within and not on_cut:
        raise InputError(f"{path}: the dump is cut off, within the {logs.within[:300]}")
    if logs.within and on_cut:
        on_cut(f"in the {logs.within[:300]}")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"
