"""The operator's turn, with the recommended policy."""

import json
import time
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from benchmarks.company.recorder import Recorder, recording
from benchmarks.company.start import Company, spread_cluster
from benchmarks.company.tally import Reading
from hack.admin import eventually
from hack.installation import Installation, Operator
from pattern_vne.kube.conditions import find_condition
from pattern_vne.kube.gate import PACK_LABEL
from pattern_vne.kube.kinds import POLICIES
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import API_VERSION, POLICY_KIND
from pattern_vne.model.resources import Json
from pattern_vne.repacking.advice.options import RECOMMENDED, REPACKS

_POLICY = POLICIES.path(None, "default")
_EVERY = 10
_IN_MINUTES: Json = {"minAge": "0s", "every": f"{_EVERY}s", "maxMovesPerHour": 100_000}
_MORE_ROUNDS = 5
_LONGEST_STALL, _LONGEST_RUN = 300, 3 * 3600


@dataclass(frozen=True)
class Run:
    advised: int
    """The nodes that `vne advise` said were needed."""
    at_rest: Reading
    last: Reading
    """After more rounds."""
    moves_in_status: int
    has_rested: bool
    verdict: str


def run_ours(company: Company, parallel_moves: int, is_gated: bool, logs: Path | None) -> Run:
    """A run that never rests still gives its figures."""
    repack = REPACKS[RECOMMENDED] | _IN_MINUTES | {"maxParallelMoves": parallel_moves}
    with spread_cluster(company, logs) as installation, installation.pack_pods() if is_gated else nullcontext():
        opting_in = sorted(company.namespaces - {"kube-system"})
        installation.cluster.kubectl("label", "namespace", *opting_in, f"{PACK_LABEL}=true")
        advised = _advised(installation, repack)
        Operator(installation).start()
        if is_gated:
            eventually(installation.is_gating, "gating to begin")
        with recording(installation) as recorder:
            has_rested = _run_to_rest(installation, recorder, repack)
            at_rest = recorder.read()
            # Any edit of the policy starts a round.
            for extra in range(1, _MORE_ROUNDS + 1):
                has_rested = has_rested and _run_to_rest(installation, recorder, {"every": f"{_EVERY + extra}s"})
            last = recorder.read()
        status = installation.admin.call("GET", _POLICY).get("status", {})
    condition = find_condition(status, "Repacking")
    verdict = f"{condition.get('reason')}: {condition.get('message')}"
    return Run(advised, at_rest, last, status.get("repack", {}).get("moves", 0), has_rested, verdict)


def _advised(installation: Installation, repack: Json) -> int:
    policy = {"apiVersion": API_VERSION, "kind": POLICY_KIND, "metadata": {"name": "default"}}
    (file := installation.cluster.state / "policy.json").write_text(json.dumps(policy | {"spec": {"repack": repack}}))
    advice = installation.vne("advise", f"--policy={file}", "--output=json")
    if advice.returncode:
        raise UserError(advice.stderr.strip())
    return int(json.loads(advice.stdout)["nodes"]["needed"])


def _run_to_rest(installation: Installation, recorder: Recorder, repack: Json) -> bool:
    """Edits the policy, and returns whether the operator came to call the cluster packed."""
    # Strictly, or a field that the resource lacks would be dropped in silence.
    edited = installation.admin.patch(f"{_POLICY}?fieldValidation=Strict", {"spec": {"repack": repack}})
    began = time.monotonic()
    while (waited := time.monotonic() - began) < _LONGEST_RUN and min(waited, recorder.quiet_for()) < _LONGEST_STALL:
        time.sleep(1)
        condition = find_condition(installation.admin.call("GET", _POLICY).get("status", {}), "Repacking")
        is_current = condition.get("observedGeneration") == edited["metadata"]["generation"]
        # The last pod that was evicted may still be ending.
        if is_current and condition.get("reason") == "Packed" and recorder.quiet_for() > _EVERY:
            return True
    return False
