"""One node's price from the built-in lists."""

from dataclasses import dataclass

from pattern_vne.model.node import Node
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.prices.catalog import SPOT_SUFFIX, Catalog, KnownType, catalog_of
from pattern_vne.prices.in_sight import known_type_of
from pattern_vne.prices.labels import region_of


@dataclass(frozen=True, slots=True)
class Quote:
    node: Node
    known: KnownType
    catalog: Catalog
    region: str
    """Whose price it is, which need not be the node's."""
    is_spot_price: bool
    price: float


def quote_for(node: Node) -> Quote | None:
    known = known_type_of(node)
    if not known:
        return None
    catalog = catalog_of(known.parsed.cloud)
    region = catalog.priced_region(known, region_of(node))
    is_spot_price = is_spot(node) and region + SPOT_SUFFIX in known.prices
    price = known.prices[region + SPOT_SUFFIX if is_spot_price else region]
    return Quote(node, known, catalog, region, is_spot_price, price)
