"""The options: a policy that permits nothing, the recommended one, and a step for each permission between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pattern_vne.model.policy import Policy, parse_policy
from pattern_vne.model.resources import Json
from pattern_vne.prices.pricing import Pricing
from pattern_vne.repacking.advice.bill import Bill
from pattern_vne.repacking.advice.figures import Arrangement, outcome_of
from pattern_vne.repacking.advice.node_loss import NodeLoss
from pattern_vne.repacking.snapshot import Snapshot

AS_MARKED, SURGE, EMPTY_DIR, RECOMMENDED, GIVEN = "as-marked", "surge", "empty-dir", "recommended", "policy"
HEADROOM = "10%"
REPACKS: dict[str, Json] = {
    AS_MARKED: {"enabled": True},
    SURGE: {"enabled": True, "surge": True, "headroom": HEADROOM},
    EMPTY_DIR: {"enabled": True, "surge": True, "allow": ["EmptyDir"], "headroom": HEADROOM},
    RECOMMENDED: {"enabled": True, "surge": True, "allow": ["EmptyDir", "SystemPods"], "headroom": HEADROOM},
}
"""Each option's `spec.repack`, the most cautious first."""


def policy_for(name: str, base: Policy | None = None) -> Policy:
    """With the pool of `base`. It looks past `minAge`, which only puts a move off for some minutes."""
    repack = parse_policy({"spec": {"repack": REPACKS[name]}}).repack
    return replace(base or Policy(), repack=replace(repack, min_age=0))


@dataclass(frozen=True)
class Option:
    name: str
    outcome: Arrangement
    nodes: frozenset[str]
    """Those that are still paid for afterwards."""
    per_hour: float | None
    weak_node: str
    """One whose pods would then not fit on the rest. It is empty if there is none."""


class Searches:
    """Where a permission frees no pod, the snapshot is the same as without it, and is not searched again."""

    def __init__(self, given: Snapshot, outcome: Arrangement, pricing: Pricing, bill: Bill, loss: NodeLoss) -> None:
        self._pricing, self._bill, self._loss = pricing, bill, loss
        self._given = self._last = (_without_notes(given), outcome)
        self._last_option: Option | None = None

    def option(self, name: str, snapshot: Snapshot, say: Callable[[str], None]) -> Option:
        snapshot = _without_notes(snapshot)
        known = (outcome for other, outcome in (self._last, self._given) if other == snapshot)
        outcome = next(known, None) or outcome_of(snapshot, self._pricing, say)
        if self._is_worse_than_no_move(outcome):
            without_idle = replace(snapshot, closed_nodes=snapshot.closed_nodes | self._bill.idle)
            outcome = outcome_of(without_idle, self._pricing, say)
        self._last = (snapshot, outcome)
        if self._last_option and self._last_option.outcome is outcome:
            return replace(self._last_option, name=name)
        say("trying the loss of each node")
        nodes = self._bill.remaining(outcome)
        weak_node = self._loss.weak_node(outcome.moves, nodes)
        self._last_option = Option(name, outcome, nodes, self._bill.price_of(nodes), weak_node)
        return self._last_option

    def _is_worse_than_no_move(self, outcome: Arrangement) -> bool:
        """The search goes by capacity, so it can trade a node in use for an idle one that is smaller and dearer."""
        bill = self._bill
        return (bill.price_of(bill.remaining(outcome)) or 0) > (bill.price_of(bill.names - bill.idle) or 0) + 1e-9


def _without_notes(snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, notes=())
