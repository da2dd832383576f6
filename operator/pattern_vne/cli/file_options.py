"""What `vne plan` and `vne simulate` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import printable

FILE = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path


def _only_one(context: click.Context, option: click.Parameter, paths: tuple[Path, ...]) -> Path | None:
    if len(set(paths)) > 1:
        raise click.BadParameter("give it once: only one file can be used.")
    return paths[0] if paths else None


def one_file_option(flag: str, text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Given twice it is refused, where click would drop the first in silence."""
    return click.option(flag, type=FILE, multiple=True, callback=_only_one, help=text)


nodes_option = click.option(
    "--nodes",
    type=FILE,
    required=True,
    multiple=True,
    help="The nodes: a CSV, `kubectl get nodes -o json`, a folder, or - for standard input. May repeat.",
)
policy_option = one_file_option("--policy", "A PatternPolicy manifest. Without one, its defaults apply.")
admission_option = click.option(
    "--admission",
    type=click.Choice(["Open", "Selective", "Strict"], case_sensitive=False),
    metavar="[Open|Selective|Strict]",
    help="Overrides the policy's admission.",
)
output_option = click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), default="table", show_default=True, help="What to print."
)


@contextmanager
def printable_errors() -> Iterator[None]:
    """Messages quote users' files, which may hold a terminal's escape codes."""
    try:
        yield
    except UserError as error:
        raise UserError(printable(str(error))) from None
