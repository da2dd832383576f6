"""History from any files of requests, from its stored JSON, or from the operator's ConfigMap as kubectl prints it."""

from collections.abc import Sequence
from pathlib import Path

from pattern_vne.files import request_objects
from pattern_vne.files.manifests import STORED_HISTORY, Manifest, parse_documents
from pattern_vne.files.sources import Ask, Csv, read_sources
from pattern_vne.files.workload import EVERYTHING, Scope, Workload
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.history import History

KINDS = (*request_objects.KINDS, STORED_HISTORY, "ConfigMap")

_DATA_KEY = "history.json"


class HistoryGatherer:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._requests = request_objects.Gatherer()
        self._stored: list[History] = []
        self._in_config_maps: list[History] = []
        self._has_config_maps = False

    def add(self, source: Manifest | Csv) -> None:
        if isinstance(source, Csv) or source.kind in request_objects.KINDS:
            self._requests.add(source)
            return
        with at(source.where):
            if source.kind == STORED_HISTORY:
                self._stored.append(History.from_dict(source.body))
                return
            self._has_config_maps = True
            if stored := typed(typed(source.body, "data", dict, {}), _DATA_KEY, str, ""):
                self._in_config_maps += map(History.from_dict, parse_documents(Path(_DATA_KEY), stored))

    def finish(self, scope: Scope) -> tuple[History, Workload]:
        """The workload is that from which the history was counted; for a stored history it is empty."""
        workload, found = self._requests.finish(scope), self._in_config_maps
        if workload.arrivals and found:
            workload.notes.append("Passed over the history in a ConfigMap, which may count the same requests again.")
        elif self._has_config_maps and not workload.arrivals:
            if not 1 <= len(found) <= len(self._paths):
                named = ", ".join(map(str, self._paths))
                raise InputError(f"{named}: expected one ConfigMap with the key {_DATA_KEY}, but found {len(found)}")
            self._stored += found
        history = History.of(workload.requests)
        for each in self._stored:
            history.merge(each)
            history.updated = max(history.updated, each.updated)
        return history, workload


def read_history(path: Path) -> History:
    gatherer = HistoryGatherer([path])
    for source in read_sources([Ask([path], KINDS)], [], lambda step: None):
        gatherer.add(source)
    return gatherer.finish(EVERYTHING)[0]
