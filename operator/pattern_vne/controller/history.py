"""Counting what is asked for, and adding it to each policy's stored history every few seconds."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable

from pattern_vne.kube.client import Api
from pattern_vne.kube.histories import PREFIX, add_history, history_in
from pattern_vne.model.errors import InputError, UserError
from pattern_vne.model.history import History
from pattern_vne.model.resources import Json

log = logging.getLogger(__name__)

_SAVE_EVERY = 2.0


class Histories:
    def __init__(self, api: Api, on_change: Callable[[], None]) -> None:
        self.stored: dict[str, History] = {}
        self.problems: dict[str, str] = {}
        self._api = api
        self._on_change = on_change
        self._unsaved: defaultdict[str, History] = defaultdict(History)

    def count(self, policy: str, asked: History) -> None:
        if asked.weights:
            self._unsaved[policy].merge(asked)

    def see(self, config_map: Json) -> None:
        name = config_map["metadata"]["name"]
        if name.startswith(PREFIX):
            self.forget(name)
            try:
                self.stored[name.removeprefix(PREFIX)] = history_in(config_map)
            except InputError as error:
                self.problems[name.removeprefix(PREFIX)] = str(error)

    def forget(self, key: str) -> None:
        name = key.rpartition("/")[2]
        if name.startswith(PREFIX):
            self.stored.pop(name.removeprefix(PREFIX), None)
            self.problems.pop(name.removeprefix(PREFIX), None)
            self._on_change()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY)
            await self.save()

    async def save(self) -> None:
        """What cannot be saved now is kept, within the history's bound, until it can."""
        for policy in list(self._unsaved):
            self._unsaved[policy].bound()
            if policy in self.problems:
                continue
            unsaved = self._unsaved.pop(policy)
            try:
                await add_history(self._api, policy, unsaved)
            except UserError as error:
                log.warning("Cannot save the history of policy %s yet: %s", policy, error)
                self._unsaved[policy].merge(unsaved)
