"""Admission policies for one test's namespace, in force by the time that they are returned."""

from contextlib import suppress

from hack.admin import eventually
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS
from tests.e2e.world import container

_GROUP = "/apis/admissionregistration.k8s.io/v1"
_PROBE = {"metadata": {"name": "probe"}, "spec": {"containers": [container()]}}


def _install(world, kinds, spec, binding):
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}
    namespaces = {"matchLabels": {"kubernetes.io/metadata.name": world.name}}
    spec = {"matchConstraints": {"resourceRules": [rule], "namespaceSelector": namespaces}, **spec}
    world.create(f"{_GROUP}/{kinds}admissionpolicies", {"metadata": {"name": world.name}, "spec": spec})
    bindings = f"{_GROUP}/{kinds}admissionpolicybindings"
    world.create(bindings, {"metadata": {"name": world.name}, "spec": {"policyName": world.name, **binding}})
    return lambda: world.admin.delete(f"{bindings}/{world.name}")


def deny_pods(world, reason):
    """Returns what lifts it."""
    validation = {"expression": "false", "message": "the freeze is on", "reason": reason}
    lift = _install(world, "validating", {"validations": [validation]}, {"validationActions": ["Deny"]})

    def is_denied():
        with suppress(ApiError):
            return not world.admin.create(PODS.path(world.name) + "?dryRun=All", _PROBE)
        return True

    eventually(is_denied, "the denial")
    return lift


def patch_pods(world, patch):
    """`patch` is one JSONPatch in CEL. Returns what lifts it."""
    marker = 'JSONPatch{op: "add", path: "/spec/terminationGracePeriodSeconds", value: 7}'
    mutation = {"patchType": "JSONPatch", "jsonPatch": {"expression": f"[{patch}, {marker}]"}}
    spec = {"mutations": [mutation], "reinvocationPolicy": "Never", "failurePolicy": "Fail"}
    lift = _install(world, "mutating", spec, {})
    world.wait_for_admission(_PROBE, lambda admitted: admitted["terminationGracePeriodSeconds"] == 7)
    return lift


def add_gate(world, name):
    gates = f'object.spec.?schedulingGates.orValue([]).map(each, {{"name": each.name}}) + [{{"name": "{name}"}}]'
    return patch_pods(world, f'JSONPatch{{op: "add", path: "/spec/schedulingGates", value: {gates}}}')
