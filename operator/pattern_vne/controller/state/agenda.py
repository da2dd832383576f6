"""Which requests are to be looked at again, now or at a set time."""

import asyncio
import heapq

from pattern_vne.controller.revision import NEVER
from pattern_vne.controller.vm_pods import Owner


class Agenda:
    def __init__(self) -> None:
        self.woken = asyncio.Event()
        self._due: dict[Owner, None] = {}
        self._timers: list[tuple[float, Owner]] = []
        self._timers_set: set[tuple[float, Owner]] = set()

    def add(self, owner: Owner) -> None:
        self._due[owner] = None
        self.woken.set()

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
