"""The queue: who is tried, in what order, and for whom room is held.

Lost VMs come first, then arrival. A request is tried again only when something has changed that could help it, so a
long queue on a quiet cluster costs nothing.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pattern_vne.controller import clock
from pattern_vne.controller.requests import outcomes
from pattern_vne.controller.requests.actions import Place
from pattern_vne.controller.requests.memories import Memories
from pattern_vne.controller.requests.memory import Memory
from pattern_vne.controller.revision import ROOM_REASONS, SHORT_OF_ROOM, Cause, Obstacle
from pattern_vne.controller.state.admission import EVERYWHERE
from pattern_vne.controller.state.requests import Spec
from pattern_vne.controller.state.state import State
from pattern_vne.controller.vm_pods import Owner
from pattern_vne.model.embedding import Embedding, Load, Reason
from pattern_vne.model.pod import Pod
from pattern_vne.model.request import Request
from pattern_vne.placement.pool import Pool

TIME_SLICE = 0.02
_MOST_HOLDERS = 8
_MOST_NODES_TO_SIFT = 32
_HOLD_RECHECK_AFTER = 30.0
# A decision that took long rests this many times as long, so a few hard requests cannot have the loop to themselves.
_REST_FACTOR = 20

# Room anywhere can cure these, not only room for a VM on one node.
_POOL_WIDE = (Reason.SHARE_USED, Reason.LINK_FULL, Reason.NO_ROUTE)
_HELD_FOR = ROOM_REASONS - {Reason.SHARE_USED}


Decide = Callable[[Spec, frozenset[str], Callable[[Embedding], bool]], bool]
"""Given the held nodes and whether an embedding may be taken. False if it must yield to earlier requests first."""


@dataclass(eq=False, slots=True)
class _Entry:
    spec: Spec
    place: Place
    is_due: bool = True
    rests_until: float = 0.0
    is_ruled: bool = False
    """When it was last tried, volumes or other pods' anti-affinity had a say."""
    may_preempt: bool = False
    held_against: frozenset[str] = frozenset()
    hold: frozenset[str] = frozenset()
    hold_stands: tuple[object, float] = (None, 0.0)


@dataclass(slots=True)
class _Round:
    """One pass over one pool."""

    nodes_changed: bool
    gained: list[str] = field(default_factory=list)
    held: frozenset[str] = frozenset()
    holders: int = 0
    has_passed_someone: bool = False
    room: dict[Load, bool] = field(default_factory=dict)


