"""What the operator's ledger and rules say against some moves, were they made one after the other."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from pattern_vne.controller.disruption.progress import Hop, Obstacle
from pattern_vne.controller.state.moves import charge_for
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.state import State
from pattern_vne.model import headroom
from pattern_vne.model.embedding import Load
from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.policy import Policy

_WOULD_PREEMPT = "its ReplicaSet's own new pod would find no room, and might preempt another"


def obstacles_in(
    state: State, policy: Policy, links_fit: Callable[[PodInfo, str], bool], hops: Sequence[Hop]
) -> list[Obstacle | None]:
    """One answer for each hop. The state is left as it was."""
    pools, found = state.pools, list[Obstacle | None]()
    charges = {hop.old.key: state.pods.charge_of(hop.old.key) for hop in hops}
    with ExitStack() as supposed:
        for hop in hops:
            pod, present = hop.replacement, charges[hop.old.key]
            leaving = [present] if present else []
            if hop.has_room:
                found.append(Obstacle(_WOULD_PREEMPT) if hop.surges and _might_preempt(state, hop) else None)
                supposed.enter_context(pools.set_aside(leaving))
                continue
            with pools.set_aside(leaving):
                obstacle = _obstacle(state, hop, partial(_rule_against, state, policy, hop))
            if hop.surges and (obstacle is None or obstacle.is_passing):
                to_surge = _obstacle(state, hop, partial(_rule_against_surge, state, hop))
                obstacle = to_surge._replace(bars_only_surge=True) if to_surge else obstacle
            if obstacle is None and hop.source == hop.old.node and not links_fit(hop.old, hop.target):
                obstacle = Obstacle("no bandwidth for its links")
            found.append(obstacle)
            arriving = charges[hop.old.key] = charge_for(hop.target, pod)
            supposed.enter_context(pools.set_aside(leaving))
            supposed.enter_context(pools.supposing(arriving))
    return found


def _obstacle(state: State, hop: Hop, rule_against: Callable[[], str | None]) -> Obstacle | None:
    def may_bear_on_it(charge: Charge) -> bool:
        other = charge.pod
        if charge.node == hop.target or other is None or other.relations:
            return True
        return other.namespace == hop.replacement.namespace or state.pools.cluster.bears_on(other, hop.replacement)

    rule = rule_against()
    if rule is None:
        return None
    with state.pools.set_aside([*filter(may_bear_on_it, state.pods.terminating())]):
        return Obstacle(rule, is_passing=rule_against() is None)


def _rule_against(state: State, policy: Policy, hop: Hop) -> str | None:
    pool, cluster, pod = state.pools.pool(policy.name), state.pools.cluster, hop.replacement
    if pool is None or hop.target not in pool or hop.source not in pool:
        return "the pool has changed"
    if not _has_room(state, hop.target, pod):
        return "no room"
    share = policy.repack.headroom
    is_within = not share or pool.ledger.keeps_headroom(pod.demand, share)[pool.ledger.rows[hop.target]]
    if not is_within and cluster.is_in_use(hop.target):
        return headroom.RULE
    return cluster.allows(pod, hop.target, moving_from=hop.source, keeps_preferences=policy.repack.keeps_preferences)


def _rule_against_surge(state: State, hop: Hop) -> str | None:
    """The scheduler judges a stand-in while the old pod still runs."""
    pod, cluster = hop.replacement, state.pools.cluster
    if rule := cluster.allows(pod, hop.target):
        return f"{rule}, while its old pod runs"
    with state.pools.supposing(charge_for(hop.target, pod)):
        return _WOULD_PREEMPT if _might_preempt(state, hop) else None


def _might_preempt(state: State, hop: Hop) -> bool:
    """Where no gate holds it, the pod that the ReplicaSet makes at the hand-over needs room beside the stand-in."""
    pod, cluster = hop.replacement, state.pools.cluster
    is_gated = state.inventory.has_gate and not hop.old.traits.is_system_pod
    if is_gated or not state.pods.has_any_below(pod.priority):
        return False
    allowed = cluster.allowed(pod)
    return not any(allowed[row] and _has_room(state, name, pod) for name, row in cluster.rows.items())


def _has_room(state: State, node: str, pod: Pod) -> bool:
    pool = state.pools.pool_of(node)
    return pool is not None and pool.has_room(node, Load(pod.demand, None, pod.host_ports))
