"""Manifests for small clusters, seeded random ones, and a judge of moves that shares no code with the product."""

import random
from collections import Counter

HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def node(name, cpu=8, memory=32, pods=110, labels=None, annotations=None, **spec):
    metadata = {"name": name, "labels": {HOST: name, **(labels or {})}, "annotations": annotations or {}}
    status = {"allocatable": {"cpu": str(cpu), "memory": f"{memory}Gi", "pods": str(pods)}}
    return {"apiVersion": "v1", "kind": "Node", "metadata": metadata, "spec": spec, "status": status}


def pod(name, on, cpu=1, memory=1, app=None, owner="ReplicaSet", metadata=None, **spec):
    app, requests = app or name, {"cpu": str(cpu), "memory": f"{memory}Gi"} if cpu else {}
    owners = [{"kind": owner, "name": app, "uid": app, "controller": True}] if owner else []
    metadata = {
        "name": name,
        "namespace": "shop",
        "labels": {"app": app},
        "ownerReferences": owners,
        **(metadata or {}),
    }
    spec = {"containers": [{"name": "main", "resources": {"requests": requests}}], **spec}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec | ({"nodeName": on} if on else {})}


def apart(app, key=HOST, kind="podAntiAffinity"):
    return {kind: {REQUIRED: [{"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}}]}}


def beside(app, key=HOST):
    return apart(app, key, "podAffinity")


def spread(app, key=ZONE):
    selector = {"matchLabels": {"app": app}}
    return [{"topologyKey": key, "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule", "labelSelector": selector}]


def budget(app, **spec):
    metadata = {"name": f"{app}-{'-'.join(spec)}".lower(), "namespace": "shop"}
    spec = {"selector": {"matchLabels": {"app": app}}, **spec}
    return {"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": metadata, "spec": spec}


class Judge:
    """It knows the constraints that this module can write."""

    def __init__(self, manifests):
        self.nodes = {each["metadata"]["name"]: each for each in manifests if each["kind"] == "Node"}
        self.pods = {f"shop/{each['metadata']['name']}": each for each in manifests if each["kind"] == "Pod"}
        self.where = {key: each["spec"].get("nodeName") for key, each in self.pods.items()}

    def kind(self, key):
        return next((owner["kind"] for owner in self.pods[key]["metadata"]["ownerReferences"]), None)

    def in_use(self):
        return {name for key, name in self.where.items() if self.kind(key) != "DaemonSet"}

    def _app(self, key):
        return self.pods[key]["metadata"]["labels"]["app"]

    def _domain(self, name, label):
        return self.nodes[name]["metadata"]["labels"].get(label)

    def _terms(self, key, kind):
        terms = self.pods[key]["spec"].get("affinity", {}).get(kind, {}).get(REQUIRED, ())
        return [(term["labelSelector"]["matchLabels"]["app"], term["topologyKey"]) for term in terms]

    def _near(self, key, name, label):
        domain = self._domain(name, label)
        others = (other for other, at in self.where.items() if at and other != key)
        return [other for other in others if domain and self._domain(self.where[other], label) == domain]

    def admits(self, key, name):
        spec, target = self.pods[key]["spec"], self.nodes[name]
        is_tolerated = not target["spec"].get("taints") or spec.get("tolerations")
        is_selected = spec.get("nodeSelector", {}).items() <= target["metadata"]["labels"].items()
        return is_tolerated and is_selected and not target["spec"].get("unschedulable")

    def has_room(self, key, name):
        here, allocatable = [key, *self._near(key, name, HOST)], self.nodes[name]["status"]["allocatable"]
        requests = [self.pods[each]["spec"]["containers"][0]["resources"]["requests"] for each in here]
        return len(here) <= int(allocatable["pods"]) and all(
            sum(int(each.get(resource, "0").removesuffix("Gi")) for each in requests)
            <= int(allocatable[resource].removesuffix("Gi"))
            for resource in requests[0]
        )

    def is_repelled(self, key, name):
        own = any(app in map(self._app, self._near(key, name, at)) for app, at in self._terms(key, "podAntiAffinity"))
        return own or any(
            (self._app(key), label) in self._terms(other, "podAntiAffinity")
            for label in (HOST, ZONE)
            for other in self._near(key, name, label)
        )

    def is_accompanied(self, key, name):
        return all(app in map(self._app, self._near(key, name, at)) for app, at in self._terms(key, "podAffinity"))

    def is_spread(self, key, name):
        for each in self.pods[key]["spec"].get("topologySpreadConstraints", ()):
            counts = {
                self._domain(other, each["topologyKey"]): self._peers(key, other, each["topologyKey"])
                for other in self.nodes
            }
            if counts[self._domain(name, each["topologyKey"])] > min(counts.values()):
                return False
        return True

    def _peers(self, key, name, label):
        return sum(self._app(other) == self._app(key) for other in self._near(key, name, label))

    def takes(self, key, name):
        rules = (self.admits, self.has_room, self.is_accompanied, self.is_spread)
        return all(rule(key, name) for rule in rules) and not self.is_repelled(key, name)

    def move(self, key, source, target):
        assert self.kind(key) == "ReplicaSet"
        assert self.where[key] == source != target
        assert self.takes(key, target)
        half = (Counter(map(self._app, self.pods))[self._app(key)] + 1) // 2
        for label in (HOST, ZONE):
            assert self._domain(source, label) == self._domain(target, label) or self._peers(key, target, label) < half
        followers = [each for each in self.pods if self._terms(each, "podAffinity")]
        content = [each for each in followers if self.is_accompanied(each, self.where[each])]
        self.where[key] = target
        assert all(self.is_accompanied(each, self.where[each]) for each in content)


def random_cluster(seed, nodes=12, workloads=16, largest=4):
    """Its pods were placed at random where the rules let them, and only then were some nodes tainted or cordoned."""
    chance = random.Random(seed)
    manifests = [
        node(f"n{index}", *chance.choice([(8, 16), (8, 32), (16, 32)]), chance.choice([5, 110]), labels)
        for index in range(nodes)
        for labels in [{ZONE: f"z{index % 3}", "disk": chance.choice(["ssd", "ssd", "hdd"])}]
    ]
    manifests += [pod(f"agent-{index}", f"n{index}", app="agent", owner="DaemonSet") for index in range(nodes)]
    for app in (f"w{number}" for number in range(workloads)):
        other = f"w{chance.randrange(workloads)}"
        traits = chance.choice(
            [
                *[{}] * 6,
                {"affinity": apart(app)},
                {"affinity": apart(app, ZONE)},
                {"affinity": apart(other)},
                {"affinity": beside(other, chance.choice([HOST, ZONE]))},
                {"topologySpreadConstraints": spread(app)},
                {"nodeSelector": {"disk": "ssd"}},
                {"tolerations": [{"operator": "Exists"}]},
                {"owner": "Job"},
            ]
        )
        size = (chance.randint(0, 5), chance.randint(1, 10))
        for index in range(chance.randint(1, largest)):
            judge = Judge([*manifests, pod(f"{app}-{index}", None, *size, app, **traits)])
            if fitting := [name for name in judge.nodes if judge.takes(f"shop/{app}-{index}", name)]:
                manifests.append(pod(f"{app}-{index}", chance.choice(fitting), *size, app, **traits))
    for each in manifests[:nodes]:
        each["spec"] = chance.choice(
            [*[{}] * 6, {"unschedulable": True}, {"taints": [{"key": "t", "effect": "NoSchedule"}]}]
        )
    return manifests
