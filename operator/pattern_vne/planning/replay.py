"""Replay before publishing: history is drawn into streams, and placed by the operator's own code under each rule."""

import heapq
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from pattern_vne.model.embedding import Embedding, Reason, Refusal
from pattern_vne.model.history import History
from pattern_vne.model.node import Node
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Network, Objective, Policy
from pattern_vne.model.request import Request, VmGroup
from pattern_vne.model.resources import PODS
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.pool import Pool
from pattern_vne.placement.strategies.rules import BEST_FIT, FIRST_FIT, RULES
from pattern_vne.planning.problem import Deadline

_MOST_VMS = 5000  # that the replayed pool holds; a larger one is sampled
_VMS_PER_RULE = 20_000
_FEWEST_STREAMS, _MOST_STREAMS = 3, 40
_MOST_SHORT_STREAMS = 120  # on a few nodes a stream is cheap, and much of its score is luck
_NEGLIGIBLE = 0.002
_SMALL_POOL = 64
_WORTH_SPREADING = 1.005
_RARE = 0.02  # of the requests
_CHURN_LOAD = 0.6
_CHURN_VMS = 4000
_SPREAD_ALLOWED = 1.025
"""Under churn a rule may keep this much more capacity in use than first fit or best fit before it is marked down."""


class Way(NamedTuple):
    rule: str
    width: int = 0


def replay(
    plan: Plan, nodes: Sequence[Node], history: History, policy: Policy, fill: float, deadline: Deadline
) -> Plan:
    """The plan with each rule's score and the winner, if time allows. `fill` VMs take all of the scarcest resource."""
    sample = _sample(nodes, min(1.0, _MOST_VMS / fill))
    part = len(sample) / len(nodes)
    trial = _Trial(sample, history, replace(policy, network=Network()), fill * part)
    if not trial.requests:
        return plan
    suited = [name for name, rule in RULES.items() if len(plan.node_classes) > 1 or not rule.needs_classes]
    pool = cache(lambda way: Pool(trial.policy, sample, plan=replace(plan, rule=way.rule, width=way.width)))
    budget = _VMS_PER_RULE / (3 if policy.admission is Admission.SELECTIVE else 1)  # its rules differ less
    streams = int(np.clip(budget / trial.stream_vms, _FEWEST_STREAMS, _MOST_STREAMS))
    streams = max(streams, int(min(budget / 3 / trial.stream_vms, _MOST_SHORT_STREAMS)))
    score = cache(lambda way, seed: trial.score(pool(way), seed))
    spread = cache(lambda way: trial.spread(pool(way)))

    def ranked(width: int) -> dict[Way, float]:
        marks = {Way(rule, width): 1.0 for rule in (*suited, BEST_FIT, FIRST_FIT)}
        scores = _race(marks, score, streams, deadline)
        while scores and not width and policy.admission is not Admission.SELECTIVE and not deadline.passed:
            leader = next(iter(scores))
            allowed = _SPREAD_ALLOWED * min(spread(Way(BEST_FIT)), spread(Way(FIRST_FIT)))
            if marks[leader] < 1 or spread(leader) <= allowed:
                break
            marks[leader] = (allowed / spread(leader)) ** 0.5
            scores = _race(marks, score, streams, deadline) or scores
        return scores

    scores = ranked(trial.width if len(nodes) <= _SMALL_POOL else 0)
    if scores and (wide := next(iter(scores))).width:  # it keeps more nodes in use, so it must earn its place
        final = _race({Way(wide.rule): _WORTH_SPREADING, wide: 1}, score, streams, deadline)
        scores = scores if next(iter(final), wide) == wide else ranked(0) or scores
    winner = next(iter(scores), Way(plan.rule))
    is_share = policy.admission is Admission.SELECTIVE and policy.maximize is Objective.UTILIZATION
    by_rule = {way.rule: value if is_share else value / part for way, value in scores.items()}
    return replace(plan, rule=winner.rule, width=winner.width, scores=by_rule)


