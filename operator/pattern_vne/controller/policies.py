"""What the operator writes about pools: each node's scheme label, and each policy's Ready condition."""

from collections import Counter
from functools import partial

from pattern_vne.controller.history import Histories
from pattern_vne.controller.state.pools import PolicyState
from pattern_vne.controller.state.state import State
from pattern_vne.controller.writer import Writer
from pattern_vne.kube.client import Api
from pattern_vne.kube.conditions import Verdict, apply_policy_status, conditions_of, find_condition
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.nodes import set_scheme_label
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.resources import Json

_MANAGER = "pattern-vne-operator"


class PolicyWriter:
    def __init__(self, api: Api, state: State, writer: Writer, histories: Histories) -> None:
        self._api = api
        self._state = state
        self._pools = state.pools
        self._writer = writer
        self._histories = histories
        self._reported_on: object = None

    def flush(self) -> None:
        for node in filter(self._is_mislabelled, self._pools.take_relabelled()):
            self._writer.submit("label", node, partial(self._label, node))
        inputs = (
            self._pools.epoch,
            [each.version for each in self._pools.policies.values()],
            dict(self._histories.problems),
        )
        if inputs != self._reported_on:
            self._reported_on = inputs
            for name in self._pools.policies:
                self._writer.submit("policy status", name, partial(self._report, name))

    def _scheme(self, node: str) -> str | None:
        pool = self._pools.pool_of(node)
        return pool.scheme_of(node) if pool else None

    def _is_mislabelled(self, node: str) -> bool:
        return node in self._pools.nodes and self._pools.nodes[node].labels.get(SCHEME_LABEL) != self._scheme(node)

    async def _label(self, node: str) -> None:
        if self._is_mislabelled(node):
            await set_scheme_label(self._api, node, self._scheme(node))

    async def _report(self, name: str) -> None:
        state = self._pools.policies.get(name)
        if state is None:
            return
        nodes = len(state.pool.ledger.rows) if state.pool else 0
        conditions = conditions_of([("Ready", self.verdict(state))], state.generation, state.status)
        status: Json = {"observedGeneration": state.generation, "nodes": nodes}
        if conditions == [find_condition(state.status, "Ready")] and status.items() <= state.status.items():
            return
        try:
            reply = await apply_policy_status(self._api, name, state.uid, _MANAGER, status | {"conditions": conditions})
        except ApiError as error:
            if error.code not in (404, 409):
                raise
        else:
            self._state.see_policy(reply)

    def verdict(self, state: PolicyState) -> Verdict:
        if state.pool is None:
            return Verdict(False, "InvalidSpec", state.spec_problem)
        selected_by, members = self._pools.selected_by, state.pool.ledger.rows
        lost_to = Counter(each[0] for each in selected_by.values() if state.name in each[1:])
        problems = {
            "PoolsOverlap": [
                f"{count} of its nodes belong to the older policy {other}" for other, count in lost_to.items()
            ],
            "NoNodes": [] if members or lost_to else ["nodeSelector matches no node"],
            "PlanUnreadable": [f"placing without a plan: {state.plan_problem}"] if state.plan_problem else [],
            "HistoryUnreadable": [self._histories.problems[state.name]]
            if state.name in self._histories.problems
            else [],
            "BadNodeBandwidth": [text for node, text in self._pools.node_problems.items() if node in members][:3],
            "DevicesUncounted": self._pools.cluster.problems()[:3],
            "FabricIncomplete": state.pool.network_problems(),
        }
        if found := {reason: messages for reason, messages in problems.items() if messages}:
            return Verdict(False, next(iter(found)), "; ".join(text for each in found.values() for text in each))
        return Verdict(
            True, "Placing", "placing by its plan" if state.plan else "placing without a plan until one is made"
        )
