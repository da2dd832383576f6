"""Pieces of the sentences that go into a status, where their length must be bounded."""

from collections.abc import Iterable, Sequence
from typing import SupportsInt

import numpy as np

from pattern_vne.placement.ledger import Mask

MAX_LISTED = 4
MAX_NAME_LENGTH = 120


def listed(names: Sequence[str]) -> str:
    """As in `a, b and c`, or `a, b, c, d and 7 more`."""
    shown = [name[:MAX_NAME_LENGTH] for name in names[:MAX_LISTED]]
    if len(names) > MAX_LISTED:
        shown.append(f"{len(names) - MAX_LISTED} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(number: SupportsInt, noun: str) -> str:
    return f"{number} {noun}" if int(number) == 1 else f"{number} {noun}s"


def ruled_out(verdicts: Iterable[tuple[str, Mask]], nodes: Mask) -> tuple[list[str], Mask]:
    """A clause for each rule that closes nodes which those before it left open, and the nodes that remain."""
    closed: dict[str, int] = {}
    for rule, allowed in verdicts:
        if number := int(np.count_nonzero(nodes & ~allowed)):
            closed[rule] = closed.get(rule, 0) + number
            nodes = nodes & allowed
    clauses = [f"{rule[: 2 * MAX_NAME_LENGTH]} rules out {counted(n, 'node')}" for rule, n in closed.items()]
    return clauses[:MAX_LISTED], nodes
