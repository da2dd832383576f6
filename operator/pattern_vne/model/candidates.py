"""Gathering, from an inventory, all that the table of evictions asks about a pod."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pattern_vne.model.budget import Budget, Cover
from pattern_vne.model.eviction import MOVE, SOON_OVER, Candidate, Purpose, Siblings, Stay, has_listed_owner, why_stay
from pattern_vne.model.inventory import Inventory
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.pod_volumes import Disk
from pattern_vne.model.policy import Policy
from pattern_vne.model.workload import Workload

# The labels that tell a Deployment's ReplicaSets apart, and an Argo Rollout's.
_REVISION_LABELS = ("pod-template-hash", "rollouts-pod-template-hash")
_OUR_LABEL = ("app.kubernetes.io/name", "pattern-vne")


@dataclass
class Candidates:
    """For one decision: it keeps what it has worked out, so the inventory must not change meanwhile."""

    inventory: Inventory
    now: float
    policy: Policy = field(default_factory=Policy)
    held: Mapping[str, Stay] = field(default_factory=dict)
    """What the operator has learned, by the uid of a pod or of its controller."""
    evicted: Mapping[str, Pod] = field(default_factory=dict)
    """By uid, those whose eviction the inventory may not show yet."""
    assumes_opt_in: bool = False
    assumes_surge: bool = False
    """Of a ReplicaSet whose Deployment is not in sight, as in a dump of pods alone."""

    _siblings: dict[str, Siblings] = field(default_factory=dict, init=False)

    def why_stay(
        self, info: PodInfo, purpose: Purpose, *, surges: bool | None = None, stand_in: str = ""
    ) -> Stay | None:
        """A move is judged as a surge wherever it could be one, unless `surges` says which it is."""
        inventory, pod = self.inventory, info.pod
        budgets = inventory.budgets_of(pod)
        surges = purpose is Purpose.REPACK and (self.may_surge(info) if surges is None else surges)
        # A budget is met with a pod to spare only once that pod runs. A workload that is short gets no such credit.
        is_one_to_come = surges and not stand_in and not self.siblings_of(info).unavailable
        candidate = Candidate(
            info,
            budgets=[self._cover(pod, each, is_one_to_come) for each in budgets],
            request=inventory.request_of(info),
            is_in_own_namespace=pod.namespace in inventory.own_namespaces or _OUR_LABEL in pod.common_labels,
            has_opted_in=self.assumes_opt_in or inventory.has_opted_in(pod),
            held=self.held.get(info.uid) or self.held.get(pod.controller_uid),
        )
        if purpose in MOVE:
            candidate = candidate._replace(
                is_under_policy=self.assumes_opt_in or self.is_under_policy(info),
                node=inventory.nodes.get(info.node),
                siblings=self.siblings_of(info),
                has_impossible_budget=any(self._can_never_allow(pod, each, surges) for each in budgets),
                shares_claim=bool(pod.volumes) and self._shares_claim(info),
                repack=self.policy.repack,
                now=self.now,
                has_gate=inventory.has_gate,
                surges=surges,
                stand_in=stand_in,
            )
        return why_stay(candidate, purpose)

    def may_surge(self, info: PodInfo) -> bool:
        """Whatever its target. A pod that is not Ready has no service to keep up, and its stand-in would fail too."""
        if not (self.policy.repack.surge and info.pod.controller_kind == "ReplicaSet" and info.is_ready):
            return False
        if self._has_volume_for_one_node(info.pod):
            return False
        deployment = self._deployment_of(info)
        return deployment.allows_surge if deployment else self.is_surge_assumed(info)

    def needs_surge(self, info: PodInfo) -> bool:
        """Whether it stays for long, were it to be evicted first."""
        stay = self.why_stay(info, Purpose.REPACK, surges=False)
        return stay is not None and stay not in SOON_OVER

    def is_surge_assumed(self, info: PodInfo) -> bool:
        if not self.assumes_surge or info.pod.controller_kind != "ReplicaSet" or self._deployment_of(info):
            return False
        replica_set = self.inventory.workloads.get(info.pod.controller_uid)
        if replica_set:
            return replica_set.owner_kind == "Deployment"
        return "rollouts-pod-template-hash" not in info.pod.labels

    def _deployment_of(self, info: PodInfo) -> Workload | None:
        inventory = self.inventory
        replica_set = inventory.workloads.get(info.pod.controller_uid)
        if replica_set:
            return inventory.workloads.get(replica_set.owner_uid)
        owner = _owner_by_name(info) if self.assumes_surge else None
        return inventory.workload_named("Deployment", "/".join(owner)) if owner else None

    def _has_volume_for_one_node(self, pod: Pod) -> bool:
        """Each pod has an ephemeral volume of its own, so those do not count."""
        known = self.inventory.objects.get("persistentvolumeclaims", {})
        for volume in pod.volumes:
            if isinstance(volume, Disk):
                return True
            if volume.template is None and (volume.key not in known or known[volume.key].spec.is_for_one_node):
                return True
        return False

    def is_under_policy(self, info: PodInfo) -> bool:
        return self.inventory.policy_of(info.pod.namespace, info.traits.policy) == self.policy.name

    def covers_of(self, pod: Pod) -> list[Cover]:
        return [self._cover(pod, each) for each in self.inventory.budgets_of(pod)]

    def _cover(self, pod: Pod, budget: Budget, is_one_to_come: bool = False) -> Cover:
        to_come = is_one_to_come and budget.is_met
        allows = max(budget.allows + to_come - self._spent[pod.namespace, budget.name], 0)
        return Cover(budget.name, allows, budget.needs_scale, budget.lets_unready_go)

    @cached_property
    def _spent(self) -> Counter[tuple[str, str]]:
        budgets_of = self.inventory.budgets_of
        return Counter((pod.namespace, each.name) for pod in self.evicted.values() for each in budgets_of(pod))

    def _can_never_allow(self, pod: Pod, budget: Budget, surges: bool) -> bool:
        return not budget.can_allow(budget.expected or self._covered[pod.namespace, budget.name], stand_ins=surges)

    @cached_property
    def _covered(self) -> Counter[tuple[str, str]]:
        """It takes a pass over all pods, so it is only for a budget whose status has no count."""
        live = (each.pod for each in self.inventory.pods.values() if not each.pod.is_terminating)
        return Counter((pod.namespace, each.name) for pod in live for each in self.inventory.budgets_of(pod))

    def _shares_claim(self, info: PodInfo) -> bool:
        known = self.inventory.objects.get("persistentvolumeclaims", {})
        specs = {key: known[key].spec for key in info.pod.claims if key in known}
        for_one_node = {key for key, spec in specs.items() if spec.access_modes and spec.is_for_one_node}
        neighbours = (each for each in self.inventory.pods_on(info.node) if each.key != info.key)
        return any(not each.pod.is_terminating and for_one_node.intersection(each.pod.claims) for each in neighbours)

    def siblings_of(self, info: PodInfo) -> Siblings:
        controller = info.pod.controller_uid
        if controller not in self._siblings:
            self._siblings[controller] = self._count_siblings(info)
        return self._siblings[controller]

    def _count_siblings(self, info: PodInfo) -> Siblings:
        family = self.inventory.pods_of(info.pod.controller_uid)
        pods = [each for each in family if not each.traits.stand_in]
        is_like_stateful_set = info.pod.controller_kind == "StatefulSet" or has_listed_owner(info, self.policy.repack)
        live = [each for each in pods if not each.pod.is_terminating and each.uid not in self.evicted]
        workload = self.inventory.workloads.get(info.pod.controller_uid)
        min_ready_seconds = workload.min_ready_seconds if workload else 0
        available = sum(each.is_available(min_ready_seconds, self.now) for each in live)
        ready = sum(each.is_ready for each in live)
        # A controller that is not in sight is known by its pods alone, and may replace one only once it has gone.
        wanted = workload.replicas if workload else len(pods)
        unbound = sum(not each.is_bound for each in live)
        return Siblings(
            bound=sum(each.is_bound and not each.pod.is_terminating for each in pods),
            unbound=unbound,
            available=available,
            unavailable=max(wanted - available, 0),
            is_changing=self._is_changing(info),
            is_warming_up=available < ready or bool(workload and workload.is_warming_up),
            is_ordered=workload.is_ordered if workload else is_like_stateful_set,
            stand_ins=frozenset(each.key for each in family if each.traits.stand_in and not each.pod.is_terminating),
        )

    def _is_changing(self, info: PodInfo) -> bool:
        workloads = self.inventory.workloads
        workload = workloads.get(info.pod.controller_uid)
        if workload is None:
            owner = _owner_by_name(info)
            return owner is not None and len(self._replica_sets_by_name[owner]) > 1
        if workload.is_changing:
            return True
        if workload.owner_uid in workloads and workloads[workload.owner_uid].is_changing:
            return True
        # Whatever their owner's kind, two live ReplicaSets are a rollout, a canary or a preview.
        fellows = self.inventory.workloads_of(workload.owner_uid)
        return workload.kind == "ReplicaSet" and sum(each.kind == "ReplicaSet" for each in fellows) > 1

    @cached_property
    def _replica_sets_by_name(self) -> dict[tuple[str, str], set[str]]:
        found: dict[tuple[str, str], set[str]] = {}
        for info in self.inventory.pods.values():
            owner = _owner_by_name(info)
            if owner is not None:
                live = found.setdefault(owner, set())
                live.update([] if info.pod.is_terminating else [info.pod.controller_uid])
        return found


def _owner_by_name(info: PodInfo) -> tuple[str, str] | None:
    """For a dump of pods alone: a ReplicaSet is named for its owner and its template's hash."""
    if info.pod.controller_kind != "ReplicaSet":
        return None
    owner, _, revision = info.traits.controller_name.rpartition("-")
    labels = info.pod.labels
    is_revision = any(labels.get(key) == revision for key in _REVISION_LABELS)
    return (info.pod.namespace, owner) if is_revision else None
