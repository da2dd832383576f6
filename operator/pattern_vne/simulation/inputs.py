"""The files of one command, read and checked against each other."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias

from pattern_vne.files.history import read_history_and_workload
from pattern_vne.files.nodes import read_nodes_and_notes
from pattern_vne.files.policy import read_plan, read_policy
from pattern_vne.files.requests import read_requests
from pattern_vne.files.workload import Scope, Workload
from pattern_vne.model.errors import InputError
from pattern_vne.model.history import History
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.model.node import CORDONED, NOT_READY, UNREACHABLE, Node
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.resources import BANDWIDTH, UNLIMITED_IF_UNSTATED, total_of
from pattern_vne.model.wording import count, listing

Say: TypeAlias = Callable[[str], None]


@dataclass
class Inputs:
    policy: Policy
    nodes: list[Node]
    """The pool, less what its DaemonSet and static pods take."""
    offered: frozenset[str]
    """By any node of the file, in the pool or not."""
    scope: Scope
    workload: Workload = field(default_factory=Workload)
    history: History = field(default_factory=History)
    plan: Plan | None = None
    notes: list[str] = field(default_factory=list)

    def make_plan(self, *, now: float, say: Say) -> Plan:
        say("loading the solvers")
        from pattern_vne.planning.planner import make_plan  # slow to import, and a run of baselines never needs it

        return make_plan(self.nodes, self.history, self.policy, now=now, progress=say)


def load_for_planning(nodes: Path, history: Path, policy: Path | None, admission: str | None, say: Say) -> Inputs:
    inputs = _load_pool(nodes, policy, admission, say)
    past = _load_history(inputs, history, say)
    inputs.notes += past.notes
    _shrink_nodes(inputs, past)
    return inputs


def load_for_simulation(
    nodes: Path,
    requests: Path,
    history: Path | None,
    plan: Path | None,
    policy: Path | None,
    admission: str | None,
    say: Say,
) -> Inputs:
    inputs = _load_pool(nodes, policy, admission, say)
    say(f"reading {requests}")
    workload = inputs.workload = read_requests(requests, inputs.scope)
    if not any(request.size for request in workload.requests):
        raise InputError(" ".join([f"{requests}: holds no VM to place.", *workload.notes]))
    inputs.notes += workload.notes
    for problem in _unoffered(inputs, workload):
        if not workload.pod_names:
            raise InputError(problem)
        inputs.notes.append(f"{problem}.")  # a real cluster has pods that wait for a device it lacks
    if plan:
        _load_plan(inputs, plan, is_admission_chosen=bool(policy or admission))
    elif history == requests:
        inputs.history = History.of(workload.requests)
    elif history:
        _load_history(inputs, history, say)
    if inputs.history.weights and inputs.history.weights == History.of(workload.requests).weights:
        inputs.notes.append("The history is the very requests that are scored, which favours pattern and fgd.")
    _shrink_nodes(inputs, workload)
    if BANDWIDTH not in inputs.offered and _asks_for_bandwidth(workload):
        inputs.notes.append("No node offers a stated bandwidth, nor does the policy give one, so NICs are unlimited.")
    return inputs


def _load_pool(nodes_path: Path, policy_path: Path | None, admission: str | None, say: Say) -> Inputs:
    policy = read_policy(policy_path) if policy_path else Policy()
    if admission:
        policy = replace(policy, admission=Admission(admission))
    say(f"reading {nodes_path}")
    nodes, notes = read_nodes_and_notes(nodes_path)
    nodes = [policy.with_nic(_without_scheme(node)) for node in nodes]
    pool = [node for node in nodes if policy.selector.matches(node)]
    if not pool:
        raise InputError(
            f"{policy_path}: nodeSelector matches no node of {nodes_path}; in a CSV, a column label:KEY gives a label"
        )
    offered = frozenset(resource for node in nodes for resource, amount in node.capacity.items() if amount)
    others = {node.name for node in nodes} - {node.name for node in pool}
    inputs = Inputs(policy, pool, offered, Scope(policy.name, others), notes=notes)
    if others:
        inputs.notes.append(f"The policy's nodeSelector picks {len(pool):,} of {count(len(nodes), 'node')}.")
    if closed := [node.name for node in pool if {CORDONED, NOT_READY, UNREACHABLE} & set(node.taints)]:
        inputs.notes.append(f"Cordoned or not ready, and so closed to most VMs: {listing(closed)}.")
    return inputs


def _load_history(inputs: Inputs, path: Path, say: Say) -> Workload:
    say(f"reading {path}")
    inputs.history, workload = read_history_and_workload(path, inputs.scope)
    if not inputs.history.vms:
        raise InputError(f"{path}: the history is empty, so there is nothing to plan from")
    problems, known = _unoffered(inputs, workload), inputs.offered | UNLIMITED_IF_UNSTATED
    if problems and not any(known.issuperset(dict(shape)) for shape in inputs.history.by_shape()):
        raise InputError(problems[0])
    # The past may hold VMs for nodes that have gone; the rest of it is still worth planning from.
    inputs.notes += [f"{problem}; the plan leaves such VMs out." for problem in problems]
    return workload


def _load_plan(inputs: Inputs, path: Path, *, is_admission_chosen: bool) -> None:
    plan = inputs.plan = read_plan(path)
    if not is_admission_chosen:
        inputs.policy = replace(inputs.policy, admission=plan.admission)
    elif (plan.admission is Admission.SELECTIVE) != (inputs.policy.admission is Admission.SELECTIVE):
        inputs.notes.append(f"The plan was made for {plan.admission} admission, but runs as {inputs.policy.admission}.")


def _unoffered(inputs: Inputs, workload: Workload) -> list[str]:
    problems = []
    for resource, where in workload.first_use.items():
        if resource not in inputs.offered | UNLIMITED_IF_UNSTATED:
            offered = sorted(inputs.offered)
            close = get_close_matches(resource.lower(), [*offered, "replicas", "maxPerNode"], 1)
            close = close or [name for name in offered if name.endswith(f"/{resource}")]
            hint = f"is {close[0]} meant?" if close else f"they offer {listing(offered, 8)}"
            problems.append(f"{where}: no node offers the resource {resource[:80]!r} ({hint})")
    return problems


def _asks_for_bandwidth(workload: Workload) -> bool:
    return BANDWIDTH in workload.first_use or any(link.bandwidth for each in workload.requests for link in each.links)


def _without_scheme(node: Node) -> Node:
    """A replay starts from empty nodes, and an empty node has no scheme."""
    return replace(node, labels={key: value for key, value in node.labels.items() if key != SCHEME_LABEL})


def _shrink_nodes(inputs: Inputs, workload: Workload) -> None:
    pods = 0
    for index, node in enumerate(inputs.nodes):
        if demands := workload.overhead.get(node.name):
            taken = total_of(map(dict, demands))
            left = {resource: max(amount - taken.get(resource, 0), 0) for resource, amount in node.capacity.items()}
            inputs.nodes[index] = replace(node, capacity=left)
            pods += len(demands)
    if pods:
        inputs.notes.append(f"Took {count(pods, 'DaemonSet or static pod')} off the capacity of the nodes.")
    strays = workload.overhead.keys() - {node.name for node in inputs.nodes} - {*inputs.scope.other_nodes, ""}
    if strays:
        inputs.notes.append(f"Ignored DaemonSet and static pods of nodes not in the file: {listing(sorted(strays))}.")
