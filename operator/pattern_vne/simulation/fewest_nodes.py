"""How few nodes a strategy needs. One that spreads touches every node that it is given, so it is given fewer."""

from collections import Counter
from collections.abc import Callable, Sequence

from pattern_vne.model.node import Node
from pattern_vne.model.resources import UNLIMITED_IF_UNSTATED, total_of
from pattern_vne.simulation.replay import Replay

MOST_PODS = 20_000
"""Each try is another replay."""
_CLOSE_ENOUGH = 0.01


def in_order_of_need(nodes: Sequence[Node], tightest: Replay) -> list[Node]:
    """Those that the tightest replay used come first, so that the nodes which some pod cannot do without are there."""
    first_used = {node: turn for turn, node in enumerate(dict.fromkeys(node for *_, node in tightest.placements))}
    return sorted(nodes, key=lambda node: (first_used.get(node.name, len(nodes)), bool(node.taints)))


def fewest_nodes(ordered: Sequence[Node], result: Replay, places_all: Callable[[Sequence[Node]], bool]) -> int:
    """By bisection on the start of `ordered`, to within a node or 1%. The replay's own nodes are known to do."""
    too_few, enough = _too_few_by_sums(ordered, result), result.nodes_in_use
    while enough - too_few > max(1, _CLOSE_ENOUGH * enough):
        middle = (too_few + enough + 1) // 2
        if places_all(ordered[:middle]):
            enough = middle
        else:
            too_few = middle
    return enough


def _too_few_by_sums(ordered: Sequence[Node], result: Replay) -> int:
    used = total_of(node.used for node in result.nodes)
    missing = Counter({name: amount for name, amount in used.items() if name not in UNLIMITED_IF_UNSTATED})
    for number, node in enumerate(ordered):
        missing.subtract(node.capacity)
        if not +missing:
            return number
    return len(ordered)
