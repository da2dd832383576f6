"""The built-in lists, under `lists/`. `hack/prices` writes them, and docs/prices.md describes their format."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files

from pattern_vne.model.resources import CPU, MEMORY, PODS
from pattern_vne.prices.names import Cloud, TypeName, parse_name
from pattern_vne.prices.reservations import MIB, allocatable_of

FORMAT = 1
SIZE_COLUMNS = ("name", "vcpus", "mib", "arch", "accelerator", "accelerators", "free_cpu", "free_mib", "pods")
SPOT_SUFFIX = "/spot"

_TITLES = {Cloud.AWS: "AWS", Cloud.AZURE: "Azure", Cloud.GOOGLE: "Google Cloud"}
_HOME_REGIONS = {Cloud.AWS: "us-east-1", Cloud.AZURE: "eastus", Cloud.GOOGLE: "us-central1"}
_CUSTOM = re.compile(r"(?:(e2|n1|n2|n2d)-)?custom-([1-9][0-9]{0,2})-([1-9][0-9]{2,6})")
_CUSTOM_PREMIUM = 1.05


@dataclass(frozen=True, slots=True)
class KnownType:
    name: str
    parsed: TypeName
    vcpus: int
    """0 where only the price is known."""
    memory_mib: int
    arch: str
    allocatable: Mapping[str, int]
    prices: Mapping[str, float]
    """Dollars an hour, by region. A spot price is under the region's name with `SPOT_SUFFIX`."""


class Catalog:
    """One cloud's list. A row is parsed when it is first asked for."""

    def __init__(self, cloud: Cloud, text: str) -> None:
        head, _, body = text.partition("\n\n")
        facts = dict(line.split(",", 1) for line in head.splitlines())
        if facts.get("format") != str(FORMAT):
            raise ValueError(f"the built-in prices of {cloud} have format {facts.get('format')}, not {FORMAT}")
        headings, *rows = body.splitlines()
        self.title = _TITLES[cloud]
        self.home_region = _HOME_REGIONS[cloud]
        self.date = date.fromisoformat(facts["date"])
        self.source = facts["prices"]
        self.price_columns = headings.split(",")[len(SIZE_COLUMNS) :]
        self._rows = {row.partition(",")[0].lower(): row for row in rows}
        self._parsed: dict[str, KnownType | None] = {}

    def find(self, name: str) -> KnownType | None:
        key = name.lower()
        if key not in self._parsed:
            self._parsed[key] = self._parse(self._rows[key]) if key in self._rows else self._custom(key)
        return self._parsed[key]

    def kin_of(self, name: TypeName) -> Iterator[KnownType]:
        for key in self._rows:
            parsed = parse_name(key)
            if parsed and parsed.kin == name.kin and (known := self.find(key)):
                yield known

    def priced_region(self, known: KnownType, region: str) -> str:
        """The region itself if the type has a price there, or else the one whose price stands in."""
        for choice in (region, self.home_region):
            if choice in known.prices:
                return choice
        return next(iter(known.prices))

    def _parse(self, row: str) -> KnownType | None:
        cells = row.split(",")
        name, vcpus, mib, arch, accelerator, accelerators, free_cpu, free_mib, pods = cells[: len(SIZE_COLUMNS)]
        parsed = parse_name(name)
        if not parsed:
            return None
        allocatable = {}
        if free_cpu:
            allocatable = {CPU: int(free_cpu), MEMORY: int(free_mib) * MIB, PODS: int(pods)}
        elif vcpus:
            allocatable = allocatable_of(name, int(vcpus) * 1000, int(mib))
        if accelerator:
            allocatable[accelerator] = int(accelerators)
        by_column = zip(self.price_columns, cells[len(SIZE_COLUMNS) :], strict=False)
        prices = {column: float(cell) for column, cell in by_column if cell}
        return KnownType(name, parsed, int(vcpus or 0), int(mib or 0), arch, allocatable, prices)

    def _custom(self, name: str) -> KnownType | None:
        """Google charges by the vCPU and the GiB. Two types that differ only in memory give a region's two rates."""
        match, parsed = _CUSTOM.fullmatch(name), parse_name(name)
        if not match or not parsed:
            return None
        vcpus, mib = int(match[2]), int(match[3])
        standard, roomy = self.find(f"{parsed.category}-standard-8"), self.find(f"{parsed.category}-highmem-8")
        if not standard or not roomy:
            return None
        prices = {}
        for column, price in standard.prices.items():
            if column in roomy.prices:
                per_mib = (roomy.prices[column] - price) / (roomy.memory_mib - standard.memory_mib)
                per_vcpu = (price - per_mib * standard.memory_mib) / standard.vcpus
                prices[column] = round((vcpus * per_vcpu + mib * per_mib) * _CUSTOM_PREMIUM, 6)
        return KnownType(name, parsed, vcpus, mib, standard.arch, allocatable_of(name, vcpus * 1000, mib), prices)


@cache
def catalog_of(cloud: Cloud) -> Catalog:
    return Catalog(cloud, files(__package__).joinpath("lists", f"{cloud}.csv").read_text(encoding="utf-8"))


def find_type(name: str) -> KnownType | None:
    """Loads only the list of the cloud that names its types so."""
    parsed = parse_name(name)
    return catalog_of(parsed.cloud).find(name) if parsed else None
