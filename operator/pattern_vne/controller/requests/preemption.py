"""The pods that a request could preempt, and the room that their going would leave."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from pattern_vne.controller import clock
from pattern_vne.controller.disruption.account import Account, Takedown
from pattern_vne.controller.disruption.victims import Need, Room, Victim, choose_victims
from pattern_vne.controller.requests.memory import Preemption
from pattern_vne.controller.revision import Revision
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.kube.events import Event
from pattern_vne.model.embedding import Embedding, Refusal
from pattern_vne.model.eviction import Purpose
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.request import group_of
from pattern_vne.placement.pool import Pool

log = logging.getLogger(__name__)

PREEMPTED_BY = "preempted by the request"
# A pod that has been terminating for longer is stuck, and is not waited for.
_LONGEST_TERMINATION, _LONGEST_OF_A_PEER = 600.0, 60.0


class Preemptor:
    """For one decision."""

    def __init__(self, state: State, account: Account, pool: Pool, spec: Spec, revision: Revision) -> None:
        self._state, self._account, self._pool, self._spec, self._revision = state, account, pool, spec, revision
        self._charges: dict[str, Charge] = {}
        self._leaving: list[str] = []
        self._allowances: dict[str, int] = {}
        self._candidates = list(self._victims())

    def _victims(self) -> Iterator[Victim]:
        now, priority, candidates = clock.now(), self._revision.priority, self._account.candidates()
        for key, info in self._state.inventory.pods.items():
            pod = info.pod
            if (pod.priority >= priority and not pod.is_terminating) or info.node not in self._pool:
                continue
            is_only_nominated = not info.is_bound and self._state.pods.vm(key) is None
            charge = self._state.pods.charge_of(key)
            if is_only_nominated or charge is None or pod.controller_uid == self._spec.owner.uid:
                continue
            self._charges[key] = charge
            if pod.is_terminating:  # its room comes for nothing, and after a restart it may be our own victim
                patience = _LONGEST_TERMINATION if pod.priority < priority else _LONGEST_OF_A_PEER
                if now < self._state.pods.terminating_on(charge.node)[key] + patience:
                    self._leaving.append(key)
            elif stays := candidates.why_stay(info, Purpose.PREEMPTION):
                log.debug("The pod %s is not preempted for %s/%s: it %s", key, *self._spec.owner[:2], stays)
            else:
                covers = [each for each in candidates.covers_of(pod) if each.is_spent_by(info.is_ready)]
                budget = f"{pod.namespace}/{covers[0].name}" if covers else None
                self._allowances |= {budget: covers[0].allows} if budget else {}
                yield Victim(key, charge.node, pod.demand, pod.priority, budget)

    def place(
        self,
        vms: Sequence[str],
        kept: Mapping[str, str],
        avoid: frozenset[str],
        place: Callable[[], Embedding | Refusal],
    ) -> tuple[Embedding, Preemption] | None:
        """The embedding is charged on top of the victims, which holds their room for it."""
        pools, lesser = self._state.pools, self._state.pods.nominated_below(self._revision.priority)

        def nodes_used_without(victims: Sequence[Victim]) -> set[str] | None:
            with pools.set_aside([self._charges[each.key] for each in victims]):
                if isinstance(outcome := place(), Refusal):
                    return None
                self._pool.release(outcome)
                return {each.node for each in outcome.placements.values()}

        with pools.set_aside([*lesser, *(self._charges[key] for key in self._leaving)]):
            victims = choose_victims(*self._needs_and_room(vms, kept, avoid), self._candidates, nodes_used_without)
            if victims is None:
                return None
            with pools.set_aside([self._charges[each.key] for each in victims]):
                outcome = place()
        if isinstance(outcome, Refusal):
            return None
        used, keys = {each.node for each in outcome.placements.values()}, [each.key for each in victims]
        awaited = [*keys, *(key for key in self._leaving if self._charges[key].node in used)]
        pods = self._state.inventory.pods
        uids = {key: pods[key].uid for key in awaited}
        return outcome, Preemption([pods[key] for key in keys], uids, clock.now() + _LONGEST_TERMINATION)

    def _needs_and_room(
        self, vms: Sequence[str], kept: Mapping[str, str], avoid: frozenset[str]
    ) -> tuple[list[Need], Room]:
        ledger, request, known = self._pool.ledger, self._revision.request, self._state.pools.nodes
        nodes, counts = [name for name in ledger.rows if name not in avoid], Counter(map(group_of, vms))
        needs = [
            Need(group.demand, counts[group.name], [name for name in nodes if group.constraints.admits(known[name])])
            for group in request.groups
            if counts[group.name]
        ]
        largest = dict(zip(ledger.resources, ledger.capacity.max(axis=0, initial=1).tolist(), strict=True))
        needs.sort(key=lambda need: -max(amount / largest.get(name, 1) for name, amount in need.demand))
        free = {
            name: Counter(dict(zip(ledger.resources, ledger.free[ledger.rows[name]].tolist(), strict=True)))
            for name in nodes
        }
        places = Counter(dict.fromkeys(nodes, request.max_per_node or request.size))
        places.subtract(kept.values())
        return needs, Room(free, places, self._allowances)


def takedowns_of(state: State, victims: Sequence[PodInfo], message: str) -> list[Takedown]:
    """Of those that are still there. A StatefulSet's pod may have a namesake by now."""
    takedowns = []
    for chosen in victims:
        present = state.inventory.pods.get(chosen.key)
        if present and present.uid == chosen.uid and not present.pod.is_terminating:
            takedowns.append(Takedown(chosen.name, chosen.uid, chosen.pod, Event("Warning", "Preempted", message)))
    return takedowns


def victims_left(state: State, preemption: Preemption) -> list[str]:
    pods = state.inventory.pods
    return [key for key, uid in preemption.awaited.items() if key in pods and pods[key].uid == uid]