class Queue:
    def __init__(self, state: State, memories: Memories, decide: Decide) -> None:
        self.last_served = 0.0
        self._state = state
        self._memories = memories
        self._decide = decide
        self._entries: dict[Owner, _Entry] = {}
        self._related: dict[Owner, list[Pod]] = {}
        """The pods with hard affinity or spread of each request that has been tried."""
        self._has_news = False
        self._served_epoch = state.pools.epoch

    def join(self, spec: Spec, place: Place) -> None:
        entry = self._entries.get(spec.owner) or self._entries.setdefault(spec.owner, _Entry(spec, place))
        entry.is_due |= place.situation != entry.place.situation
        entry.spec, entry.place = spec, place
        self._has_news |= entry.is_due and not self._rests(entry) and not self._memories[spec.owner].is_busy
        self._has_news |= bool(entry.hold) and clock.now() >= entry.hold_stands[1]

    def __iter__(self) -> Iterator[Owner]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def leave(self, owner: Owner) -> None:
        self._related.pop(owner, None)
        if (entry := self._entries.pop(owner, None)) and entry.hold:
            self._has_news = True

    def _rests(self, entry: _Entry) -> bool:
        if rests := entry.rests_until > clock.now():
            self._state.agenda.add_at(entry.spec.owner, entry.rests_until)
        return rests

    def held_nodes(self, policy: str) -> int:
        holds = [entry.hold for entry in self._entries.values() if entry.hold and entry.spec.policy == policy]
        return len(frozenset().union(*holds))

    def waits(self) -> Iterator[tuple[str, Obstacle, float]]:
        """The policy, the obstacle and the seconds so far of each request that has been refused."""
        for owner, entry in self._entries.items():
            if (wanted := self._memories[owner].wanted) and wanted.obstacle:
                yield entry.spec.policy, wanted.obstacle, clock.now() - entry.place.rank.since

    def waiting_for_room(self, policy: str) -> list[Spec]:
        entries = sorted(
            (each for each in self._entries.values() if each.spec.policy == policy), key=lambda each: each.place.rank
        )
        obstacles = (
            (each.spec, revision.obstacle) for each in entries for revision in self._memories[each.spec.owner].revisions
        )
        return list(
            {spec.owner: spec for spec, obstacle in obstacles if obstacle and obstacle.reason in SHORT_OF_ROOM}.values()
        )

    async def serve(self) -> None:
        self._doubt_dry_runs(self._state.admission.take_changed())
        pools = self._state.pools
        news, namespaces = pools.take_news(), self._state.quotas.take_changed()
        self._wake_the_related(news.pods)
        if not (self._has_news or news.gained or news.rebuilt or news.rules_eased or namespaces):
            return
        nodes_changed, self._served_epoch, self._has_news = pools.epoch != self._served_epoch, pools.epoch, False
        rounds: defaultdict[str, _Round] = defaultdict(lambda: _Round(nodes_changed))
        for node in news.gained:
            if policies := pools.selected_by.get(node):
                rounds[policies[0]].gained.append(node)
        slice_ends = clock.now() + TIME_SLICE
        for entry in sorted(self._entries.values(), key=lambda entry: entry.place.rank):
            owner, policy = entry.spec.owner, entry.spec.policy
            entry.is_due |= policy in news.rebuilt or (news.rules_eased and (entry.is_ruled or entry.may_preempt))
            entry.is_due |= owner.namespace in namespaces and self._is_over_quota(owner)
            if owner in self._state.requests:
                self._serve(entry, pools.pool(policy), rounds[policy])
            if clock.now() > slice_ends:
                await asyncio.sleep(0)
                self.last_served = clock.now()
                slice_ends = self.last_served + TIME_SLICE

    def _wake_the_related(self, others: set[Pod]) -> None:
        """Any node can be a domain, and a pod that comes can help as much as one that goes."""
        pools = self._state.pools
        for owner, pods in self._related.items():
            if pools.epoch != self._served_epoch or any(pools.cluster.bears_on(o, pod) for pod in pods for o in others):
                self._entries[owner].is_due = self._has_news = True

    def _doubt_dry_runs(self, namespaces: set[str]) -> None:
        for owner, entry in self._entries.items() if namespaces else ():
            if EVERYWHERE in namespaces or owner.namespace in namespaces:
                self._memories.update(entry.spec, outcomes.admission_changed, clock.now())

    def _is_over_quota(self, owner: Owner) -> bool:
        obstacles = (each.obstacle for each in self._memories[owner].revisions)
        return any(each and each.reason == Cause.QUOTA_EXCEEDED for each in obstacles)

    def _serve(self, entry: _Entry, pool: Pool | None, round_: _Round) -> None:
        memory = self._memories[entry.spec.owner]
        if pool and not entry.is_due and (round_.gained or entry.held_against):
            entry.is_due = self._may_fit_now(entry, memory, pool, round_)
        if entry.is_due and not (memory.is_busy or memory.launch or self._rests(entry)):
            self._try(entry, round_)
            memory = self._memories[entry.spec.owner]
        if memory.launch:
            round_.room.clear()
        else:
            round_.has_passed_someone |= not memory.is_busy
            self._hold(entry, memory, pool, round_)

    def _try(self, entry: _Entry, round_: _Round) -> None:
        started = clock.now()

        def may_take(embedding: Embedding) -> bool:
            # Room that appeared during this pass has not been offered to the requests before this one.
            nodes = {placement.node for placement in embedding.placements.values()}
            return not (round_.has_passed_someone and nodes & self._state.pools.news.gained)

        entry.is_due, entry.held_against = not self._decide(entry.spec, round_.held, may_take), round_.held
        owner = entry.spec.owner
        pods = [group.pod for each in self._memories[owner].revisions for group in each.request.groups if group.pod]
        entry.is_ruled = any(map(self._state.pools.cluster.has_a_say, pods))
        if owner in self._entries and (related := [pod for pod in pods if pod.relations.hard]):
            self._related[owner] = related
        pool, priority = self._state.pools.pool(entry.spec.policy), -entry.place.rank.inverse_priority
        entry.may_preempt = bool(pool and pool.policy.preempts) and self._state.pods.has_any_below(priority)
        if (took := clock.now() - started) > TIME_SLICE:
            entry.rests_until = clock.now() + took * _REST_FACTOR

    def _may_fit_now(self, entry: _Entry, memory: Memory, pool: Pool, round_: _Round) -> bool:
        for revision in memory.revisions:
            reason = revision.obstacle and revision.obstacle.reason
            if reason == Cause.ROOM_HELD and entry.held_against != round_.held:
                return True
            if not round_.gained or not (isinstance(reason, Reason) or reason in (Cause.ROOM_HELD, Cause.CANNOT_BIND)):
                continue
            if reason in _POOL_WIDE or entry.may_preempt or self._state.pods.of(entry.spec.owner):
                return True
            if len(round_.gained) <= _MOST_NODES_TO_SIFT and not _gained_a_place(revision.request, pool, round_):
                continue
            # A change of nodes can alter why it waits, and one that has run may need only some of its VMs.
            needs_all = not (memory.has_started or memory.finished)
            is_countable = needs_all and isinstance(reason, Reason) and not round_.nodes_changed
            if not (is_countable and pool.has_too_few_places(revision.request)):
                return True
        return False

    def _hold(self, entry: _Entry, memory: Memory, pool: Pool | None, round_: _Round) -> None:
        """Past `holdRoomAfter`, later requests are kept off every node that this one could use."""
        now, revision = clock.now(), None
        if pool and round_.holders < _MOST_HOLDERS and now - entry.place.rank.since >= pool.policy.hold_room_after:
            revision = next((r for r in memory.revisions if r.obstacle and r.obstacle.reason in _HELD_FOR), None)
        if pool is None or revision is None:
            entry.hold, entry.hold_stands = frozenset(), (None, 0.0)
            return
        inputs = (self._state.pools.epoch, revision.request)
        if entry.hold_stands[0] != inputs or now >= entry.hold_stands[1]:
            entry.hold, entry.hold_stands = pool.nodes_to_hold(revision.request), (inputs, now + _HOLD_RECHECK_AFTER)
        if entry.hold:
            # A pod that we did not place can come, and leave it no way ever to fit.
            self._state.agenda.add_at(entry.spec.owner, entry.hold_stands[1])
            round_.holders += 1
            if not entry.hold <= round_.held:
                round_.held = round_.held | entry.hold if round_.held else entry.hold


def _gained_a_place(request: Request, pool: Pool, round_: _Round) -> bool:
    for group in request.groups:
        load = Load(group.demand)
        if load not in round_.room:
            round_.room[load] = any(pool.has_room(node, load) for node in round_.gained)
        if round_.room[load]:
            return True
    return False
