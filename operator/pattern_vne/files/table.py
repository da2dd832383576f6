"""A CSV file's header and rows, whatever its delimiter and whatever stands above the header."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pattern_vne.files.text import place
from pattern_vne.model.errors import InputError
from pattern_vne.model.resources import BANDWIDTH, CPU, DISK, MEMORY, PODS

LABEL_PREFIX = "label:"
MAX_COLUMNS = 256
MAX_ROWS = 2_000_000
MAX_NAME_LENGTH = 253

_DELIMITERS = ",;\t|"
_LINES_SEARCHED_FOR_HEADER = 100
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NAME_AND_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,12})[)\]]")
_HUGE_PAGES = re.compile(r"(hugepages-[0-9]+)([kmg])i")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Header:
    headings: list[str]
    delimiter: str
    line: int
    offset: int
    """How many characters come before it."""


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    delimiter: str
    columns: list[str]
    units: Mapping[str, str]
    """From headings such as `memory (GiB)`."""
    rows: list[Row]

    def where(self, row: Row) -> str:
        return place(self.path, row.line)


def parse_table(path: Path, text: str, key: str, optional: Collection[str] = ()) -> Table:
    """The header is the first line that has the column `key` and another."""
    known = (key, *optional, CPU, MEMORY, DISK, BANDWIDTH, PODS)
    header = find_header(text, lambda headings: key in _names_of(headings, known) and len(headings) > 1)
    if not header:
        raise missing_header(path, text, f"{key},cpu,memory")
    table = _table_under(header, path, text, lambda heading: _column(heading, known))
    refuse_totals(table, key)
    return table


def parse_foreign_table(path: Path, text: str, header: Header) -> Table:
    """Someone else's table: each column bears its whole heading, for the caller to make sense of."""
    return _table_under(header, path, text, lambda heading: (" ".join(heading.lstrip("# ").split()), ""))


def find_header(text: str, is_header: Callable[[list[str]], bool]) -> Header | None:
    """The first line whose headings pass the test."""
    skipped = 0
    for number, line in enumerate(islice(io.StringIO(text), _LINES_SEARCHED_FOR_HEADER), 1):
        for delimiter in _DELIMITERS:
            headings = _headings_in(line, delimiter)
            if is_header(headings):
                return Header(headings, delimiter, number, skipped)
        skipped += len(line)
    return None


def missing_header(path: Path, text: str, example: str) -> InputError:
    first = text.lstrip().partition("\n")[0][:60]
    return InputError(f"{place(path, 1)}: expected a header such as {example} but the file starts with {first!r}")


def refuse_totals(table: Table, key: str) -> None:
    last = table.rows[-1]
    if last.cells.get(key, "").lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
        raise InputError(f"{table.where(last)}: this looks like a row of totals: remove it, or rename it")


def column_name(heading: str, known: Collection[str] = ()) -> str:
    """As `parse_table` would spell it."""
    return _column(heading, known)[0]


def header_of(text: str, key: str) -> list[str]:
    """The columns, if the text is a table that has `key` and a resource among them."""
    for line in islice(io.StringIO(text), _LINES_SEARCHED_FOR_HEADER):
        for delimiter in _DELIMITERS:
            columns = _names_of(_headings_in(line, delimiter), (key, CPU, MEMORY))
            if key in columns and {CPU, MEMORY} & set(columns):
                return columns
    return []


def name_in(row: Row, column: str, default: str = "") -> str:
    name = row.cells.get(column) or default
    if not name:
        raise InputError(f"{column} is empty")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{column} is longer than the limit of {MAX_NAME_LENGTH} characters")
    return name


def _table_under(header: Header, path: Path, text: str, parse_heading: Callable[[str], tuple[str, str]]) -> Table:
    delimiter, header_line = header.delimiter, header.line
    records = _records(path, text[header.offset :], delimiter, header_line)
    headings = next(records)[1]
    parsed = [parse_heading(heading) for heading in headings]
    columns = [name for name, _ in parsed]
    named = [name for name in columns if name]
    if len(named) > MAX_COLUMNS:
        raise InputError(f"{place(path, header_line)}: more than the limit of {MAX_COLUMNS} columns")
    for name, count in Counter(named).items():
        if count > 1:
            raise InputError(f"{place(path, header_line)}: the column {name!r} is given twice")
    rows = []
    for line, cells in records:
        if not any(cells) or cells == headings or _is_comment(cells):
            continue
        rows.append(Row(line, _by_column(path, line, columns, cells)))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{place(path, line)}: more than the limit of {MAX_ROWS:,} rows")
    if not rows:
        raise InputError(f"{place(path, header_line)}: no rows follow the header")
    return Table(path, delimiter, named, {name: unit for name, unit in parsed if unit}, rows)


def _headings_in(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:50_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [_clean(cell) for cell in cells if cell.strip()]


def _names_of(headings: list[str], known: Collection[str]) -> list[str]:
    return [column_name(heading, known) for heading in headings]


def _records(path: Path, text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), first_line
    try:
        for cells in reader:
            cleaned = [_clean(cell) for cell in cells]
            if reader.line_num > line - first_line + 1 and any("\n" in cell for cell in cleaned) and line > first_line:
                raise InputError(f"{place(path, line)}: a cell runs over several lines: is a closing quote missing?")
            yield line, cleaned
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{place(path, line)}: not valid CSV: {error}") from None


def _clean(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))).strip()


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _column(heading: str, known: Collection[str]) -> tuple[str, str]:
    """The column's name as we spell it, and its unit if the heading gives one."""
    heading, unit = heading.lstrip("# ")[:400], ""
    prefix, colon, label = heading.partition(":")
    if colon and f"{prefix.strip().lower()}:" == LABEL_PREFIX:
        is_shouted = "/" in label and label.isupper()  # no label's domain has capitals
        return LABEL_PREFIX + (label.lower() if is_shouted else label).strip(), ""
    if match := _NAME_AND_UNIT.fullmatch(heading):
        heading, unit = match[1], match[2].strip()
    letters = re.sub(r"[\s_-]", "", heading).lower()
    for name in known:
        if letters == name.replace("-", "").lower():
            return name, unit
    # Kubernetes allows capitals after a resource's domain, but not in it: there, they are a spreadsheet's doing.
    domain, slash, _ = heading.partition("/")
    if slash and domain.islower():
        return heading, unit
    pages = _HUGE_PAGES.fullmatch(heading.lower())
    return (f"{pages[1]}{pages[2].upper()}i" if pages else heading.lower()), unit


def _by_column(path: Path, line: int, columns: list[str], cells: list[str]) -> dict[str, str]:
    for position, cell in enumerate(cells):
        if cell and (position >= len(columns) or not columns[position]):
            raise InputError(
                f"{place(path, line)}: cell {position + 1}, {cell[:40]!r}, is under no heading; "
                "a value that holds the delimiter needs quotes"
            )
    return {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
