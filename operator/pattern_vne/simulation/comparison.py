"""Every strategy on the same stream and the same nodes, and the figures by which they are compared."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from pattern_vne.model.embedding import Refusal
from pattern_vne.model.errors import InputError
from pattern_vne.model.history import Ask, History
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.request import Arrival, Request
from pattern_vne.model.wording import count, listing
from pattern_vne.placement.pool import Pool
from pattern_vne.simulation.inputs import Inputs, Say
from pattern_vne.simulation.replay import Replay, counted, replay
from pattern_vne.simulation.stream import Stream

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

    @property
    def ours(self) -> Run | None:
        return next((run for run in self.runs if run.strategy == OURS), None)

    @property
    def is_contested(self) -> bool:
        """Otherwise every strategy placed all that can be placed, and only the nodes in use tell them apart."""
        return any(run.first_refusal is not None for run in self.runs)

    @property
    def is_selective(self) -> bool:
        return self.ours is not None and self.policy.admission is Admission.SELECTIVE


def compare(inputs: Inputs, strategies: Sequence[str], *, replay_all: bool, say: Say) -> Comparison:
    inputs = replace(inputs, notes=list(inputs.notes))
    arrivals = [arrival for arrival in inputs.workload.arrivals if arrival.request.size]
    skipped = 0
    if inputs.plan:
        inputs.history = History({Ask(each.shape, 1, None): each.share for each in inputs.plan.patterns})  # for fgd
    elif not inputs.history.weights:
        skipped = _learn_from_first_half(inputs, arrivals, strategies, replay_all)
    plan = _plan(inputs, say) if OURS in strategies else None
    stream = Stream(arrivals[skipped:], inputs.nodes)
    replays = {name: _replay(name, inputs, plan, stream, say) for name in strategies}
    never_fit = _never_fit(inputs, stream, replays.values(), say)
    runs = [_score(name, each, stream, never_fit) for name, each in replays.items()]
    notes = [*inputs.notes, *(plan.notes if plan else ())]
    return Comparison(inputs.policy, len(inputs.nodes), stream, skipped, never_fit, plan, runs, notes)


def _learn_from_first_half(inputs: Inputs, arrivals: list[Arrival], strategies: Sequence[str], replay_all: bool) -> int:
    """Returns how many requests are to be left out of the replay."""
    half = len(arrivals) // 2
    inputs.history = History.of(arrival.request for arrival in arrivals[:half])
    first = f"No history was given, so the first {half:,} of {count(len(arrivals), 'request')} served as history"
    if not half:
        inputs.notes.insert(0, "No history was given, and one request is too few to plan from.")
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
    own_plan = plan if strategy == OURS else None
    pool = Pool(inputs.policy, inputs.nodes, plan=own_plan, strategy=strategy, history=inputs.history)
    return replay(
        pool, stream.arrivals, stream.resources, busiest=stream.busiest, say=lambda step: say(f"{strategy}, {step}")
    )


def _never_fit(inputs: Inputs, stream: Stream, replays: Collection[Replay], say: Say) -> frozenset[int]:
    """Requests that even the empty pool refuses. Each would end every headroom at the same point, and hide the rest."""
    say("checking what was refused")
    empty = Pool(replace(inputs.policy, admission=Admission.OPEN), inputs.nodes, strategy="first-fit")
    inputs.notes += empty.network_problems()
    refusals: dict[Request, Refusal | None] = {}
    positions = []
    for position in sorted(set.intersection(*(set(each.refusals) for each in replays))):
        request = stream.arrivals[position].request
        if request not in refusals:
            outcome = empty.place(request)
            refusals[request] = outcome if isinstance(outcome, Refusal) else None
            if not isinstance(outcome, Refusal):
                empty.release(outcome)
        if refusals[request]:
            positions.append(position)
    if positions:
        names = [stream.arrivals[position].request.name for position in positions]
        why = next(refusal for refusal in refusals.values() if refusal)
        inputs.notes.append(
            f"Even the empty pool refuses {count(len(names), 'request')} ({listing(names)}), which headroom "
            f"passes over. For {names[0]}: {why.message.rstrip('.')}."
        )
    return frozenset(positions)


def _score(strategy: str, result: Replay, stream: Stream, never_fit: Collection[int]) -> Run:
    first_refusal = next((position for position in result.refusals if position not in never_fit), None)
    before = enumerate(stream.arrivals[:first_refusal])
    placed = stream.shapes_except(result.refusals)
    shares = [result.utilization[resource] for resource in counted(stream.resources)]
    full = stream.full_nodes(result.nodes)
    return Run(
        strategy=strategy,
        replay=result,
        first_refusal=first_refusal,
        headroom=sum(arrival.request.size for position, arrival in before if position not in never_fit),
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
