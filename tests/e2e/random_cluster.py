"""Seeded random nodes, storage, devices and pods, with few enough distinct values that the rules often meet."""

import random

from pattern_vne.model.constraints import REQUIRED
from tests.placement.constraints import objects as o
from tests.placement.constraints.objects import HOST, ZONE

RACK, OLD_ZONE = "example.com/rack", "failure-domain.beta.kubernetes.io/zone"
ZONES, APPS = ("a", "b", "c"), ("web", "db", "cache", "queue", "rare")
INDEX = "apps.kubernetes.io/pod-index"
RESTARTS_ALL = "RestartAllContainersOnContainerExits"


class RandomCluster:
    """Names that are not in a namespace start with `prefix`."""

    def __init__(self, seed, prefix):
        self.rng, self.prefix = random.Random(seed), prefix
        self.namespaces = [f"{prefix}-{each}" for each in ("one", "two", "three")]
        self.nodes = [f"{prefix}-n{at}" for at in range(16)]
        self.drivers = [f"{prefix}-{each}.example.com" for each in ("plain", "measured", "insistent")]
        self.classes = [f"{prefix}-{each}" for each in ("plain", "measured", "insistent", "static", "immediate")]
        self.bound_claims = [f"{prefix}-bound-{at}" for at in range(24)]
        self.unbound_claims = [f"unbound-{at}" for at in range(24)]
        self.gpu = f"example.com/{prefix}-gpu"

    def chance(self, share):
        return self.rng.random() < share

    def some(self, share, **fields):
        return {name: value for name, value in fields.items() if self.chance(share)}

    def several(self, make, *counts):
        return [make() for _ in range(self.rng.choice(counts))]

    def objects(self):
        for at, name in enumerate(self.namespaces):
            yield o.manifest("Namespace", name, metadata={"labels": {"team": "red" if at else "blue"}})
        yield from map(self._node, self.nodes)
        yield from self._storage()
        yield from self._devices()

    def _node(self, name):
        rng = self.rng
        labels = self.some(0.8, **{ZONE: rng.choice(ZONES), RACK: str(rng.randrange(5))})
        labels |= self.some(0.15, **{OLD_ZONE: rng.choice(ZONES)})
        taints = [(rng.choice("xy"), e) for e in ("NoSchedule", "NoExecute", "PreferNoSchedule") if self.chance(0.1)]
        status = {
            "conditions": [{"type": "Ready", "status": "True"}],
            **self.some(0.6, declaredFeatures=[RESTARTS_ALL]),
        }
        node = o.node(name, cpu=rng.choice([4, 8]), labels=labels, taints=taints, **status)
        node["spec"]["unschedulable"] = self.chance(0.06)
        node["status"]["allocatable"] |= self.some(0.1, **{self.gpu: "2"})
        return node

    def _reach(self):
        rng = self.rng
        return rng.choice(
            [o.within(HOST, rng.choice(self.nodes)), o.within(ZONE, *rng.sample(ZONES, rng.randint(1, 2)))]
        )

    def _storage(self):
        rng, home = self.rng, self.namespaces[0]
        plain, measured, insistent, static, immediate = self.classes
        yield o.storage_class(plain, self.drivers[0], zones=rng.sample(ZONES, 2))
        yield o.storage_class(measured, self.drivers[1])
        yield o.storage_class(insistent, self.drivers[2])
        yield o.storage_class(static)
        yield o.storage_class(immediate, self.drivers[0], mode="Immediate")
        yield o.manifest("CSIDriver", self.drivers[1], spec={"storageCapacity": True})
        yield o.manifest("CSIDriver", self.drivers[2], spec={"preventPodSchedulingIfMissing": True})
        for at, node in enumerate(self.nodes):
            if self.chance(0.85):
                yield o.csi_node(node, {each: rng.choice([None, 1, 2, 3]) for each in self.drivers if self.chance(0.8)})
            sizes = self.some(0.7, capacity=f"{rng.randint(1, 4)}Gi") | self.some(0.3, maximumVolumeSize="2Gi")
            yield o.capacity(f"c{at}", measured, {HOST: node} | self.some(0.3, **{ZONE: "a"}), home, **sizes)
        for name in self.bound_claims:
            labels = self.some(0.2, **{key: "__".join(rng.sample(ZONES, 2)) for key in (ZONE, OLD_ZONE)})
            mode = rng.choice(["ReadWriteOnce", "ReadWriteOnce", "ReadWriteMany", "ReadWriteOncePod"])
            yield from o.bound(
                name, self.chance(0.4) and self._reach(), home, mode, labels=labels, driver=self.drivers[0]
            )
            if self.chance(0.3):
                yield o.attachment(name, rng.choice(self.nodes), self.drivers[0])
        for at in range(30):
            labels = self.some(0.5, speed="fast")
            yield o.volume(
                f"{self.prefix}-free-{at}",
                rng.choice([static, static, static, plain, measured]),
                o.within(HOST, rng.choice(self.nodes)) if self.chance(0.8) else self._reach(),
                # No two alike: the scheduler breaks a tie by chance, which decides what a second claim can have.
                size=rng.randint(1, 4) + at / 64,
                labels=labels,
                **self._volume_kind(),
            )
        for name in self.unbound_claims:
            more = self.some(0.15, selected=rng.choice(self.nodes), selector={"matchLabels": {"speed": "fast"}})
            storage_class = rng.choice([*self.classes, static, static])
            yield o.claim(name, storage_class, home, size=rng.randint(1, 3), **more, **self._volume_kind())

    def _volume_kind(self):
        return self.some(0.12, mode="ReadWriteMany", volumeMode="Block")

    def _devices(self):
        rng, driver = self.rng, f"{self.prefix}.gpu.example.com"
        yield o.device_class(
            self.prefix,
            f"device.driver == '{driver}'",
            f"!(device.attributes['{driver}'].model in ['tiny']) && "
            f'(device.capacity["{driver}"].memory.compareTo(quantity("40Gi")) >= 0 || '
            f"device.attributes['{driver}'].model.startsWith('b'))",
            resource=self.gpu,
        )
        taint = {"key": "broken", "effect": "NoSchedule"}
        for node in self.nodes:
            devices = [
                o.device(f"d{at}", rng.choice(["big", "big", "mid", "tiny"]), rng.choice(["16Gi", "80Gi"]))
                | self.some(0.1, taints=[taint])
                for at in range(rng.randint(2, 5))
            ]
            is_split, is_whole = self.chance(0.3), self.chance(0.7)
            if is_split:
                yield o.resource_slice(node, devices[:1], f"{node}-rest", 2, 2, driver)
            if is_whole or not is_split:
                yield o.resource_slice(node, devices[is_split:], node, 2, 1 + is_split, driver)
            if self.chance(0.3):
                yield o.resource_slice(node, [o.device("gone")], f"{node}-old", 1, 1, driver)
            if self.chance(0.4):
                yield o.resource_claim(node, node, "d1", namespace=self.namespaces[0], driver=driver)
            if self.chance(0.15):
                selector = {"driver": driver, "pool": node, "device": "d0"}
                yield o.manifest("DeviceTaintRule", node, spec={"deviceSelector": selector, "taint": taint})

    def _labels(self):
        rng = self.rng
        app = rng.choices(APPS, [5, 5, 5, 5, 1])[0]
        return {"app": app, **self.some(0.6, version=rng.choice("12"), **{INDEX: rng.choice("012")})}

    def _selector(self, labels):
        rng = self.rng
        operator = rng.choice(["In", "NotIn"])
        selectors = [
            {"matchLabels": {"app": labels["app"]}},
            {"matchLabels": {"app": rng.choice(APPS)}},
            {"matchLabels": {"app": rng.choice(APPS), INDEX: "0"}},
            {"matchExpressions": [{"key": "app", "operator": operator, "values": rng.sample(APPS, 2)}]},
            {"matchExpressions": [{"key": INDEX, "operator": rng.choice(["Exists", "DoesNotExist"])}]},
            {},
            None,
        ]
        return rng.choices(selectors, [8, 6, 2, 3, 1, 1, 1])[0]

    def _term(self, labels, keys=(HOST, HOST, ZONE, RACK)):
        rng = self.rng
        term = {"topologyKey": rng.choice(keys), "labelSelector": self._selector(labels)}
        term |= self.some(0.2, namespaces=rng.sample(self.namespaces, rng.randint(1, 2)))
        term |= self.some(0.2, namespaceSelector=rng.choice([{}, {"matchLabels": {"team": "red"}}]))
        if term["labelSelector"] is not None and self.chance(0.25):
            term[rng.choice(["matchLabelKeys", "mismatchLabelKeys"])] = ["version"]
        return term

    def _spreads(self, labels):
        rng = self.rng
        for key in rng.sample([HOST, ZONE, RACK], rng.choice([1, 1, 2])):
            spread = {"topologyKey": key, "labelSelector": self._selector(labels), "maxSkew": rng.choice([1, 1, 2])}
            policies = {name: rng.choice(["Honor", "Ignore"]) for name in ("nodeAffinityPolicy", "nodeTaintsPolicy")}
            spread |= self.some(0.4, **policies) | self.some(0.3, minDomains=rng.randint(2, 5))
            if spread["labelSelector"] is not None and self.chance(0.25):
                spread["matchLabelKeys"] = ["version"]
            is_hard = "minDomains" in spread or self.chance(0.9)
            yield spread | {"whenUnsatisfiable": "DoNotSchedule" if is_hard else "ScheduleAnyway"}

    def _port(self):
        address = self.some(0.6, hostIP=self.rng.choice(["0.0.0.0", "10.0.0.1", "10.0.0.2"]))
        return {"containerPort": 80, "hostPort": 80, **address, **self.some(0.2, protocol="UDP")}

    def _disk(self):
        target = {"targetPortal": "10.0.0.9", "iqn": "iqn.2001-04.com.example:disk", "lun": 0}
        return {"name": "disk", "iscsi": {**target, "readOnly": self.chance(0.5)}}

    def _node_term(self):
        rng = self.rng
        operator = rng.choice(["In", "NotIn", "Gt", "Lt", "Exists", "DoesNotExist"])
        values = [] if "Exist" in operator else [str(rng.randrange(5))]
        by_name = {"key": "metadata.name", "operator": rng.choice(["In", "NotIn"]), "values": [rng.choice(self.nodes)]}
        return {
            "matchExpressions": [{"key": RACK, "operator": operator, "values": values}],
            **self.some(0.2, matchFields=[by_name]),
        }

    def resident(self, name):
        """A pod that is on a node already, whatever the rules say of that."""
        rng, labels = self.rng, self._labels()
        namespace = rng.choices(self.namespaces, [4, 1, 1])[0]
        volumes = [self._disk()] if self.chance(0.1) else []
        if namespace == self.namespaces[0] and self.chance(0.4):
            volumes += o.mounts(rng.choice(self.bound_claims))
        return o.pod(
            labels,
            name,
            namespace,
            cpu=rng.choice(["100m", "500m", "1"]),
            container=self.some(0.2, ports=[self._port()]),
            nodeName=rng.choice(self.nodes),
            tolerations=[{"operator": "Exists"}],
            volumes=volumes,
            **self.some(0.08, affinity=o.apart(self._term(labels, (HOST, HOST, HOST, RACK)))),
        )

    def candidate(self, name):
        rng, labels = self.rng, self._labels()
        container = self.some(0.12, ports=[self._port()])
        if self.chance(0.05):
            rule = {"action": "RestartAllContainers", "exitCodes": {"operator": "In", "values": [1]}}
            container |= {"restartPolicy": "Never", "restartPolicyRules": [rule]}
        if self.chance(0.1):
            container["resources"] = {"limits": {self.gpu: str(rng.randint(1, 3))}}
        affinity = self.some(0.15, nodeAffinity={REQUIRED: {"nodeSelectorTerms": self.several(self._node_term, 1, 2)}})
        for kind in (o.near, o.apart):
            if self.chance(0.18):
                affinity |= kind(*self.several(lambda: self._term(labels), 1, 1, 2))
        toleration = {"operator": "Exists", **self.some(0.6, key=rng.choice("xy"), effect="NoSchedule")}
        spec = self.some(0.4, tolerations=[toleration]) | self.some(0.08, nodeSelector={ZONE: rng.choice(ZONES)})
        spec |= self.some(0.25, topologySpreadConstraints=list(self._spreads(labels)))
        volumes = [self._disk()] if self.chance(0.06) else []
        if has_claims := self.chance(0.4):
            claims = rng.sample([*self.bound_claims, *self.unbound_claims, "missing"], rng.choice([1, 1, 2]))
            volumes += o.mounts(*claims)
        elif self.chance(0.05):
            volumes += o.scratch(rng.choice(self.classes), rng.randint(1, 3))
        namespace = self.namespaces[0] if has_claims else rng.choices(self.namespaces, [3, 1, 1])[0]
        cpu = rng.choice(["100m", "100m", "100m", "3"])
        return o.pod(labels, name, namespace, cpu, container=container, affinity=affinity, volumes=volumes, **spec)
