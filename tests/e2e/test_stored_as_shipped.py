"""What we ship equals what the API server stores, or a GitOps tool would show a difference for ever.

Such a tool merges our file into the live object by the server's schema, and compares the two, with no defaults.
"""

import json
from functools import cache

import pytest

from hack.admin import eventually
from hack.release_tools import helm_program
from tests.e2e.own_cluster import apply_stand_in_monitoring_crds, own_cluster
from tests.terminal import ROOT, documents

SERVER_SIDE = ("--server-side", "--field-manager=gitops")
VALUES = {
    "packPods": True,
    "monitoring": {"enabled": True, "labels": {"release": "stack"}},
    "tolerations": [{"key": "infra", "operator": "Exists"}],
    "nodeSelector": {"infra": "true"},
    "imagePullSecrets": [{"name": "login"}],
    "priorityClassName": "high",
    "policy": {
        "spec": {
            "nodeSelector": {"matchExpressions": [{"key": "pool", "operator": "Exists"}]},
            "network": {"leafLabel": "rack", "fabric": [{"from": "a", "to": "b", "bandwidth": "1G"}]},
            "repack": {"enabled": True, "allow": ["EmptyDir"], "windows": [{"schedule": "@daily", "duration": "1h"}]},
        }
    },
}


def crds(terminal):
    return terminal.output("manifests", "--crds")


def manifests(terminal):
    advising = (ROOT / "manifests/advise-rbac.yaml").read_text()
    return f"{terminal.output('manifests', '--pack-pods', '--monitoring')}---\n{advising}"


def chart(terminal):
    release = ("vne", ROOT / "charts/pattern-vne", "--namespace=platform")
    return terminal.run(helm_program(), "template", *release, "--values", terminal.write("values.yaml", VALUES)).stdout


def examples(_):
    return "---\n".join(file.read_text() for file in sorted((ROOT / "examples").glob("*.yaml")))


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    with own_cluster(tmp_path_factory.mktemp("stored"), []) as installation:
        apply_stand_in_monitoring_crds(installation.cluster)
        installation.cluster.kubectl("create", "namespace", "platform")
        installation.cluster.kubectl("apply", *SERVER_SIDE, "-f", str(ROOT / "crds"))
        installation.cluster.kubectl("wait", "--for=condition=Established", "crd", "--all")
        yield installation


@cache
def schemas_of(admin, api_version, kind):
    """The kind's schema, and by name those that it refers to. A new CRD's is published a moment late."""
    group, _, version = api_version.rpartition("/")
    wanted = {"group": group, "version": version, "kind": kind}

    def published():
        document = admin.get(f"/openapi/v3/{'apis' if group else 'api'}/{api_version}")
        named = document["components"]["schemas"] if document else {}
        found = [each for each in named.values() if wanted in each.get("x-kubernetes-group-version-kind", ())]
        return found and (found[0], named)

    return eventually(published, f"the schema of {kind}")


def differences(shipped, stored, schema, named, path):
    """The server may add fields to a map that it merges, and nothing anywhere else."""
    for part in (schema, *schema.get("allOf", ())):
        if "$ref" in part:
            schema = named[part["$ref"].rpartition("/")[2]] | schema
    if isinstance(shipped, dict) and isinstance(stored, dict) and schema.get("x-kubernetes-map-type") != "atomic":
        for name, value in shipped.items():
            field = schema.get("properties", {}).get(name) or schema.get("additionalProperties", {})
            yield from differences(value, stored.get(name), field, named, f"{path}.{name}")
    elif schema.get("x-kubernetes-list-type") == "map" and len(shipped) == len(stored or ()):
        for index, (ours, theirs) in enumerate(zip(shipped, stored, strict=True)):
            for key in set(schema["x-kubernetes-list-map-keys"]) - ours.keys():
                yield f"{path}[{index}] leaves out its merge key {key}"
            yield from differences(ours, theirs, schema["items"], named, f"{path}[{index}]")
    elif shipped != stored:
        yield f"{path} is shipped as {shipped}, and stored as {stored}"


def written(manifest):
    """Without what controllers write by themselves."""
    metadata = manifest["metadata"]
    managers = metadata.get("managedFields", ())
    owned = {each["manager"]: each["fieldsV1"] for each in managers if "subresource" not in each}
    content = {name: value for name, value in manifest.items() if name not in ("metadata", "status")}
    return metadata["name"], metadata.get("generation"), metadata.get("labels"), owned, content


@pytest.mark.parametrize("source", [crds, manifests, chart, examples])
def test_every_object_is_stored_as_it_is_shipped_and_applying_it_again_changes_nothing(empty, terminal, source):
    text = source(terminal)

    def apply(*style):
        printed = empty.cluster.kubectl("apply", *style, "-f", "-", "-o=json", "--show-managed-fields", stdin=text)
        return json.loads(printed.stdout)["items"]

    # The sources share names, so this first apply may have to take fields over.
    first = apply(*SERVER_SIDE, "--force-conflicts")

    found = []
    for shipped, stored in zip(documents(text), first, strict=True):
        schema, named = schemas_of(empty.admin, shipped["apiVersion"], shipped["kind"])
        found += differences(shipped, stored, schema, named, f"{shipped['kind']}/{shipped['metadata']['name']}")
    assert not found, "\n".join(found)
    assert list(map(written, apply(*SERVER_SIDE))) == list(map(written, first))

    client_side = apply()
    assert list(map(written, apply())) == list(map(written, client_side))
    # Another manager conflicts over any field that it would change.
    last = apply("--server-side", "--field-manager=another", "--dry-run=server")
    assert [each.get("spec") for each in last] == [each.get("spec") for each in first]
