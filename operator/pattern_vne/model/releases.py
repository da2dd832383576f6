"""Which fields of a policy's `repack` would let a pod move that stays."""

from dataclasses import replace

from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import SOON_OVER, Purpose, Stay
from pattern_vne.model.pod_info import PodInfo
from pattern_vne.model.policy import Permission, Repack

SURGE, SINGLE_REPLICAS = "surge: true", "singleReplicas: true"
EMPTY_DIR, SYSTEM_PODS = "allow: [EmptyDir]", "allow: [SystemPods]"
HEADROOM, PREFERENCES = "headroom: 0%", "preferences: Ignore"
NAMES = ("surge", "singleReplicas", "EmptyDir", "SystemPods", "owners", "headroom", "preferences")
"""For a metric's label, which never has a user's text."""

_ENDS_BY_ITSELF = SOON_OVER | {Stay.YOUNG, Stay.MARKED_FOR_NOW, Stay.TERMINATING, Stay.UNBOUND}


def name_of(setting: str) -> str:
    field, _, value = setting.partition(": ")
    return value.strip("[]") if field == "allow" else field


class Releases:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._under: dict[Repack, Candidates] = {}

    def of(self, info: PodInfo) -> frozenset[str] | None:
        """Empty if it only has to wait, and None if no field would help. It asks the table, one reason at a time."""
        repack, fields = self._candidates.policy.repack, frozenset[str]()
        stay = self._why_stay(info, repack)
        while stay is not None and stay not in _ENDS_BY_ITSELF:
            for more, looser in _ways_round(stay, info, repack):
                next_stay = self._why_stay(info, looser)
                if next_stay is not stay:
                    repack, fields, stay = looser, fields | more, next_stay
                    break
            else:
                return None
        return fields

    def _why_stay(self, info: PodInfo, repack: Repack) -> Stay | None:
        if repack not in self._under:
            self._under[repack] = replace(self._candidates, policy=replace(self._candidates.policy, repack=repack))
        return self._under[repack].why_stay(info, Purpose.REPACK)


def _ways_round(stay: Stay, info: PodInfo, repack: Repack) -> list[tuple[set[str], Repack]]:
    """The most harmless first."""
    surge = set() if repack.surge else {SURGE}, replace(repack, surge=True)
    match stay:
        case Stay.SCRATCH:
            return [({EMPTY_DIR}, replace(repack, allow=repack.allow | {Permission.EMPTY_DIR}))]
        case Stay.SINGLE:
            return [surge, ({SINGLE_REPLICAS}, replace(repack, single_replicas=True))]
        case Stay.BUDGET | Stay.NO_GATE:
            return [surge]
        case Stay.NOT_STEERED:
            both = replace(repack, surge=True, allow=repack.allow | {Permission.SYSTEM_PODS})
            return [surge, (surge[0] | {SYSTEM_PODS}, both)]
        case Stay.WORK if not info.traits.runs_to_completion:
            kind = info.traits.controller_type
            return [({f"owners: [{kind}]"}, replace(repack, owners=repack.owners | {kind}))]
    return []
