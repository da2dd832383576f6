"""Builders for what the watches deliver."""

import itertools

from pattern_vne.controller.revision import parse_revision
from pattern_vne.controller.vm_pods import Owner, pinned_pod
from pattern_vne.model.embedding import Load, Placement

OWNER = Owner("shop", "web", "uid-1")
_versions = itertools.count(1)


def metadata(name, **more):
    stamp = {"resourceVersion": str(next(_versions)), "creationTimestamp": "2026-01-01T00:00:00Z", "generation": 1}
    return {"name": name, "uid": f"uid-of-{name}", **stamp, **more}


def node(name, cpu=8, **labels):
    return {"metadata": metadata(name, labels=labels), "status": {"allocatable": {"cpu": str(cpu), "pods": "110"}}}


def policy(name="default", **labels):
    return {"metadata": metadata(name), "spec": {"nodeSelector": {"matchLabels": labels}}}


def spec(replicas=2, cpu="1", image="app:1", **more):
    return {"vms": [{"name": "vm", "replicas": replicas, "image": image, "resources": {"cpu": cpu}}], **more}


def request(given=None, generation=1, status=None):
    identity = metadata(OWNER.name, namespace=OWNER.namespace, uid=OWNER.uid, generation=generation)
    return {"metadata": identity, "spec": given or spec(), "status": status}


def vm_pod(vm, on, given=None, attempt=0, phase="Running", owner=OWNER, **status):
    revision = parse_revision(owner._asdict(), 1, given or spec())
    demand = revision.request.groups[0].demand
    placement = Placement(on, Load(demand, demand))
    template, template_hash = revision.as_written().templates["vm"], revision.hashes["vm"]
    pod = pinned_pod(owner, vm, attempt, template, template_hash, placement, gated=False, shaped=False)
    pod["metadata"] |= metadata(pod["metadata"]["name"], namespace=OWNER.namespace)
    pod["spec"]["nodeName"] = on
    return pod | {"status": {"phase": phase, "conditions": [{"type": "Ready", "status": "True"}], **status}}


def foreign_pod(name, on, cpu, phase="Running"):
    containers = [{"name": "main", "resources": {"requests": {"cpu": str(cpu)}}}]
    given = {"nodeName": on, "containers": containers}
    return {"metadata": metadata(name, namespace="other"), "spec": given, "status": {"phase": phase}}
