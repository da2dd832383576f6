"""A cluster's prices: the user's list first, and the built-in lists for the types that it lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pattern_vne.model.node import Node
from pattern_vne.prices.labels import type_of
from pattern_vne.prices.machine_type import DOLLARS, MachineType, PriceList
from pattern_vne.prices.quotes import quote_for
from pattern_vne.prices.rentable import Rentable
from pattern_vne.prices.sentences import notes_on_list, notes_on_quotes, notes_on_unpriced, sources_of


@dataclass(frozen=True)
class Pricing:
    by_node: Mapping[str, float]
    """By the node's name, for an hour. It lacks the nodes that cannot be priced."""
    is_listed: bool
    """The user's list itself priced every node."""
    currency: str | None
    """None if the user's list names none, and no built-in price is used."""
    sources: tuple[str, ...]
    notes: tuple[str, ...]
    rentable: Rentable = field(default_factory=Rentable, repr=False, compare=False)

    def types_for(self, pool: Sequence[Node]) -> list[MachineType]:
        """What could be rented in place of these nodes, which share their taints, architecture and system."""
        return self.rentable.types_for(pool)


def price_nodes(nodes: Sequence[Node], listed: PriceList | None = None) -> Pricing:
    by_node = _listed_prices(nodes, listed)
    from_list = [node for node in nodes if node.name in by_node]
    currency = DOLLARS if listed is None else listed.currency
    quotes = []
    if currency in (None, DOLLARS):
        found = (quote_for(node) for node in nodes if node.name not in by_node)
        quotes = [quote for quote in found if quote]
    by_node |= {quote.node.name: quote.price for quote in quotes}

    rentable = Rentable(nodes, listed)
    sources = sources_of(quotes)
    notes = notes_on_unpriced([node for node in nodes if node.name not in by_node], listed, is_all=not by_node)
    if listed is not None:
        sources.insert(0, f"Prices are from your list, {listed.name}.")
        notes += notes_on_list(listed, from_list, quotes)
    notes += notes_on_quotes(quotes) + rentable.notes()
    is_listed = listed is not None and len(from_list) == len(nodes)
    return Pricing(by_node, is_listed, DOLLARS if quotes else currency, tuple(sources), tuple(notes), rentable)


def _listed_prices(nodes: Sequence[Node], listed: PriceList | None) -> dict[str, float]:
    as_spelled = {each.node.name: each.price for each in listed or ()}
    in_any_case = {name.lower(): price for name, price in as_spelled.items()}
    prices = {}
    for node in nodes:
        name = type_of(node)
        if name.lower() in in_any_case:
            prices[node.name] = as_spelled.get(name, in_any_case[name.lower()])
    return prices
