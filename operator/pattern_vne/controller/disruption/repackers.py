"""A repacker for each policy, and what they all learn from the watches."""

import asyncio
from collections.abc import Callable, Iterator

from pattern_vne.controller.disruption.account import Account
from pattern_vne.controller.disruption.mover import Mover, Requests
from pattern_vne.controller.disruption.repacker import OUTCOMES, Repacker, Services
from pattern_vne.controller.metrics import Sample
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import owner_of
from pattern_vne.kube import gate
from pattern_vne.kube.client import Api
from pattern_vne.kube.kinds import key_of
from pattern_vne.model.pods import belongs_to_node, is_finished
from pattern_vne.model.policy import Repack
from pattern_vne.model.resources import Json


class Repackers:
    def __init__(
        self,
        api: Api,
        state: State,
        account: Account,
        requests: Requests,
        is_synced: Callable[[], bool],
    ) -> None:
        self._state = state
        self._requests = requests
        self._mover = Mover(api, state, account, requests)
        self._repackers: dict[str, Repacker] = {}
        self._gates: set[str] = set()
        self._unbound: dict[str, str] = {}
        self._pod_events = 0
        self._services = Services(
            api,
            state,
            self._mover,
            asyncio.Lock(),
            is_synced,
            lambda: bool(self._gates),
            self._changes,
            requests.waiters,
            self._is_waiting,
        )

    def start_for_new_policies(self, tasks: asyncio.TaskGroup) -> None:
        """One that has never asked for repacking gets none, and nothing in its status."""
        policies = self._state.pools.policies
        self._repackers = {name: each for name, each in self._repackers.items() if policies.get(name) is each.known}
        for name, known in policies.items():
            is_asked = "repack" in known.status or (known.policy and known.policy.repack != Repack())
            if is_asked and name not in self._repackers:
                self._repackers[name] = Repacker(self._services, known)
                tasks.create_task(self._repackers[name].run())

    def see_gate_service(self, service: Json) -> None:
        self._gates.add(key_of(service))

    def forget_gate_service(self, key: str) -> None:
        self._gates.discard(key)

    def see_pod(self, pod: Json) -> None:
        """Before the state does, which so tells a pod that has just come to its node."""
        key, node = key_of(pod), pod["spec"].get("nodeName")
        self.forget_pod(key)
        if not node:
            self._unbound[key] = pod["metadata"]["uid"]
        # A replacement that lands elsewhere is a failed move, which has its own pause, and no refill.
        if not self._repackers or self._mover.see(pod):
            return
        is_arrival = node and not is_finished(pod) and self._state.pods.node_of(key) != node
        if is_arrival and not (belongs_to_node(pod) or owner_of(pod) or gate.steering_of(pod).get("node") == node):
            for repacker in self._repackers.values():
                repacker.see_arrival(node, pod["metadata"]["namespace"])

    def forget_pod(self, key: str) -> None:
        self._pod_events += 1
        self._unbound.pop(key, None)

    def _changes(self) -> int:
        return self._pod_events + self._state.pools.epoch + self._state.budgets.changes

    def _is_waiting(self, uid: str) -> bool:
        return uid in self._unbound.values() or self._requests.is_waiting(uid)

    def samples(self) -> Iterator[Sample]:
        for name, repacker in self._repackers.items():
            yield from (("moves_total", (name, outcome), repacker.outcomes[outcome]) for outcome in OUTCOMES)
            yield "refilled_nodes_total", (name,), repacker.outcomes["refilled"]
            if answer := repacker.answer:
                yield "nodes_occupied", (name,), answer.nodes_in_use
                yield "nodes_needed", (name,), answer.nodes_needed
                for cause, stays in (("pod_stays", True), ("no_room", False)):
                    yield (
                        "nodes_blocked",
                        (name, cause),
                        sum(each.nodes for each in answer.blockers if each.stays == stays),
                    )
