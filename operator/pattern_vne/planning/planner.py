"""From nodes and history to a plan: classes, patterns, schemes, quotas, and a replay to choose how to place."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pattern_vne.model.errors import InputError
from pattern_vne.model.history import Ask, History
from pattern_vne.model.node import Node
from pattern_vne.model.plan import Allowance, NodeClass, Pattern, Plan, Scheme, pattern_id, scheme_id
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.resources import BANDWIDTH, UNLIMITED_IF_UNSTATED, Shape
from pattern_vne.planning.column_generation import Relaxation, generate_columns, single_pattern_columns
from pattern_vne.planning.master import AtMix, Goal, UnderOverload
from pattern_vne.planning.node_classes import group_nodes
from pattern_vne.planning.problem import Column, Deadline, Problem
from pattern_vne.planning.quantization import Quantization, quantize
from pattern_vne.planning.quotas import slots_in, whole_quotas
from pattern_vne.planning.replay import replay
from pattern_vne.planning.selective import allowances, plan_for_overload
from pattern_vne.planning.stored_size import fit_to_store
from pattern_vne.planning.targets import shortfalls, with_targets

_RAREST = 1e-7  # of the VMs in the history; smaller shares would only trouble the solvers


def make_plan(
    nodes: Sequence[Node],
    history: History,
    policy: Policy,
    *,
    now: float,
    progress: Callable[[str], None] | None = None,
) -> Plan:
    """`nodes` are the pool's, less their DaemonSet pods. Within the deadline, equal input gives an equal plan."""
    deadline, report = Deadline(policy.planning_deadline), progress or (lambda _: None)
    nodes = [policy.with_nic(node) for node in nodes]
    classes = group_nodes(nodes)
    if not classes:
        raise InputError("the pool has no nodes to plan for")
    if not history.vms:
        raise InputError("there is no history to plan from")
    usable, unfit = _usable(history, classes)

    report("Learning patterns")
    patterns = quantize(usable.by_shape(), classes, policy.threshold, policy.max_patterns, deadline.part(0.3))
    problem = Problem.of(list(patterns.counts), list(patterns.counts.values()), classes)
    report(f"Generating schemes for {len(patterns.counts)} patterns")
    solving = deadline.part(0.7)
    plan = _solve(problem, patterns, classes, policy, solving, now)
    is_late = solving.passed
    report("Replaying history")
    plan = replay(plan, nodes, usable, policy, problem.fill, deadline)

    notes = [*_remarks(patterns, policy, unfit), *plan.notes]
    if is_late or deadline.passed:
        notes.append(
            f"Planning reached its deadline of {policy.planning_deadline:g}s, so this is the best plan found by then, "
            f"{plan.gap:.1%} below the bound; raise planning.deadline for a better one."
        )
    scores = {rule: _short(score) for rule, score in plan.scores.items()}
    return fit_to_store(replace(plan, notes=tuple(notes), scores=scores))


def _usable(history: History, classes: Sequence[NodeClass]) -> tuple[History, float]:
    """The history that some class can hold, in a fixed order, and the part of its VMs that none can."""
    capacities = [dict(each.capacity) for each in classes]
    ignored = set() if any(BANDWIDTH in each for each in capacities) else {BANDWIDTH}

    def fits(shape: Shape, capacity: dict[str, int]) -> bool:
        return all(capacity.get(name, size * (name in UNLIMITED_IF_UNSTATED)) >= size for name, size in shape)

    weights: dict[Ask, float] = {}
    unfit, total = 0.0, history.vms
    for ask in sorted(history.weights, key=lambda ask: (ask.shape, ask.replicas, ask.max_per_node or 0)):
        shape, weight = tuple(each for each in ask.shape if each[0] not in ignored), history.weights[ask]
        if not any(fits(shape, capacity) for capacity in capacities):
            unfit += weight * ask.replicas / total
        elif shape and weight > 0:
            kept = ask._replace(shape=shape)
            weights[kept] = weights.get(kept, 0.0) + weight
    if not weights:
        raise InputError("no VM in the history fits any node of the pool")
    least = _RAREST * History(weights).vms
    usable = History({ask: max(weight, least) for ask, weight in weights.items()})
    usable.bound()
    return usable, unfit


