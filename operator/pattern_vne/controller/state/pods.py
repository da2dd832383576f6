"""Every pod's charge on its node, room booked for pods to come, and each request's own pods."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import Any

from pattern_vne.controller import clock
from pattern_vne.controller.revision import NEVER
from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pools import Charge, Pools
from pattern_vne.controller.vm_pods import Owner, VmPod, read_vm_pod
from pattern_vne.kube.kinds import key_of
from pattern_vne.model.embedding import Load
from pattern_vne.model.pod import Pod, parse_pod
from pattern_vne.model.pod_info import PodInfo, read_pod_info
from pattern_vne.model.pods import is_finished
from pattern_vne.model.resources import Json
from pattern_vne.model.sharing import shared

_BURST_PODS, _BURST_SECONDS = 100, 15.0


class Pods:
    def __init__(self, pools: Pools, agenda: Agenda) -> None:
        self.last_bound_at = 0.0
        """When we last saw the scheduler bind a pod of ours."""
        self.assumed: dict[str, float] = {}
        """Pods that we have made and the watch has yet to show, and since when."""
        self._made_at = deque[float](maxlen=_BURST_PODS)
        self._pools = pools
        self._inventory = pools.inventory
        self._agenda = agenda
        self._own: dict[str, VmPod] = {}
        self._booked: dict[str, Charge] = {}
        self._nominated: defaultdict[int, dict[str, Charge]] = defaultdict(dict)
        self._terminating: defaultdict[str, dict[str, tuple[int, float]]] = defaultdict(dict)
        self._priorities = Counter[int]()
        self._last_ended: dict[str, tuple[float, int]] = {}
        self._families: defaultdict[tuple[str, str], dict[str, VmPod]] = defaultdict(dict)
        self._departed: defaultdict[Owner, list[VmPod]] = defaultdict(list)
        self._on_node: defaultdict[str, dict[str, Owner]] = defaultdict(dict)

    def of(self, owner: Owner) -> list[VmPod]:
        return [pod for pod in self._families.get(owner[:2], {}).values() if pod.owner.uid == owner.uid]

    def strays(self, owner: Owner) -> list[VmPod]:
        """Made for a request of this name, but not this one's: they have no owner, or one with another uid."""
        family = self._families.get(owner[:2], {}).values()
        return [pod for pod in family if pod.owner.uid != owner.uid and not pod.is_terminating]

    def take_departed(self, owner: Owner) -> list[VmPod]:
        """As they were last seen. A pod can finish and be gone before its request is looked at."""
        return self._departed.pop(owner, [])

    def owners_on(self, node: str) -> set[Owner]:
        return set(self._on_node.get(node, {}).values())

    def charge_of(self, key: str) -> Charge | None:
        return charge_of_vm(self._own[key]) if key in self._own else _charge_of_other(self._inventory.pods.get(key))

    def vm(self, key: str) -> VmPod | None:
        return self._own.get(key)

    def node_of(self, key: str) -> str | None:
        return charge.node if (charge := self.charge_of(key)) else None

    def booked(self) -> list[tuple[str, Pod]]:
        return [(charge.node, charge.pod) for charge in self._booked.values() if charge.pod]

    def terminating(self) -> Iterator[Charge]:
        return filter(None, (self.charge_of(key) for keys in self._terminating.values() for key in keys))

    def has_any_below(self, priority: int) -> bool:
        return any(each < priority and pods for each, pods in self._priorities.items())

    def terminating_on(self, node: str) -> dict[str, float]:
        """Each with since when."""
        return {key: since for key, (_, since) in self._terminating.get(node, {}).items()}

    def nominated_below(self, priority: int) -> list[Charge]:
        """A nomination holds room only against pods of the same or a lower priority."""
        return [charge for each, charges in self._nominated.items() if each < priority for charge in charges.values()]

    def last_victim(self, node: str, priority: int) -> float:
        """When a pod that one of this priority could have preempted was last terminating there."""
        if any(each < priority for each, _ in self._terminating.get(node, {}).values()):
            return clock.now()
        moment, theirs = self._last_ended.get(node, (0.0, priority))
        return moment if theirs < priority else 0.0

    def book(self, key: str, charge: Charge | None) -> None:
        """Hold room until a pod takes it over: by its key if we name it, else by its uid. None gives it back."""
        self._recharge(self._booked.pop(key, None), charge)
        if charge:
            self._booked[key] = charge

    def booking(self, key: str) -> Charge | None:
        return self._booked.get(key)

    def assume(self, manifest: Json) -> None:
        """The reply to our create. Whatever the watch has shown of that pod is newer."""
        if (key := key_of(manifest)) in self._booked:
            self.see(manifest)
            self.assumed[key] = clock.now()
            self._made_at.append(clock.now())

    @property
    def is_burst(self) -> bool:
        """We have just made so many pods that each waits its turn to start."""
        return len(self._made_at) == _BURST_PODS and clock.now() < self._made_at[0] + _BURST_SECONDS

    def see(self, manifest: Json) -> None:
        key, pod = key_of(manifest), read_vm_pod(manifest)
        info = _info_of(key, manifest, pod)
        other = None if pod else _charge_of_other(info)
        is_named_by_us = pod or (info and info.traits.stand_in)
        booked = (
            self._booked.pop(key if is_named_by_us else manifest["metadata"]["uid"], None) if pod or other else None
        )
        self._replace(key, pod, info, charge_of_vm(pod) or other, booked)
        if other and info and not info.is_bound:
            self._nominated[info.pod.priority][key] = other

    def forget(self, key: str) -> None:
        self._replace(key, None, None, None, None)

    def _replace(
        self, key: str, pod: VmPod | None, info: PodInfo | None, after: Charge | None, booked: Charge | None
    ) -> None:
        self.assumed.pop(key, None)
        before, old = self.charge_of(key), self._own.pop(key, None)
        if old:
            self._unlist(key, old, has_departed=not (pod and pod.uid == old.uid))
        if pod:
            self._list(key, pod, old if old and old.uid == pod.uid else None)
        if info and before and before.pod == info.pod:  # the one that the cluster holds
            info = info._replace(pod=before.pod)
        self._inventory.set_pod(key, info)
        self._index(key, before, after)
        self._recharge(before or booked, after)
        if before and booked:
            self._recharge(booked, None)

    def _index(self, key: str, before: Charge | None, after: Charge | None) -> None:
        since = clock.now()
        if before and before.pod:
            self._priorities[before.pod.priority] -= 1
            _discard(self._nominated, before.pod.priority, key)
            if before.pod.is_terminating:
                _, since = self._terminating[before.node][key]
                _discard(self._terminating, before.node, key)
                self._last_ended[before.node] = clock.now(), before.pod.priority
            for waiting, owner in self._on_node.get(before.node, {}).items() if after is None else ():
                if self._own[waiting].is_gated:  # it may be waiting for its victims to go
                    self._agenda.add(owner)
        if after and after.pod:
            self._priorities[after.pod.priority] += 1
            if after.pod.is_terminating:
                self._terminating[after.node][key] = after.pod.priority, since

    def forget_node(self, name: str) -> None:
        self._last_ended.pop(name, None)

    def _recharge(self, before: Charge | None, after: Charge | None) -> None:
        if before != after:
            # In this order, so that the node is never empty in between and keeps its scheme.
            if after:
                self._pools.charge(after)
            if before:
                self._pools.discharge(before, after)
            self._agenda.woken.set()

    def _list(self, key: str, pod: VmPod, old: VmPod | None) -> None:
        if old and pod.is_bound and not old.is_bound:
            self.last_bound_at = clock.now()
        if old and old.ending:  # deleting a pod that has ended does not change why it did
            pod = pod._replace(ending=old.ending)
        if old and old.parsed == pod.parsed:  # the one that the cluster holds
            pod = pod._replace(parsed=old.parsed)
        if not (pod.is_gated or pod.other_gates or pod.is_bound):
            pod = pod._replace(ungated_at=min(old.ungated_at if old else NEVER, clock.now()))
        self._own[key] = self._families[pod.owner[:2]][key] = pod
        self._on_node[pod.node][key] = pod.owner
        self._agenda.add_with_namesake(pod.owner)

    def _unlist(self, key: str, pod: VmPod, has_departed: bool) -> None:
        _discard(self._families, pod.owner[:2], key)
        _discard(self._on_node, pod.node, key)
        if has_departed:
            self._departed[pod.owner].append(pod)
        self._agenda.add_with_namesake(pod.owner)


def _discard(index: dict[Any, dict[str, Any]], group: object, key: str) -> None:
    if group in index:
        index[group].pop(key, None)
        if not index[group]:
            del index[group]


def charge_of_vm(pod: VmPod | None) -> Charge | None:
    """With or without an owner: its pin holds either way."""
    return Charge(pod.node, pod.load, pod.parsed) if pod and not pod.ending else None


def _info_of(key: str, manifest: Json, vm: VmPod | None) -> PodInfo | None:
    if is_finished(manifest) or (vm and vm.ending):
        return None
    info = read_pod_info(key, manifest, vm.parsed if vm else parse_pod(manifest))
    if vm or info.is_bound:
        return info
    # Anyone can copy a VM's labels and pin, and must not hold room by that.
    return info._replace(node=(manifest.get("status") or {}).get("nominatedNodeName") or "")


def _charge_of_other(info: PodInfo | None) -> Charge | None:
    """A nominated pod holds its room too. One that we have steered is classified by the plan, as a VM is."""
    if not (info and info.node):
        return None
    pod, is_ours = info.pod, info.traits.is_steered
    load = Load(pod.demand, pod.demand if is_ours else None, pod.host_ports, foreign=not is_ours)
    return Charge(info.node, shared(load), pod)
