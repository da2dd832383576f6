"""Whether a folder can be read without one of its files. It can only if something shows that we have no use for it."""

import re
from collections.abc import Collection
from pathlib import Path

from pattern_vne.files.kinds import is_among, is_foreign
from pattern_vne.files.layouts import resource_of
from pattern_vne.files.manifests import Manifest
from pattern_vne.files.outline import Outline, outline_of
from pattern_vne.files.text import MAX_HELD_CHARACTERS, rough_text
from pattern_vne.model.errors import InputError

_SHORT_NAMES = {
    "deploy": "Deployment",
    "ds": "DaemonSet",
    "hpa": "HorizontalPodAutoscaler",
    "ns": "Namespace",
    "pdb": "PodDisruptionBudget",
    "budget": "PodDisruptionBudget",
    "pv": "PersistentVolume",
    "pvc": "PersistentVolumeClaim",
    "rs": "ReplicaSet",
    "sts": "StatefulSet",
    "vnr": "VirtualNetworkRequest",
}


def may_hold(path: Path, kinds: Collection[str], *, is_cut_off: bool) -> bool:
    if is_named_for(path, [kind for kind in kinds if kind != "ConfigMap"]):
        return True
    text = rough_text(path, MAX_HELD_CHARACTERS)
    if "history.json" not in text:  # the only ConfigMap that we read
        kinds = [kind for kind in kinds if kind != "ConfigMap"]
    outline = outline_of(text)
    if _shows(outline, kinds):
        return True
    if resource_of(path) and len(outline.kinds) <= 1:
        return False
    if not outline.kinds or not all(kind.isalnum() for kind in outline.kinds):  # a template can make any kind
        return True
    # What was lost could be of any kind, unless the list or the file is named for its one kind.
    has_one_kind = outline.is_of_one_kind or all(_names(path.stem, kind) for kind in outline.kinds)
    return (is_cut_off or outline.has_items) and not has_one_kind


def is_named_for(path: Path, kinds: Collection[str]) -> bool:
    if resource := resource_of(path):
        plural, group = resource
        is_ours = not is_foreign(group) or group.endswith(".k8s.io")
        words = [plural] if is_ours else []
    else:
        words = [path.stem, *re.split(r"[\W_]+", path.stem)]
    return any(_names(word, kind) for word in words for kind in kinds)


def _names(word: str, kind: str) -> bool:
    letters = re.sub("[^a-z]", "", word.lower())
    singulars = {letters, letters.removesuffix("s"), letters.removesuffix("es"), re.sub("ies$", "y", letters)}
    return any(each == kind.lower() or _SHORT_NAMES.get(each) == kind for each in singulars)


def _shows(outline: Outline, kinds: Collection[str]) -> bool:
    versions = outline.api_versions or {""}
    try:
        return any(
            is_among(Manifest(kind, {"apiVersion": version}, ""), kinds)
            for kind in outline.kinds
            for version in versions
        )
    except InputError:  # misspelt
        return True
