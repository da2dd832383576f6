"""What can be checked by reading the manifests, the CRDs and the generated files."""

import ast
import json
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hack.generate import GENERATED
from pattern_vne.controller.metrics import METRICS
from pattern_vne.model.gating import KUBE_SCHEDULER_NAMES
from tests.terminal import ROOT, documents

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
CRDS = [documents(file.read_text())[0] for file in sorted((ROOT / "crds").glob("*.yaml"))]


@pytest.fixture
def of_kind(terminal):
    installation = documents(terminal.output("manifests", "--pack-pods"))
    return lambda *kinds: [each for each in installation if each["kind"] in kinds]


@pytest.mark.parametrize("path", GENERATED)
def test_a_generated_file_is_current(path):
    assert (ROOT / path).read_text(encoding="utf-8") == GENERATED[path](), "run `make docs`"


def schemas(schema, path):
    yield path, schema
    nested = {key: schema[key] for key in ("items", "additionalProperties") if key in schema}
    for name, child in (schema.get("properties", {}) | nested).items():
        yield from schemas(child, f"{path}.{name}")


@pytest.mark.parametrize("crd", CRDS, ids=lambda crd: crd["spec"]["names"]["kind"])
def test_every_crd_field_has_a_description(crd):
    fields = schemas(crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], "")

    # The API server forbids one on an object's own metadata.
    assert [path for path, field in fields if not field.get("description")] == [".metadata"]


@pytest.mark.parametrize("crd", CRDS, ids=lambda crd: crd["spec"]["names"]["kind"])
def test_no_default_lies_inside_an_atomic_field(crd):
    """It would make a user's stored object differ from their file, in a field that is compared whole."""
    fields = dict(schemas(crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], ""))
    lists = [path for path, field in fields.items() if field.get("type") == "array"]
    atomic = [path for path in lists if fields[path].get("x-kubernetes-list-type") != "map"]
    atomic += [path for path, field in fields.items() if field.get("x-kubernetes-map-type") == "atomic"]
    defaulted = [path for path, field in fields.items() if "default" in field]

    assert atomic
    assert [path for path in defaulted if path.startswith(tuple(f"{each}." for each in atomic))] == []


def test_no_role_has_a_wildcard_or_reaches_secrets_or_other_roles(of_kind):
    rules = [rule for role in of_kind("Role", "ClusterRole") for rule in role["rules"]]
    words = {word for rule in rules for listed in rule.values() for word in listed}

    assert "pods" in words
    assert not [word for word in words if "*" in word]
    assert not words & {"secrets", "serviceaccounts/token", "pods/exec", "rbac.authorization.k8s.io", "impersonate"}


