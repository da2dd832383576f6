"""Taints: those that keep a pod off or would evict it, and those that only ask it to stay away."""

import numpy as np

from pattern_vne.model.constraints import Constraints
from pattern_vne.model.node import Taint
from pattern_vne.placement.constraints.node_table import NodeTable
from pattern_vne.placement.ledger import Floats, Mask


def endured(table: NodeTable, constraints: Constraints) -> Mask:
    """Where the scheduler would let the pod in, and the taint eviction controller would let it stay."""
    return table.field("taints").where(lambda taints: taints is not None and all(map(constraints.endures, taints)))


def tolerated(table: NodeTable, constraints: Constraints) -> Mask:
    """The scheduler's part alone."""
    return table.field("taints").where(lambda taints: all(map(constraints.toleration_of, taints or ())))


def unendured(table: NodeTable, constraints: Constraints, rows: Mask) -> set[Taint]:
    nodes = (table.nodes[row] for row in np.flatnonzero(rows).tolist())
    taints = {taint for node in nodes if node for taint in node.taints}
    return {taint for taint in taints if not constraints.endures(taint)}


def discouragement(table: NodeTable, constraints: Constraints) -> Floats:
    """How many PreferNoSchedule taints the pod does not tolerate."""
    return table.field("soft_taints").measured(lambda soft: sum(not constraints.endures(each) for each in soft or ()))
