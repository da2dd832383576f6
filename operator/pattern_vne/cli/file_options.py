"""What `vne plan` and `vne simulate` share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import printable

FILE = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path

nodes_option = click.option(
    "--nodes", type=FILE, required=True, help="The nodes: a CSV, or `kubectl get nodes -o yaml`."
)
policy_option = click.option("--policy", type=FILE, help="A PatternPolicy manifest. Without one, its defaults apply.")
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
