"""A pod that needs something new of the kubelet goes only to nodes that declare it."""

from pattern_vne.model.constraints import Constraints
from pattern_vne.placement.constraints.node_table import NodeTable
from pattern_vne.placement.ledger import Mask


def declared(table: NodeTable, constraints: Constraints) -> Mask:
    return table.field("features").where(lambda features: features is not None and constraints.features <= features)
