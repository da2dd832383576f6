"""Small inputs for the simulator's tests."""

from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "simulate"
TWO_NODES = "name,cpu,memory\nn0,4,16Gi\nn1,4,16Gi\n"
ONE_REQUEST = "request,cpu,memory\nr0,1,1Gi\n"


def cpu_requests(*cores):
    return "request,cpu\n" + "".join(f"r{number},{cpu}\n" for number, cpu in enumerate(cores))


def node(name, cpu="4", labels=None, pods="110", **spec):
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "uid": name, "labels": labels or {}},
        "spec": spec,
        "status": {"allocatable": {"cpu": cpu, "memory": "16Gi", "pods": pods, "hugepages-2Mi": "0"}},
    }


def pod(name, cpu="1", owner=None, minute=0, phase="Running", namespace="shop", asks=None, **spec):
    metadata = {"name": name, "namespace": namespace, "uid": name, "labels": {"app": "x"}}
    metadata["creationTimestamp"] = f"2026-01-01T00:{minute:02}:00Z"
    if owner:
        kind, owner_name = owner.split("/")
        metadata["ownerReferences"] = [{"kind": kind, "name": owner_name, "controller": True}]
    spec["containers"] = [{"name": "main", "resources": {"requests": {"cpu": cpu, **(asks or {})}}}]
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec, "status": {"phase": phase}}


def vm(name, cpu="1", replicas=1, **resources):
    return {"name": name, "replicas": replicas, "image": "app", "resources": {"cpu": cpu, **resources}}


def network_request(name, *vms, **spec):
    return {"kind": "VirtualNetworkRequest", "metadata": {"name": name}, "spec": {"vms": list(vms), **spec}}


def policy(name="default", **spec):
    return [{"kind": "PatternPolicy", "metadata": {"name": name}, "spec": spec}]


def workload(kind, name, cpu="1", namespace=None, pod_spec=None, **spec):
    """As `helm template` prints it."""
    containers = [{"name": "main", "resources": {"requests": {"cpu": cpu}}}]
    spec["template"] = {"metadata": {"labels": {"app": name}}, "spec": {"containers": containers, **(pod_spec or {})}}
    return {
        "apiVersion": "batch/v1" if kind.endswith("Job") else "apps/v1",
        "kind": kind,
        "metadata": {"name": name, **({"namespace": namespace} if namespace else {})},
        "spec": {"jobTemplate": {"spec": spec}} if kind == "CronJob" else spec,
    }
