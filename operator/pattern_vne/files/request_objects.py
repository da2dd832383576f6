"""Requests from Kubernetes objects: VirtualNetworkRequests as they are, and pods gathered by their owner."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from pattern_vne.files.amounts import check_typed_pod, parse_time, refuse_ambiguous
from pattern_vne.files.manifests import Manifest
from pattern_vne.files.workload import Scope, Workload
from pattern_vne.model.constraints import REQUIRED, Constraints, parse_constraints, parse_label_selector
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.names import REQUEST_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.pods import belongs_to_node, controller_of, host_ports, is_finished, pod_demand
from pattern_vne.model.request import Arrival, Request, VmGroup
from pattern_vne.model.request_spec import parse_request
from pattern_vne.model.resources import BANDWIDTH, Json
from pattern_vne.model.wording import count, listing

KINDS = (REQUEST_KIND, "Pod")

_Owner = tuple[str, str, str]
"""Namespace, kind and name."""


@dataclass
class _Draft:
    created: float | None
    request: Request | None = None
    policy: str | None = None
    pods: dict[VmGroup, list[str]] = field(default_factory=dict)
    """Pod names, by a nameless group of one that they all equal."""
    one_per_node: bool = True


class _Gatherer:
    def __init__(self, scope: Scope) -> None:
        self.workload = Workload()
        self.drafts: dict[_Owner, _Draft] = {}
        self.remarks: Counter[str] = Counter()
        self._scope = scope

    def add_request(self, manifest: Manifest, owner: _Owner) -> None:
        spec = parse_request(manifest.body)
        if not manifest.is_from_cluster:
            for template in spec.templates.values():
                check_typed_pod(template["spec"])
            for link in manifest.body["spec"].get("links") or ():
                refuse_ambiguous(BANDWIDTH, str(link.get("bandwidth", 0)))
        for group in spec.request.groups:
            self.workload.note_use(group.demand, manifest.where)
        self.drafts[owner] = _Draft(_created(manifest.body), spec.request, spec.policy)

    def add_pod(self, manifest: Manifest, own_key: _Owner) -> None:
        pod, spec = manifest.body, typed(manifest.body, "spec", dict)
        if is_finished(pod):
            self.remarks["Left out {}: finished."] += 1
            return
        if not typed(spec, "containers", list):
            raise InputError("spec.containers is empty")
        if not manifest.is_from_cluster:
            check_typed_pod(spec)
        demand, node = pod_demand(spec, pod.get("status"), clamp=True), typed(spec, "nodeName", str, "")
        if belongs_to_node(pod):
            self.workload.overhead.setdefault(node or _pinned_node(spec), []).append(demand)
            return
        if node in self._scope.other_nodes:
            self.remarks["Left out {}: on nodes outside the pool."] += 1
            return
        controller = controller_of(pod)
        owner = (own_key[0], typed(controller, "kind", str), typed(controller, "name", str)) if controller else own_key
        created = _created(pod)
        draft = self.drafts.setdefault(owner, _Draft(created))
        if draft.request:
            return  # its VirtualNetworkRequest is in the file, and stands for it
        if created is not None and draft.created is not None:
            draft.created = min(draft.created, created)
        constraints = _unpinned(parse_constraints(spec)) if owner[1] == REQUEST_KIND else parse_constraints(spec)
        draft.pods.setdefault(VmGroup("", 1, demand, constraints, host_ports(spec)), []).append(own_key[2])
        repulsions = [_repels_its_like(pod, term) for term in _required_terms(spec, "podAntiAffinity")]
        draft.one_per_node &= any(repulsions)
        if not all(repulsions) or _has_rules_we_ignore(spec):
            self.remarks["Pod affinity, topology spread, volume or device claims of {} are not simulated."] += 1
        self.workload.note_use(demand, manifest.where)

    def finish(self) -> Workload:
        self._keep_one_policy()
        drafts = list(self.drafts.items())
        if all(draft.created is not None for _, draft in drafts):
            drafts.sort(key=lambda item: item[1].created or 0)
        names = _shortest_names(self.drafts)
        for owner, draft in drafts:
            request = draft.request or self._request_of_pods(names[owner], draft)
            self.workload.arrivals.append(Arrival(replace(request, name=names[owner])))
        self.workload.notes += [remark.format(count(pods, "pod")) for remark, pods in self.remarks.items()]
        return self.workload

    def _keep_one_policy(self) -> None:
        """Requests that all name one policy are taken whatever ours is called, so that another can be tried."""
        ours = self._scope.policy
        if ours and len({draft.policy for draft in self.drafts.values() if draft.policy}) > 1:
            kept = {owner: draft for owner, draft in self.drafts.items() if draft.policy in (None, ours)}
            left_out = count(len(self.drafts) - len(kept), "request")
            self.workload.notes.append(f"Left out {left_out}: for policies other than {ours}.")
            self.drafts = kept

    def _request_of_pods(self, name: str, draft: _Draft) -> Request:
        groups = []
        for index, (like, pods) in enumerate(draft.pods.items()):
            groups.append(group := replace(like, name=f"pods{index}", replicas=len(pods)))
            self.workload.pod_names.update(((name, vm), pod) for vm, pod in zip(group.vms, pods, strict=True))
        return Request(name, tuple(groups), max_per_node=1 if draft.one_per_node else None)


def gather_requests(manifests: list[Manifest], other_kinds: Collection[str], scope: Scope) -> Workload:
    gatherer, seen = _Gatherer(scope), set()
    for manifest in manifests:
        with at(manifest.where):
            metadata = manifest.body["metadata"]
            key = (typed(metadata, "namespace", str, "default"), manifest.kind, manifest.name)
            if key in seen:
                raise InputError(f"duplicate {manifest.kind} {key[2]!r} in namespace {key[0]!r}")
            seen.add(key)
            (gatherer.add_pod if manifest.kind == "Pod" else gatherer.add_request)(manifest, key)
    if other_kinds:
        gatherer.workload.notes.append(
            f"Only pods and requests are placed; passed over {listing(sorted(other_kinds))}."
        )
    return gatherer.finish()


def _shortest_names(owners: Collection[_Owner]) -> dict[_Owner, str]:
    """The namespace is given when there are several, and the kind only to tell two owners apart."""
    has_namespaces = len({namespace for namespace, _, _ in owners}) > 1
    uses = Counter((namespace, name) for namespace, _, name in owners)
    return {
        (namespace, kind, name): "/".join([namespace] * has_namespaces + [kind] * (uses[namespace, name] > 1) + [name])
        for namespace, kind, name in owners
    }


def _created(body: Json) -> float | None:
    stamp = typed(body["metadata"], "creationTimestamp", str, "")
    return parse_time("creationTimestamp", stamp) if stamp else None


def _pinned_node(spec: Json) -> str:
    """The node of a DaemonSet's pod that is not yet bound."""
    terms = (term for terms in parse_constraints(spec).selectors for term in terms)
    return next((name for term in terms for requirement in term.fields for name in requirement.values), "")


def _unpinned(constraints: Constraints) -> Constraints:
    """The operator's pin is the last field of each term. With it, every strategy would repeat the operator's choice."""
    selectors = (tuple(replace(term, fields=term.fields[:-1]) for term in terms) for terms in constraints.selectors)
    return replace(constraints, selectors=tuple(selectors))


def _required_terms(spec: Json, kind: str) -> Iterator[Json]:
    yield from ((spec.get("affinity") or {}).get(kind) or {}).get(REQUIRED) or ()


def _repels_its_like(pod: Json, term: Json) -> bool:
    """The usual way to say "one replica per node"."""
    if term.get("topologyKey") != "kubernetes.io/hostname" or term.get("labelSelector") is None:
        return False
    return parse_label_selector(term["labelSelector"]).matches(Node("", {}, pod["metadata"].get("labels") or {}))


def _has_rules_we_ignore(spec: Json) -> bool:
    spreads = spec.get("topologySpreadConstraints") or ()
    return (
        any(_required_terms(spec, "podAffinity"))
        or any(spread.get("whenUnsatisfiable") == "DoNotSchedule" for spread in spreads)
        or any("persistentVolumeClaim" in volume for volume in spec.get("volumes") or ())
        or bool(spec.get("resourceClaims"))
    )
