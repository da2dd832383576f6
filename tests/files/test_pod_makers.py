"""Nothing that makes pods is dropped in silence."""

import pytest

from pattern_vne.model.errors import InputError
from tests.files.reading import live, names, owned, read, write
from tests.files.samples import pod, workload

CONTAINERS = {"containers": [{"name": "main"}]}


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def custom(kind, group, name="main", **spec):
    return {"apiVersion": f"{group}/v1".lstrip("/"), "kind": kind, "metadata": {"name": name}, "spec": spec}


def notes_on(*objects):
    return read(write("all.yaml", list(objects)))[1]


def prometheus(name="main"):
    return custom("Prometheus", "monitoring.coreos.com", name)


MAKERS = [
    prometheus(),
    custom("Alertmanager", "monitoring.coreos.com"),
    custom("ThanosRuler", "monitoring.coreos.com"),
    custom("prometheusagent", "monitoring.coreos.com"),
    custom("Kafka", "kafka.strimzi.io"),
    custom("Elasticsearch", "elasticsearch.k8s.elastic.co"),
    custom("Cluster", "postgresql.cnpg.io", instances=3),
    custom("Service", "serving.knative.dev"),
    custom("HelmRelease", "helm.toolkit.fluxcd.io"),
    custom("Application", "argoproj.io"),
    custom("Rollout", "argoproj.io", workloadRef={"kind": "Deployment", "name": "web"}),
    custom("ScaledJob", "keda.sh"),
    custom("RayCluster", "ray.io"),
    custom("Job", "batch.volcano.sh", tasks=[{"template": {"spec": CONTAINERS}}]),
    custom("StatefulSet", "apps.kruise.io", template={"spec": CONTAINERS}),
    custom("Templated", "example.com", podTemplate={}),
    custom("Sized", "example.com", shards=[{"replicas": 2, "server": {"resources": {}}}]),
    custom("Imaged", "example.com", replicas=2, image="app"),
]
OTHERS = [
    custom("ServiceMonitor", "monitoring.coreos.com", endpoints=[{"port": "web"}]),
    custom("PrometheusRule", "monitoring.coreos.com", groups=[]),
    custom("Certificate", "cert-manager.io", privateKey={"size": 2048}),
    custom("CustomResourceDefinition", "apiextensions.k8s.io", versions=[{"podTemplate": {}, **CONTAINERS}]),
    custom("Service", "", ports=[]),
    custom("PodTemplate", "", **CONTAINERS),
    custom("KafkaTopic", "kafka.strimzi.io", replicas=3),
    custom("Cluster", "cluster.x-k8s.io"),
    custom("Application", "app.k8s.io"),
    custom("ScaledObject", "keda.sh", minReplicaCount=1),
    custom("ClusterPolicy", "kyverno.io", rules=[{"pattern": {"spec": CONTAINERS}}]),
    custom("WorkflowTemplate", "argoproj.io", templates=[CONTAINERS]),
    custom("MachineSet", "machine.openshift.io", replicas=3, template={"image": "rhcos"}),
]


@pytest.mark.parametrize("maker", MAKERS, ids=lambda each: each["kind"])
def test_a_kind_that_makes_pods_is_named(maker):
    group = maker["apiVersion"].partition("/")[0]
    assert f"not counted, since only their own controllers know them: {maker['kind']} main ({group})." in notes_on(
        maker, pod("a")
    )
    assert names("all.yaml") == ["a"]


@pytest.mark.parametrize("other", OTHERS, ids=lambda each: each["kind"])
def test_a_kind_that_makes_none_is_not(other):
    assert notes_on(other, pod("a")) == ""


def test_every_kind_is_named_in_one_note():
    notes = notes_on(*map(prometheus, "abcde"), *MAKERS[1:], pod("a"))
    assert notes.count("not counted") == 1
    assert "Prometheus a, b, c and 2 more (monitoring.coreos.com); Alertmanager main" in notes
    assert all(f" {each['kind']} " in notes for each in MAKERS)


DUMPS = {
    "pods in its namespace": ([live(prometheus()), pod("a")], False),
    "pods only elsewhere": ([live(prometheus()), pod("a", namespace="lab")], True),
    "an installer's pods elsewhere": ([live(custom("Application", "argoproj.io")), pod("a", namespace="lab")], False),
    "no pods": ([live(prometheus()), live(workload("Deployment", "web"))], True),
    "its StatefulSet": ([live(prometheus()), owned(live(workload("StatefulSet", "p")), "Prometheus/main")], False),
    "typed, beside its pod": ([custom("RayCluster", "ray.io"), pod("a", owner="RayCluster/main")], False),
}


@pytest.mark.parametrize(("objects", "is_named"), DUMPS.values(), ids=DUMPS)
def test_it_is_named_only_if_the_files_lack_its_pods(objects, is_named):
    assert ("not counted" in notes_on(*objects)) == is_named


def test_files_with_nothing_else_are_refused_with_the_reason():
    with pytest.raises(InputError, match=r"holds no Pod, only Prometheus\. The pods of these are not counted"):
        notes_on(prometheus())


@pytest.mark.parametrize("kind", ["Deployment", "ReplicaSet", "ReplicationController", "StatefulSet", "Job", "CronJob"])
def test_a_built_in_kind_is_expanded_instead(kind):
    made, notes = read(write("all.yaml", [workload(kind, "web")]))
    assert [each.name for each in made] == ["web-0"]
    assert "not counted" not in notes
