"""Host ports. Two uses of one protocol and number clash, unless each names an address and those differ."""

from collections.abc import Iterable, Iterator

from pattern_vne.model.pods import OF_ADDRESS
from pattern_vne.placement.constraints.tally import tally


def clash(own: Iterable[str], theirs: Iterable[str]) -> bool:
    return not set(_marks(theirs)).isdisjoint(_rivals(own))


def _marks(ports: Iterable[str]) -> Iterator[str]:
    for port in ports:
        yield port
        if OF_ADDRESS in port:
            yield port.partition(OF_ADDRESS)[0] + OF_ADDRESS  # on some address


def _rivals(ports: Iterable[str]) -> Iterator[str]:
    for port in ports:
        yield port
        yield port.partition(OF_ADDRESS)[0] if OF_ADDRESS in port else port + OF_ADDRESS


class Ports:
    def __init__(self) -> None:
        self._users: dict[str, dict[int, int]] = {}

    def count(self, row: int, ports: Iterable[str], change: int) -> None:
        for mark in _marks(ports):
            tally(self._users, mark, row, change)

    def rows_using(self, ports: Iterable[str]) -> set[int]:
        return set().union(*(self._users.get(mark, ()) for mark in _rivals(ports)))

    def are_free(self, row: int, ports: Iterable[str]) -> bool:
        return not any(row in self._users.get(mark, ()) for mark in _rivals(ports))
