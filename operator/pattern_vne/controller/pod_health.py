"""What a pod's status says of how it fares, and of whose doing its end was."""

from enum import Enum
from typing import NamedTuple

from pattern_vne.controller.revision import NEVER
from pattern_vne.kube.conditions import find_condition, seconds_of
from pattern_vne.model.pods import is_finished
from pattern_vne.model.resources import Json

_ROUTINE_WAITS = ("ContainerCreating", "PodInitializing")
_NODE_WENT_DOWN = ("Terminated", "Shutdown", "NodeShutdown", "NodeLost")
# A container that has been restarted is well once it has run twice as long as the time before, within these bounds.
_LEAST_PROOF, _MOST_PROOF = 20.0, 600.0


class Ending(Enum):
    DONE = "its work is over, well or badly"
    CRASHED = "it was meant to go on, and ended by its own fault"
    REFUSED = "the kubelet would not start it"
    DISRUPTED = "others ended it"


class Crash(NamedTuple):
    message: str
    until: float
    """When its present run will have lasted long enough to count as a recovery."""


def ending_of(pod: Json) -> Ending | None:
    if not is_finished(pod):
        return None
    status, reason = pod["status"], pod["status"].get("reason")
    if reason == "DeadlineExceeded":
        return Ending.DONE
    if find_condition(status, "DisruptionTarget").get("status") == "True" or reason in _NODE_WENT_DOWN:
        return Ending.DISRUPTED
    if reason and status["phase"] == "Failed":
        # With no DisruptionTarget, an eviction is for passing a limit of its own.
        was_admitted = reason == "Evicted" and not status.get("message", "").startswith("Pod was rejected")
        return Ending.CRASHED if was_admitted else Ending.REFUSED
    was_lost = any(_state(each, "terminated").get("reason") == "ContainerStatusUnknown" for each in _containers(status))
    if was_lost or "deletionTimestamp" in pod["metadata"]:
        return Ending.DISRUPTED
    return Ending.CRASHED if pod["spec"].get("restartPolicy", "Always") == "Always" else Ending.DONE


def crash_of(pod: Json) -> Crash | None:
    """A container in a crash loop is by turns waiting, running and terminated. This is the same throughout."""
    status, spec = pod.get("status") or {}, pod["spec"]
    for container in _containers(status):
        is_backing_off = _state(container, "waiting").get("reason") == "CrashLoopBackOff"
        if not (container.get("restartCount") or is_backing_off):
            continue
        ended, running = _state(container, "terminated"), _state(container, "running")
        last = ended or _state(container, "terminated", "lastState")
        if (ended and not _will_restart(spec, container["name"], ended)) or not (is_backing_off or _is_own_exit(last)):
            continue
        message = f"container {container['name']} keeps ending" + (f", last with {_exit_of(last)}" if last else "")
        if not running:
            return Crash(message, NEVER)
        ran = _time(last, "finishedAt") - _time(last, "startedAt")
        if container.get("restartCount", 0) > 1 and ran < _MOST_PROOF:
            return Crash(message, _time(running, "startedAt") + min(max(2 * ran, _LEAST_PROOF), _MOST_PROOF))
    return None


def trouble_of(status: Json) -> str:
    if status.get("reason"):
        return ": ".join(filter(None, (status["reason"], status.get("message", "").strip())))
    for container in _containers(status):
        if (reason := _state(container, "waiting").get("reason")) and reason not in _ROUTINE_WAITS:
            return f"container {container['name']} is in {reason}"
        if (ended := _state(container, "terminated")).get("exitCode"):
            return f"container {container['name']} ended with {_exit_of(ended)}"
    return str(status.get("message") or "")


def _containers(status: Json) -> list[Json]:
    return [*(status.get("initContainerStatuses") or ()), *(status.get("containerStatuses") or ())]


def _state(container: Json, name: str, when: str = "state") -> Json:
    return (container.get(when) or {}).get(name) or {}


def _time(state: Json, field: str) -> float:
    return seconds_of(state[field]) if state.get(field) else 0.0


def _is_own_exit(ended: Json) -> bool:
    """After a reboot the runtime does not know how a container ended."""
    return bool(ended) and ended.get("reason") not in ("Unknown", "ContainerStatusUnknown")


def _will_restart(spec: Json, name: str, ended: Json) -> bool:
    policy = spec.get("restartPolicy", "Always")
    inherited = {"containers": policy, "initContainers": "OnFailure" if policy == "Always" else policy}
    for kind, default in inherited.items():
        for container in spec.get(kind) or ():
            policy = container.get("restartPolicy", default) if container["name"] == name else policy
    return bool(policy == "Always" or (policy == "OnFailure" and ended.get("exitCode")))


def _exit_of(ended: Json) -> str:
    reason = ended.get("reason")
    return f"exit code {ended.get('exitCode', 0)}" + ("" if reason in (None, "Error", "Completed") else f" ({reason})")
