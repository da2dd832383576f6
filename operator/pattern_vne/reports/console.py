"""Printing that treats users' names as text: never as markup, emoji codes or escapes."""

import io
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pattern_vne.model.wording import printable

_WIDEST = 120


class Printer:
    def __init__(self) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
        self._console = Console(highlight=False)

    def line(self, text: str = "", style: str = "") -> None:
        """Wrapped only on a terminal, so that a sentence in a log can be searched for."""
        width = min(self._console.width, _WIDEST)
        self._console.print(Text(printable(text), style), width=width, soft_wrap=not self._console.is_terminal)

    def command(self, text: str, style: str = "") -> None:
        """Never wrapped, so that it can be copied."""
        self._console.print(Text(f"  {printable(text)}", style), soft_wrap=True)

    def table(
        self, titles: Sequence[str], rows: Iterable[Sequence[str]], *, left: Sequence[int], bold: str = ""
    ) -> None:
        """Columns are aligned right but for those in `left`. No figure is cut short to fit a narrow window."""
        table = Table(box=None, pad_edge=False, header_style="dim")
        for position, title in enumerate(titles):
            table.add_column(Text(title.upper()), justify="left" if position in left else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row), style="bold" if row[0] == bold else "")
        Console(width=max(self._console.width, _WIDEST)).print(table)
