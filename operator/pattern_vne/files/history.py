"""History from any requests file, from its stored JSON, or from the operator's ConfigMap as kubectl prints it."""

from pathlib import Path

from pattern_vne.files.kinds import manifests_of
from pattern_vne.files.manifests import Manifest, holds_manifests, parse_documents
from pattern_vne.files.request_objects import KINDS, gather_requests
from pattern_vne.files.request_rows import parse_request_rows
from pattern_vne.files.text import read_text
from pattern_vne.files.workload import EVERYTHING, Scope, Workload
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.history import History

_DATA_KEY = "history.json"


def read_history(path: Path) -> History:
    return read_history_and_workload(path)[0]


def read_history_and_workload(path: Path, scope: Scope = EVERYTHING) -> tuple[History, Workload]:
    """The workload is that from which the history was counted; for a stored history it is empty."""
    text = read_text(path)
    if not holds_manifests(path, text):
        workload = parse_request_rows(path, text)
        return History.of(workload.requests), workload
    documents = parse_documents(path, text)
    if len(documents) == 1 and isinstance(documents[0], dict) and documents[0].keys() & {"version", "entries"}:
        with at(str(path)):
            return History.from_dict(documents[0]), Workload()
    manifests, other_kinds = manifests_of(path, documents, (*KINDS, "ConfigMap"))
    if requests := [manifest for manifest in manifests if manifest.kind in KINDS]:
        workload = gather_requests(requests, other_kinds, scope)
        return History.of(workload.requests), workload
    return _from_config_maps(path, manifests), Workload()


def _from_config_maps(path: Path, config_maps: list[Manifest]) -> History:
    found: list[History] = []
    for config_map in config_maps:
        with at(config_map.where):
            if stored := typed(typed(config_map.body, "data", dict, {}), _DATA_KEY, str, ""):
                found += map(History.from_dict, parse_documents(Path(_DATA_KEY), stored))
    if len(found) != 1:
        raise InputError(f"{path}: expected one ConfigMap with the key {_DATA_KEY}, but found {len(found)}")
    return found[0]
