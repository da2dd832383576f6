"""Prices in the Go files that the Karpenter providers generate."""

import re
from datetime import date

from hack.prices.clone import SourceError
from hack.prices.listing import Prices

_GENERATED = re.compile(r"generated at ([0-9]{4}-[0-9]{2}-[0-9]{2})")
_REGION = re.compile(r'"([a-z0-9-]+)"(?:: |\] = map\[string\]float64)\{')
_PRICE = re.compile(r'"([^"]+)":\s+([0-9.]+),')


def generated_on(text: str) -> date:
    match = _GENERATED.search(text)
    if not match:
        raise SourceError("a file of prices no longer says when it was generated")
    return date.fromisoformat(match[1])


def prices_in(text: str) -> Prices:
    _, *parts = _REGION.split(text)
    prices = {}
    for region, block in zip(parts[::2], parts[1::2], strict=True):
        prices[region] = {name: float(price) for name, price in _PRICE.findall(block)}
    return {region: by_type for region, by_type in prices.items() if by_type}
