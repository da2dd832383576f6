"""The files of one command, read and checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias

from pattern_vne.files import history, request_objects
from pattern_vne.files.manifests import Manifest
from pattern_vne.files.nodes import NodeList
from pattern_vne.files.policy import read_plan, read_policy
from pattern_vne.files.sources import Ask, Csv, read_sources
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


@dataclass(frozen=True)
class Files:
    nodes: Sequence[Path]
    requests: Sequence[Path] = ()
    history: Sequence[Path] = ()
    plan: Path | None = None
    policy: Path | None = None

    @property
    def paths(self) -> list[Path | None]:
        return [*self.nodes, *self.requests, *self.history, self.plan, self.policy]


@dataclass
class Inputs:
    policy: Policy
    nodes: list[Node]
    """The pool, less what its DaemonSet and static pods take."""
    offered: frozenset[str]
    """By any node of the file, in the pool or not."""
    scope: Scope
    other_nodes: list[Node]
    workload: Workload = field(default_factory=Workload)
    history: History = field(default_factory=History)
    plan: Plan | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def noun(self) -> str:
        return "pod" if self.workload.has_pods else "VM"

    def make_plan(self, *, now: float, say: Say) -> Plan:
        say("loading the solvers")
        from pattern_vne.planning.planner import make_plan  # slow to import, and a run of baselines never needs it

        return make_plan(self.nodes, self.history, self.policy, now=now, progress=say)


def load_for_planning(files: Files, admission: str | None, say: Say) -> Inputs:
    gatherer = history.HistoryGatherer(files.history)
    inputs = _load_pool(files, Ask(files.history, history.KINDS), gatherer.add, admission, say)
    inputs.workload = _take_history(inputs, gatherer, files.history)
    inputs.notes += inputs.workload.notes
    _shrink_nodes(inputs)
    return inputs


def load_for_simulation(files: Files, admission: str | None, say: Say) -> Inputs:
    gatherer = request_objects.Gatherer()
    inputs = _load_pool(files, Ask(files.requests, request_objects.KINDS), gatherer.add, admission, say)
    workload = inputs.workload = gatherer.finish(inputs.scope)
    if not any(request.size for request in workload.requests):
        raise InputError(" ".join([f"{_named(files.requests)}: holds no VM to place.", *workload.notes]))
    inputs.notes += workload.notes
    _shrink_nodes(inputs)
    for problem in _unoffered(inputs, workload):
        if not workload.has_pods:
            raise InputError(problem)
        inputs.notes.append(f"{problem}.")  # a real cluster has pods that wait for a device it lacks
    if files.plan:
        _load_plan(inputs, files.plan, is_admission_chosen=bool(files.policy or admission))
    elif files.history == files.requests:
        inputs.history = History.of(workload.requests)
    elif files.history:
        past = history.HistoryGatherer(files.history)
        for source in read_sources([Ask(files.history, history.KINDS)], [], say):
            past.add(source)
        _take_history(inputs, past, files.history)
    if inputs.history.weights and inputs.history.weights == History.of(workload.requests).weights:
        inputs.notes.append("The history is the very requests that are scored, which favours pattern and fgd.")
    if BANDWIDTH not in inputs.offered and _asks_for_bandwidth(workload):
        inputs.notes.append("No node offers a stated bandwidth, nor does the policy give one, so NICs are unlimited.")
    if workload.needs_cluster:
        _tell_cluster(inputs)
    return inputs


def _load_pool(
    files: Files, other: Ask, take: Callable[[Manifest | Csv], None], admission: str | None, say: Say
) -> Inputs:
    """The other flag's files are read in the same pass, into `take`: they may be the same dump, or the same pipe."""
    policy = read_policy(files.policy) if files.policy else Policy()
    if admission:
        policy = replace(policy, admission=Admission(admission))
    found, notes = NodeList(), list[str]()
    for source in read_sources([Ask(files.nodes, ["Node"]), other], notes, say):
        if source.kind == "Node":
            found.add_source(source, notes)
        else:
            take(source)
    nodes = [policy.with_nic(_without_scheme(node)) for node in found.checked(files.nodes)]
    pool = [node for node in nodes if policy.selector.matches(node)]
    if not pool:
        raise InputError(
            f"{files.policy}: nodeSelector matches no node of {_named(files.nodes)}; "
            "in a CSV, a column label:KEY gives a label"
        )
    offered = frozenset(resource for node in nodes for resource, amount in node.capacity.items() if amount)
    others = {node.name: node for node in nodes if not policy.selector.matches(node)}
    inputs = Inputs(policy, pool, offered, Scope(policy.name, others), list(others.values()), notes=notes)
    if others:
        inputs.notes.append(f"The policy's nodeSelector picks {len(pool):,} of {count(len(nodes), 'node')}.")
    if closed := [node.name for node in pool if {CORDONED, NOT_READY, UNREACHABLE} & set(node.taints)]:
        inputs.notes.append(f"Cordoned or not ready, and so closed to most pods: {listing(closed)}.")
    return inputs


def _named(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths))


def _take_history(inputs: Inputs, gatherer: history.HistoryGatherer, paths: Sequence[Path]) -> Workload:
    inputs.history, workload = gatherer.finish(inputs.scope)
    if not inputs.history.vms:
        raise InputError(f"{_named(paths)}: the history is empty, so there is nothing to plan from")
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


def _shrink_nodes(inputs: Inputs) -> None:
    workload, pods = inputs.workload, 0
    for index, node in enumerate(inputs.nodes):
        if daemons := [pod for pod in workload.on_every_node if pod.constraints.admits(node)]:
            workload.overhead.setdefault(node.name, []).extend(daemons)
        node, own = workload.cluster.with_devices(node), workload.overhead.get(node.name, [])
        inputs.offered |= {resource for resource, amount in node.capacity.items() if amount}
        taken = total_of(dict(pod.demand) for pod in own)
        left = {resource: max(amount - taken.get(resource, 0), 0) for resource, amount in node.capacity.items()}
        inputs.nodes[index] = replace(node, capacity=left)
        pods += len(own)
    if pods:
        inputs.notes.append(f"Took {count(pods, 'DaemonSet or static pod')} off the capacity of the nodes.")
    known = {node.name for node in (*inputs.nodes, *inputs.other_nodes)} | {""}
    if strays := workload.overhead.keys() - known:
        inputs.notes.append(f"Ignored DaemonSet and static pods of nodes not in the file: {listing(sorted(strays))}.")
    if strays := {node for node, _ in workload.today} - known:
        inputs.notes.append(f"Some pods are on nodes not in the file, and count as waiting: {listing(sorted(strays))}.")


def _tell_cluster(inputs: Inputs) -> None:
    """Of every node, and of the pods that no replay moves."""
    workload = inputs.workload
    for node in (*inputs.nodes, *inputs.other_nodes):
        workload.cluster.set_node(node)
        for pod in workload.overhead.get(node.name, ()):
            workload.cluster.add(node.name, pod)
    for name, pod in workload.elsewhere:
        workload.cluster.add(name, pod)
