"""A price list: a nodes CSV with a `price` column."""

from pathlib import Path

from pattern_vne.files.amounts import Cells
from pattern_vne.files.nodes import NodeList, node_in_row
from pattern_vne.files.table import parse_table
from pattern_vne.files.text import read_text
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at
from pattern_vne.prices.machine_type import MachineType, PriceList

_PRICE = "price"
_OTHER_PERIODS = ("sec", "min", "day", "week", "mo", "year", "yr", "annu", "cent")


def read_prices(path: Path, notes: list[str]) -> PriceList:
    table = parse_table(path, read_text(path), "name", [_PRICE])
    if _PRICE not in table.columns:
        raise InputError(f"{path}: a price list needs the column price, as in name,cpu,memory,pods,price")
    if any(period in table.units.get(_PRICE, "").lower() for period in _OTHER_PERIODS):
        raise InputError(f"{path}: prices must be for an hour and in whole units, not {table.units[_PRICE]!r}")
    cells, names, types = Cells(table, names=["name"], numbers=[_PRICE]), NodeList("machine type"), []
    if not cells.resources:
        raise InputError(f"{path}: the header names no resource, such as cpu or memory")
    notes += [f"Ignored the prices' column {name!r}, which holds words." for name in cells.wordy]
    for row in table.rows:
        with at(table.where(row)):
            types.append(MachineType(node_in_row(row, cells), cells.price(row, _PRICE)))
        names.add(table.where(row), types[-1].node)
    return PriceList(tuple(types), path.name)
