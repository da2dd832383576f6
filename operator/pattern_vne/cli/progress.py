"""A line of progress for long work. It shows only on a terminal, so logs and pipes stay clean."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pattern_vne.model.wording import printable


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that says what is being done now."""
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(title)) as status:
        yield lambda step: status.update(Text(printable(f"{title}: {step}")))
