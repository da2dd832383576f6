"""Numbers as spreadsheets write them: with a decimal comma, or with their thousands grouped."""

import re
from collections.abc import Iterable

from pattern_vne.model.errors import InputError

_NUMBER_AND_UNIT = re.compile(r"([+-]?[0-9.,](?:[0-9.,]|[ '’\u00a0\u202f](?=[0-9]{3}))*)\s*(.*)", re.DOTALL)  # noqa: RUF001
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = re.compile(r"[+-]?[0-9]*([.,])[0-9]+")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([^0-9])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_USUAL_MARK = {",": ".", ";": ","}


def split_unit(cell: str) -> tuple[str, str]:
    match = _NUMBER_AND_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else ("", cell)


class Numerals:
    """One file's way of writing numbers. `1,500` can be read two ways, so the file's other numbers settle it."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        numbers = (split_unit(cell)[0] for cell in cells if "," in cell or "." in cell)
        self._shown = {
            match[1]
            for number in numbers
            if (match := _DECIMAL.fullmatch(number)) and not _EITHER_WAY.fullmatch(number)
        }
        self._usual = _USUAL_MARK.get(delimiter, ".")

    def plain(self, column: str, number: str) -> str:
        """With a decimal point and no grouping."""
        if _EITHER_WAY.fullmatch(number):
            mark = number[-4]
            whole, decimal = number.replace(mark, ""), number.replace(mark, ".")
            if (self._shown or {self._usual}) == {mark}:
                return decimal
            if self._shown == {self._usual}:
                return whole
            raise InputError(
                f"{column} {number!r} could mean {whole} or {float(decimal):g}: write {whole} or {number}0"
            )
        if grouped := _GROUPED.fullmatch(number):
            return grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")
        return number.replace(",", ".") if _DECIMAL.fullmatch(number) else number
