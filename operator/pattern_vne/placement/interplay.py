"""What a Cluster says about a request's VMs, and how they bear on each other by volumes, affinity and spread.

Such VMs are added to the Cluster while the request is being placed, so each is judged with the ones before it there.
"""

from collections.abc import Sequence
from dataclasses import replace

from pattern_vne.model.pod import Pod
from pattern_vne.model.relations import Relations
from pattern_vne.model.request import VmGroup
from pattern_vne.model.resources import shape_of, total_of
from pattern_vne.placement.constraints.node_table import Verdict
from pattern_vne.placement.ledger import Mask
from pattern_vne.placement.substrate import Substrate


class Interplay:
    """Groups are known by their index in the request."""

    def __init__(self, substrate: Substrate, groups: Sequence[VmGroup], wanted: Sequence[int], limit: int) -> None:
        self._substrate, self._groups = substrate, groups
        cluster, admitted = substrate.cluster, substrate.eligibility.admitted
        pods = {at: each.pod for at, each in enumerate(groups) if cluster is not None and each.pod and wanted[at]}
        self.has_relations = any(pod.relations for pod in pods.values())
        self.pods = {group: pod for group, pod in pods.items() if pod.volumes or self.has_relations}
        """Of the groups that are judged anew for each VM."""
        self.verdicts = {
            group: verdicts
            for group, pod in pods.items()
            if (verdicts := substrate.verdicts(_with_closing_rules(pod), admitted(groups[group].constraints)))
        }
        """Those that no VM of the request can reverse."""
        self.together: list[int] = []
        """The groups whose VMs must join others on a node, with those that belong together side by side."""
        self.leaders = {group: self._leaders_of(pod) for group, pod in self.pods.items() if pod.relations.affinity}
        """For each group with required affinity, the groups whose VMs would meet it."""
        self.followers: dict[int, dict[str, set[int]]] = {}
        """The other way round, by topology key, and with the followers' own followers."""
        for group in self.leaders:
            for term in self.pods[group].relations.affinity:
                self._follow(group, group, term.topology_key)
        for claim, members in self._sharing().items():
            if (count := sum(wanted[group] for group in members)) > 1:
                self._keep_together(claim, {group: wanted[group] for group in sorted(members)}, count <= limit)

    def _leaders_of(self, follower: Pod) -> list[int]:
        cluster, terms = self._substrate.cluster, follower.relations.affinity
        assert cluster is not None
        return [at for at, pod in self.pods.items() if all(cluster.selects(term.selector, pod) for term in terms)]

    def _follow(self, follower: int, through: int, key: str) -> None:
        for leader in self.leaders.get(through, ()):
            if follower not in (known := self.followers.setdefault(leader, {}).setdefault(key, set())):
                known.add(follower)
                self._follow(follower, leader, key)

    def must_wait(self, group: int, left: Sequence[int]) -> bool:
        """The scheduler binds in any order, and may do first the VMs that follow no one. So do we."""
        return any(left[leader] and leader not in self.leaders for leader in self.leaders.get(group, ()))

    def could_open(self, group: int) -> bool:
        """Whether placing other VMs can open a node to the group."""
        return group in self.pods and self.pods[group].relations.depends_on_others

    @property
    def topology_keys(self) -> set[str]:
        return {term.topology_key for pod in self.pods.values() for term in pod.relations.hard}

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

    def still_open(self, group: int, within: Mask) -> tuple[Mask, list[str]]:
        """Those of the nodes that can take one more VM of the group, and the rules that close the others."""
        rules = []
        for verdict in self._substrate.verdicts(self.pods[group], within, pool_bounds_spread=True):
            if (within & ~verdict.allowed).any():
                within = within & verdict.allowed
                rules.append(verdict.rule)
        return within, list(dict.fromkeys(rules))

    def has_volumes_for(self, group: int, row: int) -> bool:
        """Not asked of a request with relations, for which a node that is closed now may open again."""
        if group not in self.pods or self.has_relations:
            return True
        return bool(self.still_open(group, self._substrate.eligibility.table.only([row]))[0][row])

    def count(self, group: int, row: int, change: int) -> None:
        if group in self.pods and (cluster := self._substrate.cluster) is not None:
            (cluster.add if change > 0 else cluster.remove)(self._substrate.name_of(row), self.pods[group])


def _with_closing_rules(pod: Pod) -> Pod:
    """Without those under which a node can open as more pods come."""
    return replace(pod, relations=Relations(anti_affinity=pod.relations.anti_affinity)) if pod.relations else pod
