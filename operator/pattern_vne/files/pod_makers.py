"""Objects whose own controller makes pods from them, in a way that only it knows: a Prometheus, a Kafka, a Rollout."""

import unicodedata
from typing import NamedTuple

from pattern_vne.files.kinds import group_of, is_built_in
from pattern_vne.files.manifests import Manifest
from pattern_vne.model.fields import typed
from pattern_vne.model.wording import PodsMissing, listing

_INSTALLERS = {
    "argoproj.io": "Application ApplicationSet",
    "fleet.cattle.io": "GitRepo",
    "helm.cattle.io": "HelmChart",
    "helm.crossplane.io": "Release",
    "helm.fluxcd.io": "HelmRelease",
    "helm.toolkit.fluxcd.io": "HelmRelease",
    "install.istio.io": "IstioOperator",
    "kappctrl.k14s.io": "App",
    "kustomize.toolkit.fluxcd.io": "Kustomization",
    "operators.coreos.com": "ClusterServiceVersion Subscription",
    "packaging.carvel.dev": "PackageInstall",
}
"""Their pods may be in any namespace."""

_MAKERS = {
    "acid.zalan.do": "postgresql",
    "actions.github.com": "AutoscalingRunnerSet",
    "actions.summerwind.dev": "RunnerDeployment RunnerSet",
    "agent.k8s.elastic.co": "Agent",
    "apm.k8s.elastic.co": "ApmServer",
    "apps.openshift.io": "DeploymentConfig",
    "argoproj.io": "ArgoCD CronWorkflow EventBus EventSource Rollout Sensor Workflow",
    "beat.k8s.elastic.co": "Beat",
    "cassandra.datastax.com": "CassandraDatacenter",
    "ceph.rook.io": "CephCluster CephFilesystem CephObjectStore",
    "clickhouse.altinity.com": "ClickHouseInstallation",
    "databases.spotahome.com": "RedisFailover",
    "datadoghq.com": "DatadogAgent",
    "elasticsearch.k8s.elastic.co": "Elasticsearch",
    "flink.apache.org": "FlinkDeployment",
    "grafana.integreatly.org": "Grafana",
    "jaegertracing.io": "Jaeger",
    "k8s.keycloak.org": "Keycloak",
    "k8s.mariadb.com": "MariaDB",
    "kafka.strimzi.io": "Kafka KafkaBridge KafkaConnect KafkaMirrorMaker KafkaMirrorMaker2 KafkaNodePool",
    "keda.sh": "ScaledJob",
    "kibana.k8s.elastic.co": "Kibana",
    "kubevirt.io": "VirtualMachine VirtualMachineInstance VirtualMachineInstanceReplicaSet",
    "logstash.k8s.elastic.co": "Logstash",
    "loki.grafana.com": "LokiStack",
    "minio.min.io": "Tenant",
    "mongodbcommunity.mongodb.com": "MongoDBCommunity",
    "monitoring.coreos.com": "Alertmanager Prometheus PrometheusAgent ThanosRuler",
    "mysql.oracle.com": "InnoDBCluster",
    "opensearch.opster.io": "OpenSearchCluster",
    "opentelemetry.io": "OpenTelemetryCollector",
    "operator.victoriametrics.com": "VMAgent VMAlert VMAlertmanager VMAuth VMCluster VMSingle",
    "postgres-operator.crunchydata.com": "PostgresCluster",
    "postgresql.cnpg.io": "Cluster Pooler",
    "psmdb.percona.com": "PerconaServerMongoDB",
    "pxc.percona.com": "PerconaXtraDBCluster",
    "rabbitmq.com": "RabbitmqCluster",
    "ray.io": "RayCluster RayJob RayService",
    "redis.redis.opstreelabs.in": "Redis RedisCluster RedisReplication RedisSentinel",
    "serving.knative.dev": "Configuration Service",
    "serving.kserve.io": "InferenceService",
    "sparkoperator.k8s.io": "ScheduledSparkApplication SparkApplication",
    "tekton.dev": "PipelineRun TaskRun",
}
"""These make pods even where their spec shows no sign of it."""

# These describe pods or machines, and start no pod.
_IDLE_GROUPS = ("cluster.x-k8s.io", "gatekeeper.sh", "kyverno.io", "machine.openshift.io", "settings.k8s.io")
_IDLE_KINDS = ("Composition", "CompositionRevision", "CustomResourceDefinition", "PodDefault", "Task", "Pipeline")
_IDLE_ENDINGS = ("Template", "Policy", "Runtime", "Class")

