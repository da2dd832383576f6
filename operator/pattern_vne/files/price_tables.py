"""Machine types from a table that is not in our format: a cloud's own, or one of just names and prices."""

import re
from dataclasses import replace
from decimal import Decimal

from pattern_vne.files.amounts import Cells
from pattern_vne.files.money import check_hourly, says_unavailable
from pattern_vne.files.nodes import node_in_row
from pattern_vne.files.numerals import split_unit
from pattern_vne.files.price_headings import ARCHITECTURES, MEMORIES, NAMES, PERIODS, VCPUS, heading_among
from pattern_vne.files.table import LABEL_PREFIX, Row, Table, column_name, refuse_totals
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at
from pattern_vne.model.node import Node
from pattern_vne.model.resources import CPU, MEMORY, PODS
from pattern_vne.prices.labels import ARCH_LABEL

NAME = "name"
PRICE = "price"

_AZURE_SHORT_NAME = re.compile(r"[A-Z]{1,3}[0-9]+(-[0-9]+)?[a-z]*([ _][A-Z][A-Za-z0-9]*)?[ _]v[0-9]+|B[0-9]+[lm]?s")
_ARCHITECTURES = {"amd64": re.compile("x86|x64|amd64"), "arm64": re.compile("arm|aarch64")}
_MEMORY_UNIT = re.compile(r"([mgt])(?:ib|i|b)\b", re.IGNORECASE)
_EXTENDED_RESOURCE = re.compile(r"[a-z0-9-]+(\.[a-z0-9-]+)+/[\w.-]+")
_SCIENTIFIC = re.compile(r"[0-9](\.[0-9]+)?[eE][+-]?[0-9]{1,2}")
_MOST_GIB_PER_VCPU = 128


def in_our_columns(table: Table, price: str) -> Table:
    """Without the columns that are neither a size nor the price."""
    name = heading_among(table.columns, NAMES)
    vcpus = heading_among(table.columns, VCPUS)
    memory = heading_among(table.columns, MEMORIES)
    arch = heading_among(table.columns, ARCHITECTURES)
    period = heading_among(table.columns, PERIODS)
    refuse_totals(table, name)
    spelled = {heading: column_name(heading) for heading in table.columns}
    ours = {heading: column for heading, column in spelled.items() if _is_ours(column)}
    rows = []
    for row in table.rows:
        cells = {NAME: _type_name(row.cells.get(name, "")), PRICE: row.cells.get(price, "")}
        cells[LABEL_PREFIX + ARCH_LABEL] = _architecture(row.cells.get(arch, ""))
        cells |= {column: row.cells[heading] for heading, column in ours.items() if heading in row.cells}
        with at(table.where(row)):
            check_hourly(row.cells.get(period, ""))
            cells |= _size(row.cells.get(vcpus, ""), row.cells.get(memory, ""), memory)
        rows.append(Row(row.line, {column: cell for column, cell in cells.items() if cell}))
    return replace(table, columns=[NAME, CPU, MEMORY, *ours.values(), PRICE], rows=rows)


def type_in_row(row: Row, cells: Cells) -> Node:
    """Its capacity is empty unless the row gives both the vCPUs and the memory."""
    if CPU in row.cells:
        return node_in_row(row, cells)
    sizeless = node_in_row(Row(row.line, {**row.cells, CPU: "0", MEMORY: "0"}), cells)
    return replace(sizeless, capacity={})


def _is_ours(column: str) -> bool:
    return column == PODS or column.startswith(LABEL_PREFIX) or bool(_EXTENDED_RESOURCE.fullmatch(column))


def _type_name(cell: str) -> str:
    """Azure's pages write `D8s v5` for what a node calls Standard_D8s_v5."""
    short = " ".join(cell.split()).removeprefix("Standard ")
    return f"Standard_{short.replace(' ', '_')}" if _AZURE_SHORT_NAME.fullmatch(short) else cell


def _architecture(cell: str) -> str:
    named = [arch for arch, spelling in _ARCHITECTURES.items() if spelling.search(cell.lower())]
    return named[0] if len(named) == 1 else ""


def _size(vcpus_cell: str, memory_cell: str, memory_heading: str) -> dict[str, str]:
    if any(not cell or says_unavailable(cell) for cell in (vcpus_cell, memory_cell)):
        return {}
    vcpus, after_vcpus = _number_and_rest(vcpus_cell)
    memory, after_memory = _number_and_rest(memory_cell)
    if not vcpus:
        raise InputError(f"vCPU {vcpus_cell[:40]!r} is not a number such as 4")
    # The clouds write GB for GiB.
    unit = _MEMORY_UNIT.fullmatch(after_memory) if after_memory else _MEMORY_UNIT.search(memory_heading)
    if not memory or (after_memory and not unit):
        raise InputError(f"memory {memory_cell[:40]!r} is not a size such as 16 GiB")
    if not unit and memory.isdecimal() and vcpus.isdecimal() and float(memory) > _MOST_GIB_PER_VCPU * float(vcpus):
        raise InputError(f"memory {memory[:40]!r} has no unit, and is too much for GiB: head its column Memory (MiB)")
    return {CPU: vcpus_cell if after_vcpus == "m" else vcpus, MEMORY: f"{memory}{unit[1].upper() if unit else 'G'}i"}


def _number_and_rest(cell: str) -> tuple[str, str]:
    if _SCIENTIFIC.fullmatch(cell):
        return f"{Decimal(cell):f}", ""
    return split_unit(cell)
