"""The one owner of every request's memory. It keeps the ledger's bookings in step with them."""

from collections.abc import Callable
from typing import Any

from pattern_vne.controller.requests.memory import Launch, Memory
from pattern_vne.controller.state.pools import Charge
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.model.request import group_of


class Memories:
    def __init__(self, state: State) -> None:
        self.launches: dict[Owner, Launch] = {}
        self._state = state
        self._kept: dict[Owner, tuple[str, Memory]] = {}

    def get(self, owner: Owner) -> Memory | None:
        return self._kept[owner][1] if owner in self._kept else None

    def __getitem__(self, owner: Owner) -> Memory:
        return self._kept[owner][1]

    def set(self, spec: Spec, memory: Memory) -> None:
        self._rebook(spec.owner, spec.policy, self.get(spec.owner) or Memory(), memory)
        self._kept[spec.owner] = spec.policy, memory

    def update(self, spec: Spec, change: Callable[..., Memory], *arguments: Any, **fields: Any) -> None:
        """With an outcome, which the life cycle then looks at."""
        if (before := self.get(spec.owner)) and (after := change(before, *arguments, **fields)) != before:
            self.set(spec, after)
            self._state.agenda.add(spec.owner)

    def drop(self, owner: Owner) -> str:
        """Returns its policy."""
        policy, memory = self._kept.pop(owner)
        self._rebook(owner, policy, memory, Memory())
        return policy

    def _rebook(self, owner: Owner, policy: str, before: Memory, after: Memory) -> None:
        launch = after.launch
        if launch:
            self.launches[owner] = launch
        else:
            self.launches.pop(owner, None)
        if bool(before.launch) != bool(launch) and (changed := launch or before.launch):
            for vm, key in changed.pod_keys(owner).items():
                placement = changed.placements[vm]
                charge = Charge(placement.node, placement.load, changed.revision.group(group_of(vm)).pod)
                self._state.pods.book(key, charge if launch else None)
        # Until the launch is committed, both the old network and the new are held.
        booked = [launch.network.reservation] if launch and not launch.is_committed else []
        self._state.pools.reserve(owner, policy, after.network.reservation, *booked)
