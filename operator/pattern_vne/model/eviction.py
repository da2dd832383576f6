"""Who may be evicted: one table, which the advice, repacking, preemption and rolling updates all ask."""

from collections.abc import Callable, Sequence
from enum import Flag, StrEnum, auto
from typing import NamedTuple

from pattern_vne.model.budget import Cover
from pattern_vne.model.gating import PACK_LABEL
from pattern_vne.model.names import REQUEST_KIND
from pattern_vne.model.node import Node
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.policy import Permission, Repack
from pattern_vne.model.workload import WORKLOAD_KINDS, RequestTerms


class Purpose(Flag):
    ADVICE = auto()
    """`vne advise` with no policy, which looks past what only holds just now."""
    REPACK = auto()
    """A move under a policy, by the operator or in `vne advise --policy`."""
    PREEMPTION = auto()
    UPDATE = auto()
    """A step of a request's rolling update."""


MOVE = Purpose.ADVICE | Purpose.REPACK


class Stay(StrEnum):
    """Why a pod is not evicted, worded to follow `it`."""

    TERMINATING = "is terminating"
    UNBOUND = "has yet to be bound to its node"
    STANDS_IN = "is a stand-in that is yet to be settled"
    BARE = "has no controller"
    WORK = "has a controller, such as a Job, that would lose its work"
    OPTED_OUT = "has opted out of packing"
    NOT_STEERED = "is a system pod, or another scheduler's"
    OWN_NAMESPACE = "is in the operator's own namespace"
    NOT_OPTED_IN = "has not opted in to packing"
    NO_GATE = "cannot start its new pod first, and the packing gate is not installed"
    OTHER_POLICY = "is packed under another policy"
    MARKED = "is marked not to be evicted"
    MARKED_FOR_NOW = "is marked not to be evicted so soon after its start"
    NODE_MARKED = "is on a node that is marked not to be emptied"
    CONTROL_PLANE = "is on a control-plane node, which is never given up"
    NODE_LEAVING = "is on a node that is cordoned or down, or that another tool is taking away"
    SCRATCH = "has a hostPath, or an emptyDir on disk"
    SHARED_CLAIM = "shares a claim that only one node can mount"
    UNJUDGEABLE = "has a resource claim, or is scheduled with a group"
    GROUP = "belongs to a group of pods that would all be restarted"
    BUDGET = "has a disruption budget that can never allow it"
    NO_BUDGET = "has a controller that is listed in owners, but no disruption budget"
    BUDGET_SPENT = "has a disruption budget that allows no disruption now"
    BUDGET_TO_COME = "belongs to a request whose disruption budget is yet to be made"
    REQUEST = "belongs to a request that allows no disruption"
    LINKS = "belongs to a request that has links"
    SINGLE = "is its workload's only replica"
    YOUNG = "is younger than minAge"
    CHANGING = "belongs to a workload that is rolling out or scaling"
    HAS_STAND_IN = "belongs to a workload that has a stand-in yet to be settled"
    SIBLING_UNBOUND = "has a sibling that is waiting for a node"
    SIBLING_WARMING_UP = "has a sibling that has not been Ready for minReadySeconds"
    SIBLING_UNREADY = "has no disruption budget, and not all its siblings are Ready"
    LAST_AVAILABLE = "is the only one of its workload's pods that is available"
    OUT_OF_ORDER = "belongs to an ordered StatefulSet whose pods are not all available"

    # The search finds these, from where else the pod could run.
    LOCAL_VOLUME = "has a local volume, or a claim that is not in sight"
    NOWHERE = "is admitted by no other node"

    # The operator learns these by trying, and remembers them for a while.
    REFUSED = "has had its eviction refused by admission"
    HARMED = "belongs to a workload whose last move went wrong"
    CONTROLLER_LOST = "has lost its controller"
    OVER_QUOTA = "would have its replacement refused by its quota"
    NOT_ADMITTED = "would have its replacement refused by admission"
    NOT_GATED = "would get a replacement that is not gated"
    OTHER_GATE = "would get a replacement that another scheduling gate holds"
    NO_STAND_IN = "can only move by surge, and admission would refuse its stand-in, or its budget would not count that"
    TEMPLATE_NOT_OPTED_IN = "has opted in to packing, but its template has not"
    REQUEST_BUSY = "belongs to a request that is not at rest"
    KEPT_OFF = "is kept off the node that was planned for it"
    UNCHECKED = "could not be checked, since the API server failed"


