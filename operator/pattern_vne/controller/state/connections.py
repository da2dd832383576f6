"""The Services, NetworkPolicies and PodDisruptionBudgets that requests own, or once did."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.vm_pods import Owner, former_owner_of, owner_of
from pattern_vne.kube.kinds import BUDGETS, NETWORK_POLICIES, SERVICES, Kind, key_of
from pattern_vne.model.names import REQUEST_UID_LABEL, VM_GROUP_LABEL, digest
from pattern_vne.model.resources import Json

# The API server fills in the rest of a Service's spec.
OUR_FIELDS = {
    SERVICES: ("selector", "publishNotReadyAddresses"),
    NETWORK_POLICIES: ("podSelector", "policyTypes", "ingress"),
    BUDGETS: ("selector", "minAvailable", "maxUnavailable", "unhealthyPodEvictionPolicy"),
}


class Connection(NamedTuple):
    uid: str
    spec_hash: str
    """Empty if it has no owner."""


def spec_hash(kind: Kind, spec: Json) -> str:
    return digest([spec.get(key) for key in OUR_FIELDS[kind]])


def _is_of_our_making(kind: Kind, former: Owner, manifest: Json) -> bool:
    """It selects by the uid that it is labelled with, and has the very name that we would have given it."""
    metadata, spec = manifest["metadata"], manifest["spec"]
    maker = former._replace(uid=metadata["labels"][REQUEST_UID_LABEL])
    selector = spec.get("podSelector" if kind is NETWORK_POLICIES else "selector") or {}
    selector = selector if kind is SERVICES else selector.get("matchLabels") or {}
    names = {SERVICES: maker.service, BUDGETS: maker.budget}
    name = names.get(kind) or maker.network_policy(selector.get(VM_GROUP_LABEL, ""))
    is_plain = kind is not SERVICES or (spec.get("clusterIP") == "None" and not spec.get("ports"))
    return is_plain and metadata["name"] == name and selector.get(REQUEST_UID_LABEL) == maker.uid


def claimant_of(kind: Kind, manifest: Json) -> Owner | None:
    """Its owner or, with no uid, the request that may adopt it."""
    former = former_owner_of(manifest)
    return former if former and _is_of_our_making(kind, former, manifest) else owner_of(manifest)


class Connections:
    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self._existing: defaultdict[Owner, dict[tuple[Kind, str], Connection]] = defaultdict(dict)
        self._owners: dict[tuple[Kind, str], Owner] = {}

    def of(self, owner: Owner) -> Mapping[tuple[Kind, str], Connection]:
        return self._existing.get(owner._replace(uid=""), {}) | self._existing.get(owner, {})

    def see(self, kind: Kind, manifest: Json) -> None:
        self.forget(kind, key_of(manifest))
        if owner := claimant_of(kind, manifest):
            self._owners[kind, key_of(manifest)], metadata = owner, manifest["metadata"]
            known = Connection(metadata["uid"], spec_hash(kind, manifest["spec"]) if owner.uid else "")
            self._existing[owner][kind, metadata["name"]] = known
            self._agenda.add_with_namesake(owner)

    def forget(self, kind: Kind, key: str) -> None:
        if owner := self._owners.pop((kind, key), None):
            del self._existing[owner][kind, key.partition("/")[2]]
            if not self._existing[owner]:
                del self._existing[owner]
            self._agenda.add_with_namesake(owner)
