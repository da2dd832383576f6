"""Reading a VirtualNetworkRequest. The CRD checks much of this, but files never meet the CRD, nor do templates."""

from collections.abc import Mapping
from dataclasses import dataclass

from pattern_vne.model.budget import pod_count, scaled
from pattern_vne.model.constraints import parse_constraints
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, one_of, only, typed, whole_number
from pattern_vne.model.pod import PER_POD_LABELS, parse_pod
from pattern_vne.model.pods import pod_demand
from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.request import MAX_GROUPS, MAX_LINKS, MAX_VMS, Link, Request, VmGroup
from pattern_vne.model.resources import BANDWIDTH, Json, is_extended
from pattern_vne.model.sharing import shared


@dataclass(frozen=True, slots=True)
class RequestSpec:
    request: Request
    templates: Mapping[str, Json]
    """Each group's pod template, with the short form written out."""
    policy: str
    rejects_when_full: bool
    rolling: Mapping[str, int]
    """For each group that has a rollingUpdate, how many of its VMs may be unavailable."""
    budget: int | None
    """How many of the request's VMs a disruption may leave down, if it says."""


def parse_request(manifest: Json) -> RequestSpec:
    with at("metadata"):
        name = typed(manifest["metadata"], "name", str)
        namespace = str(manifest["metadata"].get("namespace") or "default")
    spec = typed(manifest, "spec", dict)
    with at("spec"):
        only(spec, "policy", "maxPerNode", "whenFull", "vms", "links", "disruptionBudget")
        entries, link_entries = typed(spec, "vms", list), typed(spec, "links", list, [])
        if not 1 <= len(entries) <= MAX_GROUPS or len(link_entries) > MAX_LINKS:
            raise InputError(f"a request has 1 to {MAX_GROUPS} entries in vms and at most {MAX_LINKS} links")
        max_per_node = None if spec.get("maxPerNode") is None else whole_number(spec, "maxPerNode", None, 1, 2**31)
        policy = typed(spec, "policy", str, "default")
        rejects = one_of(spec, "whenFull", ("Wait", "Reject"), "Wait") == "Reject"
    groups, templates, rolling = [], {}, {}
    for index, entry in enumerate(entries):
        with at(f"spec.vms[{index}]"):
            only(entry, "name", "replicas", "image", "resources", "template", "rollingUpdate")
            group_name = typed(entry, "name", str)
            if group_name in templates:
                raise InputError(f"the name {group_name!r} is used twice")
            templates[group_name] = template = _template(entry)
            replicas, labels = whole_number(entry, "replicas", 1, 0, MAX_VMS), _labels(template)
            groups.append(group_from_pod(group_name, replicas, template["spec"], namespace=namespace, labels=labels))
            if (most := _max_unavailable(entry, "rollingUpdate")) in (0, "0%"):
                raise InputError("rollingUpdate: maxUnavailable cannot be 0, since each VM makes way for its successor")
            if most is not None:  # a percentage is rounded down, as for a Deployment
                rolling[group_name] = most if isinstance(most, int) else max(int(most[:-1]) * replicas // 100, 1)
    links = []
    for index, entry in enumerate(link_entries):
        with at(f"spec.links[{index}]"):
            links.append(_link(entry, templates))
    request = Request(name, tuple(groups), tuple(links), max_per_node)
    if request.size > MAX_VMS:
        raise InputError(f"spec.vms: a request has at most {MAX_VMS} VMs, not {request.size}")
    with at("spec"):
        most = _max_unavailable(spec, "disruptionBudget")
    return RequestSpec(
        request, templates, policy, rejects, rolling, None if most is None else scaled(most, request.size)
    )


def _max_unavailable(parent: Json, key: str) -> int | str | None:
    if parent.get(key) is None:
        return None
    given = typed(parent, key, dict)
    with at(key):
        most = pod_count(only(given, "maxUnavailable"), "maxUnavailable")
    return 1 if most is None else most


def group_from_pod(
    name: str, replicas: int, pod_spec: Json, *, namespace: str = "default", labels: Mapping[str, str] | None = None
) -> VmGroup:
    demand, constraints = pod_demand(pod_spec), parse_constraints(pod_spec)
    common = {key: value for key, value in (labels or {}).items() if key not in PER_POD_LABELS}
    pod = parse_pod({"metadata": {"namespace": namespace, "labels": common}, "spec": pod_spec})
    return VmGroup(name, replicas, demand, shared(constraints), pod.host_ports, pod)


def _labels(template: Json) -> dict[str, str]:
    """It is for the API server to refuse what is no label, in the dry run."""
    match template:
        case {"metadata": {"labels": dict(labels)}}:
            return {str(key): str(value) for key, value in labels.items()}
    return {}


def _template(entry: Json) -> Json:
    if "template" in entry:
        if "image" in entry or "resources" in entry:
            raise InputError("give either image and resources, or template")
        template = typed(entry, "template", dict)
        with at("template"):
            if not typed(typed(template, "spec", dict), "containers", list):
                raise InputError("spec.containers is empty")
        return template
    requests = typed(entry, "resources", dict, {})
    if BANDWIDTH in requests:
        raise InputError("resources.bandwidth is not a pod resource: state bandwidth in spec.links")
    resources = {"requests": requests}
    if limits := {name: amount for name, amount in requests.items() if is_extended(name)}:
        resources["limits"] = limits
    container = {"name": entry["name"], "image": typed(entry, "image", str), "resources": resources}
    return {"spec": {"containers": [container]}}


def _link(entry: Json, groups: Mapping[str, Json]) -> Link:
    only(entry, "from", "to", "bandwidth")
    for end in ("from", "to"):
        if typed(entry, end, str) not in groups:
            raise InputError(f"{end} names {entry[end]!r}, which is not in spec.vms")
    return Link(entry["from"], entry["to"], parse_amount(BANDWIDTH, entry.get("bandwidth", 0)))
