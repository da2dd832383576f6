"""Each namespace's PodDisruptionBudgets, and how many disruptions Kubernetes says that each allows."""

from typing import NamedTuple

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pools import Pools
from pattern_vne.controller.vm_pods import owner_of
from pattern_vne.kube.kinds import key_of
from pattern_vne.model.budget import Budget, parse_budget
from pattern_vne.model.names import REQUEST_UID_LABEL
from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import Label
from pattern_vne.model.resources import Json
from pattern_vne.placement.constraints.cluster import Change


class Cover(NamedTuple):
    """A budget that selects a pod."""

    name: str
    allows: int
    needs_scale: bool


class Budgets:
    def __init__(self, pools: Pools, agenda: Agenda) -> None:
        self.changes = 0
        self._pools = pools
        self._agenda = agenda
        self._known: dict[str, tuple[Budget, Cover]] = {}
        self._filed: dict[str, dict[Label | None, set[str]]] = {}
        """By namespace, and by one label that its selector requires."""

    def exist_in(self, namespace: str) -> bool:
        return namespace in self._filed

    def covering(self, pod: Pod) -> list[Cover]:
        if (filed := self._filed.get(pod.namespace)) is None:
            return []
        labels = pod.labels
        candidates = (self._known[key] for label in (None, *labels.items()) for key in filed.get(label, ()))
        return sorted(
            cover for budget, cover in candidates if budget.selector.namespaces and budget.selector.matches(labels)
        )

    def see(self, manifest: Json) -> None:
        metadata, status, budget = manifest["metadata"], manifest.get("status") or {}, parse_budget(manifest)
        is_current = status.get("observedGeneration") == metadata["generation"]
        cover = Cover(metadata["name"], status.get("disruptionsAllowed", 0) if is_current else 0, budget.needs_scale)
        before, key = self._remove(key_of(manifest)), key_of(manifest)
        self._known[key] = budget, cover
        self._filed.setdefault(metadata["namespace"], {}).setdefault(_label_of(budget), set()).add(key)
        is_reshaped = not before or (before[0].selector, before[1].needs_scale) != (budget.selector, cover.needs_scale)
        self._changed(allows_more=not before or cover.allows > before[1].allows)
        if is_reshaped and not owner_of(manifest):  # a request hears of its own as one of its connections
            self._wake(metadata["namespace"])

    def forget(self, key: str) -> None:
        before = self._remove(key)
        self._changed(allows_more=True)
        if before and (_label_of(before[0]) or ("",))[0] != REQUEST_UID_LABEL:
            self._wake(key.partition("/")[0])

    def _remove(self, key: str) -> tuple[Budget, Cover] | None:
        if before := self._known.pop(key, None):
            namespace, label = key.partition("/")[0], _label_of(before[0])
            self._filed[namespace][label].remove(key)
            if not self._filed[namespace][label]:
                del self._filed[namespace][label]
            if not self._filed[namespace]:
                del self._filed[namespace]
        return before

    def _changed(self, allows_more: bool) -> None:
        self.changes += 1
        if allows_more and any(each.policy and each.policy.preempts for each in self._pools.policies.values()):
            self._pools.note(Change(matters=True))
            self._agenda.woken.set()

    def _wake(self, namespace: str) -> None:
        for owner in self._agenda.named.values():
            if owner.namespace == namespace:
                self._agenda.add(owner)


def _label_of(budget: Budget) -> Label | None:
    return next(iter(budget.selector.labels), None)