SOON_OVER = frozenset(
    (
        Stay.BUDGET_SPENT,
        Stay.CHANGING,
        Stay.STANDS_IN,
        Stay.HAS_STAND_IN,
        Stay.SIBLING_UNBOUND,
        Stay.SIBLING_WARMING_UP,
        Stay.SIBLING_UNREADY,
        Stay.LAST_AVAILABLE,
        Stay.OUT_OF_ORDER,
    )
)
"""These also hold for a moment after each move of a sibling, until the controllers have caught up."""


class Siblings(NamedTuple):
    """A controller's pods, the one in question among them."""

    bound: int = 2
    unbound: int = 0
    available: int = 2
    unavailable: int = 0
    """Of those that the controller wants."""
    is_changing: bool = False
    is_warming_up: bool = False
    is_ordered: bool = False
    stand_ins: frozenset[str] = frozenset()
    """Their keys. They are not among the numbers above."""


class Candidate(NamedTuple):
    """A pod, and all that bears on its eviction."""

    info: PodInfo
    budgets: Sequence[Cover] = ()
    request: RequestTerms | None = None
    is_in_own_namespace: bool = False
    has_opted_in: bool = True
    held: Stay | None = None

    # Only a move asks about the rest.
    is_under_policy: bool = True
    node: Node | None = None
    siblings: Siblings = Siblings()
    has_impossible_budget: bool = False
    shares_claim: bool = False
    repack: Repack = Repack()
    now: float = 0.0
    has_gate: bool = True
    surges: bool = False
    """A stand-in is available before it goes."""
    stand_in: str = ""
    """The key of that pod, once it is made."""

    @property
    def is_ordinary(self) -> bool:
        return not self.info.is_vm

    @property
    def is_allowed_system_pod(self) -> bool:
        return self.surges and self.info.traits.is_system_pod and Permission.SYSTEM_PODS in self.repack.allow

    @property
    def is_exempt(self) -> bool:
        """Its namespace need not opt in."""
        return self.info.is_vm or self.is_allowed_system_pod

    @property
    def costs_budget(self) -> bool:
        return any(each.is_spent_by(self.info.is_ready) for each in self.budgets)

    @property
    def unavailable_siblings(self) -> int:
        return self.siblings.unavailable - (not self.info.is_ready)


class Rule(NamedTuple):
    stay: Stay
    purposes: Purpose
    applies: Callable[[Candidate], object]


_REPACK, _PREEMPTION, _UPDATE = Purpose.REPACK, Purpose.PREEMPTION, Purpose.UPDATE
_REPLICATING = ("ReplicaSet", "StatefulSet", REQUEST_KIND)
_LEADER_WORKER_SET = "leaderworkerset.sigs.k8s.io/name"


def has_listed_owner(info: PodInfo, repack: Repack) -> bool:
    """Listing a kind that we know by ourselves changes nothing."""
    kind = info.traits.controller_type
    return kind in repack.owners and not info.is_vm and kind.removesuffix(".apps") not in WORKLOAD_KINDS


def _would_lose_work(each: Candidate) -> bool:
    info = each.info
    comes_back = info.pod.controller_kind in _REPLICATING or has_listed_owner(info, each.repack)
    return not (comes_back or info.traits.is_safe_to_evict)


def _would_lose_data(each: Candidate) -> bool:
    may_lose = {"emptyDir"} if Permission.EMPTY_DIR in each.repack.allow else set()
    return bool(each.info.traits.local_data - may_lose) and not each.info.traits.is_safe_to_evict


def _is_marked_for_now(each: Candidate) -> bool:
    seconds = each.info.traits.protected_for
    return seconds > 0 and each.now < each.info.started + seconds


def _is_budget_spent(each: Candidate) -> bool:
    return each.costs_budget and any(not budget.allows for budget in each.budgets)


def _is_working_budget_spent(each: Candidate) -> bool:
    """One that needs a scale never works for a request, and its author's own edit must not wait for ever."""
    return each.info.is_ready and any(not budget.allows and not budget.needs_scale for budget in each.budgets)