_COUNTS = ("replicas", "replicaCount", "instances", "count", "size")
_MOST_KINDS = 20


class _Maker(NamedTuple):
    kind: str
    namespace: str
    name: str
    group: str
    is_from_cluster: bool


class PodMakers:
    """Is shown the objects as they stream past, and then names those whose pods the files lack."""

    def __init__(self) -> None:
        self._makers: dict[_Maker, None] = {}
        self._owners: set[tuple[str, str, str]] = set()
        self._namespaces_with_pods: set[str] = set()

    def add(self, manifest: Manifest) -> None:
        metadata = manifest.body.get("metadata")
        metadata = metadata if isinstance(metadata, dict) else {}
        name = str(metadata.get("name") or metadata.get("generateName") or f"at {manifest.where}")[:253]
        namespace = str(metadata.get("namespace") or "")[:253]
        self._makers[_Maker(manifest.kind, namespace, name, group_of(manifest), manifest.is_from_cluster)] = None

    def see_counted(self, manifest: Manifest) -> None:
        """A pod, or a workload that we expand."""
        if manifest.kind == "Pod" and manifest.is_from_cluster:
            self._namespaces_with_pods.add(manifest.namespace)
        for owner in typed(manifest.body["metadata"], "ownerReferences", list, []):
            kind, name = typed(owner, "kind", str, ""), typed(owner, "name", str, "")
            self._owners.update([(kind, manifest.namespace, name), (kind, "", name)])

    def notes(self) -> list[str]:
        names: dict[tuple[str, str], dict[str, None]] = {}
        for maker in self._makers:
            if not self._is_counted(maker):
                name = f"{maker.namespace}/{maker.name}" if maker.namespace else maker.name
                names.setdefault((maker.kind[:80], maker.group[:253]), {})[name] = None
        if not names:
            return []
        kinds = [
            f"{kind} {listing(list(each))}" + (f" ({group})" if group else "") for (kind, group), each in names.items()
        ]
        if len(kinds) > _MOST_KINDS:
            kinds[_MOST_KINDS:] = [f"and {len(kinds) - _MOST_KINDS:,} more"]
        return [
            PodsMissing(
                f"The pods of these are not counted, since only their own controllers know them: {'; '.join(kinds)}. "
                "The room that they take looks free. A dump of the running cluster has them."
            )
        ]

    def _is_counted(self, maker: _Maker) -> bool:
        if (maker.kind, maker.namespace, maker.name) in self._owners:
            return True
        if not maker.is_from_cluster:
            return False
        # The chain of owners is seldom whole in a dump, but pods are dumped a namespace at a time.
        if not maker.namespace or _is_listed(_INSTALLERS, maker.group, maker.kind):
            return bool(self._namespaces_with_pods)
        return maker.namespace in self._namespaces_with_pods


def makes_pods(manifest: Manifest) -> bool:
    """For an object of a kind that we do not read."""
    kind, group = manifest.kind, group_of(manifest)
    if is_built_in(manifest):
        return False
    if _is_listed(_MAKERS, group, kind) or _is_listed(_INSTALLERS, group, kind):
        return True
    if group.endswith(_IDLE_GROUPS) or kind in _IDLE_KINDS or kind.endswith(_IDLE_ENDINGS):
        return False
    return _describes_pods(manifest.body.get("spec"))


def _is_listed(table: dict[str, str], group: str, kind: str) -> bool:
    kinds = table.get(group, "") if group else " ".join(table.values())
    return unicodedata.normalize("NFKC", kind).strip(" .").lower() in kinds.lower().split()


def _describes_pods(value: object) -> bool:
    if isinstance(value, list):
        return any(map(_describes_pods, value))
    if not isinstance(value, dict):
        return False
    if isinstance(value.get("containers"), list) or any(str(key).lower().startswith("podtemplate") for key in value):
        return True
    has_count = any(type(value.get(key)) is int for key in _COUNTS)
    return (has_count and _has_size_or_image(value)) or any(map(_describes_pods, value.values()))


def _has_size_or_image(value: object) -> bool:
    if not isinstance(value, dict):
        return False
    is_here = isinstance(value.get("resources"), dict) or bool(value.get("image") or value.get("imageName"))
    return is_here or any(map(_has_size_or_image, value.values()))
