"""Filling an inventory from manifests, as the operator fills its own from watches, and taking its snapshot."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from sys import intern

from pattern_vne.model.budget import parse_budget
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Purpose
from pattern_vne.model.fields import typed
from pattern_vne.model.inventory import Inventory
from pattern_vne.model.names import POLICY_KIND, REQUEST_KIND
from pattern_vne.model.node import Node, read_node
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pod_info import read_pod_info
from pattern_vne.model.pods import controller_of, is_finished
from pattern_vne.model.policy import Policy, parse_policy
from pattern_vne.model.request_spec import RequestSpec, parse_request
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import count, listing
from pattern_vne.model.workload import WORKLOAD_KINDS, parse_request_terms, parse_workload
from pattern_vne.placement.constraints.cluster import PLURALS, Cluster
from pattern_vne.repacking.snapshot import Resident, Snapshot, take_snapshot

BUDGET_KIND = "PodDisruptionBudget"
KINDS = ("Pod", "Node", BUDGET_KIND, REQUEST_KIND, POLICY_KIND, *WORKLOAD_KINDS, *PLURALS)
"""What `SnapshotBuilder.see` takes."""

_MOST_NODE_NOTES = 5


@dataclass
class SnapshotBuilder:
    """Takes manifests in any order, and keeps little of each."""

    now: float = 0.0

    _inventory: Inventory = field(default_factory=Inventory, init=False)
    _cluster: Cluster = field(default_factory=Cluster, init=False)
    _node_problems: list[str] = field(default_factory=list, init=False)
    _max_per_node: dict[str, int] = field(default_factory=dict, init=False)
    _on_every_node: list[Resident] = field(default_factory=list, init=False)
    _unmade: dict[str, list[Resident]] = field(default_factory=dict, init=False)

    def see(self, kind: str, manifest: Json, *, on_every_node: bool = False, max_per_node: int | None = None) -> None:
        metadata, inventory = manifest["metadata"], self._inventory
        key = f"{metadata.get('namespace') or 'default'}/{metadata['name']}"
        if kind == "Pod":
            self._see_pod(key, manifest, on_every_node, max_per_node)
        elif kind == "Node":
            node, problem = read_node(manifest)
            inventory.nodes[node.name] = node
            self._node_problems += [problem] if problem else []
        elif kind == BUDGET_KIND:
            inventory.set_budget(key, parse_budget(manifest))
        elif kind in WORKLOAD_KINDS:
            inventory.set_workload(kind, key, parse_workload(kind, manifest))
        elif kind == REQUEST_KIND:
            self._see_request(key, manifest)
        elif kind == POLICY_KIND:
            selector = typed(typed(manifest, "spec", dict, {}), "nodeSelector", dict, {})
            inventory.pool_selectors[metadata["name"]] = parse_policy({"spec": {"nodeSelector": selector}}).selector
        else:
            self._cluster.see(PLURALS[kind], manifest)

    def _see_pod(self, key: str, manifest: Json, on_every_node: bool, max_per_node: int | None) -> None:
        if is_finished(manifest):
            return
        pod, owner = parse_pod(manifest), controller_of(manifest)
        if owner and not pod.controller_uid:  # typed by hand
            pod = replace(pod, controller_uid=intern(f"{pod.namespace}/{pod.controller_kind}/{owner.get('name')}"))
        if on_every_node:
            self._on_every_node.append(Resident(key, "", pod, belongs_to_node=True))
            return
        self._inventory.set_pod(key, read_pod_info(key, manifest, pod))
        if max_per_node is not None:
            self._max_per_node[key] = max_per_node
        if ("app.kubernetes.io/name", "pattern-vne") in pod.common_labels:
            self._inventory.own_namespaces.add(pod.namespace)

    def _see_request(self, key: str, manifest: Json) -> None:
        spec = typed(manifest, "spec", dict)
        terms = self._inventory.requests[key] = parse_request_terms(spec)
        if not manifest["metadata"].get("uid"):  # typed by hand, so its pods are yet to be made
            vms = {"metadata": manifest["metadata"], "spec": {"vms": spec.get("vms")}}
            self._unmade[key] = list(_vms_of(key, parse_request(vms), terms.max_per_node))

    def build(self, policy: Policy | None = None) -> Snapshot:
        """With a policy, its pool and its `repack` rules apply, as if every pod had opted in to it."""
        nodes = {name: self._cluster.with_devices(node) for name, node in self._inventory.nodes.items()}
        inventory = replace(self._inventory, nodes=nodes, objects=self._cluster.objects)
        candidates = Candidates(inventory, self.now, policy or Policy(), assumes_opt_in=True, assumes_surge=True)
        pool = (name for name, node in nodes.items() if candidates.policy.selector.matches(node))
        snapshot = take_snapshot(candidates, Purpose.REPACK if policy else Purpose.ADVICE, pool)

        notes = [*self._cluster.problems(), *self._notes_on_nodes(), *_notes_on_surge(candidates, snapshot)]
        pods = sorted((*map(self._limited, snapshot.pods), *self._vms_to_be_made()), key=lambda each: each.key)
        lost = [each.node for each in pods if nodes and each.node and each.node not in nodes]
        if lost:
            names = listing(sorted(set(lost)))
            notes.append(f"Left out {count(len(lost), 'pod')} on nodes that are not among those given: {names}.")
            pods = [each for each in pods if not each.node or each.node in nodes]
        daemons = sorted(self._on_every_node, key=lambda each: each.key)
        return replace(
            snapshot,
            pods=(*pods, *_on_each(daemons, snapshot.nodes)),
            daemons=_one_of_each([*daemons, *pods]),
            notes=tuple(notes),
        )

    def _notes_on_nodes(self) -> Iterator[str]:
        problems = sorted(self._node_problems)
        yield from (f"Took no bandwidth from the {each}." for each in problems[:_MOST_NODE_NOTES])
        if len(problems) > _MOST_NODE_NOTES:
            yield f"The bandwidth of {count(len(problems) - _MOST_NODE_NOTES, 'more node')} cannot be read either."

    def _limited(self, resident: Resident) -> Resident:
        most = self._max_per_node.get(resident.key)
        return resident if most is None else replace(resident, max_per_node=most)

    def _vms_to_be_made(self) -> list[Resident]:
        vms = (each for each in self._inventory.pods.values() if each.is_vm) if self._unmade else ()
        made = {f"{each.pod.namespace}/{each.traits.controller_name}" for each in vms}
        return [vm for key in self._unmade.keys() - made for vm in self._unmade[key]]


def _notes_on_surge(candidates: Candidates, snapshot: Snapshot) -> Iterator[str]:
    surging = (candidates.inventory.pods[each.key] for each in snapshot.pods if each.surges)
    if assumed := sum(map(candidates.is_surge_assumed, surging)):
        yield (
            f"No Deployment is in sight for {count(assumed, 'pod')} of ReplicaSets, so those are taken to allow surge. "
            "Include Deployments and ReplicaSets (deploy,rs) to be sure."
        )


def _vms_of(key: str, spec: RequestSpec, max_per_node: int | None) -> Iterator[Resident]:
    for group in spec.request.groups:
        template = spec.templates[group.name]
        metadata = {**(template.get("metadata") or {}), "namespace": key.partition("/")[0]}
        pod = replace(parse_pod(template | {"metadata": metadata}), controller_kind=REQUEST_KIND, controller_uid=key)
        yield from (Resident(f"{key}-{vm}", "", pod, max_per_node=max_per_node) for vm in group.vms)


def _on_each(daemons: list[Resident], nodes: tuple[Node, ...]) -> Iterator[Resident]:
    for daemon in daemons:
        admitting = (node.name for node in nodes if daemon.pod.constraints.admits(node))
        yield from (replace(daemon, key=f"{daemon.key}-{name}", node=name) for name in admitting)


def _one_of_each(pods: list[Resident]) -> tuple[Pod, ...]:
    """In a rollout a DaemonSet's pods differ, and the one that asks for most is taken."""
    largest: dict[str, Pod] = {}
    for pod in (each.pod for each in pods if each.pod.controller_kind == "DaemonSet" and not each.pod.is_terminating):
        if pod.controller_uid not in largest or pod.demand > largest[pod.controller_uid].demand:
            largest[pod.controller_uid] = pod
    return tuple(replace(pod, pinned_to="") for pod in largest.values())


def builder_of(manifests: Iterable[Mapping[str, object]], now: float = 0.0) -> SnapshotBuilder:
    """From manifests that each state their `kind`."""
    builder = SnapshotBuilder(now)
    for manifest in manifests:
        builder.see(str(manifest["kind"]), dict(manifest))
    return builder


def snapshot_of(manifests: Iterable[Mapping[str, object]], policy: Policy | None = None, now: float = 0.0) -> Snapshot:
    return builder_of(manifests, now).build(policy)