# The first row that applies gives the reason, so what lasts comes before what passes.
RULES = (
    Rule(Stay.TERMINATING, MOVE | _PREEMPTION, lambda c: c.info.pod.is_terminating),
    Rule(Stay.UNBOUND, MOVE, lambda c: not c.info.is_bound),
    Rule(Stay.STANDS_IN, MOVE | _PREEMPTION, lambda c: c.info.traits.stand_in),
    Rule(Stay.BARE, MOVE, lambda c: not c.info.pod.controller_kind),
    Rule(Stay.WORK, MOVE, _would_lose_work),
    Rule(Stay.OPTED_OUT, MOVE, lambda c: c.info.pod.labels.get(PACK_LABEL) == "false"),
    Rule(Stay.NOT_STEERED, MOVE | _PREEMPTION, lambda c: not c.is_exempt and c.info.traits.is_never_gated),
    Rule(Stay.NOT_STEERED, _PREEMPTION, lambda c: c.info.traits.belongs_to_node),
    Rule(Stay.OWN_NAMESPACE, MOVE | _PREEMPTION, lambda c: c.is_ordinary and c.is_in_own_namespace),
    Rule(Stay.REQUEST, MOVE, lambda c: c.info.is_vm and not (c.request and c.request.allows_disruption)),
    Rule(Stay.LINKS, Purpose.ADVICE, lambda c: c.request and c.request.has_links),
    Rule(Stay.MARKED, MOVE, lambda c: c.info.traits.protected_for == float("inf")),
    Rule(Stay.SCRATCH, MOVE, _would_lose_data),
    Rule(Stay.UNJUDGEABLE, MOVE, lambda c: c.info.pod.unjudgeable),
    Rule(Stay.GROUP, MOVE, lambda c: _LEADER_WORKER_SET in c.info.pod.labels),
    # The Eviction API refuses any pod that two budgets cover.
    Rule(Stay.BUDGET, MOVE | _PREEMPTION, lambda c: len(c.budgets) > 1),
    Rule(Stay.BUDGET, MOVE, lambda c: c.has_impossible_budget and c.costs_budget),
    Rule(Stay.NO_BUDGET, MOVE, lambda c: not c.budgets and has_listed_owner(c.info, c.repack)),
    Rule(Stay.SHARED_CLAIM, MOVE, lambda c: c.shares_claim),
    Rule(Stay.SINGLE, _REPACK, lambda c: c.siblings.bound == 1 and not (c.surges or c.repack.single_replicas)),
    Rule(Stay.NODE_MARKED, MOVE, lambda c: c.node and c.node.is_kept),
    Rule(Stay.CONTROL_PLANE, MOVE, lambda c: c.node and c.node.is_control_plane),
    Rule(Stay.NODE_LEAVING, _REPACK, lambda c: c.node and c.node.is_draining),
    Rule(Stay.NOT_OPTED_IN, _REPACK | _PREEMPTION, lambda c: not c.is_exempt and not c.has_opted_in),
    Rule(Stay.OTHER_POLICY, _REPACK, lambda c: not c.is_exempt and not c.is_under_policy),
    Rule(Stay.NO_GATE, _REPACK, lambda c: c.is_ordinary and not (c.has_gate or c.surges)),
    Rule(Stay.MARKED_FOR_NOW, MOVE, _is_marked_for_now),
    Rule(Stay.YOUNG, _REPACK, lambda c: c.repack.min_age and c.now - c.info.created < c.repack.min_age),
    Rule(Stay.BUDGET_TO_COME, _REPACK | _PREEMPTION, lambda c: c.request and c.request.has_budget and not c.budgets),
    Rule(Stay.HAS_STAND_IN, MOVE, lambda c: c.siblings.stand_ins - {c.stand_in}),
    Rule(Stay.CHANGING, MOVE, lambda c: c.siblings.is_changing),
    Rule(Stay.BUDGET_SPENT, _REPACK | _PREEMPTION, _is_budget_spent),
    Rule(Stay.BUDGET_SPENT, _UPDATE, _is_working_budget_spent),
    Rule(Stay.OUT_OF_ORDER, _REPACK, lambda c: c.siblings.is_ordered and c.siblings.unavailable),
    Rule(Stay.SIBLING_WARMING_UP, _REPACK, lambda c: c.siblings.is_warming_up),
    Rule(Stay.SIBLING_UNREADY, _REPACK, lambda c: not c.budgets and c.unavailable_siblings > 0),
    Rule(Stay.LAST_AVAILABLE, _REPACK, lambda c: c.info.is_ready and c.siblings.available == 1 < c.siblings.bound),
    # That sibling would take the room that the pod leaves, or the room that is booked for its replacement.
    Rule(Stay.SIBLING_UNBOUND, _REPACK, lambda c: c.siblings.unbound),
)
_RULES_FOR = {purpose: [rule for rule in RULES if purpose in rule.purposes] for purpose in Purpose}


def why_stay(candidate: Candidate, purpose: Purpose) -> Stay | None:
    """None if the pod may be evicted now. What the operator has learned ranks above what is soon over."""
    for rule in _RULES_FOR[purpose]:
        if rule.applies(candidate):
            return (candidate.held or rule.stay) if rule.stay in SOON_OVER else rule.stay
    return candidate.held
