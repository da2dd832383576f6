"""A repacker for each policy, and what they all learn from the watches."""

import asyncio
from collections.abc import Callable, Iterator
from functools import partial

from pattern_vne.controller.disruption import verdicts
from pattern_vne.controller.disruption.account import Account
from pattern_vne.controller.disruption.repacker import Repacker
from pattern_vne.controller.disruption.services import Requests, Services
from pattern_vne.controller.metrics import Sample
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import owner_of
from pattern_vne.kube import gate
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import Verdict
from pattern_vne.kube.kinds import WORKLOADS, key_of
from pattern_vne.kube.mirror import Mirror
from pattern_vne.model import releases
from pattern_vne.model.pods import belongs_to_node, controller_of, is_finished
from pattern_vne.model.policy import Repack
from pattern_vne.model.resources import Json

_OUTCOMES = ("moved", "harmed", "withdrawn")


class Repackers:
    def __init__(
        self, api: Api, state: State, account: Account, requests: Requests, is_synced: Callable[[], bool]
    ) -> None:
        self._api, self._state, self._requests = api, state, requests
        self._repackers: dict[str, Repacker] = {}
        self._workloads: list[Mirror] = []
        self._gate_services: set[str] = set()
        self._gate_bindings: set[str] = set()
        self._unbound: dict[str, str] = {}
        self._note_gate()
        self._services = Services(
            api,
            state,
            account,
            requests,
            asyncio.Lock(),
            may_write=is_synced,
            sees_workloads=self._sees_workloads,
            lacking=self._lacking,
            is_waiting=self._is_waiting,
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
            if known.policy and known.policy.repack.enabled and not self._workloads:
                self._watch_workloads(tasks)

    def _watch_workloads(self, tasks: asyncio.TaskGroup) -> None:
        """Only once they are needed: a cluster has many old ReplicaSets, and placing does not wait for them."""
        for name, kind in WORKLOADS.items():
            see, forget = partial(self._state.see_workload, name), partial(self._state.forget_workload, name)
            self._workloads.append(Mirror(self._api, kind.path(), see, forget))
            tasks.create_task(self._workloads[-1].run())

    def _sees_workloads(self) -> bool:
        return bool(self._workloads) and all(each.pulse.is_up for each in self._workloads)

    def _lacking(self) -> Verdict | None:
        for mirror in self._workloads:
            if mirror.pulse.error and mirror.pulse.error.is_unauthorized:
                plural = mirror.path.rpartition("/")[2]
                return verdicts.failed(f"the operator may not watch {plural}: apply the roles of this release")
        return None

    def see_gate_service(self, service: Json) -> None:
        self._gate_services.add(key_of(service))
        self._note_gate()

    def forget_gate_service(self, key: str) -> None:
        self._gate_services.discard(key)
        self._note_gate()

    def _note_gate(self) -> None:
        inventory = self._state.inventory
        inventory.own_namespaces = {key.partition("/")[0] for key in self._gate_services}
        inventory.has_gate = bool(self._gate_services and self._gate_bindings)
        inventory.changes += 1

    def see_binding(self, binding: Json) -> None:
        self._state.admission.see(binding)
        self._gate_bindings.discard(key_of(binding))
        if binding["spec"].get("policyName") == gate.ADMISSION_POLICY:
            self._gate_bindings.add(key_of(binding))
        self._note_gate()

    def forget_binding(self, key: str) -> None:
        self._state.admission.forget(key)
        self._gate_bindings.discard(key)
        self._note_gate()

    def see_pod(self, pod: Json) -> None:
        """Before the state does, which so tells a pod that has just come to its node."""
        key, node = key_of(pod), pod["spec"].get("nodeName")
        self.forget_pod(key)
        if not node and "deletionTimestamp" not in pod["metadata"]:
            self._unbound[key] = pod["metadata"]["uid"]
        # A replacement that lands elsewhere is a failed move, which has its own pause, and no refill.
        if not self._repackers or any(each.runner.see(pod) for each in self._repackers.values() if each.runner):
            return
        is_arrival = node and not is_finished(pod) and self._state.pods.node_of(key) != node
        if is_arrival and not (belongs_to_node(pod) or owner_of(pod) or gate.steering_of(pod).get("node") == node):
            controller = (controller_of(pod) or {}).get("uid", "")
            for repacker in self._repackers.values():
                repacker.standing.see_arrival(node, pod["metadata"]["namespace"], controller)

    def forget_pod(self, key: str) -> None:
        self._unbound.pop(key, None)

    def _is_waiting(self, uid: str) -> bool:
        return uid in self._unbound.values() or self._requests.is_waiting(uid)

    def samples(self) -> Iterator[Sample]:
        for name, repacker in self._repackers.items():
            outcomes, answer = repacker.standing.outcomes, repacker.standing.answer
            yield from (("moves_total", (name, outcome), outcomes[outcome]) for outcome in _OUTCOMES)
            yield "refilled_nodes_total", (name,), outcomes["refilled"]
            yield "freed_nodes_total", (name,), outcomes["freed"]
            yield "moves_under_way", (name,), len(repacker.standing.under_way)
            if answer is None:
                continue
            yield "nodes_occupied", (name,), answer.nodes_in_use
            yield "nodes_needed", (name,), answer.nodes_needed
            for cause, stays in (("pod_stays", True), ("no_room", False)):
                yield "nodes_blocked", (name, cause), sum(each.nodes for each in answer.blockers if each.stays == stays)
            for field in releases.NAMES:
                releasing = (each for each in answer.blockers if field in map(releases.name_of, each.released_by))
                yield "nodes_releasable", (name, field), sum(each.nodes for each in releasing)
