"""Requests from a CSV: a row for each group of like VMs."""

from dataclasses import dataclass, field
from pathlib import Path

from pattern_vne.files.amounts import Cells, is_date
from pattern_vne.files.table import LABEL_PREFIX, Row, Table, name_in, parse_table
from pattern_vne.files.workload import Workload
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at
from pattern_vne.model.request import MAX_VMS, Arrival, Request, VmGroup
from pattern_vne.model.resources import PODS, shape_of

_NUMBERS = ("replicas", "maxPerNode", "start", "end")


@dataclass
class _Draft:
    first_row: Row
    groups: dict[str, VmGroup] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)
    """They hold for the whole request, and any of its rows may give them."""
    size: int = 0


def parse_request_rows(path: Path, text: str) -> Workload:
    table = parse_table(path, text, "request", ("vm", *_NUMBERS))
    cells = Cells(table, names=("request", "vm"), numbers=_NUMBERS)
    _check_columns(table, cells)
    workload, drafts = Workload(), dict[str, _Draft]()
    workload.notes += [f"Ignored the requests' column {name!r}, which holds words." for name in cells.wordy]
    for row in table.rows:
        where = table.where(row)
        with at(where):
            draft = drafts.setdefault(name_in(row, "request"), _Draft(row))
            workload.note_use(_add_group(draft, row, cells).demand, where)
            _add_settings(draft, row, cells)
    is_timed = any(draft.settings.keys() & {"start", "end"} for draft in drafts.values())
    for name, draft in drafts.items():
        with at(table.where(draft.first_row)):
            workload.arrivals.append(_arrival(name, draft, is_timed))
    workload.arrivals.sort(key=lambda arrival: arrival.start or 0)
    return workload


def _check_columns(table: Table, cells: Cells) -> None:
    if not cells.resources:
        raise InputError(f"{table.path}: the header names no resource, such as cpu or memory")
    for column in table.columns:
        if column.startswith(LABEL_PREFIX):
            raise InputError(f"{table.path}: {column!r} is a column for nodes; give a VM's nodeSelector in a manifest")
    times = [(row, is_date(row.cells[key])) for row in table.rows for key in ("start", "end") if key in row.cells]
    for row, dated in times:
        if dated != times[0][1]:
            raise InputError(f"{table.where(row)}: start and end must be all seconds or all dates")


def _add_group(draft: _Draft, row: Row, cells: Cells) -> VmGroup:
    name = name_in(row, "vm", f"vm{len(draft.groups)}")
    if name in draft.groups:
        raise InputError(f"duplicate vm {name!r} in request {row.cells['request']!r}: use replicas, or another name")
    replicas = cells.count(row, "replicas", 0, MAX_VMS)
    amounts = cells.amounts(row)
    if amounts.setdefault(PODS, 1) != 1:
        raise InputError("every VM is one pod: give the number of VMs as replicas, not pods")
    group = draft.groups[name] = VmGroup(name, 1 if replicas is None else replicas, shape_of(amounts))
    draft.size += group.replicas
    if draft.size > MAX_VMS:
        raise InputError(f"request {row.cells['request']!r} has more than the limit of {MAX_VMS:,} VMs")
    return group


def _add_settings(draft: _Draft, row: Row, cells: Cells) -> None:
    given = {
        "maxPerNode": cells.count(row, "maxPerNode", 1, 2**31),
        "start": cells.time(row, "start"),
        "end": cells.time(row, "end"),
    }
    for column, value in given.items():
        if value is not None and draft.settings.setdefault(column, value) != value:
            raise InputError(
                f"{column} differs from an earlier row of request {row.cells['request']!r}, "
                f"which starts on line {draft.first_row.line}; it holds for the whole request"
            )


def _arrival(name: str, draft: _Draft, is_timed: bool) -> Arrival:
    start, end, limit = (draft.settings.get(column) for column in ("start", "end", "maxPerNode"))
    if is_timed and start is None:
        raise InputError(f"request {name!r} has no start; once any start or end is given, every request needs one")
    if start is not None and end is not None and end < start:
        raise InputError(f"request {name!r} has its end before its start")
    return Arrival(Request(name, tuple(draft.groups.values()), (), None if limit is None else int(limit)), start, end)
