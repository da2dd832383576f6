"""What the ordinary pool's policy allows, which changes each time that it is made."""

import math
from dataclasses import dataclass

LAG = 5.0
"""How long after a policy's deletion an eviction that it allowed may arrive, through broken watches and retries."""


@dataclass(frozen=True)
class Terms:
    surge: bool = False
    most_parallel: int = 1
    headroom: str = "0%"
    allows_empty_dir: bool = False


class TermsInForce:
    def __init__(self) -> None:
        self._until: dict[Terms, float] = {}

    def begin(self, terms: Terms) -> None:
        self._until[terms] = math.inf

    def end(self, now: float) -> None:
        self._until = {terms: min(until, now + LAG) for terms, until in self._until.items()}

    def at(self, now: float) -> list[Terms]:
        """All that the operator may be acting on."""
        return [terms for terms, until in self._until.items() if now <= until]
