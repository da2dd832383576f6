"""How a node was found, in words."""

from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import POLICIES
from pattern_vne.model.embedding import Step
from pattern_vne.model.errors import InputError
from pattern_vne.model.plan import Plan
from pattern_vne.model.quantities import describe_shape

WHY: dict[str, str] = {
    Step.SLOT: "took an open slot in the node's scheme",
    Step.LABEL: "opened an empty node under a scheme from the plan",
    Step.BORROW: "had no slot, and went where the plan is harmed least",
    Step.UNPLANNED: "packed without a scheme",
}


async def pattern_shapes(api: Api, policy: str) -> dict[str, str]:
    try:
        stored = (await api.get(POLICIES.path(None, policy)) or {}).get("status", {}).get("plan")
        return {each.id: describe_shape(each.shape) for each in Plan.from_dict(stored).patterns} if stored else {}
    except (ApiError, InputError):
        return {}
