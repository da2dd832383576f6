"""Amounts that a person typed. Kubernetes would read memory `256` as bytes and `512m` as half a byte; we ask."""

import re
from collections.abc import Collection
from datetime import UTC, datetime
from decimal import Decimal

from pattern_vne.files.numerals import Numerals, split_unit
from pattern_vne.files.table import LABEL_PREFIX, Row, Table
from pattern_vne.model.errors import InputError
from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.resources import BANDWIDTH, CPU, MEMORY, PODS, Json, counts_bytes, is_extended

# A bare number below these is far more likely to be in another unit than in bytes or bit/s.
_SMALLEST_BARE_BYTES = 4 << 20
_SMALLEST_BARE_BANDWIDTH = 10**6

_EXPONENT = re.compile(r"[eE][+-]?[0-9]{1,2}")
_NUMBER = re.compile(r"[+-]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})([eE][+-]?[0-9]{1,2})?")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_BYTE_UNITS = {"bytes": "", "b": ""} | {f"{p.lower()}i{b}": f"{p}i" for p in "KMGTP" for b in ("", "b")}
_BIT_UNITS = {f"{p.lower()}{bits}": p for p in ("", "k", "M", "G", "T") for bits in ("bit/s", "bit", "bps")}
_CPU_UNITS = {"core": "", "cores": "", "millicores": "m"}


def refuse_ambiguous(resource: str, quantity: str) -> None:
    """For a valid quantity that is unlikely to mean what Kubernetes takes it to."""
    number, unit = split_unit(quantity)
    amount = parse_amount(resource, quantity)
    is_bare = not unit or bool(_EXPONENT.fullmatch(unit))
    if not amount:
        return
    if resource == CPU:
        if not is_bare and unit not in ("m", "u", "n"):
            raise InputError(f"cpu {quantity!r} has a unit meant for bytes: write {number} for cores or {number}m")
    elif counts_bytes(resource) or resource == BANDWIDTH:
        suffix, smallest = ("", _SMALLEST_BARE_BANDWIDTH) if resource == BANDWIDTH else ("i", _SMALLEST_BARE_BYTES)
        if is_bare and amount < smallest:
            raise InputError(f"{resource} {quantity!r} has no unit: write {number}M{suffix} or {number}G{suffix}")
        if unit == "m":
            raise InputError(f"{resource} {quantity!r} is in thousandths: write {number}M{suffix}")
    elif parse_amount(CPU, quantity, clamp=True) % 1000 and amount < 10**9:
        raise InputError(f"{resource} {quantity!r} is not a whole number, and Kubernetes hands out only whole ones")


def check_typed_pod(pod_spec: Json) -> None:
    for holder in (pod_spec, *pod_spec["containers"], *(pod_spec.get("initContainers") or ())):
        resources = holder.get("resources") or {}
        for resource, quantity in {**(resources.get("limits") or {}), **(resources.get("requests") or {})}.items():
            refuse_ambiguous(resource, str(quantity))


class Cells:
    """Reads the numbers of one table."""

    def __init__(self, table: Table, *, names: Collection[str], numbers: Collection[str] = ()) -> None:
        """A column is a resource unless it is a name, one of `numbers`, a label, or nothing but words."""
        others = [column for column in table.columns if column not in names and not column.startswith(LABEL_PREFIX)]
        self.wordy = [column for column in others if column not in numbers and _holds_words(table, column)]
        numeric = [column for column in others if column not in self.wordy]
        self.resources = [column for column in numeric if column not in numbers]
        self._units = table.units
        cells = {row.cells.get(column, "").lstrip("$€£¥ ") for row in table.rows for column in numeric}
        self._numerals = Numerals(cells, table.delimiter)
        self._amounts: dict[tuple[str, str], int] = {}

    def amounts(self, row: Row) -> dict[str, int]:
        amounts = {}
        for resource in self.resources:
            if cell := row.cells.get(resource):
                if (resource, cell) not in self._amounts:
                    self._amounts[resource, cell] = self._amount(resource, cell)
                amounts[resource] = self._amounts[resource, cell]
            elif resource in (CPU, MEMORY):
                raise InputError(f"{resource} is empty: give an amount, or 0 for none")
        return amounts

    def count(self, row: Row, column: str, low: int, high: int) -> int | None:
        if not (cell := row.cells.get(column)):
            return None
        value = self._number(column, cell)
        if value is None or value != value.to_integral_value() or not low <= value <= high:
            raise InputError(f"{column} must be a whole number from {low} to {high:,}, not {cell[:40]!r}")
        return int(value)

    def time(self, row: Row, column: str) -> float | None:
        if not (cell := row.cells.get(column)):
            return None
        if is_date(cell):
            return parse_time(column, cell)
        value = self._number(column, cell)
        if value is None:
            raise InputError(f"{column} must be seconds or a time such as 2026-01-31T08:00:00Z, not {cell[:40]!r}")
        return float(value)

    def price(self, row: Row, column: str) -> float:
        cell = row.cells.get(column, "")
        value = self._number(column, cell)
        if value is None or not 1e-9 <= value <= 1e9:
            raise InputError(f"{column} must be a number above 0, such as 0.192, not {cell[:40]!r}")
        return float(value)

    def _number(self, column: str, cell: str) -> Decimal | None:
        number, rest = split_unit(cell)
        plain = self._numerals.plain(column, number) + rest
        return Decimal(plain) if _NUMBER.fullmatch(plain) else None

    def _amount(self, resource: str, cell: str) -> int:
        number, unit = split_unit(cell)
        if not number:
            raise InputError(f"{resource} {cell[:40]!r} is not a quantity such as 2, 500m or 4Gi")
        unit = unit or self._units.get(resource, "")
        units = _BYTE_UNITS if counts_bytes(resource) else {BANDWIDTH: _BIT_UNITS, CPU: _CPU_UNITS}.get(resource, {})
        quantity = self._numerals.plain(resource, number) + units.get(unit.lower(), unit)
        if unit.lower() not in units:
            refuse_ambiguous(resource, quantity)
        return parse_amount(resource, quantity)


def _holds_words(table: Table, column: str) -> bool:
    if column in (CPU, BANDWIDTH, PODS) or counts_bytes(column) or is_extended(column):
        return False
    cells = [row.cells[column] for row in table.rows if column in row.cells]
    return bool(cells) and not any(split_unit(cell)[0] for cell in cells)


def is_date(cell: str) -> bool:
    return bool(_ISO_DATE.match(cell))


def parse_time(field: str, text: str) -> float:
    """Unix time. Without a zone it is UTC: only the order of times matters."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{field} must be a time such as 2026-01-31T08:00:00Z, not {text[:40]!r}") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
