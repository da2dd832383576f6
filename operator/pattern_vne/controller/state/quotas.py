"""Each namespace's ResourceQuotas."""

from collections import defaultdict
from collections.abc import Collection

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.model.resources import Json


class Quotas:
    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self._known: defaultdict[str, dict[str, Json]] = defaultdict(dict)
        self._changed: set[str] = set()

    def of(self, namespace: str) -> Collection[Json]:
        return self._known.get(namespace, {}).values()

    def take_changed(self) -> set[str]:
        """The namespaces whose quotas have changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def see(self, quota: Json) -> None:
        namespace, name = quota["metadata"]["namespace"], quota["metadata"]["name"]
        self._known[namespace][name] = {**quota, "metadata": {"name": name}}
        self._changed.add(namespace)
        self._agenda.woken.set()

    def forget(self, key: str) -> None:
        namespace, _, name = key.partition("/")
        del self._known[namespace][name]
        if not self._known[namespace]:
            del self._known[namespace]
        self._changed.add(namespace)
        self._agenda.woken.set()
