"""What a file's place in a support bundle, a must-gather or a dump says that it holds."""

from pathlib import Path

BUNDLE = "cluster-resources"
_MUST_GATHER = "cluster-scoped-resources"

# Older support bundles hold bare arrays of objects with no kind, so the name of the file or its folder must tell.
BUNDLE_KINDS = {
    "cronjobs": "CronJob",
    "daemonsets": "DaemonSet",
    "deployments": "Deployment",
    "jobs": "Job",
    "namespaces": "Namespace",
    "nodes": "Node",
    "pod-disruption-budgets": "PodDisruptionBudget",
    "pods": "Pod",
    "pvcs": "PersistentVolumeClaim",
    "pvs": "PersistentVolume",
    "replicasets": "ReplicaSet",
    "statefulsets": "StatefulSet",
    "storage-classes": "StorageClass",
}


def bundle_kind(file: Path) -> str:
    file = file.absolute()
    if file.parent.name == BUNDLE:
        return BUNDLE_KINDS.get(file.stem, "")
    return BUNDLE_KINDS.get(file.parent.name, "") if file.parent.parent.name == BUNDLE else ""


def resource_of(file: Path) -> tuple[str, str] | None:
    """The plural that the collector filed it under, and the API group if it says. None outside a known layout."""
    file = file.absolute()
    for folder in file.parents:
        parts = file.with_suffix("").relative_to(folder).parts
        if folder.name == BUNDLE and (folder / "nodes.json").exists():
            return _in_bundle(parts)
        if len(parts) > 1 and (folder / _MUST_GATHER).is_dir():
            return _in_must_gather(parts)
        if folder.name == "yamls" and parts[0] in ("cluster", "namespaced") and len(parts) > 2:  # Rancher's
            group = parts[-3] if len(parts) == (4 if parts[0] == "cluster" else 5) else ""
            return parts[-1], group
        if parts[1:] in (("events",), ("services",)) and (folder / f"nodes{file.suffix}").exists():
            return parts[1], ""
    return None


def _in_bundle(parts: tuple[str, ...]) -> tuple[str, str]:
    if parts[0] != "custom-resources" or len(parts) == 1:
        return parts[0], ""
    plural, _, group = parts[1].partition(".")
    return plural, group


def _in_must_gather(parts: tuple[str, ...]) -> tuple[str, str]:
    match parts:
        case ("namespaces", _, "pods", *_):
            return "pods", ""
        case ("namespaces", _, group, plural, *_) | ("cluster-scoped-resources", group, plural, *_):
            return plural, group
        case ("namespaces", *_):
            return "namespaces", ""
        case _:
            return parts[-1], ""
