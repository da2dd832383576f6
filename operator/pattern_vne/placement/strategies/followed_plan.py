"""A plan that is kept in step with the ledger: its nodes' labels, their open slots, and what each choice would cost."""

from pattern_vne.model.embedding import Load
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission
from pattern_vne.model.resources import Shape
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.strategies.admission import Shares
from pattern_vne.placement.strategies.baselines import BestFit, FirstFit
from pattern_vne.placement.strategies.catalog import Catalog
from pattern_vne.placement.strategies.cost_table import CostTable
from pattern_vne.placement.strategies.labels import NO_SCHEME, Labels
from pattern_vne.placement.strategies.rules import FIRST_FIT, RULES
from pattern_vne.placement.strategies.width import Width


class Published:
    """The label that each node is meant to carry in the cluster. A node's own labels may lag behind our writes."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._by_row: dict[int, str | None] = {}
        self.touched: set[int] = set()
        ledger.on_node.append(self._node_changed)

    def _node_changed(self, row: int) -> None:
        self.touched.add(row)
        if self._ledger.nodes[row] is None:
            self._by_row.pop(row, None)

    def _on_node(self, row: int) -> str | None:
        node = self._ledger.nodes[row]
        return node.labels.get(SCHEME_LABEL) if node else None

    def of(self, row: int) -> str | None:
        return self._by_row.get(row, self._on_node(row))

    def replace(self, row: int, scheme: str | None) -> bool:
        """Whether that is news."""
        is_news = not scheme == self.of(row) == self._on_node(row)
        if self._ledger.nodes[row]:
            self._by_row[row] = scheme
        return is_news


class FollowedPlan:
    def __init__(
        self, ledger: Ledger, plan: Plan, admission: Admission, published: Published, carried: dict[int, str | None]
    ) -> None:
        self._ledger, self._published = ledger, published
        self.catalog = Catalog(plan)
        self.labels = Labels(ledger, self.catalog)
        self.shares = Shares(ledger, self.catalog) if admission is Admission.SELECTIVE else None
        rule = None if admission is Admission.STRICT or not self.catalog.resources else RULES.get(plan.rule)
        self.table = rule and CostTable(ledger, self.catalog, self.labels, rule)
        self.heuristic = FirstFit(ledger) if plan.rule == FIRST_FIT else BestFit(ledger)
        self.width = Width(ledger, self.catalog, plan.width) if plan.width and self.catalog.resources else None
        self.opened: int | None = None
        """The empty node that was chosen last."""
        self.strangers = 0
        """How many more of the pool's VMs are unlike every pattern than like one.

        Above 0 the plan is for other demand, and even a VM that it knows could strand what the others need.
        """
        self._label_nodes_in_use(carried)
        ledger.on_load.append(self._load_changed)
        ledger.on_node.append(self._node_changed)

    def stop_following(self) -> None:
        self._ledger.on_load.remove(self._load_changed)
        self._ledger.on_node.remove(self._node_changed)

    def _label_nodes_in_use(self, carried: dict[int, str | None]) -> None:
        """Labels that are still valid take their quota first."""
        in_use = [row for row in carried if self._ledger.vms[row]]
        for row in in_use:
            for load, count in self._ledger.loads[row].items():
                if load.shape is not None and not load.foreign:
                    self._count(row, load.shape, count)
        for row in [row for row in in_use if not self.labels.keep(row, carried[row] or self._published.of(row))]:
            self.labels.label_around_contents(row)

    def _count(self, row: int, shape: Shape, vms: int) -> None:
        pattern, _, is_close = self.catalog.match[shape]
        self.labels.open_view[row, pattern] -= vms
        self.strangers += -vms if is_close else vms
        if self.shares:
            self.shares.held[pattern] += vms

    def _load_changed(self, row: int, load: Load, sign: int) -> None:
        if self.table:
            self.table.stale.add(row)
        if load.shape is None or load.foreign:
            return
        self._count(row, load.shape, sign)
        if (vms := self._ledger.vms[row]) == 0:
            self._unlabel(row)
        elif vms == 1 and sign == 1:
            # A VM that we did not just place was there before: after a restart, or when a pod is counted afresh.
            if row == self.opened or not self.labels.keep(row, self._published.of(row)):
                self.labels.label_around_contents(row)
            self.opened = None
            self._published.touched.add(row)

    def _unlabel(self, row: int) -> None:
        self.labels.set(row, NO_SCHEME)
        self._published.touched.add(row)
        if self.table:
            self.table.quotas_changed()

    def _node_changed(self, row: int) -> None:
        self.labels.classify_node(row)
        if self._ledger.vms[row] and not self.labels.keep(row, self.labels.id_of(row)):
            self.labels.label_around_contents(row)
        if self.table:
            self.table.stale.add(row)
            self.table.quotas_changed()
