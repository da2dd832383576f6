"""The one account of what is down, which rolling updates, preemption and repacking all draw on.

A budget's own status has the rest, and the Eviction API has the last word, against a drain too.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pattern_vne.controller import clock
from pattern_vne.controller.state.budgets import Budgets, Cover
from pattern_vne.controller.writer import Writer
from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.events import Event, post_event
from pattern_vne.kube.kinds import PODS
from pattern_vne.model.pod import Pod

_WATCH_LAG = 1.0
_REMEMBERED_FOR = 60.0


class Takedown(NamedTuple):
    name: str
    uid: str
    pod: Pod
    event: Event | None = None


class Account:
    def __init__(self, api: Api, budgets: Budgets, writer: Writer) -> None:
        self._api = api
        self._budgets = budgets
        self._writer = writer
        self._taken: dict[str, tuple[Takedown, float]] = {}
        """By uid, with the time until which the watches may not show it."""

    def covering(self, pod: Pod) -> list[Cover]:
        """Each less the evictions that its status may not show yet."""
        covers = self._budgets.covering(pod)
        pending = [each.pod for each in self._pending() if each.pod.namespace == pod.namespace] if covers else []
        spent = [cover.name for each in pending for cover in self._budgets.covering(each)]
        return [cover._replace(allows=max(cover.allows - spent.count(cover.name), 0)) for cover in covers]

    def objection(self, pod: Pod) -> str | None:
        """Why the pod may not go now, worded to follow its name."""
        covers = self.covering(pod)
        if len(covers) > 1:
            return "is under two disruption budgets, so Kubernetes never evicts it"
        if covers and not covers[0].allows:
            return "has a disruption budget that allows no disruption now"
        if not covers and any(each.pod.controller_uid == pod.controller_uid for each in self._pending()):
            return "has a sibling that is being evicted"
        return None

    def reasons(self, uids: Iterable[str]) -> dict[str, str]:
        """For those of the pods that we are evicting or have just evicted, what their Events say."""
        taken = (self._taken[uid][0] for uid in uids if uid in self._taken) if self._taken else ()
        return {each.uid: each.event.message if each.event else "" for each in taken}

    def _pending(self) -> list[Takedown]:
        now = clock.now()
        self._taken = {uid: each for uid, each in self._taken.items() if now < each[1] + _REMEMBERED_FOR}
        return [takedown for takedown, until in self._taken.values() if now < until]

    async def evict(self, takedown: Takedown, *, dry_run: bool = False) -> None:
        """A refusal for a budget's sake is an ApiError with the code 429. A pod that has gone needs none."""
        name, uid, pod, event = takedown
        options = {"preconditions": {"uid": uid}, "dryRun": ["All"] if dry_run else None}
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}, "deleteOptions": options}
        if not dry_run:
            self._taken[uid] = takedown, float("inf")
        try:
            path = PODS.path(pod.namespace, name, "eviction")
            await self._api.create(path, eviction, **({"dryRun": "All"} if dry_run else {}))
        except ApiError as error:
            self._taken.pop(uid, None)
            if error.code != 404 and "UID in precondition" not in str(error):
                raise
        if uid in self._taken and not dry_run:
            self._taken[uid] = takedown, clock.now() + _WATCH_LAG
            if event:
                about = {"apiVersion": "v1", "kind": "Pod", "namespace": pod.namespace, "name": name, "uid": uid}
                self._writer.spawn(post_event(self._api, about, event))
