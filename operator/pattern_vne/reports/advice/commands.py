"""The commands that turn an option on. Names from the user's files are quoted, so that they stay names."""

import json
import math
import shlex
from collections.abc import Iterator
from pathlib import Path

from pattern_vne.model.gating import PACK_LABEL, POLICY_ANNOTATION
from pattern_vne.model.policy import Policy
from pattern_vne.repacking.advice.answer import Advice
from pattern_vne.repacking.advice.options import RECOMMENDED, REPACKS, Option

_MOST_NAMESPACES = 40
_ROOM_FOR_CHANGE = 1.2
_OTHER_PERMISSIONS = ("singleReplicas", "preferences", "owners")
_INSTALL = (
    "vne manifests --crds | kubectl apply -f -",
    "kubectl wait --for=condition=Established crd/patternpolicies.patternvne.io",
    'vne manifests --image "$IMAGE" --pack-pods | kubectl apply -f -',
)


def setup_commands(advice: Advice) -> list[str]:
    """They move nothing. Every option needs them first."""
    return [*_INSTALL, *_opting_in(advice.namespaces, (advice.policy or Policy()).name)]


def _opting_in(namespaces: list[str], policy: str) -> Iterator[str]:
    if not namespaces:
        return
    is_plain = len(namespaces) <= _MOST_NAMESPACES and not any(name.startswith("-") for name in namespaces)
    chosen = shlex.join(namespaces if is_plain else ["--selector", f"{PACK_LABEL}!=false"])
    yield f"kubectl label namespace {chosen} {PACK_LABEL}=true --overwrite"
    if policy != Policy().name:
        yield f"kubectl annotate namespace {chosen} {shlex.quote(f'{POLICY_ANNOTATION}={policy}')} --overwrite"


def pace_needed(advice: Advice, option: Option) -> int | None:
    """A `maxMovesPerHour` that lets one round plan all the moves, if the policy's might end short of the figure.

    Each round plans only as many as the limit allows. That does no harm where like nodes are just drained in turn.
    """
    limit, steps = (advice.policy or Policy()).repack.max_moves_per_hour, option.outcome.steps
    moves = sum(len(step.moves) for step in steps)
    are_drains = all(len(step.moves) <= limit and {move.source for move in step.moves} == {step.node} for step in steps)
    if moves <= limit or (are_drains and advice.repacking.is_uniform):
        return None
    return 100 * math.ceil(_ROOM_FOR_CHANGE * moves / 100)


def option_commands(advice: Advice, option: str, policy_file: Path | None) -> list[str]:
    """A policy that was given has the pool, so it is applied first."""
    policy = advice.policy or Policy()
    commands = [shlex.join(["kubectl", "apply", "-f", str(policy_file)])] if policy_file else []
    if option in REPACKS:
        # A merge keeps the policy's pace and windows. A null takes back what another option, or the file, permitted.
        lifted = (*REPACKS[RECOMMENDED], *(_OTHER_PERMISSIONS if policy_file else ()))
        repack = dict.fromkeys(lifted) | REPACKS[option]
        if pace := pace_needed(advice, advice.options[option]):
            repack["maxMovesPerHour"] = pace
    else:
        repack = {} if policy.repack.enabled else {"enabled": True}
    if repack:
        patch = json.dumps({"spec": {"repack": repack}})
        commands.append(shlex.join(["kubectl", "patch", f"ppol/{policy.name}", "--type", "merge", "-p", patch]))
    return commands
