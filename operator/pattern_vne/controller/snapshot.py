"""The cluster read once into the operator's own state, for the commands that look but do not place."""

from collections.abc import Sequence

from pattern_vne.controller.state.pools import Pools
from pattern_vne.controller.state.state import State
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import NODES, PODS, POLICIES, REQUESTS, Kind
from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import listing


def policies_named(pools: Pools, names: Sequence[str]) -> list[str]:
    """All of them, if none is named."""
    known = sorted(pools.policies)
    if unknown := [name for name in names if name not in known]:
        raise UserError(f"there is no PatternPolicy named {unknown[0]}" + (f", only {listing(known)}" if known else ""))
    return list(dict.fromkeys(names or known))


async def read_resources(api: Api, state: State) -> None:
    """Policies come last, so that each pool is built once, around all that it holds."""
    async for request in api.items(REQUESTS.path()):
        state.see_request(request)
    await read_policies(api, state)


async def read_policies(api: Api, state: State) -> None:
    policies = [policy async for policy in api.items(POLICIES.path())]
    for policy in sorted(policies, key=lambda each: each["metadata"]["creationTimestamp"]):
        state.see_policy(policy)


async def read_nodes(api: Api, state: State) -> None:
    """With all their DRA devices, if the cluster has those and the caller may read them."""
    for plural in ("deviceclasses", "resourceslices"):
        try:
            async for page in api.pages(Kind("resource.k8s.io/v1", plural).path(), retry_unauthorized=False):
                for item in page["items"]:
                    state.see_object(plural, item)
        except ApiError as error:
            if error.code not in (403, 404):
                raise
    async for node in api.items(NODES.path()):
        state.see_node(node)


async def read_cluster(api: Api) -> State:
    state = State()
    await api.probe(POLICIES.path())
    await read_nodes(api, state)
    async for pod in api.items(PODS.path()):
        state.pods.see(pod)
    await read_resources(api, state)
    return state
