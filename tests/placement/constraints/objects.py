"""Manifests, as short as a test can state them. The API server accepts them, so end-to-end tests use them too."""

from pattern_vne.model.constraints import PREFERRED, REQUIRED

HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
DRIVER = "disks.example.com"
GPU, GPU_DRIVER = "example.com/gpu", "gpu.example.com"
_VERSIONS = {
    "v1": ("Node", "Pod", "Namespace", "PersistentVolume", "PersistentVolumeClaim"),
    "resource.k8s.io/v1": ("DeviceClass", "DeviceTaintRule", "ResourceClaim", "ResourceSlice"),
}


def manifest(kind, name, namespace=None, metadata=None, **fields):
    version = next((version for version, kinds in _VERSIONS.items() if kind in kinds), "storage.k8s.io/v1")
    metadata = {"name": name, **({"namespace": namespace} if namespace else {}), **(metadata or {})}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **fields}


def node(name, zone=None, cpu=8, labels=None, taints=(), **status):
    labels = {HOST: name, **({ZONE: zone} if zone else {}), **(labels or {})}
    status = {"allocatable": {"cpu": str(cpu), "memory": "32Gi", "pods": "110"}, **status}
    taints = [{"key": key, "effect": effect} for key, effect in taints]
    return manifest("Node", name, metadata={"labels": labels}, spec={"taints": taints}, status=status)


def pod(labels=None, name="pod", namespace="default", cpu="1", owner=None, container=None, metadata=None, **spec):
    main = {"name": "main", "image": "app:1", "resources": {"requests": {"cpu": cpu}}, **(container or {})}
    owners = {"ownerReferences": [{"kind": owner, "uid": "uid", "controller": True}]} if owner else {}
    metadata = {"labels": labels or {}, **owners, **(metadata or {})}
    return manifest("Pod", name, namespace, metadata, spec={"containers": [main], **spec})


def within(key, *values):
    return {"matchExpressions": [{"key": key, "operator": "In", "values": list(values)}]}


def term(key, labels, **more):
    return {"topologyKey": key, "labelSelector": {"matchLabels": labels}, **more}


def near(*terms):
    return {"podAffinity": {REQUIRED: list(terms)}}


def apart(*terms):
    return {"podAntiAffinity": {REQUIRED: list(terms)}}


def rather(kind, wished, weight=1):
    field = "preference" if kind == "nodeAffinity" else "podAffinityTerm"
    return {kind: {PREFERRED: [{"weight": weight, field: wished}]}}


def spread(key, labels, skew=1, when="DoNotSchedule", **more):
    return term(key, labels, maxSkew=skew, whenUnsatisfiable=when, **more)


def mounts(*claims):
    return [{"name": f"v{at}", "persistentVolumeClaim": {"claimName": name}} for at, name in enumerate(claims)]


def claim_spec(storage_class, size=1, mode="ReadWriteOnce", **more):
    resources = {"requests": {"storage": f"{size}Gi"}}
    return {"storageClassName": storage_class, "accessModes": [mode], "resources": resources, **more}


def scratch(storage_class, size=1):
    return [{"name": "scratch", "ephemeral": {"volumeClaimTemplate": {"spec": claim_spec(storage_class, size)}}}]


def claim(name, storage_class="", namespace="default", selected=None, **spec):
    metadata = {"annotations": {"volume.kubernetes.io/selected-node": selected}} if selected else {}
    status = {"phase": "Bound" if "volumeName" in spec else "Pending"}
    spec = claim_spec(storage_class, **spec)
    return manifest("PersistentVolumeClaim", name, namespace, metadata, spec=spec, status=status)


def volume(name, storage_class="", reach=None, size=1, mode="ReadWriteOnce", labels=None, driver=DRIVER, **more):
    spec = {"storageClassName": storage_class, "accessModes": [mode], "capacity": {"storage": f"{size}Gi"}, **more}
    spec["csi"] = {"driver": driver, "volumeHandle": name}
    if reach:
        spec["nodeAffinity"] = {"required": {"nodeSelectorTerms": [reach]}}
    return manifest("PersistentVolume", name, metadata={"labels": labels or {}}, spec=spec)


def bound(name, reach=None, namespace="default", mode="ReadWriteOnce", **options):
    """A volume, and the claim of the same name that has it."""
    reference = {"namespace": namespace, "name": name}
    return [
        volume(name, reach=reach, mode=mode, claimRef=reference, **options),
        claim(name, namespace=namespace, mode=mode, volumeName=name),
    ]


def storage_class(name, provisioner="kubernetes.io/no-provisioner", zones=(), mode="WaitForFirstConsumer", **more):
    topologies = [{"matchLabelExpressions": [{"key": ZONE, "values": list(zones)}]}] if zones else []
    fields = {"provisioner": provisioner, "volumeBindingMode": mode, "allowedTopologies": topologies}
    return manifest("StorageClass", name, **fields, **more)


def csi_node(name, limits):
    drivers = [
        {"name": driver, "nodeID": name, **({} if limit is None else {"allocatable": {"count": limit}})}
        for driver, limit in limits.items()
    ]
    return manifest("CSINode", name, spec={"drivers": drivers})


def capacity(name, storage_class, labels, namespace="default", **sizes):
    fields = {"storageClassName": storage_class, "nodeTopology": {"matchLabels": labels}, **sizes}
    return manifest("CSIStorageCapacity", name, namespace, **fields)


def attachment(volume, node, driver=DRIVER):
    spec = {"attacher": driver, "nodeName": node, "source": {"persistentVolumeName": volume}}
    return manifest("VolumeAttachment", f"{volume}-{node}", spec=spec)


def device_class(name, *expressions, resource=GPU, **more):
    selectors = [{"cel": {"expression": each}} for each in expressions]
    return manifest("DeviceClass", name, spec={"extendedResourceName": resource, "selectors": selectors}, **more)


def device(name, model="big", memory="80Gi", **more):
    return {"name": name, "attributes": {"model": {"string": model}}, "capacity": {"memory": {"value": memory}}, **more}


def resource_slice(node, devices, name=None, generation=1, slices=1, driver=GPU_DRIVER, **more):
    pool = {"name": node, "generation": generation, "resourceSliceCount": slices}
    spec = {"driver": driver, "nodeName": node, "pool": pool, "devices": devices, **more}
    return manifest("ResourceSlice", name or node, spec=spec)


def resource_claim(name, node, *devices, namespace="default", metadata=None, driver=GPU_DRIVER, **more):
    request = {"name": "gpu", "exactly": {"deviceClassName": "gpu", "count": len(devices)}}
    results = [{"request": "gpu", "driver": driver, "pool": node, "device": each, **more} for each in devices]
    user = {"apiGroup": "example.com", "resource": "trainers", "name": "trainer", "uid": "uid"}
    status = {"allocation": {"devices": {"results": results}}, "reservedFor": [user]}
    return manifest(
        "ResourceClaim", name, namespace, metadata, spec={"devices": {"requests": [request]}}, status=status
    )
