"""The stand-ins in the cluster, and which of them a move is still counting on."""

from pattern_vne.model.resources import Json
from pattern_vne.model.stand_in import stand_in_of


class StandIns:
    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._claimed: set[str] = set()
        self._withdrawn: set[str] = set()

    @property
    def keys(self) -> set[str]:
        return self._seen | self._claimed

    def see(self, key: str, manifest: Json) -> None:
        if stand_in_of(manifest) and "deletionTimestamp" not in manifest["metadata"]:
            self._seen.add(key)
        elif self._seen:
            self.forget(key)

    def forget(self, key: str) -> None:
        self._seen.discard(key)
        self._withdrawn.discard(key)

    def claim(self, key: str) -> None:
        self._claimed.add(key)

    def give_up(self, key: str, *, is_withdrawn: bool) -> None:
        """It is withdrawn if no eviction that counts on it can still arrive."""
        self._claimed.discard(key)
        if is_withdrawn and key in self._seen:
            self._withdrawn.add(key)

    def left_over(self) -> dict[str, bool]:
        """Each with whether it is withdrawn."""
        return {key: key in self._withdrawn for key in self._seen - self._claimed}
