"""Soft wishes. The scheduler does not score a node that we name, so we keep to those that meet the wishes best."""

from collections.abc import Iterable
from typing import NamedTuple

from pattern_vne.placement.ledger import Floats, Mask

# kube-scheduler's weights for these scores
TAINTS, NODE_AFFINITY, SPREAD, POD_AFFINITY = 3, 2, 2, 2


class Wish(NamedTuple):
    weight: int
    merit: Floats
    """By row, in any unit; more is better."""


def liking(wishes: Iterable[Wish], among: Mask) -> Floats | None:
    """The weighted sum, with each wish scaled from its worst node to its best. None if no wish tells them apart."""
    total = None
    for weight, merit in wishes if among.any() else ():
        least, most = merit[among].min(), merit[among].max()
        if most > least:
            part: Floats = (merit - least) * (weight / (most - least))
            total = part if total is None else total + part
    return total


def best_liked(liked: Floats | None, among: Mask) -> Mask:
    if liked is None or not among.any():
        return among
    best: Mask = among & (liked >= liked[among].max() - 1e-9)
    return best
