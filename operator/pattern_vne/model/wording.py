"""Small helpers for sentences that people read."""

from collections.abc import Sequence


class PodsMissing(str):
    """A note that some pods may be missing from the input. Their room looks free, so it is shown before any saving."""


def count(number: float, noun: str) -> str:
    return f"{round(number):,} {noun}{'' if round(number) == 1 else 's'}"


def listing(names: Sequence[str], limit: int = 3) -> str:
    shown = [*names[:limit], f"{len(names) - limit:,} more"] if len(names) > limit else list(names)
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def printable(text: str) -> str:
    """Users' text with control characters written out, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def percent(share: float, digits: int = 0) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    step = 10.0**-digits
    if 1e-12 < share * 100 < step:
        return f"<{step:.{digits}f}%"
    return f">{100 - step:.{digits}f}%" if 100 - step < share * 100 < 100 - 1e-9 else f"{share:.{digits}%}"
