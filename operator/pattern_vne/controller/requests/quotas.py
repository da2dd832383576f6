"""Whether a namespace's ResourceQuotas have room for a whole request.

Gated pods count against a quota, so requests that create pods side by side could each hold part of it for ever.
Asking first, one request at a time, avoids that. Quotas with scopes are left to the API server, whose refusal rolls
the request back.
"""

from collections import Counter
from collections.abc import Iterable

from pattern_vne.controller.revision import Cause, Obstacle, Revision
from pattern_vne.controller.vm_pods import VmPod
from pattern_vne.model.quantities import describe_amount, parse_amount
from pattern_vne.model.request import group_of
from pattern_vne.model.resources import PODS, Json, Shape


def quota_use(demand: Shape, limits: Shape) -> Counter[str]:
    """One pod, under every name by which a quota can count it."""
    use = Counter({f"limits.{name}": amount for name, amount in limits})
    for name, amount in demand:
        use.update(dict.fromkeys((name, "count/pods" if name == PODS else f"requests.{name}"), amount))
    return use


def needed_by(revision: Revision, vms: Iterable[str], replaced: Iterable[VmPod] = ()) -> Counter[str]:
    counts, needed = Counter(map(group_of, vms)), Counter[str]()
    for group in revision.request.groups:
        if counts[group.name]:
            for name, amount in quota_use(group.demand, revision.limits[group.name]).items():
                needed[name] += amount * counts[group.name]
    return needed - _used_by(replaced)


def _used_by(pods: Iterable[VmPod]) -> Counter[str]:
    return sum((quota_use(pod.load.demand, pod.limits) for pod in pods), Counter[str]())


def shortfall(quotas: Iterable[Json], needed: Counter[str], replaced: Iterable[VmPod] = ()) -> Obstacle | None:
    """A recount can briefly leave new pods out of a quota's status. Those to be replaced must not be credited twice."""
    least_used = _used_by(replaced)
    for quota in quotas:
        spec, used = quota.get("spec") or {}, (quota.get("status") or {}).get("used") or {}
        if spec.get("scopes") or spec.get("scopeSelector"):
            continue
        for name, limit in (spec.get("hard") or {}).items():
            resource = name.removeprefix("requests.").removeprefix("limits.")
            if not needed[name]:
                continue
            hard = parse_amount(resource, limit, clamp=True)
            counted = parse_amount(resource, used.get(name, 0), clamp=True)
            left = max(hard - max(counted, least_used[name]), 0)
            if needed[name] > left:
                asked, free, whole = (describe_amount(resource, amount) for amount in (needed[name], left, hard))
                message = (
                    f"needs {asked} {name}, and ResourceQuota {quota['metadata']['name']} has {free} of {whole} left"
                )
                return Obstacle(Cause.QUOTA_EXCEEDED, message)
    return None
