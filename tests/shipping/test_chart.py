"""The chart as Helm renders it, and the release workflow. tests/e2e/test_helm.py installs the chart."""

import json
import re

import pytest

from hack.release_tools import helm_program, release_tools
from tests.terminal import ROOT, documents

CHART = ROOT / "charts/pattern-vne"
EVERYTHING = ("--set=packPods=true", "--set=monitoring.enabled=true")


def helm(terminal, *arguments, **options):
    return terminal.run(helm_program(), *arguments, **options)


def by_name(text):
    return {(each["kind"], each["metadata"]["name"]): each for each in documents(text)}


def render(terminal, *flags, namespace="pattern-vne"):
    return by_name(helm(terminal, "template", "it", CHART, f"--namespace={namespace}", *flags).stdout)


@pytest.mark.parametrize(("values", "flags"), [((), ()), (EVERYTHING, ("--pack-pods", "--monitoring"))])
def test_in_our_namespace_it_gives_the_objects_of_vne_manifests(terminal, values, flags):
    expected = by_name(terminal.output("manifests", *flags)) | by_name(terminal.output("manifests", "--crds"))
    del expected["Namespace", "pattern-vne"]
    expected["PatternPolicy", "default"]["metadata"]["annotations"]["helm.sh/resource-policy"] = "keep"

    assert render(terminal, "--include-crds", "--no-hooks", *values) == expected


@pytest.mark.parametrize(("repack", "has_hook"), [(None, False), ({"enabled": True}, False), ({"surge": True}, True)])
def test_an_uninstall_settles_stand_ins_if_the_policy_has_surge(terminal, repack, has_hook):
    values = terminal.write("values.yaml", {"policy": {"spec": {"repack": repack}}})
    assert (("Job", "pattern-vne-release") in render(terminal, "--values", values)) == has_hook


def test_helm_show_crds_gives_both_whether_or_not_helm_separates_the_files(terminal):
    expected = documents(terminal.output("manifests", "--crds"))
    as_helm_3_joins_them = "".join(f"{file.read_text()}\n" for file in sorted((CHART / "crds").iterdir()))

    assert len(expected) == 2
    assert documents(as_helm_3_joins_them) == expected
    assert documents(helm(terminal, "show", "crds", CHART).stdout) == expected


def test_elsewhere_only_the_roles_for_the_lease_and_the_history_stay_behind(terminal):
    objects = render(terminal, *EVERYTHING, namespace="123")

    places = {(kind, each["metadata"].get("namespace")) for (kind, _), each in objects.items()}
    assert {kind for kind, namespace in places if namespace not in (None, "123")} == {"Role", "RoleBinding"}
    assert {subject["namespace"] for each in objects.values() for subject in each.get("subjects", ())} == {"123"}
    assert objects["Namespace", "pattern-vne"]["metadata"]["annotations"]["helm.sh/resource-policy"] == "keep"
    assert "-n 123 get pods" in str(objects["PrometheusRule", "pattern-vne"])


def test_each_value_reaches_its_objects(terminal):
    shared = {
        "tolerations": [{"key": "infra", "operator": "Exists"}],
        "nodeSelector": {"infra": "true"},
        "imagePullSecrets": [{"name": "login"}],
        "priorityClassName": "high",
    }
    values = shared | {
        "image": {"repository": "registry.example.com:5000/vne", "tag": "2", "digest": "sha256:ab"},
        "replicas": 3,
        "resources": {"limits": {"memory": "3Gi"}},
        "planner": {"schedule": "*/5 * * * *", "resources": {"requests": {"cpu": 2}}},
        "policy": {"spec": {"admission": "Selective"}},
        "monitoring": {"labels": {"release": "stack"}},
    }

    objects = render(terminal, *EVERYTHING, "--values", terminal.write("values.yaml", values))

    deployment, cron_job = (
        objects["Deployment", "pattern-vne"]["spec"],
        objects["CronJob", "pattern-vne-replan"]["spec"],
    )
    workloads = (deployment, cron_job["jobTemplate"]["spec"], objects["Job", "pattern-vne-release"]["spec"])
    pods = [each["template"]["spec"] for each in workloads]
    assert all(shared.items() <= pod.items() for pod in pods)
    operator, planner, hook = (pod["containers"][0] for pod in pods)
    assert operator["image"] == planner["image"] == hook["image"] == "registry.example.com:5000/vne:2@sha256:ab"
    assert (deployment["replicas"], operator["resources"]["limits"]) == (3, {"memory": "3Gi"})
    assert (cron_job["schedule"], planner["resources"]["requests"]["cpu"]) == ("*/5 * * * *", 2)
    assert objects["PatternPolicy", "default"]["spec"] == {"admission": "Selective"}
    for kind in ("ServiceMonitor", "PrometheusRule"):
        assert objects[kind, "pattern-vne"]["metadata"]["labels"]["release"] == "stack"
    assert ("PatternPolicy", "default") not in render(terminal, "--set=policy.create=false")


@pytest.mark.parametrize(
    ("flag", "named"),
    [
        ("--set=replica=3", "replica"),
        ("--set=replicas=two", "replicas"),
        ("--set=image.repository=vne:2", "repository"),
        ("--set=packPods=yes", "packPods"),
        ("--kube-version=1.29.0", ">=1.30"),
    ],
)
def test_a_wrong_value_is_named(terminal, flag, named):
    done = helm(terminal, "template", "it", CHART, flag, check=False)

    assert done.returncode
    assert named in done.stderr


def test_the_chart_lints_and_the_manual_has_every_value(terminal):
    helm(terminal, "lint", "--strict", CHART, *EVERYTHING)

    values = json.loads((CHART / "values.schema.json").read_text())["properties"].keys() - {"global", "enabled"}
    assert values <= set(re.findall(r"`(\w+)[.`]", (ROOT / "docs/helm.md").read_text()))


def test_the_release_workflow_lints(terminal):
    done = terminal.run(release_tools() / "actionlint", "-verbose", ROOT / ".github/workflows/release.yaml")

    assert "Found total 0 errors" in done.stderr
