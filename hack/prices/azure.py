"""Azure's prices and sizes."""

import re

from hack.prices.clone import Clone
from hack.prices.go_source import generated_on, prices_in
from hack.prices.listing import Listing, Size

PRICE_SOURCE = "github.com/Azure/karpenter-provider-azure"
SIZE_SOURCE = "github.com/kubernetes/autoscaler"
PRICES = "pkg/providers/pricing/zz_generated.pricing.go"
SIZES = "cluster-autoscaler/cloudprovider/azure/azure_instance_types.go"

_ENTRY = re.compile(r'"(Standard_[^"]+)": \{([^}]*)\}')
_FIELD = re.compile(r'(\w+):\s+"?([^",]*)"?,')
_ACTIVE_CORES = re.compile(r"Standard_[A-Z]+[0-9]+-([0-9]+)")
_AMD_GPU = re.compile(r"_(MI[0-9]+X?|V620|V710)_|_NV[0-9]+as_v4")


def azure_listing(provider: Clone, autoscaler: Clone) -> Listing:
    text = provider.read(PRICES)
    return Listing(generated_on(text), PRICE_SOURCE, SIZE_SOURCE, prices_in(text), _sizes_in(autoscaler.read(SIZES)))


def _sizes_in(text: str) -> dict[str, Size]:
    sizes = {}
    for name, entry in _ENTRY.findall(text):
        fields = dict(_FIELD.findall(entry))
        if not int(fields["MemoryMb"]):  # the source rounds down to whole GiB
            continue
        # For a constrained size, the source counts the cores that are turned off too.
        active = _ACTIVE_CORES.match(name)
        vcpus = int(active[1] if active else fields["VCPU"])
        gpus = 0 if name.startswith("Standard_NP") else int(fields["GPU"])  # NP's are FPGAs
        maker = "amd.com/gpu" if _AMD_GPU.search(name) else "nvidia.com/gpu"
        sizes[name] = Size(vcpus, int(fields["MemoryMb"]), fields["Architecture"], maker if gpus else "", gpus)
    return sizes
