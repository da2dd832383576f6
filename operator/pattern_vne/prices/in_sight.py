"""Nodes in sight, by their machine type."""

from collections import Counter
from collections.abc import Sequence

from pattern_vne.model.node import Node
from pattern_vne.prices.catalog import KnownType, find_type
from pattern_vne.prices.labels import AWS_REGION, region_of, type_of

# OpenStack's usual flavors bear the names of these early EC2 families.
_ALSO_FLAVORS = ("m1.", "m2.", "c1.", "t1.")


def known_type_of(node: Node) -> KnownType | None:
    name = type_of(node).lower()
    if name.startswith(_ALSO_FLAVORS) and not AWS_REGION.fullmatch(region_of(node)):
        return None
    return find_type(name)


class NodesInSight:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self._by_type: dict[str, list[Node]] = {}
        for node in nodes:
            self._by_type.setdefault(type_of(node).lower(), []).append(node)
        self._by_type.pop("", None)
        found = (known_type_of(alike[0]) for _, alike in sorted(self._by_type.items()))
        self.known_types = [known for known in found if known]
        self.label_keys = {key for node in nodes for key in node.labels}
        regions = Counter(region for region in map(region_of, nodes) if region)
        self.region = max(sorted(regions), key=regions.__getitem__, default="")

    def of_type(self, name: str) -> list[Node]:
        return self._by_type.get(name.lower(), [])
