"""The one place where an input's bytes become text."""

import codecs
import re
from pathlib import Path

from pattern_vne.model.errors import InputError

MAX_FILE_BYTES = 512 << 20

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


def read_text(path: Path) -> str:
    """Decoded, with every line ended by `\\n`. A pipe works too, so each file is read only once."""
    text = _decode(path, _read_bytes(path))
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    if "\ufeff" in text:
        text = _MARK_AT_LINE_START.sub("", text)
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{place(path, text.count(chr(10), 0, text.index(chr(0))) + 1)}: this is not a text file")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def place(path: Path, line: int) -> str:
    return f"{path}, line {line}"


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)  # a pipe states no size
            if len(content) <= MAX_FILE_BYTES:
                return content
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")


def _decode(path: Path, content: bytes) -> str:
    for magic, advice in _ARCHIVES.items():
        if content.startswith(magic):
            raise InputError(f"{path}: the file is {advice}")
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{place(path, line)}: byte 0x{content[error.start]:02x} is not {encoding.upper()}: save the file as UTF-8"
        ) from None


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"