def _race(
    marks: dict[Way, float], score: Callable[[Way, int], float], streams: int, deadline: Deadline
) -> dict[Way, float]:
    """All rules see the same streams. One drops out once it is unlikely to beat the leader by anything that matters."""
    running: dict[Way, list[float]] = {rule: [] for rule in marks}
    behind: dict[Way, tuple[Way, float]] = {}
    means: dict[Way, float] = {}
    for seed in range(streams):
        latest = {rule: marks[rule] * score(rule, seed) for rule in running if not deadline.passed}
        if len(latest) < len(running):
            break
        for rule, value in latest.items():
            running[rule].append(value)
        means = {rule: fmean(values) for rule, values in running.items()}
        leader = max(means, key=means.__getitem__)
        if seed + 1 < min(_FEWEST_STREAMS + min(streams, _MOST_STREAMS) // 5, streams):
            continue
        for rule in [rule for rule in running if rule != leader]:
            lead = np.subtract(running[rule], running[leader])
            if lead.mean() + 2 * lead.std(ddof=1) / len(lead) ** 0.5 <= _NEGLIGIBLE * means[leader]:
                behind[rule] = leader, means[rule] / means[leader] if means[leader] else 1.0
                del running[rule], means[rule]
        if len(running) == 1:
            break
    for rule, (leader, ratio) in reversed(behind.items()):  # on the streams that they shared
        means[rule] = ratio * means[leader]
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def _sample(nodes: Sequence[Node], part: float) -> list[Node]:
    """Evenly from each kind, in their own order, and with nothing but their capacity."""
    by_kind = sorted(range(len(nodes)), key=lambda at: sorted(nodes[at].capacity.items()))
    count = min(max(round(len(nodes) * part), 16), len(nodes))
    chosen = sorted(by_kind[(2 * at + 1) * len(nodes) // (2 * count)] for at in range(count))
    return [Node(f"n{at}", nodes[at].capacity) for at in chosen]


def _width(requests: Sequence[Request], weights: Sequence[float], nodes: int) -> int:
    """How many nodes to keep room on: those that all but the rarest requests need, and one to spare. 0 for no need."""
    needs = [-(-each.size // (each.max_per_node or each.size)) for each in requests]
    widest = int(np.quantile(needs, 1 - _RARE, weights=weights, method="inverted_cdf")) if needs else 1
    return widest + (widest + 1 < nodes) if widest > 1 else 0


class _Trial:
    def __init__(self, nodes: list[Node], history: History, policy: Policy, fill: float) -> None:
        self.policy = policy
        self._is_selective = policy.admission is Admission.SELECTIVE
        if not self._is_selective:
            self.policy = replace(policy, admission=Admission.OPEN)  # Strict has no rule, but its plan may outlive it
        self._fill = min(fill, 4 * _MOST_VMS)
        self.stream_vms = self._fill * (min(policy.overload, 4) if self._is_selective else 1.25)
        ledger = Ledger()
        for node in nodes:
            ledger.set_node(node)
        self.requests, weights = [], []
        for ask, weight in history.weights.items():
            if homes := int(ledger.fits(ask.shape).sum()):
                # A request that is large for the pool would end every rule's run alike, so it comes in parts.
                # One that needs many nodes stays whole if it can, as rules differ in how many they leave it.
                most = max(int(self._fill / (8 if ask.max_per_node and len(nodes) <= _SMALL_POOL else 50)), 1)
                replicas = min(ask.replicas, most, homes * (ask.max_per_node or ask.replicas))
                self.requests.append(Request("", (VmGroup("vm", replicas, ask.shape),), (), ask.max_per_node))
                weights.append(weight * ask.replicas / replicas)
        self.width = _width(self.requests, weights, len(nodes))
        self._cumulative = list(accumulate(weights))
        self._mean_size = float(np.average([each.size for each in self.requests], weights=weights)) if weights else 1
        capacity = ledger.capacity * ledger.limited() * np.array([name != PODS for name in ledger.resources])
        self._node_sizes = (capacity / np.maximum(capacity.sum(axis=0, dtype=np.float64), 1)).sum(axis=1)

    def _draws(self, seed: int) -> Iterator[Request]:
        generator = random.Random(seed)
        while True:
            yield from generator.choices(self.requests, cum_weights=self._cumulative, k=256)

    def score(self, pool: Pool, seed: int) -> float:
        """VMs placed before the first refusal; for Selective, its objective at the end of an overload."""
        placed: list[Embedding] = []
        hopeless: set[int] = set()  # room only shrinks, and explaining a refusal costs more than placing
        for request in islice(self._draws(seed), int(self.stream_vms / self._mean_size) + 2):
            if id(request) in hopeless:
                continue
            if not isinstance(outcome := pool.place(request), Refusal):
                placed.append(outcome)
            elif not self._is_selective:
                break
            elif outcome.reason is not Reason.SHARE_USED:
                hopeless.add(id(request))
        score = float(sum(len(each.placements) for each in placed))
        if self._is_selective and self.policy.maximize is Objective.UTILIZATION:
            usage = pool.usage()
            counted = [name for name in usage.capacity if name != PODS] or list(usage.capacity)
            weights = [self.policy.weights.get(name, 0.0) for name in counted]
            parts = [usage.used[name] / usage.capacity[name] for name in counted]
            score = fmean(parts, weights if any(weights) else None) if parts else 0.0
        for embedding in placed:
            pool.release(embedding)
        return score

    def spread(self, pool: Pool) -> float:
        """The capacity that stays in use while requests come and go. A rule that fills well may scatter."""
        lifetime = _CHURN_LOAD * self._fill / self._mean_size
        steps = int(min(20 * lifetime, max(_CHURN_VMS / self._mean_size, 3 * lifetime))) + 8
        generator, in_use = random.Random(0), []
        leaving: list[tuple[float, int, Embedding]] = []
        for step, request in enumerate(islice(self._draws(-1), steps)):
            while leaving and leaving[0][0] <= step:
                pool.release(heapq.heappop(leaving)[2])
            end = step + generator.expovariate(1 / lifetime)
            if not isinstance(outcome := pool.place(request), Refusal):
                heapq.heappush(leaving, (end, step, outcome))
            if step >= 2 * lifetime and step % 4 == 0:
                in_use.append(float(self._node_sizes @ np.array(pool.ledger.vms, dtype=np.bool_)))
        for *_, embedding in leaving:
            pool.release(embedding)
        return fmean(in_use)
