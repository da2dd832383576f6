"""What a machine type's name says: its cloud, its family, and which families are its siblings."""

import re
from dataclasses import dataclass
from enum import StrEnum

_AWS = re.compile(r"(?P<family>(?P<category>[a-z]+)(?P<generation>[0-9]*)(?P<traits>[a-z0-9-]*))\.(?P<size>[a-z0-9-]+)")
_AZURE = re.compile(
    r"standard_(?P<category>[a-z]+)(?P<size>[0-9]+)(?P<cores>-[0-9]+)?(?P<traits>[a-z]*)(?P<rest>(_[a-z0-9]+)*)"
)
_AZURE_VERSION = re.compile(r"_v([0-9]+)")
_GOOGLE = re.compile(
    r"(?P<series>[a-z]{1,3}[0-9][a-z]{0,2})-(?P<shape>[a-z0-9]+)(-(?P<size>[0-9]+[a-z]?))?(?P<rest>-.*)?"
)
_GOOGLE_SHAPES = ("highcpu", "standard", "highmem", "custom")
_GOOGLE_SHARED_CORES = ("micro", "small", "medium")


class Cloud(StrEnum):
    AWS = "aws"
    AZURE = "azure"
    GOOGLE = "google"


@dataclass(frozen=True, slots=True)
class TypeName:
    cloud: Cloud
    family: str
    """Types of one family differ only in size."""
    kin: str
    """Shared by the compute, general and memory families of a generation. Any other family has its own."""
    category: str
    """`m` of m7i.large, `D` of Standard_D8s_v5, and `n2` of n2-standard-4."""
    generation: str
    size: str
    shape: str = ""
    """`standard` of n2-standard-4."""
    variant: str = ""
    """`metal`, `flex` or `constrained`: not what one rents without a reason."""
    is_shared_core: bool = False

    @property
    def is_burstable(self) -> bool:
        """It gives its full cpu only for a while."""
        return self.is_shared_core or (self.cloud, self.category) in ((Cloud.AWS, "t"), (Cloud.AZURE, "B"))


def parse_name(name: str) -> TypeName | None:
    """None if no cloud that we know names its types so."""
    name = name.lower()
    if match := _AZURE.fullmatch(name):
        return _azure(match)
    if match := _AWS.fullmatch(name):
        return _aws(match)
    match = _GOOGLE.fullmatch(f"n1-{name}" if name.startswith("custom-") else name)
    return _google(match) if match else None


def _aws(match: re.Match[str]) -> TypeName:
    family, category, generation, traits, size = match.group("family", "category", "generation", "traits", "size")
    kin = generation + traits.removesuffix("-flex") if category in ("c", "m", "r") else family
    variant = ""
    if size.startswith("metal"):
        variant = "metal"
    elif traits.endswith("-flex"):
        variant = "flex"
    return TypeName(Cloud.AWS, family, kin, category, generation, size, variant=variant)


def _azure(match: re.Match[str]) -> TypeName:
    category, traits, rest = match.group("category", "traits", "rest")
    if category in ("ds", "gs"):  # older names put the `s` of premium storage first
        category, traits = category[0], f"{traits}s"
    family = f"{category.upper()}{traits}{rest}"
    # `l` and `m` mean less and more memory: Dls_v5 is the compute family of a version that has no F.
    kin = re.sub("[lm]", "", traits) + rest if category in ("d", "e", "f") else family
    version = _AZURE_VERSION.search(rest)
    variant = "constrained" if match["cores"] else ""
    return TypeName(
        Cloud.AZURE, family, kin, category[0].upper(), version[1] if version else "1", match["size"], variant=variant
    )


def _google(match: re.Match[str]) -> TypeName:
    series, shape, size = match["series"], match["shape"], match["size"] or ""
    generation = re.sub("[^0-9]", "", series)
    if shape in _GOOGLE_SHARED_CORES:
        family = f"{series}-shared"
        return TypeName(Cloud.GOOGLE, family, family, series, generation, shape, shape, is_shared_core=True)
    rest = "" if shape == "custom" else match["rest"] or ""
    variant = "metal" if rest.endswith("-metal") else ""
    disks = rest.removesuffix("-metal")
    family = f"{series}-{shape}{disks}"
    kin = series + disks if shape in _GOOGLE_SHAPES else family
    return TypeName(Cloud.GOOGLE, family, kin, series, generation, size, shape, variant)
