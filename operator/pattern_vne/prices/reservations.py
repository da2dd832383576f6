"""What is left for pods of a machine's whole size, by the rules of each cloud's Karpenter provider."""

import math
from collections.abc import Sequence

from pattern_vne.model.resources import CPU, MEMORY
from pattern_vne.prices.names import Cloud, parse_name

MIB = 1 << 20

# Each step is the amount up to which a share is reserved, and that share.
_CPU_STEPS = ((1000, 0.06), (2000, 0.01), (4000, 0.005), (math.inf, 0.0025))
_AZURE_CPU_STEPS = ((1000, 0.06), (2000, 0.04), (4000, 0.02), (math.inf, 0.01))
_MEMORY_STEPS = ((4096, 0.25), (8192, 0.2), (16384, 0.1), (131072, 0.06), (math.inf, 0.02))
_LEAST_RESERVED_MIB = 255
_SHARED_E2_MILLICORES = 1060


def allocatable_of(name: str, millicores: int, memory_mib: float) -> dict[str, int]:
    """Google's rule stands in for any cloud but Azure."""
    parsed = parse_name(name)
    if parsed and parsed.cloud is Cloud.AZURE:
        reserved_cpu, unseen_share, eviction_mib = _stepped(millicores, _AZURE_CPU_STEPS), 0.075, 750
    else:
        reserved_cpu, unseen_share, eviction_mib = _stepped(millicores, _CPU_STEPS), 0.07, 100
    if parsed and parsed.is_shared_core and parsed.category == "e2":
        reserved_cpu = _SHARED_E2_MILLICORES
    reserved_mib = max(_stepped(memory_mib, _MEMORY_STEPS), _LEAST_RESERVED_MIB)
    # The kernel and the hypervisor keep a share that the kubelet never sees.
    left_mib = int(memory_mib * (1 - unseen_share)) - reserved_mib - eviction_mib
    return {CPU: max(millicores - reserved_cpu, 0), MEMORY: max(left_mib, 0) * MIB}


def _stepped(amount: float, steps: Sequence[tuple[float, float]]) -> int:
    reserved, lower = 0.0, 0.0
    for upper, share in steps:
        reserved += max(min(amount, upper) - lower, 0) * share
        lower = upper
    return round(reserved)
