"""Which requests are to be looked at again, now or at a set time."""

import asyncio
import heapq

from pattern_vne.controller.revision import NEVER
from pattern_vne.controller.vm_pods import Owner


class Agenda:
    def __init__(self) -> None:
        self.woken = asyncio.Event()
        self.named: dict[tuple[str, str], Owner] = {}
        """The request that has each namespace and name now."""
        self._due: dict[Owner, None] = {}
        self._timers: list[tuple[float, Owner]] = []
        self._timers_set: set[tuple[float, Owner]] = set()

    def add(self, owner: Owner) -> None:
        self._due[owner] = None
        self.woken.set()

    def add_with_namesake(self, owner: Owner) -> None:
        """What an earlier request left, or what has lost its owner, concerns the one that has its name now."""
        self.add(owner)
        self.add(self.named.get(owner[:2], owner))

    def add_at(self, owner: Owner, moment: float) -> None:
        if moment != NEVER and (moment, owner) not in self._timers_set:
            self._timers_set.add((moment, owner))
            heapq.heappush(self._timers, (moment, owner))

    @property
    def next_timer(self) -> float:
        return self._timers[0][0] if self._timers else NEVER

    def take(self, now: float) -> list[Owner]:
        while self.next_timer <= now:
            self._timers_set.remove(timer := heapq.heappop(self._timers))
            self._due[timer[1]] = None
        due, self._due = list(self._due), {}
        self.woken.clear()
        return due
