"""One object for equal values, so that what a cluster's pods have in common is stored once."""

from collections.abc import Hashable
from typing import Any, TypeVar

T = TypeVar("T", bound=Hashable)

_LIMIT = 20_000
_recent: dict[Any, Any] = {}


def shared(value: T) -> T:
    """The equal value that was seen before, if that was recently. Replicas are listed side by side, so it was."""
    if len(_recent) >= _LIMIT:
        _recent.clear()
    found: T = _recent.setdefault(value, value)
    return found
