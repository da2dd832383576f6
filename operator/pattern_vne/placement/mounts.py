"""What a Cluster says about a request's VMs: the pods that repel them, and above all their volumes.

VMs of one request compete for static volumes and for attachments. So those that have volumes are added to the Cluster
while the request is being placed, and each is judged with the ones before it there.
"""

from collections.abc import Sequence

import numpy as np

from pattern_vne.model.request import VmGroup
from pattern_vne.model.resources import shape_of, total_of
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.ledger import Mask
from pattern_vne.placement.substrate import Substrate


class Mounts:
    """Groups are known by their index in the request."""

    def __init__(self, substrate: Substrate, groups: Sequence[VmGroup], wanted: Sequence[int], limit: int) -> None:
        self._substrate, self._groups = substrate, groups
        cluster, admitted = substrate.cluster, substrate.eligibility.admitted
        pods = {at: each.pod for at, each in enumerate(groups) if cluster is not None and each.pod and wanted[at]}
        self.pods = {group: pod for group, pod in pods.items() if pod.volumes}
        self.verdicts = {
            group: verdicts
            for group, pod in pods.items()
            if (verdicts := substrate.verdicts(pod, admitted(groups[group].constraints)))
        }
        self.together: list[int] = []
        """The groups whose VMs must join others on a node, with those that belong together side by side."""
        self.obstacle: str | None = None
        """The rule that last closed a node to a VM because of those before it."""
        for claim, members in self._sharing().items():
            if (count := sum(wanted[group] for group in members)) > 1:
                self._keep_together(claim, {group: wanted[group] for group in sorted(members)}, count <= limit)

    def problem(self) -> str | None:
        """A claim that is missing or unbound."""
        cluster = self._substrate.cluster
        return None if cluster is None else next(filter(None, map(cluster.volume_problem, self.pods.values())), None)

    def _sharing(self) -> dict[str, set[int]]:
        """Groups joined by claims that will be bound for one node, under the name of one of those."""
        cluster = self._substrate.cluster
        sets: list[tuple[set[str], set[int]]] = []
        for group, pod in self.pods.items():
            if cluster is not None and (claims := set(cluster.claims_to_share_a_node(pod))):
                joined = [each for each in sets if each[0] & claims]
                sets = [each for each in sets if each not in joined]
                sets.append((claims.union(*(c for c, _ in joined)), {group}.union(*(g for _, g in joined))))
        return {min(claims).partition("/")[2]: members for claims, members in sets}

    def _keep_together(self, claim: str, wanted: dict[int, int], is_within_limit: bool) -> None:
        demands = ({name: amount * n for name, amount in self._groups[at].demand} for at, n in wanted.items())
        allowed = self._substrate.ledger.fits(shape_of(total_of(demands))) & is_within_limit
        for group in wanted:
            allowed &= self._substrate.eligibility.admitted(self._groups[group].constraints)
            for verdict in self.verdicts.get(group, ()):
                allowed &= verdict.allowed
        rule = f"the need to put all {sum(wanted.values())} VMs that share the claim {claim} on one node"
        for group in wanted:
            self.verdicts.setdefault(group, []).append(Verdict(rule, allowed))
        self.together += wanted

    def still_open(self, group: int, within: Mask) -> Mask:
        """Those of the nodes that can take one more VM of the group, as things stand."""
        for verdict in self._substrate.verdicts(self.pods[group], within):
            if (within & ~verdict.allowed).any():
                self.obstacle, within = verdict.rule, within & verdict.allowed
        return within

    def is_open(self, group: int, row: int) -> bool:
        return group not in self.pods or bool(
            np.any(self.still_open(group, self._substrate.eligibility.table.only([row])))
        )

    def count(self, group: int, row: int, change: int) -> None:
        if group in self.pods and (cluster := self._substrate.cluster) is not None:
            (cluster.add if change > 0 else cluster.remove)(self._substrate.name_of(row), self.pods[group])
