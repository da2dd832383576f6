"""Every strategy on the same stream and the same nodes, and the figures by which they are compared."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from pattern_vne.files.workload import OrdinaryPods
from pattern_vne.model.embedding import Refusal
from pattern_vne.model.errors import InputError
from pattern_vne.model.history import Ask, History
from pattern_vne.model.node import Node
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.request import Arrival, Request
from pattern_vne.model.wording import count, listing
from pattern_vne.simulation.fewest_nodes import MOST_PODS, fewest_nodes, in_order_of_need
from pattern_vne.simulation.inputs import Inputs, Say
from pattern_vne.simulation.placer import placing
from pattern_vne.simulation.replay import Replay, counted, replay
from pattern_vne.simulation.stream import Stream
from pattern_vne.simulation.today import Today, measure_today

OURS = "pattern"


@dataclass(frozen=True)
class Run:
    strategy: str
    replay: Replay
    first_refusal: int | None
    """Its position in the stream, requests that could never fit aside."""
    headroom: int
    accepted: int
    acceptance_by_size: Mapping[str, float]
    utilization: float
    full_nodes: frozenset[str]
    stranded: Mapping[str, float]
    """By resource, the share of the pool that is free on full nodes."""
    nodes_needed: int | None = None
    """The fewest that were found on which it places as many. It is sought only for pods, if it placed them all."""

    @property
    def refusals_by_reason(self) -> dict[str, int]:
        return dict(Counter(refusal.reason.value for refusal in self.replay.refusals.values()).most_common())


@dataclass(frozen=True)
class Comparison:
    policy: Policy
    nodes: int
    stream: Stream
    skipped: int
    """How many requests came before the stream, and served only as history."""
    never_fit: frozenset[int]
    plan: Plan | None
    runs: list[Run]
    notes: list[str]
    today: Today | None = None
    noun: str = "VM"
    """What the user calls the things that are placed."""

    @property
    def ours(self) -> Run | None:
        return next((run for run in self.runs if run.strategy == OURS), None)

    @property
    def is_contested(self) -> bool:
        """Otherwise there was room for all, and the nodes in use tell strategies apart, though a weak one refused."""
        complete = [run for run in self.runs if run.first_refusal is None]
        if not complete or (self.ours and self.ours.first_refusal is not None):
            return True
        return len(complete) == 1 < len(self.runs) and not self.today

    @property
    def is_selective(self) -> bool:
        return self.ours is not None and self.policy.admission is Admission.SELECTIVE


def compare(inputs: Inputs, strategies: Sequence[str], *, replay_all: bool, say: Say) -> Comparison:
    inputs = replace(inputs, notes=list(inputs.notes))
    arrivals = [arrival for arrival in inputs.workload.arrivals if arrival.request.size]
    skipped, replay_all = 0, replay_all or inputs.workload.has_pods  # half a cluster on all its nodes says nothing
    if inputs.plan:
        inputs.history = History({Ask(each.shape, 1, None): each.share for each in inputs.plan.patterns})  # for fgd
    elif not inputs.history.weights:
        skipped = _learn_from_first_half(inputs, arrivals, strategies, replay_all)
    plan = _plan(inputs, say) if OURS in strategies else None
    stream = Stream(arrivals[skipped:], inputs.nodes)
    replays = {name: _replay(name, inputs, plan, stream, say) for name in strategies}
    never_fit = _never_fit(inputs, stream, replays.values(), say)
    runs = [_score(name, each, stream, never_fit) for name, each in replays.items()]
    if inputs.workload.has_pods:
        runs = _with_nodes_needed(runs, inputs, plan, stream, say)
    today = measure_today(inputs.workload.today, inputs.nodes, stream)
    notes = [*inputs.notes, *(plan.notes if plan else ())]
    return Comparison(
        inputs.policy, len(inputs.nodes), stream, skipped, never_fit, plan, runs, notes, today, inputs.noun
    )


def _learn_from_first_half(inputs: Inputs, arrivals: list[Arrival], strategies: Sequence[str], replay_all: bool) -> int:
    """Returns how many requests are to be left out of the replay."""
    half = len(arrivals) // 2
    inputs.history = History.of(arrival.request for arrival in arrivals[:half])
    first = f"No history was given, so the first {half:,} of {count(len(arrivals), 'request')} served as history"
    if not half:
        inputs.notes.insert(0, "No history was given, and one request is too few to plan from.")
    elif inputs.workload.has_pods:
        if {OURS, "fgd"} & set(strategies):
            inputs.notes.insert(0, "No history was given, so the older half of the workloads served as one.")
    elif not replay_all:
        rest = len(arrivals) - half
        inputs.notes.insert(0, f"{first}, and every strategy is scored on the other {rest:,}, from empty nodes.")
    elif {OURS, "fgd"} & set(strategies):
        inputs.notes.insert(0, f"{first}; all are replayed, those included.")
    return 0 if replay_all else half


def _plan(inputs: Inputs, say: Say) -> Plan | None:
    if inputs.plan or not inputs.history.weights:
        return inputs.plan
    try:
        return inputs.make_plan(now=inputs.history.updated, say=lambda step: say(f"planning: {step}"))
    except InputError as error:  # the operator too carries on without a plan
        inputs.notes.append(f"pattern ran without a plan, since {error}.")
        return None


def _replay(strategy: str, inputs: Inputs, plan: Plan | None, stream: Stream, say: Say) -> Replay:
    with placing(inputs, strategy, plan if strategy == OURS else None) as placer:
        return replay(
            placer,
            stream.arrivals,
            stream.resources,
            busiest=stream.busiest,
            say=lambda step: say(f"{strategy}, {step}"),
        )


def _with_nodes_needed(runs: list[Run], inputs: Inputs, plan: Plan | None, stream: Stream, say: Say) -> list[Run]:
    complete = [run for run in runs if run.first_refusal is None and run.accepted]
    if not complete or stream.vms > MOST_PODS:
        inputs.notes += [f"Above {MOST_PODS:,} pods the nodes needed are not sought; `vne advise` finds them."] * bool(
            complete
        )
        return runs

    def places_all(run: Run, nodes: Sequence[Node]) -> bool:
        say(f"{run.strategy}, on {count(len(nodes), 'node')}")
        placed = 0
        with placing(inputs, run.strategy, plan if run.strategy == OURS else None, nodes) as placer:
            for position, arrival in enumerate(stream.arrivals):
                outcome = placer.place(arrival)
                placed += len(outcome.embedding.placements) if outcome.embedding else 0
                if outcome.refusal and position not in run.replay.refusals:
                    break
        return placed >= run.accepted

    ordered = in_order_of_need(inputs.nodes, min(complete, key=lambda run: run.replay.nodes_in_use).replay)
    needed = {run.strategy: fewest_nodes(ordered, run.replay, partial(places_all, run)) for run in complete}
    return [replace(run, nodes_needed=needed.get(run.strategy)) for run in runs]


def _never_fit(inputs: Inputs, stream: Stream, replays: Collection[Replay], say: Say) -> frozenset[int]:
    """Requests that even the empty pool refuses. Each would end every headroom at the same point, and hide the rest."""
    say("checking what was refused")
    refusals: dict[Request | int, Refusal | None] = {}
    positions = []
    with placing(replace(inputs, policy=replace(inputs.policy, admission=Admission.OPEN)), "first-fit", None) as empty:
        inputs.notes += empty.pool.network_problems()
        for position in sorted(set.intersection(*(set(each.refusals) for each in replays))):
            arrival = stream.arrivals[position]
            key = position if isinstance(arrival, OrdinaryPods) else arrival.request
            if key not in refusals:
                refusals[key] = empty.refusal_of(arrival)
            if refusals[key]:
                positions.append(position)
    if positions:
        names = [stream.arrivals[position].request.name for position in positions]
        why = next(refusal for refusal in refusals.values() if refusal)
        what = (
            f"some pods of {count(len(names), 'workload')}"
            if inputs.workload.has_pods
            else count(len(names), "request")
        )
        inputs.notes.append(
            f"Even the empty pool refuses {what} ({listing(names)}), which headroom "
            f"passes over. For {names[0]}: {why.message.rstrip('.')}."
        )
    return frozenset(positions)


def _score(strategy: str, result: Replay, stream: Stream, never_fit: Collection[int]) -> Run:
    first_refusal = next((position for position in result.refusals if position not in never_fit), None)
    placed = stream.shapes - result.refused
    shares = [result.utilization[resource] for resource in counted(stream.resources)]
    full = stream.full_nodes(result.nodes)
    return Run(
        strategy=strategy,
        replay=result,
        first_refusal=first_refusal,
        headroom=placed.total() if first_refusal is None else result.placed_before[first_refusal],
        accepted=placed.total(),
        acceptance_by_size={size.name: sum(placed[each] for each in size.shapes) / size.vms for size in stream.sizes},
        utilization=sum(shares) / len(shares) if shares else 0.0,
        full_nodes=full,
        stranded={
            name: sum(node.capacity.get(name, 0) - node.used.get(name, 0) for node in result.nodes if node.name in full)
            / stream.capacity[name]
            for name in counted(stream.resources)
        },
    )
