"""Every pod's charge on its node, room booked for pods to come, and each request's own pods."""

from collections import defaultdict
from collections.abc import Hashable
from functools import lru_cache
from sys import intern
from typing import NamedTuple, TypeVar, cast

from pattern_vne.controller import clock
from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.controller.state.pools import Pools
from pattern_vne.controller.vm_pods import Owner, VmPod, read_vm_pod
from pattern_vne.kube.kinds import key_of
from pattern_vne.model.embedding import Load
from pattern_vne.model.pods import host_ports, is_finished, pod_demand
from pattern_vne.model.resources import Json, Shape

T = TypeVar("T", Load, Shape)


def _shared(size: T) -> T:
    """Most pods are one of a few sizes, and 150,000 copies would cost more than all the rest."""
    return cast(T, _first_seen(size))


@lru_cache(maxsize=8192)
def _first_seen(value: Hashable) -> Hashable:
    return value


class Charge(NamedTuple):
    node: str
    load: Load


class Pods:
    def __init__(self, pools: Pools, agenda: Agenda) -> None:
        self.last_bound_at = 0.0
        """When we last saw the scheduler bind a pod of ours."""
        self.assumed: dict[str, float] = {}
        """Pods that we have made and the watch has yet to show, and since when."""
        self._pools = pools
        self._agenda = agenda
        self._own: dict[str, VmPod] = {}
        self._others: dict[str, Charge] = {}
        self._booked: dict[str, Charge] = {}
        self._families: defaultdict[Owner, dict[str, VmPod]] = defaultdict(dict)
        self._departed: defaultdict[Owner, list[VmPod]] = defaultdict(list)
        self._on_node: defaultdict[str, dict[str, Owner]] = defaultdict(dict)

    def of(self, owner: Owner) -> list[VmPod]:
        return list(self._families.get(owner, {}).values())

    def take_departed(self, owner: Owner) -> list[VmPod]:
        """As they were last seen. A pod can finish and be gone before its request is looked at."""
        return self._departed.pop(owner, [])

    def owners_on(self, node: str) -> set[Owner]:
        return set(self._on_node.get(node, {}).values())

    def book(self, key: str, charge: Charge | None) -> None:
        """Hold room under a pod's name until the pod takes it over. None gives it back."""
        self._recharge(self._booked.pop(key, None), charge)
        if charge:
            self._booked[key] = charge

    def assume(self, manifest: Json) -> None:
        """The reply to our create. Whatever the watch has shown of that pod is newer."""
        if (key := key_of(manifest)) in self._booked:
            self.see(manifest)
            self.assumed[key] = clock.now()

    def see(self, manifest: Json) -> None:
        key, spec = key_of(manifest), manifest["spec"]
        pod, other = read_vm_pod(manifest), None
        if pod is None and spec.get("nodeName") and not is_finished(manifest):
            demand = pod_demand(spec, manifest.get("status"), clamp=True)
            other = Charge(intern(spec["nodeName"]), _shared(Load(demand, None, host_ports(spec), foreign=True)))
        self._replace(key, pod, other)

    def forget(self, key: str) -> None:
        self._replace(key, None, None)

    def _replace(self, key: str, pod: VmPod | None, other: Charge | None) -> None:
        self.assumed.pop(key, None)
        old = self._own.pop(key, None)
        before = self._others.pop(key, None) or _charge_of(old)
        if old:
            self._unlist(key, old, has_departed=not (pod and pod.uid == old.uid))
        if pod:
            pod = self._list(key, pod, old if old and old.uid == pod.uid else None)
        if other:
            self._others[key] = other
        booked = self._booked.pop(key, None) if pod else None
        self._recharge(before or booked, other or _charge_of(pod))
        if before and booked:
            self._recharge(booked, None)

    def _recharge(self, before: Charge | None, after: Charge | None) -> None:
        if before != after:
            # In this order, so that the node is never empty in between and keeps its scheme.
            if after:
                self._pools.charge(*after)
            if before:
                self._pools.discharge(*before)
            self._agenda.woken.set()

    def _list(self, key: str, pod: VmPod, old: VmPod | None) -> VmPod:
        if old and pod.is_bound and not old.is_bound:
            self.last_bound_at = clock.now()
        pod = pod._replace(
            owner=next((each.owner for each in self._families[pod.owner].values()), pod.owner),  # one copy for all
            load=_shared(pod.load),
            limits=_shared(pod.limits),
            # Deleting a pod whose work is done does not undo the work.
            was_stopped=old.was_stopped if old and old.is_finished else pod.was_stopped,
            ungated_at=0.0 if pod.is_gated or pod.is_bound else (old and old.ungated_at) or clock.now(),
        )
        self._own[key] = self._families[pod.owner][key] = pod
        self._on_node[pod.node][key] = pod.owner
        self._agenda.add(pod.owner)
        return pod

    def _unlist(self, key: str, pod: VmPod, has_departed: bool) -> None:
        del self._families[pod.owner][key], self._on_node[pod.node][key]
        if not self._on_node[pod.node]:
            del self._on_node[pod.node]
        if not self._families[pod.owner]:
            del self._families[pod.owner]
        if has_departed:
            self._departed[pod.owner].append(pod)
        self._agenda.add(pod.owner)


def _charge_of(pod: VmPod | None) -> Charge | None:
    return Charge(pod.node, pod.load) if pod and not pod.is_finished else None
