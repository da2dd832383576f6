"""The operator with `repack` on, and the descheduler's HighNodeUtilization with the scheduler on MostAllocated."""

import json
import time

from benchmarks.advice.states import State
from benchmarks.descheduler.program import descheduler, run_pass
from benchmarks.descheduler.trial import NAMESPACE, Outcome, trial_of
from benchmarks.testbed import MOST_ALLOCATED, most_allocated_scheduler
from hack.admin import eventually
from hack.installation import Operator
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.gate import PACK_LABEL
from pattern_vne.kube.kinds import POLICIES
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.resources import Json

_MOST_PASSES = 10
_REPACK = {"enabled": True, "every": "10s", "minAge": "0s", "maxMovesPerHour": 100_000, "singleReplicas": True}
_SPEC: Json = {"spec": {"repack": _REPACK}}
_QUIET = 15.0


def run_ours(state: State, strangers: int) -> tuple[Outcome, int]:
    """Until it says that it is done or has backed off. Also the nodes that `vne advise` said were needed."""
    with trial_of(state) as trial, trial.installation.pack_pods():
        installation = trial.installation
        installation.cluster.kubectl("label", "namespace", NAMESPACE, f"{PACK_LABEL}=true")
        policy = {"apiVersion": API_VERSION, "kind": POLICY_KIND, "metadata": {"name": "default"}}
        (file := installation.cluster.state / "policy.json").write_text(json.dumps(policy | _SPEC))
        advice = installation.vne("advise", f"--policy={file}", "--output=json")
        if advice.returncode:
            raise UserError(advice.stderr.strip())
        Operator(installation).start()
        eventually(installation.is_gating, "gating to begin")

        def at_rest() -> str | None:
            time.sleep(1)
            status = installation.admin.call("GET", POLICIES.path(None, "default")).get("status", {})
            reason = find_condition(status, "Repacking").get("reason")
            is_quiet = time.monotonic() > trial.last_eviction + _QUIET
            return reason if is_quiet and reason in ("Packed", "Refilled") else None

        with trial.recording(strangers):
            installation.admin.patch(POLICIES.path(None, "default"), _SPEC)
            reason = eventually(at_rest, "the moves to end", 1800)
        return trial.outcome(f"ours, {reason}"), json.loads(advice.stdout)["nodes"]["needed"]


def run_descheduler(state: State, strangers: int, threshold: int) -> Outcome:
    """Pass after pass, until one evicts nothing."""
    program = descheduler()
    with trial_of(state, MOST_ALLOCATED) as trial:
        cluster = trial.installation.cluster
        with most_allocated_scheduler(cluster, ["cpu", "memory"]), trial.recording(strangers):
            for _ in range(_MOST_PASSES):
                before = len(trial.evicted_from)
                run_pass(program, cluster, {"nodeFit": True}, {"thresholds": {"cpu": threshold, "memory": threshold}})
                trial.settle()
                if len(trial.evicted_from) == before:
                    break
        return trial.outcome(f"descheduler, below {threshold}%")
