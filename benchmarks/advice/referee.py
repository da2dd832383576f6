"""Replays advice from its JSON, and raises at the first thing that is not so. It shares no code with the search."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from benchmarks.advice.states import Offer, Replica, State
from pattern_vne.model.resources import CPU, MEMORY, PODS, Json

_UNREQUESTED = {CPU: 100, MEMORY: 200 << 20}


class Foul(Exception):
    pass


def _require(holds: object, claim: str) -> None:
    if not holds:
        raise Foul(claim)


def capacity_of(state: State, nodes: Iterable[str]) -> float:
    """The share of the pool that is on those nodes, as a mean over resources."""
    total, chosen = Counter[str](), Counter[str]()
    for capacity in state.nodes.values():
        total.update(capacity)
    for node in set(nodes):
        chosen.update(state.nodes[node])
    return fmean(chosen[name] / amount for name, amount in total.items() if amount and name != PODS)


def replay(state: State, advice: Json) -> float:
    """The capacity in use after the moves."""
    pods = {f"default/{pod.name}": pod for pod in state.pods}
    where = {key: pod.node for key, pod in pods.items() if pod.owner != "DaemonSet"}
    replicas, zones = Counter(pod.workload for pod in state.pods), set(state.zones.values())
    used = {node: Counter[str]() for node in state.nodes}
    weighed = {node: Counter[str]() for node in state.nodes}
    on_node, in_zone = Counter[tuple[str, str]](), Counter[tuple[str, str | None]]()

    def count(pod: Replica, node: str, change: int) -> None:
        used[node].update({name: change * amount for name, amount in {**pod.demand, PODS: 1}.items()})
        weighed[node].update({name: change * (pod.demand.get(name) or least) for name, least in _UNREQUESTED.items()})
        on_node[pod.workload, node] += change
        in_zone[pod.workload, state.zones.get(node)] += change

    for pod in state.pods:
        count(pod, pod.node, 1)
    _require(advice["nodes"]["today"] == len(set(where.values())), "nodes.today is the nodes in use")
    for number, move in enumerate(advice["moves"], 1):
        pod, source, target = pods[move["pod"]], move["from"], move["to"]
        may_move = pod.owner in ("ReplicaSet", "StatefulSet") and not pod.has_scratch
        _require(may_move, f"move {number} is of a pod that may move")
        _require(where[move["pod"]] == source != target, f"move {number} takes the pod from where it is")
        where[move["pod"]] = target
        count(pod, source, -1)
        least = min((in_zone[pod.workload, zone] for zone in zones), default=0)
        count(pod, target, 1)
        asked = {name: used[target][name] for name in (*pod.demand, PODS)}
        _require(_fits(asked, state.nodes[target]), f"move {number} has room")
        half, zone = (replicas[pod.workload] + 1) // 2, state.zones.get(target)
        _require(not pod.is_apart or on_node[pod.workload, target] == 1, f"move {number} keeps anti-affinity")
        _require(not pod.is_spread or in_zone[pod.workload, zone] <= least + 1, f"move {number} keeps the spread")
        is_zone_crowded = zone != state.zones.get(source) and in_zone[pod.workload, zone] > half
        _require(on_node[pod.workload, target] <= half and not is_zone_crowded, f"move {number} keeps the half rule")
        _require(_fits(weighed[target], state.nodes[target]), f"move {number} has room for pods that request nothing")
        _require((source in state.spot) == (target in state.spot), f"move {number} keeps to spot, or off it")
        for name, limit in pod.limits.items():
            size = state.nodes[target][name]
            _require(size >= limit or size >= 0.98 * state.nodes[source][name], f"move {number} allows its limit")
        # The pod is counted on the target by now, so a place that has one more than the source is no worse than it was.
        is_zone_no_worse = in_zone[pod.workload, zone] <= in_zone[pod.workload, state.zones.get(source)] + 1
        if pod.prefers_apart:
            is_node_no_worse = on_node[pod.workload, target] <= on_node[pod.workload, source] + 1
            _require(is_node_no_worse and is_zone_no_worse, f"move {number} keeps its preferences")
        if pod.owner == "StatefulSet":
            minority = max((replicas[pod.workload] - 1) // 2, 1)
            is_zone_fine = zone == state.zones.get(source) or in_zone[pod.workload, zone] <= max(minority, least + 1)
            _require(on_node[pod.workload, target] <= minority and is_zone_fine, f"move {number} makes no majority")
    capacity = capacity_of(state, where.values())
    _require(advice["nodes"]["bound"] <= advice["nodes"]["needed"] == len(set(where.values())), "the node counts")
    _require(abs(advice["capacity"]["needed"] - capacity) < 1e-6, "capacity.needed is the capacity in use")
    _require(advice["capacity"]["bound"] <= advice["capacity"]["needed"], "capacity.bound is a bound")
    return capacity


def audit(pods: Sequence[Replica], offers: Sequence[Offer], rent: Json, headroom: float = 0.0) -> float:
    """The price of the machines. Each also runs one pod of every DaemonSet."""
    own = list({pod.workload: pod for pod in pods if pod.owner == "DaemonSet"}.values())
    by_key = {f"default/{pod.name}": pod for pod in pods if pod.owner != "DaemonSet"}
    by_name = {offer.name: offer for offer in offers}
    housed = [key for machine in rent["machines"] for key in machine["pods"]]
    _require(sorted(housed) == sorted(by_key), "each pod is on one machine")
    replicas = Counter(pod.workload for pod in by_key.values() if pod.owner == "ReplicaSet")
    zones = {machine["zone"] for machine in rent["machines"] if "zone" in machine}
    in_zone = Counter[tuple[str, str | None]]()
    for number, machine in enumerate(rent["machines"], 1):
        held, used = [by_key[key] for key in machine["pods"]], Counter[str]()
        for pod in (*held, *own):
            used.update({**pod.demand, PODS: 1})
        capacity = by_name[machine["type"]].capacity
        _require(_fits(used, capacity), f"machine {number} holds its pods")
        is_spared = all(used[name] <= (1 - headroom) * capacity[name] for name in (CPU, MEMORY))
        _require(is_spared, f"machine {number} keeps the headroom")
        here = Counter(pod.workload for pod in held)
        _require(all(here[pod.workload] == 1 for pod in held if pod.is_apart), f"machine {number} keeps anti-affinity")
        is_halved = all(here[workload] <= (replicas[workload] + 1) // 2 for workload in here.keys() & replicas.keys())
        _require(is_halved, f"machine {number} keeps the half rule")
        in_zone.update((pod.workload, machine.get("zone")) for pod in held)
    spread = {pod.workload for pod in pods if pod.is_spread}
    for workload, number in replicas.items() if zones else ():
        counts = [in_zone[workload, zone] for zone in zones]
        _require(max(counts) <= (number + 1) // 2, f"{workload} keeps the half rule in each zone")
        _require(workload not in spread or max(counts) - min(counts) <= 1, f"{workload} keeps its spread")
    price = sum(by_name[machine["type"]].price for machine in rent["machines"])
    _require(abs(price - rent["perHour"]) < 1e-4 and rent["bound"] <= rent["perHour"], "the price and its bound")
    return price


def _fits(used: Mapping[str, int], capacity: Mapping[str, int]) -> bool:
    return all(amount <= capacity.get(name, amount if name == PODS else 0) for name, amount in used.items())
