"""The share of each node's cpu and memory that moves leave free."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pattern_vne.model.resources import CPU, MEMORY

RESOURCES = (CPU, MEMORY)
RULE = "the headroom"

Amount = TypeVar("Amount", int, NDArray[np.int64])
_PARTS = 100_000


def kept_free(allocatable: Amount, headroom: float) -> Amount:
    """Rounded up, and in whole numbers, so that the search and the operator agree to the last byte."""
    parts = round(headroom * _PARTS)
    return allocatable // _PARTS * parts + (allocatable % _PARTS * parts + _PARTS - 1) // _PARTS
