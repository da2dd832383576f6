"""The paper's substrate network: what a request is placed on."""

from pattern_vne.model.node import Node
from pattern_vne.model.policy import Policy
from pattern_vne.placement.eligibility import Eligibility
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.network.fabric import Fabric


class Substrate:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.ledger = Ledger()
        self.eligibility = Eligibility(self.ledger)
        self.fabric = Fabric(policy.network, self.ledger)

    def node(self, name: str) -> Node | None:
        return self.ledger.nodes[self.ledger.rows[name]] if name in self.ledger.rows else None

    def name_of(self, row: int) -> str:
        node = self.ledger.nodes[row]
        assert node is not None
        return node.name

    def set_node(self, node: Node) -> None:
        self.eligibility.node_changed(self.node(node.name), node)
        self.ledger.set_node(self._policy.with_nic(node))

    def remove_node(self, name: str) -> None:
        if node := self.node(name):
            self.eligibility.node_changed(node, None)
            self.ledger.remove_node(name)
