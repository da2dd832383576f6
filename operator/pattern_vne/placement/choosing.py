"""The strategy's choice, among the nodes that best meet a pod's soft wishes."""

from pattern_vne.model.embedding import Load
from pattern_vne.placement.constraints.wishes import best_liked
from pattern_vne.placement.ledger import Floats, Mask
from pattern_vne.placement.strategies.base import Choice, Strategy


def choose_liked(strategy: Strategy, load: Load, allowed: Mask, liked: Floats | None) -> Choice | None:
    """A wish never costs a VM its place: where Strict has no slot on the best nodes, the next best are tried."""
    if liked is None:
        return strategy.choose(load, allowed)
    left = allowed & strategy.ledger.fits(load.demand)
    while left.any():
        best = best_liked(liked, left)
        if choice := strategy.choose(load, best):
            return choice
        left &= ~best
    return None
