"""The leader settles each stand-in that no move is counting on, whether or not any policy repacks."""

import asyncio
import logging
from collections.abc import Callable

from pattern_vne.controller import clock
from pattern_vne.controller.state.stand_ins import StandIns
from pattern_vne.controller.writer import for_each
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.stand_ins import settle
from pattern_vne.model.settlement import Fate

log = logging.getLogger(__name__)

_TICK = 0.1
_AGAIN_AFTER = 2.0
_DONE = {Fate.DELETE: "Deleted the stand-in %s", Fate.HAND_OVER: "Handed the stand-in %s over to its ReplicaSet"}


class Settler:
    def __init__(self, api: Api, stand_ins: StandIns, may_write: Callable[[], bool]) -> None:
        self._api, self._stand_ins, self._may_write = api, stand_ins, may_write
        self._looked_at: dict[str, float] = {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            now, left_over = clock.now(), self._stand_ins.left_over()
            self._looked_at = {key: at for key, at in self._looked_at.items() if now < at + _AGAIN_AFTER}
            due = [each for each in left_over.items() if each[0] not in self._looked_at]
            if due and self._may_write():
                await for_each(due, self._settle)

    async def _settle(self, left_over: tuple[str, bool]) -> None:
        key, is_withdrawn = left_over
        try:
            fate = await settle(self._api, key, is_withdrawn=is_withdrawn)
        except ApiError as error:
            log.warning("Cannot settle the stand-in %s yet: %s", key, error)
        else:
            if fate in _DONE:
                log.info(_DONE[fate], key)
        self._looked_at[key] = clock.now()
