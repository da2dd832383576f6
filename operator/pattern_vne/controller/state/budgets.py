"""Each namespace's PodDisruptionBudgets, and how many disruptions Kubernetes says that each allows."""

from collections import defaultdict
from typing import NamedTuple

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pools import Pools
from pattern_vne.model.budget import Budget, parse_budget
from pattern_vne.model.pod import Pod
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
        self._known: defaultdict[str, dict[str, tuple[Budget, Cover]]] = defaultdict(dict)

    def exist_in(self, namespace: str) -> bool:
        return namespace in self._known

    def covering(self, pod: Pod) -> list[Cover]:
        known = self._known.get(pod.namespace, {}).values()
        labels = pod.labels if known else {}
        return sorted(
            cover for budget, cover in known if budget.selector.namespaces and budget.selector.matches(labels)
        )

    def see(self, manifest: Json) -> None:
        metadata, status, budget = manifest["metadata"], manifest.get("status") or {}, parse_budget(manifest)
        is_current = status.get("observedGeneration") == metadata["generation"]
        cover = Cover(metadata["name"], status.get("disruptionsAllowed", 0) if is_current else 0, budget.needs_scale)
        known = self._known[metadata["namespace"]]
        before, known[cover.name] = known.get(cover.name), (budget, cover)
        is_reshaped = before is None or (before[0].selector, before[1].needs_scale) != (
            budget.selector,
            cover.needs_scale,
        )
        self._changed(metadata["namespace"], is_reshaped, allows_more=before is None or cover.allows > before[1].allows)

    def forget(self, key: str) -> None:
        namespace, _, name = key.partition("/")
        del self._known[namespace][name]
        if not self._known[namespace]:
            del self._known[namespace]
        self._changed(namespace, is_reshaped=True, allows_more=True)

    def _changed(self, namespace: str, is_reshaped: bool, allows_more: bool) -> None:
        self.changes += 1
        if allows_more and any(each.policy and each.policy.preempts for each in self._pools.policies.values()):
            self._pools.note(Change(matters=True))
            self._agenda.woken.set()
        for owner in self._agenda.named.values() if is_reshaped else ():
            if owner.namespace == namespace:
                self._agenda.add(owner)
