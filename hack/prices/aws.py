"""AWS's prices and sizes. China's prices are left out, since they are in yuan."""

import re

from hack.prices.clone import Clone
from hack.prices.go_source import generated_on, prices_in
from hack.prices.listing import Listing, Size
from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.resources import CPU, MEMORY, PODS
from pattern_vne.prices.reservations import MIB
from pattern_vne.prices.sizing import ACCELERATORS

SOURCE = "github.com/aws/karpenter-provider-aws"
PRICES = "pkg/providers/pricing/zz_generated.pricing_aws.go"
GOV_PRICES = "pkg/providers/pricing/zz_generated.pricing_aws_us_gov.go"
SIZES = "website/content/en/docs/reference/instance-types.md"

_HEADING = re.compile(r"^### `(.+)`$", re.MULTILINE)
_ROW = re.compile(r"^ *\|([^|\n]+)\|([^|\n]*)\|$", re.MULTILINE)


def aws_listing(provider: Clone) -> Listing:
    text = provider.read(PRICES)
    prices = prices_in(text) | prices_in(provider.read(GOV_PRICES))
    return Listing(generated_on(text), SOURCE, SOURCE, prices, _sizes_in(provider.read(SIZES)))


def _sizes_in(page: str) -> dict[str, Size]:
    _, *parts = _HEADING.split(page)
    sizes = {}
    for name, section in zip(parts[::2], parts[1::2], strict=True):
        facts = dict(_ROW.findall(section))
        accelerator = next((resource for resource in ACCELERATORS if resource in facts), "")
        sizes[name] = Size(
            vcpus=int(facts["karpenter.k8s.aws/instance-cpu"]),
            mib=int(facts["karpenter.k8s.aws/instance-memory"]),
            arch=facts["kubernetes.io/arch"],
            accelerator=accelerator,
            accelerators=int(facts.get(accelerator, 0)),
            free_cpu=parse_amount(CPU, facts[CPU]),
            free_mib=parse_amount(MEMORY, facts[MEMORY]) // MIB,
            pods=int(facts[PODS]),
        )
    return sizes
