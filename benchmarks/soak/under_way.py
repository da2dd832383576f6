"""How many moves are under way at once, as far as a watch of pods can prove it.

A stand-in may be left over, with no move counting on it. So a surge is known to have been under way, from its
stand-in's start, only once its old pod is evicted.
"""

from collections import Counter
from dataclasses import dataclass


@dataclass(eq=False)
class Move:
    app: str
    pod: str
    is_proven: bool


class UnderWay:
    def __init__(self, violations: list[str]) -> None:
        self.most = 0
        self._violations = violations
        self._open: list[Move] = []
        self._crowds: list[tuple[int, list[Move]]] = []
        """The limit, and the moves that were open, as each move began. Kept while more of them may be proven."""

    def begin(self, move: Move, limit: int) -> None:
        self._open.append(move)
        self._crowds.append((limit, [*self._open]))
        self._check()

    def prove(self, move: Move) -> None:
        if move in self._open:
            move.is_proven = True
            self.end(move)

    def end(self, move: Move) -> None:
        if move in self._open:
            self._open.remove(move)
            self._check()

    def _check(self) -> None:
        undecided = []
        for limit, crowd in self._crowds:
            proven = [move for move in crowd if move.is_proven]
            pods = ", ".join(move.pod for move in proven)
            self.most = max(self.most, len(proven))
            if len(proven) > limit:
                self._violations.append(f"more than {limit} were being moved at once: {pods}")
            elif max(Counter(move.app for move in proven).values(), default=0) > 1:
                self._violations.append(f"two pods of one workload were being moved at once: {pods}")
            elif any(move in self._open and not move.is_proven for move in crowd):
                undecided.append((limit, crowd))
        self._crowds = undecided
