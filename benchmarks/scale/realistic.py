"""Pods and nodes with the bulk that real ones have, since parsing and dropping it is the operator's main cost."""

from pattern_vne.model.node import Node
from pattern_vne.model.resources import Json

NODE_CORES = 64
_APP = "app.kubernetes.io/name"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def realistic_node(index: int) -> Node:
    labels = {
        "kubernetes.io/arch": "amd64",
        "node.kubernetes.io/instance-type": "standard-64",
        "topology.kubernetes.io/region": "region-1",
        "topology.kubernetes.io/zone": f"zone-{index % 3}",
        "example.com/rack": f"rack-{index // 40}",
        "example.com/node-group": "general",
    }
    return Node(
        f"node-{index:04}", {"cpu": NODE_CORES * 1000, "memory": 256 << 30, "ephemeral-storage": 900 << 30}, labels
    )


def realistic_template(app: str, cores: int) -> Json:
    probe = {"httpGet": {"path": "/healthz", "port": 8080}, "periodSeconds": 10}
    container = {
        "name": "main",
        "image": f"registry.example.com/team/{app}@sha256:{'0123456789abcdef' * 4}",
        "args": ["--config=/etc/app/config.yaml", "--log-level=info"],
        "env": [{"name": f"SETTING_NUMBER_{index}", "value": f"{app}-value-{index}"} for index in range(15)],
        "ports": [{"name": "http", "containerPort": 8080}, {"name": "metrics", "containerPort": 9090}],
        "resources": {"requests": {"cpu": cores, "memory": f"{2 * cores}Gi"}, "limits": {"memory": f"{2 * cores}Gi"}},
        "livenessProbe": probe,
        "readinessProbe": probe,
        "volumeMounts": [{"name": "config", "mountPath": "/etc/app"}, {"name": "scratch", "mountPath": "/tmp"}],
        "securityContext": {"runAsNonRoot": True, "allowPrivilegeEscalation": False},
    }
    volumes = [{"name": "config", "configMap": {"name": f"{app}-config"}}, {"name": "scratch", "emptyDir": {}}]
    metadata = {
        "labels": {"app.kubernetes.io/name": app, "app.kubernetes.io/version": "1.2.3", "team": "platform"},
        "annotations": {"prometheus.io/scrape": "true", "checksum/config": "0123456789abcdef" * 4},
    }
    return {"metadata": metadata, "spec": {"containers": [container], "volumes": volumes}}


def with_affinities(template: Json) -> Json:
    """As a Helm chart writes them: replicas apart by node, spread by zone, and on one kind of node."""
    replicas = {"labelSelector": {"matchLabels": {_APP: template["metadata"]["labels"][_APP]}}}
    general = {"matchExpressions": [{"key": "example.com/node-group", "operator": "In", "values": ["general"]}]}
    affinity = {
        "nodeAffinity": {_REQUIRED: {"nodeSelectorTerms": [general]}},
        "podAntiAffinity": {_REQUIRED: [{"topologyKey": "kubernetes.io/hostname", **replicas}]},
    }
    spread = {
        "maxSkew": 1,
        "topologyKey": "topology.kubernetes.io/zone",
        "whenUnsatisfiable": "ScheduleAnyway",
        **replicas,
    }
    return {**template, "spec": {**template["spec"], "affinity": affinity, "topologySpreadConstraints": [spread]}}
