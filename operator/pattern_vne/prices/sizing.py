"""What a new machine of some type would have allocatable, going by the nodes in sight and the built-in lists."""

from collections.abc import Mapping, Sequence

from pattern_vne.model.node import Node
from pattern_vne.model.resources import CPU, MEMORY, PODS
from pattern_vne.prices.catalog import KnownType
from pattern_vne.prices.in_sight import NodesInSight

ACCELERATORS = ("nvidia.com/gpu", "amd.com/gpu", "aws.amazon.com/neuron", "google.com/tpu")
_USUAL_POD_LIMIT = 110


def size_in_sight(nodes: Sequence[Node]) -> dict[str, int]:
    """The least that these nodes of one type have. Empty if none of them has said what it has."""
    sized = [node for node in nodes if node.capacity.get(CPU) and node.capacity.get(MEMORY)]
    size = {}
    for resource in (CPU, MEMORY, PODS, *ACCELERATORS):
        # A node shows no GPUs until their plugin has started, which says nothing of its type.
        amounts = [node.capacity[resource] for node in sized if node.capacity.get(resource)]
        if amounts:
            size[resource] = min(amounts)
    return size


def has_attached_accelerators(node: Node, known: KnownType) -> bool:
    """It has some that its type does not come with, as Google's N1 machines can."""
    if not known.vcpus or any(resource in known.allocatable for resource in ACCELERATORS):
        return False
    return any(node.capacity.get(resource) for resource in ACCELERATORS)


class Sizer:
    """For one pool."""

    def __init__(self, pool: NodesInSight, cluster: NodesInSight) -> None:
        self._pool = pool
        self._cluster = cluster
        sizes = ((size_in_sight(pool.of_type(known.name)), known.allocatable) for known in pool.known_types)
        self._real_and_listed = [(real, listed) for real, listed in sizes if real and listed]

    def in_sight(self, name: str, known: KnownType | None) -> dict[str, int]:
        """Empty if no node of that type is."""
        if size := size_in_sight(self._pool.of_type(name)):
            return size
        size = size_in_sight(self._cluster.of_type(name))
        if not size or not self._pool.nodes:
            return size
        if not known or not known.allocatable:
            return self.with_pod_limit(size)
        # Another pool's node: its pod limit and the GPUs attached to it are that pool's choices.
        return self.with_pod_limit({**known.allocatable, CPU: size[CPU], MEMORY: size[MEMORY]})

    def from_list(self, listed: Mapping[str, int]) -> dict[str, int]:
        size = dict(listed)
        for resource in (CPU, MEMORY):
            for real, promised in self._real_and_listed:
                if real[resource] < promised[resource]:
                    # The pool may reserve a share or a fixed amount, and one size does not tell which.
                    by_share = listed[resource] * real[resource] // promised[resource]
                    by_amount = listed[resource] - (promised[resource] - real[resource])
                    size[resource] = max(min(size[resource], by_share, by_amount), 0)
        return self.with_pod_limit(size)

    def with_pod_limit(self, size: Mapping[str, int]) -> dict[str, int]:
        return {**size, PODS: self._pod_limit(size.get(PODS))}

    def _pod_limit(self, listed: int | None) -> int:
        limits = [node.capacity[PODS] for node in self._pool.nodes if node.capacity.get(PODS)]
        if not limits:
            return listed or _USUAL_POD_LIMIT
        pairs = [(real[PODS], own[PODS]) for real, own in self._real_and_listed if PODS in real and PODS in own]
        if not listed or not pairs or any(real > own for real, own in pairs):
            return min(limits)
        # The network interfaces bind. A node below its type's figure shows a cap on top of that, such as EKS's 110.
        return min([listed, *(real for real, own in pairs if real < own)])
