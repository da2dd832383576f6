"""The leader's view of the cluster: first lists, watches, and whether they are in sync. It keeps no objects."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial

from pattern_vne.controller.handlers import Handlers
from pattern_vne.kube.client import Api, persistently
from pattern_vne.kube.kinds import Kind
from pattern_vne.kube.mirror import Mirror
from pattern_vne.model.resources import Json

_DEAD_AFTER = 30.0


class Watches:
    def __init__(self, api: Api, tasks: asyncio.TaskGroup, on_kopf_start: Callable[[], None]) -> None:
        self.is_loaded = False
        self._api = api
        self._tasks = tasks
        self._mirrors: list[Mirror] = []
        self._handlers = Handlers(api, on_kopf_start)

    def add(
        self,
        path: str,
        see: Callable[[Json], None],
        forget: Callable[[str], None],
        params: Mapping[str, str] | None = None,
        optional: bool = False,
    ) -> None:
        """`forget` gets the object's key. An `optional` kind is empty while it is not served or not allowed."""
        self._mirrors.append(Mirror(self._api, path, see, forget, params, optional))

    def add_custom(self, kind: Kind, see: Callable[[Json], None], forget: Callable[[Json], None]) -> None:
        """One of our CRDs. `see` may get a version twice or late. `forget` gets the name, namespace and uid."""
        self._handlers.add(kind, see, forget)

    async def load(self) -> None:
        """Read each kind in the order that it was added, our own last, and go on watching."""
        absent = []
        for mirror in self._mirrors:
            await persistently(mirror.list)
            if mirror.absent_since is None:
                self._tasks.create_task(mirror.run())
            else:
                absent.append(mirror)
        for kind in self._handlers.kinds:
            await persistently(partial(self._handlers.list, kind))
        for mirror in absent:  # it may have met an API server that was starting, and has now answered
            await persistently(mirror.list)
            self._tasks.create_task(mirror.run())
        for pulse in self._handlers.pulses.values():
            pulse.progress()
        self._tasks.create_task(self._handlers.run())
        self._tasks.create_task(self._handlers.sweep())
        self.is_loaded = True

    @property
    def is_synced(self) -> bool:
        """With a watch down, full nodes could look empty and present pods missing."""
        return self.is_loaded and all(mirror.pulse.is_up for mirror in self._mirrors)

    def look_again(self) -> None:
        """Our role may have grown."""
        for mirror in self._mirrors:
            mirror.look_again()

    def problems(self, in_reach_for: float) -> list[str]:
        """Why a restart is due: a watch fails although the API server has answered other calls for that long.

        New connections, or the standby, may then do better. No restart cures an outage, or a missing role or CRD.
        """
        pulses = {mirror.path: mirror.pulse for mirror in self._mirrors} | self._handlers.pulses
        down = {path: pulse for path, pulse in pulses.items() if not pulse.is_up}
        if any(pulse.error and pulse.error.code in (403, 404) for pulse in down.values()):
            return []
        seconds = {path: min(pulse.seconds_down, in_reach_for) for path, pulse in down.items()}
        if not self.is_loaded:
            return ["the first list makes no progress"] if min(seconds.values(), default=0) > 2 * _DEAD_AFTER else []
        return [f"the watch on {path} is down" for path in down if seconds[path] > _DEAD_AFTER]
