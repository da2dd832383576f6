"""One workload from objects and tables: VirtualNetworkRequests as they are, and pods gathered by their owner."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pattern_vne.files.amounts import check_typed_pod, parse_time, refuse_ambiguous
from pattern_vne.files.manifests import Manifest
from pattern_vne.files.request_rows import parse_request_rows
from pattern_vne.files.sources import Csv
from pattern_vne.files.workload import OrdinaryPods, Scope, Workload
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.names import HOSTNAME_LABEL, REQUEST_KIND
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pods import belongs_to_node, controller_of, is_finished
from pattern_vne.model.relations import PodSelector
from pattern_vne.model.request import Arrival, Request, VmGroup
from pattern_vne.model.request_spec import parse_request
from pattern_vne.model.resources import BANDWIDTH, Json
from pattern_vne.model.wording import count
from pattern_vne.placement.constraints.cluster import PLURALS

KINDS = ("Pod", REQUEST_KIND, *PLURALS)

_Owner = tuple[str, str, str]
"""Namespace, kind and name."""


class _Member(NamedTuple):
    name: str
    pod: Pod
    node: str


@dataclass
class _Draft:
    created: float | None
    request: Request | None = None
    policy: str | None = None
    members: list[_Member] = field(default_factory=list)


class Gatherer:
    """Keeps little of each object, so that a dump of any size can stream through it."""

    def __init__(self) -> None:
        self._workload = Workload()
        self._drafts: dict[_Owner, _Draft] = {}
        self._tables: list[tuple[Csv, list[Arrival]]] = []
        self._remarks: Counter[str] = Counter()

    def add(self, source: Manifest | Csv) -> None:
        if isinstance(source, Csv):
            table = parse_request_rows(source.path, source.text)
            self._tables.append((replace(source, text=""), table.arrivals))
            self._workload.notes += table.notes
            self._workload.first_use = table.first_use | self._workload.first_use
            return
        with at(source.where):
            if source.kind in PLURALS:
                self._workload.cluster.see(PLURALS[source.kind], source.body)
            else:
                key = (source.namespace, source.kind, source.name)
                (self._add_pod if source.kind == "Pod" else self._add_request)(source, key)

    def _add_request(self, manifest: Manifest, owner: _Owner) -> None:
        spec = parse_request(manifest.body)
        if not manifest.is_from_cluster:
            for template in spec.templates.values():
                check_typed_pod(template["spec"])
            for link in manifest.body["spec"].get("links") or ():
                refuse_ambiguous(BANDWIDTH, str(link.get("bandwidth", 0)))
        for group in spec.request.groups:
            self._workload.note_use(group.demand, manifest.where)
        draft = self._drafts.setdefault(owner, _Draft(None))
        draft.created, draft.request, draft.policy = _created(manifest.body), spec.request, spec.policy

    def _add_pod(self, manifest: Manifest, own_key: _Owner) -> None:
        body, spec = manifest.body, typed(manifest.body, "spec", dict)
        if is_finished(body):
            self._remarks["Left out {}: finished."] += 1
            return
        if not typed(spec, "containers", list):
            raise InputError("spec.containers is empty")
        if not manifest.is_from_cluster:
            check_typed_pod(spec)
        pod, node = parse_pod(body), typed(spec, "nodeName", str, "")
        if manifest.on_every_node:
            self._workload.on_every_node.append(pod)
            return
        if belongs_to_node(body):
            self._workload.overhead.setdefault(node or pod.pinned_to, []).append(pod)
            return
        controller = controller_of(body)
        owner = (own_key[0], typed(controller, "kind", str), typed(controller, "name", str)) if controller else own_key
        if controller and not pod.controller_uid:
            pod = replace(pod, controller_uid="/".join(owner))
        created = _created(body)
        draft = self._drafts.setdefault(owner, _Draft(created))
        if created is not None and draft.created is not None and not draft.request:
            draft.created = min(draft.created, created)
        draft.members.append(_Member(own_key[2], pod, node))
        self._workload.note_use(pod.demand, manifest.where)

    def finish(self, scope: Scope) -> Workload:
        workload = self._workload
        drafts = list(self._within(scope).items())
        if all(draft.created is not None for _, draft in drafts):
            drafts.sort(key=lambda item: item[1].created or 0)
        names = _shortest_names([owner for owner, _ in drafts])
        workload.has_pods = any(draft.members for _, draft in drafts)
        for owner, draft in drafts:
            workload.today += [(each.node, each.pod.demand) for each in draft.members if each.node]
            workload.arrivals.append(self._arrival(names[owner], draft, is_request=owner[1] == REQUEST_KIND))
        workload.arrivals = _partners_first(workload.arrivals)
        self._add_tables()
        workload.notes += [remark.format(count(pods, "pod")) for remark, pods in self._remarks.items()]
        return workload

    def _within(self, scope: Scope) -> dict[_Owner, _Draft]:
        for draft in self._drafts.values():
            if outside := [(each.node, each.pod) for each in draft.members if each.node in scope.other_nodes]:
                self._remarks["Left out {}: on nodes outside the pool."] += len(outside)
                self._workload.elsewhere += outside
                draft.members = [each for each in draft.members if each.node not in scope.other_nodes]
        drafts = {owner: draft for owner, draft in self._drafts.items() if draft.request or draft.members}
        # Requests that all name one policy are taken whatever ours is called, so that another can be tried.
        if not scope.policy or len({draft.policy for draft in drafts.values() if draft.policy}) <= 1:
            return drafts
        kept = {owner: draft for owner, draft in drafts.items() if draft.policy in (None, scope.policy)}
        left_out = count(len(drafts) - len(kept), "request")
        self._workload.notes.append(f"Left out {left_out}: for policies other than {scope.policy}.")
        return kept

    def _arrival(self, name: str, draft: _Draft, *, is_request: bool) -> Arrival:
        if draft.request:  # it stands for its pods
            groups = (
                replace(each, pod=each.pod and self._judged(each.pod, each.replicas)) for each in draft.request.groups
            )
            return Arrival(replace(draft.request, name=name, groups=tuple(groups)))
        pods = tuple((each.name, self._judged(each.pod, 1)) for each in draft.members)
        alike: dict[VmGroup, list[str]] = {}
        for pod_name, pod in pods:  # without the operator's pin, or every strategy would repeat its choice
            alike.setdefault(VmGroup("", 1, pod.demand, pod.constraints, pod.host_ports), []).append(pod_name)
        request = Request(
            name,
            tuple(replace(like, name=f"pods{at}", replicas=len(each)) for at, (like, each) in enumerate(alike.items())),
            max_per_node=1 if all(_repels_its_like(pod) for _, pod in pods) else None,
        )
        if not is_request:
            return OrdinaryPods(request, pods=pods)
        for group, pod_names in zip(request.groups, alike.values(), strict=True):
            self._workload.pod_names.update(((name, vm), pod) for vm, pod in zip(group.vms, pod_names, strict=True))
        return Arrival(request)

    def _judged(self, pod: Pod, copies: int) -> Pod:
        """Without what the files cannot settle, which would otherwise keep it off every node."""
        if self._workload.cluster.volume_problem(pod):
            self._remarks[
                "The volumes of {} are ignored, since the files do not show them bound; "
                "add `kubectl get pvc,pv,storageclass -A -o json`."
            ] += copies
            pod = replace(pod, volumes=())
        if pod.unjudgeable:
            self._remarks["The device claims or scheduling groups of {} are not simulated."] += copies
        return replace(pod, unjudgeable="", is_terminating=False) if pod.unjudgeable or pod.is_terminating else pod

    def _add_tables(self) -> None:
        arrivals = self._workload.arrivals
        origins = dict.fromkeys((each.request.name for each in arrivals), "a manifest")
        for table, rows in self._tables:
            if arrivals and (arrivals[0].start is None) != (rows[0].start is None):
                raise InputError(f"{table.path}: either every request has a start, in all the files, or none has")
            for name in (each.request.name for each in rows):
                if name in origins:
                    raise InputError(f"{table.path}: duplicate request {name!r}, first given in {origins[name]}")
                origins[name] = str(table.path)
            arrivals += rows
        arrivals.sort(key=lambda arrival: arrival.start or 0)


def _partners_first(arrivals: Sequence[Arrival]) -> list[Arrival]:
    """A pod waits for the pods that its required affinity names, so it arrives once the first of them has."""
    firsts = [(at, each.pods[0][1]) for at, each in enumerate(arrivals) if isinstance(each, OrdinaryPods)]
    turns, ordered = list(map(float, range(len(arrivals)))), list(arrivals)
    for position, pod in firsts:
        for term in pod.relations.affinity:
            partner = next((at for at, other in firsts if at != position and _selects(term.selector, other)), None)
            if partner is not None and isinstance(arrival := arrivals[position], OrdinaryPods):
                ordered[position] = replace(arrival, follows_others=True)
                if not _selects(term.selector, pod):
                    turns[position] = max(turns[position], turns[partner] + 0.001)
    return [ordered[at] for at in sorted(range(len(turns)), key=turns.__getitem__)]


def _selects(selector: PodSelector, pod: Pod) -> bool:
    is_covered = pod.namespace in selector.namespaces or selector.namespace_labels is not None
    return is_covered and selector.matches(pod.labels)


def _repels_its_like(pod: Pod) -> bool:
    """The usual way to say "one replica per node", which a history records."""
    return any(
        term.topology_key == HOSTNAME_LABEL and _selects(term.selector, pod) for term in pod.relations.anti_affinity
    )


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
