"""Telling the kinds that are wanted from their misspellings, and from their namesakes in other API groups."""

import unicodedata
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

from pattern_vne.files.items import Item
from pattern_vne.files.manifests import Manifest, manifests_in
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed

_KINDS_BY_GROUP = {
    "": "Binding ComponentStatus ConfigMap Endpoints Event LimitRange Namespace Node PersistentVolume "
    "PersistentVolumeClaim Pod PodTemplate ReplicationController ResourceQuota Secret Service ServiceAccount "
    "APIGroup APIResourceList APIVersions Status",
    "apps": "ControllerRevision DaemonSet Deployment ReplicaSet StatefulSet",
    "autoscaling": "HorizontalPodAutoscaler",
    "batch": "CronJob Job",
    "policy": "PodDisruptionBudget PodSecurityPolicy",
    "patternvne.io": "PatternPolicy VirtualNetworkRequest",
}
_KNOWN = frozenset(kind for kinds in _KINDS_BY_GROUP.values() for kind in kinds.split())
_UNNAMESPACED = frozenset({"CSINode", "Namespace", "Node", "PersistentVolume", "PriorityClass", "StorageClass"})


def has_namespace(kind: str) -> bool:
    return kind not in _UNNAMESPACED and kind != "PatternPolicy"


def group_of(manifest: Manifest) -> str:
    return str(manifest.body.get("apiVersion") or "").rpartition("/")[0]


def is_foreign(group: str) -> bool:
    return "." in group and group not in _KINDS_BY_GROUP


def is_built_in(manifest: Manifest) -> bool:
    return manifest.kind in _KNOWN and not is_foreign(group_of(manifest))


def is_among(manifest: Manifest, kinds: Collection[str]) -> bool:
    """Raises if it was meant to be. Longhorn's Node and Volcano's Job are not Kubernetes' own."""
    is_anothers = is_foreign(group_of(manifest))
    if manifest.kind in kinds:
        return not (is_anothers and manifest.kind in _KNOWN)
    if not is_anothers and manifest.kind not in _KNOWN and (meant := _nearest(manifest.kind, tuple(kinds))):
        raise InputError(f"{manifest.where}: kind must be spelt {meant}, not {manifest.kind[:80]!r}")
    return False


def is_unheard_of(manifest: Manifest) -> bool:
    """Its API group is one whose kinds we know, and has no such kind."""
    return manifest.body.get("apiVersion") in ("v1", "apps/v1", "batch/v1") and manifest.kind not in _KNOWN


@lru_cache(maxsize=256)
def _nearest(kind: str, kinds: tuple[str, ...]) -> str | None:
    by_letters = {each.lower(): each for each in kinds}
    close = get_close_matches(unicodedata.normalize("NFKC", kind[:80]).strip().lower(), by_letters, 1, 0.8)
    return by_letters[close[0]] if close else None


def manifests_of(path: Path, documents: list[Any], kinds: Sequence[str]) -> tuple[list[Manifest], set[str]]:
    """Those of these kinds, and the other kinds that were passed over: one file can serve several flags."""
    found, others = [], set()
    for manifest in manifests_in(path, map(Item, documents)):
        if is_among(manifest, kinds):
            with at(manifest.where):
                manifest.body["metadata"] = typed(manifest.body, "metadata", dict, {})
            found.append(manifest)
        else:
            others.add(manifest.kind[:40])
    if not found:
        instead = f", only {', '.join(sorted(others)[:5])}" if others else ""
        raise InputError(f"{path}: holds no {' or '.join(kinds)}{instead}")
    return found, others
