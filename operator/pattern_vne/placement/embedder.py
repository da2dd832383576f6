"""Placing a request whole, links included, or leaving the pool as it was.

The cheap ways come first: Algorithm 3's one pass, or locality when bandwidth is scarce. Then come proofs that nothing
can work, the other ways, and last a search. All work after the first pass is bounded by counts.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial

from pattern_vne.model.embedding import Embedding, Load, Placement, Reason, Refusal, Reservation, Route, nic_load
from pattern_vne.model.quantities import describe_shape
from pattern_vne.model.request import Request
from pattern_vne.placement.backtracking import MOST_VMS, Backtracking
from pattern_vne.placement.budget import Budget, OutOfWork
from pattern_vne.placement.choosing import choose_liked
from pattern_vne.placement.draft import Draft, Impasse, steps_per_choice
from pattern_vne.placement.network.bottleneck import full_leaf, full_nic, network_shortage, uncountable_links
from pattern_vne.placement.network.locality import Locality, scarcity
from pattern_vne.placement.network.routing import Blocked, route
from pattern_vne.placement.network.traffic import Counts
from pattern_vne.placement.phrases import counted, listed
from pattern_vne.placement.search import Search
from pattern_vne.placement.shortage import names_of, node_shortage, scarcest_resource
from pattern_vne.placement.strategies.base import Strategy
from pattern_vne.placement.substrate import Substrate
from pattern_vne.placement.task import Task

REORDERINGS = 3
RETRY_PASSES = 30
MAX_RETRY_STEPS = 25_000
SEARCH_STEPS, SEARCH_STEPS_PER_VM, MAX_SEARCH_STEPS = 1_500, 25, 10_000
ROUTING_STEPS = 40_000
BACKTRACKING_STEPS = 10_000

_NO_RESERVATION = Reservation()


class Embedder:
    def __init__(self, substrate: Substrate, strategy: Strategy, *, seeks_locality: bool) -> None:
        """Without `seeks_locality`, nodes are chosen blind to the fabric's links and then routed once."""
        self._substrate, self._strategy, self._seeks_locality = substrate, strategy, seeks_locality

    def place(
        self,
        request: Request,
        kept: Mapping[str, str],
        done: Collection[str],
        avoid: Collection[str],
        is_admitted: bool,
    ) -> Embedding | Refusal:
        groups, cluster = request.groups, self._substrate.cluster
        if (
            len(groups) == 1
            and not (request.links or kept or done or avoid or is_admitted or groups[0].host_ports)
            and (cluster is None or groups[0].pod is None or not cluster.has_a_say(groups[0].pod))
        ):
            return self._place_replicas(request)
        if request.links and (refusal := uncountable_links(request)):
            return refusal
        task = Task(self._substrate, request, kept, done, avoid)
        if problem := task.interplay.problem():
            return Refusal(Reason.VOLUME_NOT_READY, problem)
        loads = [load for load, count in zip(task.loads, task.wanted, strict=True) for _ in range(count)]
        if loads and not (kept or is_admitted) and (refusal := self._strategy.turns_away(request, loads)):
            return node_shortage(task) or refusal
        if request.links and any(liked is not None for liked in task.liked):
            # The ways that seek locality pick nodes themselves, so they meet wishes only if given no other nodes.
            narrow = Task(self._substrate, request, kept, done, avoid).keep_to_best_liked()
            if isinstance(outcome := _Attempts(narrow, self._strategy, self._seeks_locality).run(), Embedding):
                return outcome
        return _Attempts(task, self._strategy, self._seeks_locality).run()

    def _place_replicas(self, request: Request) -> Embedding | Refusal:
        """The common case, in which one pass is exact. It does nothing whose cost grows with the pool."""
        group, ledger, strategy = request.groups[0], self._substrate.ledger, self._strategy
        load = Load(group.demand, group.demand)
        if group.replicas and (refusal := strategy.turns_away(request, [load] * group.replicas)):
            return node_shortage(Task(self._substrate, request, {}, (), ())) or refusal
        allowed = self._substrate.eligibility.admitted(group.constraints)
        name_of, limit, liked = self._substrate.name_of, request.max_per_node, self._substrate.liking(group)
        placements: dict[str, Placement] = {}
        held: dict[int, int] = {}
        try:
            for index in range(group.replicas):
                choice = (
                    strategy.choose(load, allowed) if liked is None else choose_liked(strategy, load, allowed, liked)
                )
                if choice is None:
                    break
                row, pattern, step = choice
                ledger.add(row, load)
                placements[f"{group.name}-{index}"] = Placement(name_of(row), load, pattern, step)
                if limit:
                    held[row] = held.get(row, 0) + 1
                    allowed[row] = held[row] < limit
            else:
                return Embedding(placements, _NO_RESERVATION)
        finally:
            for row in held:
                allowed[row] = True
        for placement in reversed(placements.values()):
            ledger.remove(ledger.rows[placement.node], load)
        task = Task(self._substrate, request, {}, (), ())
        return node_shortage(task) or _no_slot(task, 0)


