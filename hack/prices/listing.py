"""One cloud's facts, and the text of its built-in list."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from datetime import date
from typing import TypeAlias

from hack.prices.clone import SourceError
from pattern_vne.prices.catalog import FORMAT, SIZE_COLUMNS, SPOT_SUFFIX
from pattern_vne.prices.names import parse_name

Prices: TypeAlias = dict[str, dict[str, float]]
"""By region, then by type."""


@dataclass(frozen=True)
class Size:
    """The fields are in the order of the list's columns."""

    vcpus: int = 0
    mib: int = 0
    arch: str = ""
    accelerator: str = ""
    accelerators: int = 0
    free_cpu: int = 0
    free_mib: int = 0
    pods: int = 0


@dataclass(frozen=True)
class Listing:
    date: date
    price_source: str
    size_source: str
    prices: Prices
    sizes: Mapping[str, Size]
    digits: int = 6

    def text(self) -> str:
        columns = sorted(self.prices, key=lambda column: (column.endswith(SPOT_SUFFIX), column))
        on_demand = [self.prices[column] for column in columns if not column.endswith(SPOT_SUFFIX)]
        names = {name for prices in on_demand for name, price in prices.items() if price and parse_name(name)}
        if not names & self.sizes.keys():
            raise SourceError(f"no type has a price in {self.price_source} and a size: has a source changed its form?")
        lines = [
            f"format,{FORMAT}",
            f"date,{self.date}",
            f"prices,{self.price_source}",
            f"sizes,{self.size_source}",
            "license of the sources,Apache-2.0",
            "",
            ",".join([*SIZE_COLUMNS, *columns]),
        ]
        for name in sorted(names):
            size = [str(value or "") for value in astuple(self.sizes.get(name, Size()))]
            prices = [self._short(self.prices[column].get(name, 0)) for column in columns]
            lines.append(",".join([name, *size, *prices]).rstrip(","))
        return "\n".join(lines) + "\n"

    def _short(self, price: float) -> str:
        return f"{price:.{self.digits}g}".removeprefix("0")
