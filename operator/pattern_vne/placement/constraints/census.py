"""Which pods are where, indexed so that a selector costs as much as the pods that it matches, not as the cluster."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, TypeVar

from pattern_vne.model.pod import PER_POD_LABELS, Pod
from pattern_vne.model.relations import AffinityTerm, Label, PodSelector, Spread
from pattern_vne.placement.constraints.tally import count, enlist, tally

T = TypeVar("T", AffinityTerm, Spread)


class _Labelled:
    """One namespace's live pods, or its terminating ones."""

    def __init__(self) -> None:
        self.rows: dict[tuple[Label, ...], dict[int, int]] = {}
        self._having: dict[Label, list[tuple[Label, ...]]] = {}

    def count(self, row: int, labels: tuple[Label, ...], change: int) -> None:
        if tally(self.rows, labels, row, change):
            for label in labels:
                enlist(self._having, label, labels, change)

    def candidates(self, wanted: Sequence[Label]) -> list[tuple[Label, ...]]:
        return min((self._having.get(label, []) for label in wanted), key=len) if wanted else list(self.rows)


class Census:
    def __init__(self) -> None:
        self.on_row: dict[int, dict[Pod, int]] = {}
        self.namespace_labels: dict[str, Mapping[str, str]] = {}
        self._live: dict[str, _Labelled] = {}
        self._terminating: dict[str, _Labelled] = {}

    def count(self, row: int, pod: Pod, change: int) -> None:
        tally(self.on_row, row, pod, change)
        namespaces = self._terminating if pod.is_terminating else self._live
        labelled = namespaces.get(pod.namespace) or namespaces.setdefault(pod.namespace, _Labelled())
        labelled.count(row, pod.common_labels, change)
        if not labelled.rows:
            del namespaces[pod.namespace]

    def covers(self, selector: PodSelector, namespace: str) -> bool:
        labels = self.namespace_labels.get(namespace) or {"kubernetes.io/metadata.name": namespace}
        return selector.covers(namespace, labels)

    def selects(self, selector: PodSelector, pod: Pod) -> bool:
        return self.covers(selector, pod.namespace) and selector.matches(pod.labels)

    def matching(self, selectors: Sequence[PodSelector], *, live_only: bool = False) -> Iterator[dict[int, int]]:
        """Counts by row, whose sum is that of the pods that match every selector."""
        reads_own = any(not PER_POD_LABELS.isdisjoint(each.keys) for each in selectors)
        wanted = [label for each in selectors for label in each.labels if label[0] not in PER_POD_LABELS]
        rows_to_read: set[int] = set()
        for labelled in self._covered(selectors, live_only):
            for labels in labelled.candidates(wanted):
                if reads_own:
                    rows_to_read.update(labelled.rows[labels])
                elif all(each.matches(dict(labels)) for each in selectors):
                    yield labelled.rows[labels]
        found: dict[int, int] = {}
        for row in rows_to_read:
            for pod, number in self.on_row[row].items():
                if not (live_only and pod.is_terminating) and all(self.selects(each, pod) for each in selectors):
                    count(found, row, number)
        yield found

    def _covered(self, selectors: Sequence[PodSelector], live_only: bool) -> Iterator[_Labelled]:
        for namespaces in (self._live,) if live_only else (self._live, self._terminating):
            for name in set(selectors[0].namespaces) if selectors[0].namespace_labels is None else namespaces:
                if name in namespaces and all(self.covers(each, name) for each in selectors):
                    yield namespaces[name]


class HeldTerms(Generic[T]):
    """The other way round: terms of the pods that are there, to be found by a pod that they select."""

    def __init__(self, census: Census) -> None:
        self._census = census
        self._rows: dict[T, dict[int, int]] = {}
        self._filed: dict[str | None, dict[Label | None, list[T]]] = {}
        """By its one namespace, and by one label that it requires. None stands for any."""

    def count(self, row: int, term: T, change: int) -> None:
        if not tally(self._rows, term, row, change):
            return
        selector = term.selector
        is_local = selector.namespace_labels is None and len(selector.namespaces) == 1
        namespace = selector.namespaces[0] if is_local else None
        filed = self._filed.setdefault(namespace, {})
        labels = sorted(selector.labels or (None,), key=lambda label: len(filed.get(label, ())))
        label = labels[0] if change > 0 else next(label for label in labels if term in filed.get(label, ()))
        enlist(filed, label, term, change)
        if not filed:
            del self._filed[namespace]

    def selecting(self, pod: Pod) -> list[tuple[T, dict[int, int]]]:
        """Each with how many pods hold it, by row."""
        if not self._filed:
            return []
        return [
            (term, self._rows[term])
            for namespace in (pod.namespace, None)
            if (filed := self._filed.get(namespace))
            for label in (None, *pod.labels.items())
            for term in filed.get(label, ())
            if self._census.selects(term.selector, pod)
        ]
