"""The Services and NetworkPolicies that requests own."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.vm_pods import Owner, owner_of
from pattern_vne.kube.kinds import NETWORK_POLICIES, SERVICES, Kind, key_of
from pattern_vne.model.names import digest
from pattern_vne.model.resources import Json

# The API server fills in the rest of a Service's spec.
OUR_FIELDS = {
    SERVICES: ("selector", "publishNotReadyAddresses"),
    NETWORK_POLICIES: ("podSelector", "policyTypes", "ingress"),
}


class Connection(NamedTuple):
    uid: str
    spec_hash: str


def spec_hash(kind: Kind, spec: Json) -> str:
    return digest([spec.get(key) for key in OUR_FIELDS[kind]])


class Connections:
    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self._existing: defaultdict[Owner, dict[tuple[Kind, str], Connection]] = defaultdict(dict)
        self._owners: dict[tuple[Kind, str], Owner] = {}

    def of(self, owner: Owner) -> Mapping[tuple[Kind, str], Connection]:
        return self._existing.get(owner, {})

    def see(self, kind: Kind, manifest: Json) -> None:
        self.forget(kind, key_of(manifest))
        if owner := owner_of(manifest):
            self._owners[kind, key_of(manifest)] = owner
            metadata = manifest["metadata"]
            self._existing[owner][kind, metadata["name"]] = Connection(
                metadata["uid"], spec_hash(kind, manifest["spec"])
            )
            self._agenda.add(owner)

    def forget(self, kind: Kind, key: str) -> None:
        if owner := self._owners.pop((kind, key), None):
            del self._existing[owner][kind, key.partition("/")[2]]
            if not self._existing[owner]:
                del self._existing[owner]
            self._agenda.add(owner)
