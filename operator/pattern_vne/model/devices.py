"""The objects of dynamic resource allocation, as far as counting whole devices needs them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from sys import intern
from typing import TypeAlias

import orjson

from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.resources import CPU, Json

PoolId: TypeAlias = tuple[str, str]
"""A driver, and the name of one of its pools."""
Counters: TypeAlias = tuple[tuple[tuple[str, str], int], ...]
"""Amounts by counter set and counter."""

_CLOSING_EFFECTS = ("NoSchedule", "NoExecute")


@dataclass(frozen=True, slots=True)
class Device:
    name: str
    node: str
    """Empty for one that several nodes can reach."""
    traits: bytes
    """What selectors read, as JSON, which takes a fraction of the memory."""
    is_tainted: bool
    consumes: Counters


@dataclass(frozen=True, slots=True)
class Slice:
    pool: PoolId
    generation: int
    slices_in_pool: int
    devices: tuple[Device, ...]
    counters: Counters


@dataclass(frozen=True, slots=True)
class DeviceClass:
    resource: str
    selectors: tuple[str, ...]
    created: str


@dataclass(frozen=True, slots=True)
class Allocation:
    """The devices that a ResourceClaim holds."""

    devices: frozenset[tuple[PoolId, str]]


@dataclass(frozen=True, slots=True)
class TaintRule:
    driver: str | None
    pool: str | None
    device: str | None

    def selects(self, pool: PoolId, device: str) -> bool:
        return self.driver in (None, pool[0]) and self.pool in (None, pool[1]) and self.device in (None, device)


@lru_cache(maxsize=256)
def _shared(traits: bytes) -> bytes:
    return traits


def _counters(sets: Iterable[Json] | None, name_field: str) -> Counters:
    return tuple(
        ((each[name_field], name), parse_amount(CPU, counter["value"], clamp=True))  # in thousandths
        for each in sets or ()
        for name, counter in (each.get("counters") or {}).items()
    )


def parse_slice(manifest: Json) -> Slice:
    spec, pool = manifest["spec"], manifest["spec"]["pool"]
    devices = tuple(
        Device(
            intern(each["name"]),
            intern(each.get("nodeName") or spec.get("nodeName") or ""),
            _shared(orjson.dumps([each.get(key) for key in ("attributes", "capacity", "allowMultipleAllocations")])),
            any(taint.get("effect") in _CLOSING_EFFECTS for taint in each.get("taints") or ()),
            _counters(each.get("consumesCounters"), "counterSet"),
        )
        for each in spec.get("devices") or ()
    )
    return Slice(
        (intern(spec["driver"]), pool["name"]),
        pool.get("generation", 0),
        pool.get("resourceSliceCount", 1),
        devices,
        _counters(spec.get("sharedCounters"), "name"),
    )


def parse_device_class(manifest: Json) -> DeviceClass | None:
    """None for one that stands for no extended resource."""
    spec = manifest.get("spec") or {}
    if not spec.get("extendedResourceName"):
        return None
    selectors = tuple((each.get("cel") or {}).get("expression", "") for each in spec.get("selectors") or ())
    return DeviceClass(spec["extendedResourceName"], selectors, str(manifest["metadata"].get("creationTimestamp", "")))


def parse_allocation(claim: Json) -> Allocation | None:
    """None for a claim that the scheduler made for an extended resource: its pod's demand counts those devices."""
    if (claim["metadata"].get("annotations") or {}).get("resource.kubernetes.io/extended-resource-claim") == "true":
        return None
    results = (((claim.get("status") or {}).get("allocation") or {}).get("devices") or {}).get("results") or ()
    held = frozenset(
        ((each["driver"], each["pool"]), each["device"]) for each in results if not each.get("adminAccess")
    )
    return Allocation(held) if held else None


def parse_taint_rule(manifest: Json) -> TaintRule | None:
    selector = manifest["spec"].get("deviceSelector")
    if selector is None or manifest["spec"]["taint"].get("effect") not in _CLOSING_EFFECTS:
        return None
    return TaintRule(selector.get("driver"), selector.get("pool"), selector.get("device"))
