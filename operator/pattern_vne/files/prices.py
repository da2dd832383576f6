"""A price list: a nodes CSV with a `price` column, a list of `name,price`, or a cloud's own table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

from pattern_vne.files.amounts import Cells
from pattern_vne.files.money import bare_price, currency_in, says_hourly, says_unavailable
from pattern_vne.files.nodes import NodeList, node_in_row
from pattern_vne.files.price_headings import VCPUS, heading_among, is_header, is_price, price_heading
from pattern_vne.files.price_tables import NAME, PRICE, in_our_columns, type_in_row
from pattern_vne.files.table import (
    Row,
    Table,
    column_name,
    find_header,
    missing_header,
    parse_foreign_table,
    parse_table,
)
from pattern_vne.files.text import read_text
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at
from pattern_vne.model.node import Node
from pattern_vne.model.resources import CPU
from pattern_vne.model.wording import count, listing
from pattern_vne.prices.catalog import find_type
from pattern_vne.prices.machine_type import MachineType, PriceList

_OTHER_PERIODS = ("sec", "min", "day", "week", "mo", "year", "yr", "annu", "cent")
# A month has 730 hours. Yen and rupees are under this many to the dollar, and won are over.
_MONTHLY_RATIOS = (250, 1200)


def read_prices(path: Path, notes: list[str]) -> PriceList:
    text = read_text(path)
    header = find_header(text, _may_be_ours) or find_header(text, is_header)
    if not header:
        raise missing_header(path, text, "name,price")
    if _may_be_ours(header.headings):
        table = parse_table(path, text, NAME, [PRICE])
        if Cells(table, names=[NAME], numbers=[PRICE]).resources:
            return _read_ours(table, notes)
    return _read_foreign(parse_foreign_table(path, text, header), notes)


def _may_be_ours(headings: Sequence[str]) -> bool:
    """It has `name` and `price`, and either `cpu` or nothing that marks a cloud's table."""
    columns = {column_name(heading, (NAME, PRICE, CPU)) for heading in headings}
    if not {NAME, PRICE} <= columns:
        return False
    if CPU in columns:
        return True
    return not heading_among(headings, (*VCPUS, "apiname")) and sum(map(is_price, headings)) == 1


def _read_ours(table: Table, notes: list[str]) -> PriceList:
    unit = table.units.get(PRICE, "")
    if any(period in unit.lower() for period in _OTHER_PERIODS):
        raise InputError(f"{table.path}: prices must be for an hour and in whole units, not {unit!r}")
    currencies = _currencies(table, unit)
    if len(currencies) > 1:
        notes.append(f"{table.path.name} mixes {listing(currencies)}, and all is taken to be in {currencies[0]}.")
    priced = _with_bare_prices(table, says_unavailable, notes)
    cells = Cells(priced, names=[NAME], numbers=[PRICE])
    notes += [f"Ignored the prices' column {name!r}, which holds words." for name in cells.wordy]
    types = _types_in(priced, cells, node_in_row)
    if _looks_monthly(types, table, unit):
        notes.append(f"The prices in {table.path.name} look like a month's, but are taken to be for an hour.")
    return PriceList(types, table.path.name, next(iter(currencies), None))


def _read_foreign(foreign: Table, notes: list[str]) -> PriceList:
    path = foreign.path
    with at(str(path)):
        heading = price_heading(foreign.columns)
    table = in_our_columns(foreign, heading)
    currencies = _currencies(table, heading)
    if len(currencies) > 1:
        raise InputError(f"{path}: the prices are in {listing(currencies)}: give them all in one currency")
    priced = _with_bare_prices(table, _is_blank_price, notes)
    types = _types_in(priced, Cells(priced, names=[NAME], numbers=[PRICE]), type_in_row)
    if _looks_monthly(types, table, heading):
        raise InputError(
            f"{path}: these prices look like a month's: divide them by 730, "
            "or head their column 'price per hour' if they are for an hour"
        )
    has_sizes = any(each.node.capacity for each in types)
    return PriceList(types, path.name, next(iter(currencies), None), has_whole_sizes=has_sizes)


def _is_blank_price(cell: str) -> bool:
    """The clouds' tables also leave the cell empty, or write a zero."""
    return says_unavailable(cell) or not bare_price(cell).strip("0.,")


def _currencies(table: Table, heading: str) -> list[str]:
    """In the order in which they appear. Under a heading that names one, a `$` is that one's sign."""
    named = currency_in(heading)
    cells = (row.cells.get(PRICE, "") for row in table.rows)
    shown = (currency_in(cell.lstrip("$¥") if named else cell) for cell in cells)
    return [currency for currency in dict.fromkeys([named, *shown]) if currency]


def _with_bare_prices(table: Table, has_no_price: Callable[[str], bool], notes: list[str]) -> Table:
    rows, skipped = [], []
    for row in table.rows:
        cell = row.cells.get(PRICE, "")
        with at(table.where(row)):
            if has_no_price(cell):
                skipped.append(row.cells.get(NAME, f"line {row.line}"))
            else:
                rows.append(Row(row.line, {**row.cells, PRICE: bare_price(cell)}))
    if not rows:
        raise InputError(f"{table.where(table.rows[0])}: no row has a price, such as 0.192")
    if skipped:
        notes.append(f"Skipped {count(len(skipped), 'row')} of {table.path.name} with no price: {listing(skipped)}.")
    return replace(table, rows=rows)


def _types_in(table: Table, cells: Cells, read_node: Callable[[Row, Cells], Node]) -> tuple[MachineType, ...]:
    names, types = NodeList("machine type"), []
    for row in table.rows:
        with at(table.where(row)):
            types.append(MachineType(read_node(row, cells), cells.price(row, PRICE)))
        names.add(table.where(row), types[-1].node)
    return tuple(types)


def _looks_monthly(types: Sequence[MachineType], table: Table, heading: str) -> bool:
    """For a list that does not say what time its prices are for, the built-in ones give the scale."""
    if says_hourly(heading) or any(says_hourly(row.cells.get(PRICE, "")) for row in table.rows):
        return False
    ratios = []
    for each in types:
        if known := find_type(each.node.name):
            ratios.append(each.price / median(known.prices.values()))
    low, high = _MONTHLY_RATIOS
    return bool(ratios) and low < median(ratios) < high
