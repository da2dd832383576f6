"""Algorithm 3: an open slot, else a newly labelled node, else borrowing.

Strict takes the first two steps in the paper's order. Open and Selective weigh all three against each other by the
plan's rule, and use best fit where there is no plan, or it knows nothing like the VM or like most of those that run.
"""

from pattern_vne.model.embedding import Load, Refusal, Step
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.request import Request
from pattern_vne.placement.ledger import Ledger, Mask
from pattern_vne.placement.strategies.base import Choice, Strategy
from pattern_vne.placement.strategies.baselines import BestFit
from pattern_vne.placement.strategies.followed_plan import FollowedPlan, Published
from pattern_vne.placement.strategies.labels import NO_SCHEME, Labels

_SLOT, _LABEL, _BORROW, _STRICT = Step.SLOT, Step.LABEL, Step.BORROW, Admission.STRICT  # an enum is slow to read


def _slot_or_empty_node(labels: Labels, pattern: int, fits: Mask) -> int | None:
    """The algorithm as the paper has it, but that a scheme with quota left comes first."""
    rows = len(fits)
    candidates = fits & (labels.open[:rows, pattern] > 0)
    for within_quota in (True, False):
        if not candidates.any():
            offering = labels.classes_offering(pattern, within_quota=within_quota)
            candidates = fits & offering[labels.node_class[:rows]] & (labels.scheme[:rows] == NO_SCHEME)
    return int(candidates.argmax()) if candidates.any() else None


class PatternMatching(Strategy):
    """Follows the ledger on behalf of the current plan, and remembers labels from one plan to the next."""

    def __init__(self, ledger: Ledger, policy: Policy, plan: Plan | None) -> None:
        super().__init__(ledger)
        self._admission = policy.admission
        self._unplanned = BestFit(ledger)
        self._published = Published(ledger)
        self._planned: FollowedPlan | None = None
        self.set_plan(plan)

    def choose(self, load: Load, allowed: Mask) -> Choice | None:
        ledger, planned = self.ledger, self._planned
        if planned is None or not ledger.rows:
            return self._unplanned.choose(load, allowed)
        pattern, pattern_id, is_close = planned.catalog.match[load.shape or load.demand]
        if self._admission is _STRICT:
            row = _slot_or_empty_node(planned.labels, pattern, ledger.fits(load.demand) & allowed)
        else:
            if planned.width:
                allowed = planned.width.narrowed(ledger.fits(load.demand) & allowed)
            table = planned.table if is_close and planned.strangers <= 0 else None
            row = table.cheapest(pattern, allowed) if table else None
            # The table is by pattern, and a node may have room for the VM itself though none has for its pattern.
            if row is None or not ledger.has_room(row, load.demand):
                found = planned.heuristic.choose(load, allowed)
                row = found.row if found else None
        if row is None:
            return None
        if ledger.vms[row]:
            return Choice(row, pattern_id, _SLOT if planned.labels.open_view[row, pattern] > 0 else _BORROW)
        planned.opened = row
        return Choice(row, pattern_id, _LABEL if planned.labels.would_have_slot(row, pattern) else _BORROW)

    def set_plan(self, plan: Plan | None) -> None:
        carried = {row: self.scheme_of(row) for row in self.ledger.rows.values()}
        if self._planned:
            self._planned.stop_following()
        self._planned = FollowedPlan(self.ledger, plan, self._admission, self._published, carried) if plan else None
        self._published.touched.update(carried)

    def turns_away(self, request: Request, loads: list[Load]) -> Refusal | None:
        return self._planned.shares.turn_away(loads) if self._planned and self._planned.shares else None

    def scheme_of(self, row: int) -> str | None:
        return self._planned.labels.id_of(row) if self._planned else None

    def pattern_of(self, load: Load) -> str | None:
        return self._planned.catalog.match[load.shape].id if self._planned and load.shape is not None else None

    def slots_of(self, row: int) -> dict[str, tuple[int, int]]:
        return self._planned.labels.slots_of(row) if self._planned else {}

    def take_relabelled(self) -> set[int]:
        rows, self._published.touched = self._published.touched, set()
        return {row for row in rows if self._published.replace(row, self.scheme_of(row))}
