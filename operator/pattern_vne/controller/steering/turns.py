"""Pods that a hard spread or affinity ties together are nominated one after the other. It reads no clock.

The scheduler sees only the nominations on the node that it is testing, so it would overrule a valid set of them.
"""

from collections.abc import Hashable

# A scheduler that is slow or down must not keep the next pod behind our gate.
_LONGEST_TURN = 1.0


class Turns:
    def __init__(self) -> None:
        self._holders: dict[Hashable, tuple[str, float]] = {}
        self._ties: dict[str, frozenset[Hashable]] = {}

    def must_wait(self, pod: str, now: float) -> bool:
        """By the ties that it was last seen with, which is cheaper than working them out again."""
        holders = (self._holders[tie] for tie in self._ties.get(pod, ()) if tie in self._holders)
        return any(holder != pod and now < since + _LONGEST_TURN for holder, since in holders)

    def begin(self, pod: str, ties: frozenset[Hashable], now: float) -> bool:
        """False if it is another's turn."""
        if ties:
            self._ties[pod] = ties
        if self.must_wait(pod, now):
            return False
        self._holders.update(dict.fromkeys(ties, (pod, now)))
        return True

    def end(self, pod: str) -> None:
        """It is bound, turned down or gone."""
        for tie in self._ties.pop(pod, ()):
            if self._holders.get(tie, ("",))[0] == pod:
                del self._holders[tie]
