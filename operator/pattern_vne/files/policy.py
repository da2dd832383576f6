"""A PatternPolicy from a file, and a plan from `vne plan` or from a policy's status."""

from pathlib import Path
from typing import Any

from pattern_vne.files.amounts import refuse_ambiguous
from pattern_vne.files.kinds import manifests_of
from pattern_vne.files.manifests import Manifest, parse_documents
from pattern_vne.files.text import read_text
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.names import POLICY_KIND
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Policy, parse_policy
from pattern_vne.model.resources import BANDWIDTH
from pattern_vne.model.windows import problem_with


def read_policy(path: Path) -> Policy:
    manifest = _only_policy(path, parse_documents(path, read_text(path)))
    with at(manifest.where):
        policy = parse_policy(manifest.body)
        if problem := problem_with(policy.repack.windows):
            raise InputError(problem)
        if not manifest.is_from_cluster:
            network = (manifest.body.get("spec") or {}).get("network") or {}
            for quantity in (network.get("nodeBandwidth", 0), *(x["bandwidth"] for x in network.get("fabric") or ())):
                refuse_ambiguous(BANDWIDTH, str(quantity))
    return policy


def read_plan(path: Path) -> Plan:
    documents = parse_documents(path, read_text(path))
    if len(documents) == 1 and not (isinstance(documents[0], dict) and "kind" in documents[0]):
        with at(str(path)):
            return Plan.from_dict(documents[0])
    manifest = _only_policy(path, documents)
    with at(manifest.where), at("status"):
        return Plan.from_dict(typed(typed(manifest.body, "status", dict, {}), "plan", dict))


def _only_policy(path: Path, documents: list[Any]) -> Manifest:
    (first, *others), _ = manifests_of(path, documents, [POLICY_KIND])
    if others:
        raise InputError(f"{others[0].where}: a second {POLICY_KIND}; one pool is simulated at a time, so keep one")
    return first
