"""The parts of the state together. A change to one object puts the requests that it concerns on the agenda."""

import itertools

from pattern_vne.controller.state.admission import Admission
from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.budgets import Budgets
from pattern_vne.controller.state.connections import Connections
from pattern_vne.controller.state.moves import Moves
from pattern_vne.controller.state.pods import Pods
from pattern_vne.controller.state.pools import Pools
from pattern_vne.controller.state.quotas import Quotas
from pattern_vne.controller.state.requests import Spec, owner_named, read_spec, reservation_in, terms_of
from pattern_vne.controller.state.stand_ins import StandIns
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.kube.kinds import BUDGETS, key_of, version_of
from pattern_vne.model.resources import Json
from pattern_vne.model.workload import parse_workload

_TOMBSTONES = 10_000


class State:
    def __init__(self) -> None:
        self.agenda = Agenda()
        self.pools = Pools()
        self.inventory = self.pools.inventory
        self.pods = Pods(self.pools, self.agenda)
        self.budgets = Budgets(self.pools, self.agenda)
        self.moves = Moves(self.pools, self.pods, self.agenda)
        self.stand_ins = StandIns()
        self.quotas = Quotas(self.agenda)
        self.admission = Admission(self.agenda)
        self.connections = Connections(self.agenda)
        self.requests: dict[Owner, Spec] = {}
        self._deleted: dict[str, None] = {}
        self._sequence = itertools.count()

    def see_request(self, manifest: Json) -> None:
        """It comes from kopf, from our own list and from the replies to our writes, so in any order."""
        owner = owner_named(manifest["metadata"])
        known = self.requests.get(owner)
        if "deletionTimestamp" in manifest["metadata"] or owner.uid in self._deleted:
            self.forget_request(manifest["metadata"])
        elif known is None or version_of(manifest) > known.version:
            spec = read_spec(manifest, known, next(self._sequence))
            self.requests[spec.owner] = spec
            if known is None or known.generation != spec.generation or self.agenda.named.get(owner[:2]) != owner:
                self.inventory.requests[f"{owner.namespace}/{owner.name}"] = terms_of(manifest["spec"])
            self.agenda.named[owner[:2]] = spec.owner
            if known is None and (stored := reservation_in(manifest.get("status") or {})):
                self.pools.reserve(spec.owner, spec.policy, stored)
            self.agenda.add(spec.owner)

    def refresh_request(self, owner: Owner, manifest: Json | None) -> None:
        """With what the API server now has under that name."""
        if manifest is None or manifest["metadata"]["uid"] != owner.uid:
            self.forget_request(owner._asdict())
        else:
            self.see_request(manifest)

    def forget_request(self, metadata: Json) -> None:
        """Its pods keep their room until Kubernetes has collected them."""
        self._bury(metadata["uid"])
        if spec := self.requests.pop(owner_named(metadata), None):
            if self.agenda.named.get(spec.owner[:2]) == spec.owner:
                del self.agenda.named[spec.owner[:2]]
                del self.inventory.requests[f"{spec.owner.namespace}/{spec.owner.name}"]
            self.pools.reserve(spec.owner, spec.policy)
            self.agenda.add(spec.owner)

    def _bury(self, uid: str) -> None:
        self._deleted[uid] = None
        if len(self._deleted) > _TOMBSTONES:
            del self._deleted[next(iter(self._deleted))]

    def see_pod(self, manifest: Json) -> None:
        self.pods.see(manifest)
        self.stand_ins.see(key_of(manifest), manifest)

    def forget_pod(self, key: str) -> None:
        self.pods.forget(key)
        self.stand_ins.forget(key)

    def see_node(self, manifest: Json) -> None:
        if self.pools.set_node(manifest):
            self._node_changed(manifest["metadata"]["name"])
        self.agenda.woken.set()

    def forget_node(self, name: str) -> None:
        self.pools.remove_node(name)
        self.pods.forget_node(name)
        self._node_changed(name)
        self.agenda.woken.set()

    def _node_changed(self, name: str) -> None:
        for owner in self.pods.owners_on(name):
            self.agenda.add(owner)

    def see_budget(self, manifest: Json) -> None:
        self.budgets.see(manifest)
        self.connections.see(BUDGETS, manifest)

    def forget_budget(self, key: str) -> None:
        self.budgets.forget(key)
        self.connections.forget(BUDGETS, key)

    def see_workload(self, kind: str, manifest: Json) -> None:
        self.inventory.set_workload(kind, key_of(manifest), parse_workload(kind, manifest))

    def forget_workload(self, kind: str, key: str) -> None:
        self.inventory.set_workload(kind, key, None)

    def see_object(self, plural: str, manifest: Json) -> None:
        """One of the kinds that the rules on where a pod may run read."""
        self.pools.note(self.pools.cluster.see(plural, manifest))
        if plural == "namespaces":
            self.inventory.set_namespace(manifest)
            self.admission.note(manifest["metadata"]["name"])
        self.agenda.woken.set()

    def forget_object(self, plural: str, key: str) -> None:
        self.pools.note(self.pools.cluster.forget(plural, key))
        if plural == "namespaces":
            self.inventory.namespaces.pop(key, None)
            self.admission.note(key)
        self.agenda.woken.set()

    def see_policy(self, manifest: Json) -> None:
        if manifest["metadata"]["uid"] not in self._deleted and self.pools.set_policy(manifest):
            self._policy_changed(manifest["metadata"]["name"])
        self.agenda.woken.set()

    def forget_policy(self, metadata: Json) -> None:
        self._bury(metadata["uid"])
        if (known := self.pools.policies.get(metadata["name"])) and known.uid == metadata["uid"]:
            self.pools.remove_policy(known.name)
            self._policy_changed(known.name)
            self.agenda.woken.set()

    def _policy_changed(self, name: str) -> None:
        for spec in self.requests.values():
            if spec.policy == name:
                self.agenda.add(spec.owner)
