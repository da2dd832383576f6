"""What the search is given: the cluster at one moment, with each pod that must stay and why."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import SOON_OVER, Purpose, Stay
from pattern_vne.model.node import Node, Taint
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.resources import PODS, total_of
from pattern_vne.placement.constraints.cluster import Objects

_PASSING = SOON_OVER | {Stay.YOUNG, Stay.MARKED_FOR_NOW, Stay.TERMINATING}
_LONG_RUNNING = 3600.0
"""A Job that has run for this long is taken to go on."""


@dataclass(frozen=True, slots=True)
class Resident:
    key: str
    """As `namespace/name`."""
    node: str
    """Empty if it has none yet."""
    pod: Pod
    stays: Stay | None = None
    belongs_to_node: bool = False
    """A DaemonSet's pod or a mirror pod: it takes room, and goes when the node goes."""
    is_single: bool = False
    max_per_node: int | None = None
    """Of the pods with its controller."""
    surges: bool = False
    """Its new pod starts first, where the target can take that while this one still runs."""
    needs_surge: bool = False
    """It may move in no other way."""


@dataclass(frozen=True)
class Snapshot:
    nodes: tuple[Node, ...]
    """All of them, since affinity and spread reach beyond a pool."""
    pool: frozenset[str]
    pods: tuple[Resident, ...]
    objects: Objects = field(default_factory=dict)
    closed_nodes: frozenset[str] = frozenset()
    """They take no pod, as if cordoned."""
    briefly_held: frozenset[str] = frozenset()
    """They could soon be emptied, so no running pod is moved there."""
    daemons: tuple[Pod, ...] = ()
    """One for each DaemonSet, tied to no node."""
    notes: tuple[str, ...] = ()
    keeps_preferences: bool = True
    """Whether a move must keep what its pod only prefers."""
    headroom: float = 0.0

    @property
    def nodes_in_use(self) -> frozenset[str]:
        """Those of the pool with a pod that does not belong to them, as a DaemonSet's does."""
        return self.pool & {each.node for each in self.pods if not each.belongs_to_node}


def take_snapshot(candidates: Candidates, purpose: Purpose, pool: Iterable[str]) -> Snapshot:
    """The same for the same objects, in whatever order they came."""
    inventory, pool = candidates.inventory, frozenset(pool)
    nodes = tuple(inventory.nodes[name] for name in sorted(inventory.nodes))
    pods = tuple(_residents(candidates, purpose, pool))
    return Snapshot(
        nodes=nodes,
        pool=pool,
        pods=pods,
        objects=inventory.objects,
        closed_nodes=frozenset(node.name for node in nodes if node.is_next_to_go),
        briefly_held=_briefly_held(candidates, [each for each in pods if each.node in pool]),
        keeps_preferences=candidates.policy.repack.keeps_preferences,
        headroom=candidates.policy.repack.headroom,
    )


def _residents(candidates: Candidates, purpose: Purpose, pool: frozenset[str]) -> Iterator[Resident]:
    inventory = candidates.inventory
    for key in sorted(inventory.pods):
        info = inventory.pods[key]
        # Or a node that has just been emptied would seem to be in use, and be filled again.
        if purpose is Purpose.REPACK and info.is_on_its_way_out(candidates.now):
            continue
        is_judged = info.node in pool and not info.traits.belongs_to_node
        request = inventory.request_of(info)
        stays = candidates.why_stay(info, purpose) if is_judged else None
        surges = is_judged and not stays and candidates.may_surge(info)
        yield Resident(
            key,
            info.node if info.is_bound or info.node in inventory.nodes else "",
            _as_it_would_move(candidates, info),
            stays=stays,
            belongs_to_node=info.traits.belongs_to_node,
            is_single=is_judged and candidates.siblings_of(info).bound == 1,
            max_per_node=request.max_per_node if request else None,
            surges=surges,
            needs_surge=surges and candidates.needs_surge(info),
        )


def _as_it_would_move(candidates: Candidates, info: PodInfo) -> Pod:
    """A VM's pin is ours to change, within its request's pool."""
    if not info.is_vm:
        return info.pod
    inventory, constraints = candidates.inventory, info.pod.constraints
    request = inventory.request_of(info)
    if request and request.policy in inventory.pool_selectors:
        constraints = constraints.narrowed((inventory.pool_selectors[request.policy],))
    return replace(info.pod, pinned_to="", constraints=constraints)


def _briefly_held(candidates: Candidates, residents: Sequence[Resident]) -> frozenset[str]:
    """Nodes that only passing pods hold, and that would not be needed without those.

    Closing the needed ones too would leave a busy cluster no target at all.
    """
    lasting: dict[str, list[Resident]] = {}
    held_briefly = set[str]()
    for each in residents:
        here = lasting.setdefault(each.node, [])
        if each.stays and _is_passing(candidates, each):
            held_briefly.add(each.node)
        else:
            here.append(each)
    if not held_briefly:
        return frozenset()
    # Room behind a taint is of no use to the pods of other nodes.
    by_taints = defaultdict[tuple[Taint, ...], list[Node]](list)
    for name in sorted(lasting, key=lambda name: (name in held_briefly, name)):
        node = candidates.inventory.nodes[name]
        by_taints[node.taints].append(node)
    return frozenset(held_briefly.difference(*(_needed(nodes, lasting) for nodes in by_taints.values())))


def _needed(nodes: Sequence[Node], pods: Mapping[str, Sequence[Resident]]) -> Iterator[str]:
    """The nodes on which a pod must stay, and then those with the most pods, until they have room for all."""
    movable = {node.name: [each for each in pods[node.name] if not each.belongs_to_node] for node in nodes}
    held = {name for name, here in movable.items() if any(each.stays for each in here)}
    missing = _demand(each for here in movable.values() for each in here)
    for node in sorted(nodes, key=lambda node: (node.name not in held, -len(movable[node.name]))):
        room = Counter({PODS: missing[PODS], **node.capacity})
        room -= _demand(each for each in pods[node.name] if each.belongs_to_node)
        if node.name in held or room & missing:
            missing -= room
            yield node.name


def _demand(residents: Iterable[Resident]) -> Counter[str]:
    return Counter(total_of({PODS: 1, **dict(each.pod.demand)} for each in residents))


def _is_passing(candidates: Candidates, resident: Resident) -> bool:
    info = candidates.inventory.pods[resident.key]
    is_new = candidates.now - info.created < max(candidates.policy.repack.min_age, _LONG_RUNNING)
    return resident.stays in _PASSING or (info.traits.runs_to_completion and is_new)