class _Attempts:
    """The ways to place one request, and what stood in their way."""

    def __init__(self, task: Task, strategy: Strategy, seeks_locality: bool) -> None:
        self._task = task
        self._draft = Draft(task, strategy)
        self._seeks_locality = seeks_locality and bool(task.traffic)
        self._order = list(task.hardest_first)
        self._routing = Budget(ROUTING_STEPS)
        self._blocked: Refusal | None = None
        self._routing_was_exact = True

    def run(self) -> Embedding | Refusal:
        try:
            return self._try_each_way()
        finally:
            self._draft.leave_cluster()

    def _try_each_way(self) -> Embedding | Refusal:
        task = self._task
        if (task.traffic or task.interplay.has_relations) and (refusal := self._proof()):
            return refusal
        retries = Budget(min(RETRY_PASSES * (4 + sum(task.wanted)) * steps_per_choice(task), MAX_RETRY_STEPS))
        for number, way in enumerate(self._ways()):
            self._draft.budget = retries
            with suppress(OutOfWork):
                if way() and (embedding := self._finish()):
                    return embedding
            self._draft.undo()
            if self._blocked and not self._seeks_locality:
                return self._blocked
            if number == 0 and not task.traffic and (refusal := self._proof()):
                return refusal
        self._draft.budget = None
        return self._search()

    def _proof(self) -> Refusal | None:
        task = self._task
        return node_shortage(task) or (
            network_shortage(task, with_fabric=self._seeks_locality) if task.traffic else None
        )

    def _ways(self) -> Iterator[Callable[[], bool]]:
        if not self._seeks_locality or not self._order:
            yield self._first_pass
        else:
            scarce, locality = scarcity(self._task), Locality(self._draft)
            ways: list[tuple[int, Callable[[], bool]]] = [(0, self._first_pass)]
            if self._task.limit > 1:
                ways.append((-1 if scarce.nics else 1, locality.by_node))
            if self._task.fabric:
                share_nodes = scarce.nics and self._task.limit > 1
                ways.append((-2 if scarce.uplinks else 2, partial(locality.by_leaf, share_nodes=share_nodes)))
            yield from (way for _, way in sorted(ways, key=lambda each: each[0]))
        for _ in range(min(REORDERINGS, len(self._order) - 1)):
            if not self._blocked:
                yield self._one_pass

    def _one_pass(self) -> bool:
        """A group that finds no node goes first in the next pass."""
        stuck = self._draft.put_in_order(self._order)
        if stuck is not None:
            self._order.remove(stuck)
            self._order.insert(0, stuck)
        return stuck is None

    def _first_pass(self) -> bool:
        """Algorithm 3 itself always runs to its end."""
        self._draft.budget = None
        return self._one_pass()

    def _finish(self) -> Embedding | None:
        """Reserve the network for a draft that has every VM."""
        draft, task = self._draft, self._task
        if not task.traffic:
            return Embedding(draft.placements(), _NO_RESERVATION)
        if not all(map(draft.nic_suffices, draft.on_node)) or (routes := self._route(draft.by_leaf())) is None:
            return None
        nics = {row: traffic for row, traffic in sorted(draft.nics.items()) if traffic}
        for row, traffic in nics.items():
            task.ledger.add(row, nic_load(traffic))
        task.fabric.charge(routes, 1)
        by_name = {task.substrate.name_of(row): traffic for row, traffic in nics.items()}
        return Embedding(draft.placements(), Reservation(by_name, routes))

    def _route(self, by_leaf: dict[int, Counts]) -> tuple[Route, ...] | None:
        routes = route(self._task.fabric, self._task.routed, by_leaf, self._routing)
        if not isinstance(routes, Blocked):
            return routes
        self._blocked = self._blocked or routes.refusal
        self._routing_was_exact &= routes.certain
        return None

    def _search(self) -> Embedding | Refusal:
        task, draft = self._task, self._draft
        budget = Budget(min(SEARCH_STEPS + SEARCH_STEPS_PER_VM * sum(task.wanted), MAX_SEARCH_STEPS))

        def routable(by_leaf: dict[int, Counts]) -> bool:
            budget.spend(10 + 2 * sum(map(len, by_leaf.values())))
            return self._route(by_leaf) is not None

        self._routing_was_exact = True
        search = Search(task, budget, routable if self._seeks_locality and task.fabric else None)
        try:
            if (found := search.run()) is None:
                return self._obstacle(search) if self._routing_was_exact else self._gave_up(search)
            for group in self._order:
                for row, counts in found.items():
                    if not all(draft.put_on(group, row) for _ in range(counts.get(group, 0))):
                        draft.undo()
                        return self._backtrack() or self._blocked or _no_slot(task, group)
            self._routing = Budget(ROUTING_STEPS)
            if embedding := self._finish():
                return embedding
            draft.undo()
            return self._obstacle(search)
        except OutOfWork:
            draft.undo()
            return self._gave_up(search)

    def _backtrack(self) -> Embedding | Refusal | None:
        """The search knows only room, so what it finds can break a rule. None if no such rule is in the way."""
        task, draft = self._task, self._draft
        pods = task.interplay.pods.values()
        one_pass_is_exact = len(self._order) == 1 and not task.traffic and all(len(p.relations.hard) < 2 for p in pods)
        if pods and not one_pass_is_exact and sum(task.wanted) <= MOST_VMS:
            draft.budget, self._routing = Budget(BACKTRACKING_STEPS), Budget(ROUTING_STEPS)
            with suppress(OutOfWork):
                if embedding := Backtracking(draft, self._finish).run():
                    return embedding
            draft.undo()
        return self._blocked or (draft.impasse and _ruled_out(task, draft.impasse))

    def _obstacle(self, search: Search) -> Refusal:
        """What stopped the placement that got furthest."""
        task = self._task
        if self._blocked:
            return self._blocked
        if search.full_leaf:
            return full_leaf(task, *search.full_leaf)
        if search.full_nic:
            return full_nic(task, *search.full_nic)
        if not self._order:
            return Refusal(Reason.SEARCH_LIMIT, "Its links could not be checked where its VMs now run.")
        return Refusal(
            Reason.INSUFFICIENT_RESOURCES,
            f"No way was found to fit all the VMs of {names_of(task, self._order)} in the room that is free: "
            f"{scarcest_resource(task.now, self._order[0])}.",
        )

    def _gave_up(self, search: Search) -> Refusal:
        obstacle = self._obstacle(search).message
        return Refusal(Reason.SEARCH_LIMIT, f"{obstacle[:-1]}; the search for another placement reached its limit.")


def _ruled_out(task: Task, impasse: Impasse) -> Refusal:
    name, rules = task.groups[impasse.group].name, listed(impasse.rules)
    closing = f"{rules} {'rule' if len(impasse.rules) > 1 else 'rules'} out every node that has room"
    if not impasse.placed:
        return Refusal(Reason.NO_ELIGIBLE_NODE, f"No node is eligible for VM group {name}: {closing}.")
    placed = f"{impasse.placed} of {counted(sum(task.wanted), 'VM')}"
    return Refusal(Reason.TOO_FEW_NODES, f"Only {placed} could be placed: for the next of VM group {name}, {closing}.")


def _no_slot(task: Task, group: int) -> Refusal:
    return Refusal(
        Reason.NO_SLOT,
        f"VM group {task.groups[group].name} ({describe_shape(task.request.shape(task.groups[group]))[:300]}) "
        "has room but no open slot in the plan, and Strict admission does not borrow one.",
    )
