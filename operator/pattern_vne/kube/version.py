"""Whether the cluster is new enough."""

import re

from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError

OLDEST = (1, 30)
"""An older API server cannot bound the cost of the CEL rule that sums a request's replicas, and refuses the CRD."""


async def too_old(api: Api) -> str | None:
    """A sentence if it is. Nothing is refused for that: a version that cannot be read counts as new enough."""
    try:
        answer = await api.send_once("GET", "/version")
    except ApiError:
        return None
    # Providers add to all of these fields, as in "28+" and "v1.28.15-eks-1".
    found = re.match(r"v?(\d+)\.(\d+)", str(answer.get("gitVersion")))
    if not found or (int(found[1]), int(found[2])) >= OLDEST or found[1] == "0":
        return None
    return f"this cluster runs Kubernetes {found[1]}.{found[2]}, and pattern-vne needs {OLDEST[0]}.{OLDEST[1]} or later"
