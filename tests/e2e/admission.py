"""Admission policies for one test's namespace, in force by the time that they are returned."""

import base64
import json
import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from hack.admin import eventually
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import PODS
from tests.e2e.world import container

_GROUP = "/apis/admissionregistration.k8s.io/v1"
_NEW_PODS = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}
_EVICTION = {"apiVersion": "policy/v1", "kind": "Eviction"}
_PROBE = {"metadata": {"name": "probe"}, "spec": {"containers": [container()]}}


def _install(world, kinds, spec, binding):
    namespaces = {"matchLabels": {"kubernetes.io/metadata.name": world.name}}
    spec = {"matchConstraints": {"resourceRules": [_NEW_PODS], "namespaceSelector": namespaces}, **spec}
    world.create(f"{_GROUP}/{kinds}admissionpolicies", {"metadata": {"name": world.name}, "spec": spec})
    bindings = f"{_GROUP}/{kinds}admissionpolicybindings"
    world.create(bindings, {"metadata": {"name": world.name}, "spec": {"policyName": world.name, **binding}})
    return lambda: world.admin.delete(f"{bindings}/{world.name}")


def deny_pods(world, reason, unless="false"):
    """Returns what lifts it."""
    validation = {"expression": unless, "message": "the freeze is on", "reason": reason}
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


@contextmanager
def refused_evictions(world, pod, code=429):
    """A webhook refuses that pod's eviction, as Strimzi's Drain Cleaner does. Yields whether each try was a dry run."""
    name, tries, state = pod["metadata"]["name"], [], world.installation.cluster.state

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["request"]
            if request["name"] == name:
                tries.append(request["dryRun"])
            status = {"code": code, "message": "its leader is being moved"}
            response = {"uid": request["uid"], "allowed": request["name"] != name, "status": status}
            self.send_response(200)
            self.end_headers()
            review = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}
            self.wfile.write(json.dumps(review).encode())

        def log_message(self, *_):
            pass

    def is_refused():
        with suppress(ApiError):
            world.admin.create(
                world.pod_path(pod, "eviction") + "?dryRun=All", {"metadata": {"name": name}, **_EVICTION}
            )
        return tries

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(state / "apiserver.crt", state / "apiserver.key")  # it is good for loopback
    with ThreadingHTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        authority = base64.b64encode((state / "apiserver.crt").read_bytes()).decode()
        webhook = {
            "name": "evictions.example.com",
            "clientConfig": {"url": f"https://127.0.0.1:{server.server_port}/", "caBundle": authority},
            "rules": [{**_NEW_PODS, "resources": ["pods/eviction"]}],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": world.name}},
            "admissionReviewVersions": ["v1"],
            "sideEffects": "None",
        }
        path = f"{_GROUP}/validatingwebhookconfigurations"
        world.create(path, {"metadata": {"name": world.name}, "webhooks": [webhook]})
        try:
            eventually(is_refused, "the webhook to be called")
            tries.clear()
            yield tries
        finally:
            world.admin.delete(f"{path}/{world.name}")
            server.shutdown()