def _solve(
    problem: Problem,
    patterns: Quantization,
    classes: Sequence[NodeClass],
    policy: Policy,
    deadline: Deadline,
    now: float,
) -> Plan:
    goal: Goal = AtMix(problem.share)
    is_selective, open_until = policy.admission is Admission.SELECTIVE, 1.0
    free = generate_columns(problem, goal, deadline.part(0.25 if is_selective else 0.7))
    if is_selective:
        goal, free, open_until = plan_for_overload(problem, policy, free, deadline.part(0.7))
    problem, relaxation = with_targets(problem, goal, free, policy.utilization_targets, deadline.part(0.7))
    quotas = whole_quotas(problem, goal, relaxation, deadline)
    bound = max(relaxation.proof.objective, relaxation.duals.objective, 1e-12)
    gap = max(1 - goal.achieved(slots_in(problem, quotas)) / bound, 0.0)
    schemes = {**dict.fromkeys(_spare_schemes(problem, relaxation, quotas), 0), **quotas}
    missed = shortfalls(problem, quotas or schemes, policy.utilization_targets)

    ids = [pattern_id(shape) for shape in patterns.counts]
    planned: Sequence[Allowance | None] = [None] * len(ids)
    if isinstance(goal, UnderOverload):
        planned = allowances(problem, goal, relaxation)
    return Plan(
        time=float(int(now)),
        patterns=tuple(map(Pattern, ids, patterns.counts, map(_short, problem.share), planned)),
        node_classes=tuple(classes),
        schemes=tuple(
            _scheme(column, schemes[column], classes, ids)
            for column in sorted(schemes, key=lambda column: (-schemes[column], column))
        ),
        bound=_short(bound),
        gap=_short(gap),
        threshold_met=patterns.diameter <= policy.threshold,
        targets_met=not missed,
        notes=(*missed[:16], *(_too_few_slots(problem, quotas, bound) if isinstance(goal, AtMix) else ())),
        admission=policy.admission,
        waste={name: _short(part) for name, part in patterns.waste.items()},
        open_until=open_until,
    )


def _too_few_slots(problem: Problem, quotas: Counter[Column], vms: float) -> list[str]:
    left_out = int(((slots_in(problem, quotas) == 0) & (vms * problem.share > 0.6)).sum())
    if not left_out:
        return []
    return [
        f"No way was found to give all {len(problem.share)} patterns a slot on so few nodes. The gap is wide because "
        f"of the {left_out} left without one; under Open admission such VMs still take any room."
    ]


def _spare_schemes(problem: Problem, relaxation: Relaxation, quotas: Counter[Column]) -> list[Column]:
    """With no quota, for patterns too rare to get a slot and for classes left idle: Strict could not use them else."""
    spare: list[Column] = []
    candidates = [*relaxation.quotas, *relaxation.columns, *single_pattern_columns(problem)]
    slots = slots_in(problem, quotas)
    for pattern in range(len(slots)):
        if not slots[pattern]:
            spare.append(next(column for column in candidates if column.slots[pattern]))
            slots = slots + np.array(spare[-1].slots)
    idle = set(range(len(problem.nodes))) - {column.node_class for column in (*quotas, *spare)}
    first_by_class = {column.node_class: column for column in reversed(candidates) if column.node_class in idle}
    return [*spare, *first_by_class.values()]


def _scheme(column: Column, quota: int, classes: Sequence[NodeClass], ids: Sequence[str]) -> Scheme:
    slots = {pattern: count for pattern, count in zip(ids, column.slots, strict=True) if count}
    node_class = classes[column.node_class].id
    return Scheme(scheme_id(node_class, slots), node_class, slots, quota)


def _remarks(patterns: Quantization, policy: Policy, unfit: float) -> list[str]:
    remarks = []
    if patterns.diameter > policy.threshold:
        remarks.append(
            f"With at most {policy.max_patterns} patterns the widest spans {patterns.diameter:.3g} of a node, "
            f"above the threshold of {policy.threshold:g}; rounding up to patterns adds at most "
            f"{max(patterns.waste.values(), default=0):.1%} to any resource."
        )
    if unfit:
        remarks.append(f"Left out the {100 * unfit:.2g}% of the history's VMs that fit no node of the pool.")
    return remarks


def _short(value: float) -> float:
    return float(f"{value:.6g}")
