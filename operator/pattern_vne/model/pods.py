"""What a pod takes from its node, by kube-scheduler's rules."""

from contextlib import suppress
from functools import lru_cache

from pattern_vne.model.errors import InputError
from pattern_vne.model.quantities import MAX_AMOUNT, parse_amounts
from pattern_vne.model.resources import CPU, DISK, MEMORY, PODS, Json, Shape, largest_of, shape_of, total_of

OF_ADDRESS = " of "
NODE_CONTROLLERS = ("DaemonSet", "Node")

DEFAULT_WEIGHTS = {CPU: 100, MEMORY: 200 << 20}
"""What the scheduler's score takes for a request that is missing."""


def pod_demand(spec: Json, status: Json | None = None, *, clamp: bool = False) -> Shape:
    """Also right for a template that the API server has not defaulted: limits stand in for missing requests."""
    if status:
        with suppress(InputError):  # the API server does not check the amounts in a status
            return _demand(spec, status, clamp)
    return _demand(spec, {}, clamp)


def _demand(spec: Json, status: Json, clamp: bool) -> Shape:
    main, init = spec.get("containers") or (), spec.get("initContainers") or ()
    containers = (*main, *init)

    def summed(amounts: list[Json]) -> dict[str, int]:
        parsed = [parse_amounts(each, clamp=clamp) for each in amounts]
        if not init:
            return total_of(parsed)
        are_sidecars = (each.get("restartPolicy") == "Always" for each in init)
        return _over_containers(parsed[: len(main)], list(zip(parsed[len(main) :], are_sidecars, strict=True)))

    # During a resize there are three sums: what is asked for, what the kubelet has allocated, and what is in force.
    asked = [_requests(each.get("resources") or {}) for each in containers]
    is_infeasible = _resize_is_infeasible(status)
    sums = [] if is_infeasible else [summed(asked)]
    of_pod = (status.get("allocatedResources"), (status.get("resources") or {}).get("requests"))
    pod_holds = [parse_amounts(each, clamp=True) for each in of_pod if each]
    if len(pod_holds) == len(of_pod):
        sums += pod_holds
    elif status:
        held = _held_by(containers, status, [{}] * len(asked) if is_infeasible else asked)
        sums += [summed(each) for each in held if is_infeasible or each != asked]
    demand = sums[0] if len(sums) == 1 else largest_of(sums)
    if pod_level := spec.get("resources"):
        stated = pod_level.get("requests") or {}
        # A pod-level limit stands in for a request only where no container states one.
        wanted = {
            name: amount
            for name, amount in parse_amounts(_requests(pod_level), clamp=clamp).items()
            if _is_pod_level(name) and (name in stated or name not in demand or name not in (CPU, MEMORY))
        }
        if wanted and status.get("resources") is not None:
            wanted = largest_of(pod_holds if is_infeasible else (wanted, *pod_holds))
        demand |= {name: amount for name, amount in wanted.items() if _is_pod_level(name)}
    total = total_of((demand, parse_amounts(spec.get("overhead"), clamp=clamp), {PODS: 1}))
    return shape_of({name: min(amount, MAX_AMOUNT) for name, amount in total.items()})


def _is_pod_level(resource: str) -> bool:
    return resource in (CPU, MEMORY) or resource.startswith("hugepages-")


def _held_by(containers: tuple[Json, ...], status: Json, otherwise: list[Json]) -> tuple[list[Json], list[Json]]:
    """For each container, what is allocated to it and what is in force."""
    statuses = (*(status.get("initContainerStatuses") or ()), *(status.get("containerStatuses") or ()))
    by_name = {each["name"]: each for each in statuses}
    allocated, in_force = [], []
    for container, fallback in zip(containers, otherwise, strict=True):
        own = by_name.get(container.get("name")) or {}
        allocated.append(own.get("allocatedResources") or fallback)
        in_force.append((own.get("resources") or {}).get("requests") or allocated[-1])
    return allocated, in_force


def pod_limits(spec: Json) -> dict[str, int]:
    """The pod's limits as a ResourceQuota sums them."""

    def limits(owner: Json) -> dict[str, int]:
        return parse_amounts((owner.get("resources") or {}).get("limits"), clamp=True)

    init = [(limits(each), each.get("restartPolicy") == "Always") for each in spec.get("initContainers") or ()]
    return _over_containers([limits(each) for each in spec.get("containers") or ()], init) | limits(spec)


def limits_beyond(demand: Shape, spec: Json) -> Shape:
    """The limits that are above the requests, for which a node that has room may still be too small."""
    try:
        limits = pod_limits(spec)
    except InputError:  # typed by hand, and nothing that the scheduler reads
        return ()
    requests = dict(demand)
    return shape_of({name: limits[name] for name in (CPU, MEMORY, DISK) if limits.get(name, 0) > requests.get(name, 0)})


@lru_cache(maxsize=1024)
def weight_of(demand: Shape) -> tuple[tuple[int, bool], ...]:
    """For each resource of `DEFAULT_WEIGHTS`: what the pod weighs, and whether that is for want of a request."""
    requests = dict(demand)
    return tuple((requests.get(name, default), name not in requests) for name, default in DEFAULT_WEIGHTS.items())


def _over_containers(main: list[dict[str, int]], init: list[tuple[dict[str, int], bool]]) -> dict[str, int]:
    """Sidecars run beside everything that starts after them; other init containers run one at a time."""
    sidecars: dict[str, int] = {}
    start_up: dict[str, int] = {}
    for amounts, is_sidecar in init:
        running = total_of((sidecars, amounts))
        start_up = largest_of((start_up, running))
        if is_sidecar:
            sidecars = running
    return largest_of((total_of((*main, sidecars)), start_up))


def _requests(resources: Json) -> Json:
    return {**(resources.get("limits") or {}), **(resources.get("requests") or {})}


def _resize_is_infeasible(status: Json) -> bool:
    for condition in status.get("conditions") or ():
        if condition["type"] == "PodResizePending":
            return bool(condition.get("reason") == "Infeasible")
    return False


def host_ports(spec: Json) -> frozenset[str]:
    """As `TCP/80`, or `TCP/80 of 10.0.0.1` for one that is not on every address."""
    sidecars = [each for each in spec.get("initContainers") or () if each.get("restartPolicy") == "Always"]
    return frozenset(
        f"{port.get('protocol') or 'TCP'}/{number}"
        + ("" if port.get("hostIP") in (None, "", "0.0.0.0") else f"{OF_ADDRESS}{port['hostIP']}")
        for container in (*(spec.get("containers") or ()), *sidecars)
        for port in container.get("ports") or ()
        if (number := port.get("hostPort") or (spec.get("hostNetwork") and port.get("containerPort")))
    )


def is_finished(pod: Json) -> bool:
    """A finished pod holds no room. One that is only terminating still does."""
    return (pod.get("status") or {}).get("phase") in ("Succeeded", "Failed")


def controller_of(manifest: Json) -> Json | None:
    owners: list[Json] = manifest["metadata"].get("ownerReferences") or []
    return next((owner for owner in owners if owner.get("controller")), None)


def belongs_to_node(pod: Json) -> bool:
    """DaemonSet and static pods come with the node: they shrink it rather than being placed."""
    return (controller_of(pod) or {}).get("kind") in NODE_CONTROLLERS
