"""A Cluster and a pool of all its nodes, kept in step as the operator keeps them."""

from pattern_vne.model.embedding import Embedding, Load, Placement
from pattern_vne.model.node import parse_node
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.policy import Policy
from pattern_vne.model.request import Request
from pattern_vne.model.request_spec import group_from_pod
from pattern_vne.placement.constraints.cluster import PLURALS, Cluster
from pattern_vne.placement.pool import Pool


def vms(pod, replicas=1, name="vm"):
    return group_from_pod(name, replicas, pod["spec"], labels=pod["metadata"]["labels"])


class Scene:
    def __init__(self, *manifests, policy=None, **options):
        self.cluster = Cluster()
        self.pool = Pool(policy or Policy(), cluster=self.cluster, **options)
        self.see(*(each for each in manifests if each["kind"] in PLURALS))
        self.see(*(each for each in manifests if each["kind"] == "Node"))
        self.see(*(each for each in manifests if each["kind"] == "Pod"))

    def see(self, *manifests):
        for each in manifests:
            if each["kind"] == "Node":
                node = self.cluster.with_devices(parse_node(each))
                self.cluster.set_node(node)
                self.pool.set_node(node)
            elif each["kind"] == "Pod":
                pod, name = parse_pod(each), each["spec"]["nodeName"]
                self.cluster.add(name, pod)
                self.pool.add(name, Load(pod.demand, None, pod.host_ports, foreign=True))
            else:
                self.cluster.see(PLURALS[each["kind"]], each)

    def forget(self, manifest):
        name, namespace = manifest["metadata"]["name"], manifest["metadata"].get("namespace")
        if manifest["kind"] != "Node":
            return self.cluster.forget(PLURALS[manifest["kind"]], f"{namespace}/{name}" if namespace else name)
        self.pool.remove_node(name)
        return self.cluster.remove_node(name)

    def allowed(self, manifest, **options):
        """The nodes' names. Asked one by one, they must be the same."""
        pod = parse_pod(manifest)
        mask = self.cluster.allowed(pod, **options)
        names = {name for name, row in self.cluster.rows.items() if mask[row]}
        assert names == {name for name in self.cluster.rows if self.cluster.allows(pod, name, **options) is None}
        return names

    def place_pod(self, manifest, **options):
        """Its node, or the refusal."""
        pod = parse_pod(manifest)
        if not isinstance(outcome := self.pool.place_pod(pod, **options), Placement):
            return outcome
        self.cluster.add(outcome.node, pod)
        return outcome.node

    def place(self, *groups, links=(), per_node=None):
        """The nodes of its VMs, in order, or the refusal."""
        if not isinstance(outcome := self.pool.place(Request("request", groups, links, per_node)), Embedding):
            return outcome
        for group in groups:
            for vm in group.vms:
                self.cluster.add(outcome.placements[vm].node, group.pod)
        return sorted(placement.node for placement in outcome.placements.values())
