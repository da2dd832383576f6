"""The one model of a cluster: the operator keeps it up from its watches, and `vne advise` fills it from a listing."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from pattern_vne.model.budget import Budget
from pattern_vne.model.constraints import Term
from pattern_vne.model.gating import PACK_LABEL, POLICY_ANNOTATION
from pattern_vne.model.node import Node
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.relations import Label
from pattern_vne.model.resources import Json
from pattern_vne.model.workload import RequestTerms, Workload

Group = TypeVar("Group")


class Packing(NamedTuple):
    """What a namespace says about it."""

    opts_in: bool = False
    policy: str = ""


@dataclass
class Inventory:
    """The items are immutable. Pods, budgets and workloads change only through its methods, which keep the indexes."""

    nodes: dict[str, Node] = field(default_factory=dict)
    objects: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Claims, volumes and the like, by plural and key."""
    namespaces: dict[str, Packing] = field(default_factory=dict)
    own_namespaces: set[str] = field(default_factory=set)
    """Where the operator runs, which Helm lets users choose."""
    has_gate: bool = True
    """Whether the admission policy is installed, without which only a stand-in can be steered."""
    pool_selectors: dict[str, Term] = field(default_factory=dict)
    """By policy."""
    requests: dict[str, RequestTerms] = field(default_factory=dict)
    pods: dict[str, PodInfo] = field(default_factory=dict)
    """Those that have not finished."""
    budgets: dict[str, Budget] = field(default_factory=dict)
    workloads: dict[str, Workload] = field(default_factory=dict)
    """By uid. The others are by `namespace/name`."""

    changes: int = 0
    """Goes up with each change to a pod, a budget, a workload or a namespace."""

    _on_node: dict[str, list[str]] = field(default_factory=dict)
    _of_controller: dict[str, list[str]] = field(default_factory=dict)
    _budgets_by_label: dict[tuple[str, Label | None], list[str]] = field(default_factory=dict)
    """By namespace, and by one label that the selector requires."""
    _budgets_in: dict[str, list[str]] = field(default_factory=dict)
    _workload_uids: dict[tuple[str, str], str] = field(default_factory=dict)
    _of_owner: dict[str, list[str]] = field(default_factory=dict)

    def frozen(self) -> "Inventory":
        """A copy that later changes do not reach."""
        tables = {each.name: copy(getattr(self, each.name)) for each in fields(self)}
        for name in ("objects", "_on_node", "_of_controller", "_budgets_by_label", "_budgets_in", "_of_owner"):
            tables[name] = {key: value.copy() for key, value in tables[name].items()}
        return Inventory(**tables)

    def set_pod(self, key: str, info: PodInfo | None) -> None:
        self.changes += 1
        before = self.pods.pop(key, None)
        if info:
            key = before.key if before else key  # the string that the indexes hold
            self.pods[key] = info if info.key is key else info._replace(key=key)
        _refile(self._on_node, key, before and before.node, info and info.node)
        _refile(self._of_controller, key, before and before.pod.controller_uid, info and info.pod.controller_uid)

    def pods_on(self, node: str) -> list[PodInfo]:
        return [self.pods[key] for key in self._on_node.get(node, ())]

    def pods_of(self, controller_uid: str) -> list[PodInfo]:
        return [self.pods[key] for key in self._of_controller.get(controller_uid, ())]

    def set_namespace(self, manifest: Json) -> None:
        self.changes += 1
        metadata = manifest["metadata"]
        opts_in = (metadata.get("labels") or {}).get(PACK_LABEL) == "true"
        policy = (metadata.get("annotations") or {}).get(POLICY_ANNOTATION) or ""
        self.namespaces[metadata["name"]] = Packing(opts_in, policy)

    def has_opted_in(self, pod: Pod) -> bool:
        return pod.labels.get(PACK_LABEL) == "true" or self.namespaces.get(pod.namespace, Packing()).opts_in

    def policy_of(self, namespace: str, named_by_pod: str | None) -> str:
        return named_by_pod or self.namespaces.get(namespace, Packing()).policy or "default"

    def request_of(self, info: PodInfo) -> RequestTerms | None:
        return self.requests.get(f"{info.pod.namespace}/{info.traits.controller_name}") if info.is_vm else None

    def set_budget(self, key: str, budget: Budget | None) -> None:
        self.changes += 1
        namespace, before = key.partition("/")[0], self.budgets.pop(key, None)
        if budget:
            self.budgets[key] = budget
        _refile(self._budgets_by_label, key, _filed_as(namespace, before), _filed_as(namespace, budget))
        _refile(self._budgets_in, key, namespace if before else None, namespace if budget else None)

    def has_budgets_in(self, namespace: str) -> bool:
        return namespace in self._budgets_in

    def budgets_of(self, pod: Pod) -> list[Budget]:
        if not self.has_budgets_in(pod.namespace):
            return []
        labels = pod.labels
        filed = (self._budgets_by_label.get((pod.namespace, label), ()) for label in (None, *labels.items()))
        budgets = (self.budgets[key] for key in sorted(key for keys in filed for key in keys))
        return [each for each in budgets if each.selector.namespaces and each.selector.matches(labels)]

    def set_workload(self, kind: str, key: str, workload: Workload | None) -> None:
        self.changes += 1
        before = self.workloads.pop(self._workload_uids.pop((kind, key), ""), None)
        if before:
            _refile(self._of_owner, before.uid, before.owner_uid, None)
        if workload:
            self.workloads[workload.uid] = workload
            self._workload_uids[kind, key] = workload.uid
            _refile(self._of_owner, workload.uid, None, workload.owner_uid)

    def workload_named(self, kind: str, key: str) -> Workload | None:
        return self.workloads.get(self._workload_uids.get((kind, key), ""))

    def workloads_of(self, owner_uid: str) -> list[Workload]:
        return [self.workloads[uid] for uid in self._of_owner.get(owner_uid, ())]


def _filed_as(namespace: str, budget: Budget | None) -> tuple[str, Label | None] | None:
    return (namespace, next(iter(budget.selector.labels), None)) if budget else None


def _refile(index: dict[Group, list[str]], key: str, before: Group | None, after: Group | None) -> None:
    """Lists, since most groups are small, and a set takes several times the memory."""
    if before == after:
        return
    if before:
        index[before].remove(key)
        if not index[before]:
            del index[before]
    if after:
        index.setdefault(after, []).append(key)