def test_both_pods_have_their_own_account_requests_no_fixed_id_and_a_read_only_root(of_kind):
    (deployment,), (cron_job,) = of_kind("Deployment"), of_kind("CronJob")
    job = cron_job["spec"]["jobTemplate"]["spec"]
    pods = [deployment["spec"]["template"]["spec"], job["template"]["spec"]]
    (user,) = re.findall(r"(?m)^USER (.*)", (ROOT / "Dockerfile").read_text())

    assert [pod["serviceAccountName"] for pod in pods] == ["pattern-vne-operator", "pattern-vne-planner"]
    for pod in pods:
        (container,) = pod["containers"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        assert not {"runAsUser", "runAsGroup", "fsGroup"} & {*pod["securityContext"], *container["securityContext"]}
    assert re.fullmatch(r"[1-9]\d*:\d+", user), "the kubelet can check runAsNonRoot only against a number"
    assert cron_job["spec"]["concurrencyPolicy"] == "Forbid"
    assert job["activeDeadlineSeconds"] < 3600


def test_the_admission_policy_and_the_operator_know_kube_scheduler_by_the_same_names(of_kind):
    (policy,) = of_kind("MutatingAdmissionPolicy")
    expressions = [each["expression"] for each in policy["spec"]["matchConditions"]]
    (names,) = [each.partition(" in ")[2] for each in expressions if "schedulerName" in each]

    assert ast.literal_eval(names) == ["", *KUBE_SCHEDULER_NAMES]


def test_argo_cd_starts_each_part_after_what_it_needs_and_never_deletes_the_crds_or_the_history(of_kind):
    def annotation(manifest, key, default=""):
        return manifest["metadata"].get("annotations", {}).get(f"argocd.argoproj.io/{key}", default)

    in_order = [CRDS, of_kind("Namespace"), of_kind("Deployment", "ServiceAccount"), of_kind("PatternPolicy")]
    waves = [{int(annotation(each, "sync-wave", "0")) for each in group} for group in in_order]
    (application,) = documents((ROOT / "manifests/argocd/application.yaml").read_text())
    folders = [ROOT / source["path"] for source in application["spec"]["sources"]]

    assert waves == [{-2}, {-1}, {0}, {1}]
    for manifest in (*CRDS, *of_kind("Namespace")):
        assert {"Prune=false", "Delete=false"} <= set(annotation(manifest, "sync-options").split(","))
    assert folders[0] == ROOT / "crds"
    assert (folders[1] / "kustomization.yaml").exists()


def test_flux_never_prunes_the_crds_or_the_history_and_finds_no_variable_to_substitute(terminal, of_kind):
    def is_disabled(manifest, action):
        return manifest["metadata"].get("annotations", {}).get(f"kustomize.toolkit.fluxcd.io/{action}") == "disabled"

    everything = CRDS + documents(terminal.output("manifests", "--pack-pods", "--monitoring"))
    with_variables = [each for each in everything if "${" in json.dumps(each)]

    assert [each for each in everything if is_disabled(each, "prune")] == CRDS + of_kind("Namespace")
    assert [each for each in everything if is_disabled(each, "substitute")] == with_variables


@pytest.mark.parametrize("file", ["dashboard.json", "alerts.yaml"])
def test_monitoring_names_only_metrics_that_exist(file):
    named = set(re.findall(r"patternvne_(\w+)", (ROOT / "manifests/monitoring" / file).read_text()))

    assert named
    assert {name.removesuffix("_bucket") for name in named} <= METRICS.keys()


def test_the_dashboards_panels_tile_its_grid():
    panels = json.loads((ROOT / "manifests/monitoring/dashboard.json").read_text())["panels"]
    boxes = [panel["gridPos"] for panel in panels]
    cells = [(box["y"] + y, box["x"] + x) for box in boxes for y in range(box["h"]) for x in range(box["w"])]

    assert sorted(cells) == [(y, x) for y in range(max(cells)[0] + 1) for x in range(24)]
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_every_package_that_the_source_imports_is_a_declared_dependency():
    imported = set()
    for file in (ROOT / "operator").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                imported |= {name.partition(".")[0] for name in names}
    if "zoneinfo" in imported:
        imported.add("tzdata")  # which that imports, on a system with no time zones of its own
    providers = packages_distributions()
    needed = {canonicalize_name(providers[name][0]) for name in imported - sys.stdlib_module_names - {"pattern_vne"}}

    assert needed == {canonicalize_name(Requirement(each).name) for each in PROJECT["project"]["dependencies"]}


@pytest.mark.parametrize(("file", "groups"), [("requirements.txt", ()), ("requirements-dev.txt", ("dev",))])
def test_a_lock_file_pins_every_dependency_and_names_no_index(file, groups):
    locked = [Requirement(line) for line in (ROOT / file).read_text().splitlines()]
    declared = PROJECT["project"]["dependencies"] + [
        each for name in groups for each in PROJECT["dependency-groups"][name]
    ]

    assert all(str(each.specifier).startswith("==") for each in locked)
    for wanted in map(Requirement, declared):
        pins = [str(each.specifier)[2:] for each in locked if each.name == canonicalize_name(wanted.name)]
        assert pins, f"run `make lock` for {wanted}"
        assert all(pin in wanted.specifier for pin in pins)
