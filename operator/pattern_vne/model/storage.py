"""Claims, volumes and the other objects about storage, with only what scheduling reads of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from sys import intern

from pattern_vne.model.constraints import Requirement, Term, parse_label_selector, parse_node_selector
from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.relations import labels_of
from pattern_vne.model.resources import Json
from pattern_vne.model.sharing import shared

_CLASS_ANNOTATION = "volume.beta.kubernetes.io/storage-class"
_DEFAULT_CLASS_ANNOTATIONS = (
    "storageclass.kubernetes.io/is-default-class",
    "storageclass.beta.kubernetes.io/is-default-class",
)
# Kubernetes' own volume plugins have been replaced by CSI drivers: a volume's field, its provisioner, and the driver.
_MIGRATED = (
    ("awsElasticBlockStore", "kubernetes.io/aws-ebs", "ebs.csi.aws.com"),
    ("azureDisk", "kubernetes.io/azure-disk", "disk.csi.azure.com"),
    ("cinder", "kubernetes.io/cinder", "cinder.csi.openstack.org"),
    ("gcePersistentDisk", "kubernetes.io/gce-pd", "pd.csi.storage.gke.io"),
    ("portworxVolume", "kubernetes.io/portworx-volume", "pxd.portworx.com"),
)
DRIVER_OF_FIELD = {field: driver for field, _, driver in _MIGRATED}
_DRIVER_OF_PROVISIONER = {provisioner: driver for _, provisioner, driver in _MIGRATED}


@dataclass(frozen=True, slots=True)
class ClaimSpec:
    """What a claim asks of a volume."""

    storage_class: str | None
    size: int
    access_modes: frozenset[str]
    volume_mode: str
    attributes_class: str
    selector: Term

    @property
    def is_for_one_node(self) -> bool:
        return self.access_modes.isdisjoint(("ReadWriteMany", "ReadOnlyMany"))


@dataclass(frozen=True, slots=True)
class Claim:
    spec: ClaimSpec
    uid: str = ""
    volume: str = ""
    is_bound: bool = False
    selected_node: str = ""
    is_deleted: bool = False


@dataclass(frozen=True, slots=True)
class Volume:
    name: str
    storage_class: str
    size: int
    access_modes: frozenset[str]
    volume_mode: str
    attributes_class: str
    labels: Mapping[str, str]
    reach: tuple[Term, ...] | None
    """The nodes that can use it; None if all can."""
    claim: str
    claim_uid: str
    is_available: bool
    is_deleted: bool
    driver: str
    handle: str
    is_on_a_node: bool
    """It is a path on whichever node its pod is on, whatever its reach says."""


@dataclass(frozen=True, slots=True)
class StorageClass:
    driver: str
    """Empty if it provisions nothing."""
    waits_for_consumer: bool
    topologies: tuple[Term, ...] | None
    default_since: str | None


@dataclass(frozen=True, slots=True)
class Capacity:
    storage_class: str
    largest_volume: int
    topology: Term | None


@dataclass(frozen=True, slots=True)
class Driver:
    reports_capacity: bool = False
    must_be_installed: bool = False


@dataclass(frozen=True, slots=True)
class Attachment:
    node: str
    volume: str


def _size(amounts: Json | None) -> int:
    return parse_amount("storage", (amounts or {}).get("storage", 0), clamp=True)


def _class_of(manifest: Json) -> str | None:
    annotations = (manifest.get("metadata") or {}).get("annotations") or {}
    name: str | None = annotations.get(_CLASS_ANNOTATION, manifest["spec"].get("storageClassName"))
    return name and intern(name)


def parse_claim_spec(manifest: Json) -> ClaimSpec:
    """Of a claim, or of an ephemeral volume's template for one."""
    spec = manifest["spec"]
    return shared(
        ClaimSpec(
            _class_of(manifest),
            _size((spec.get("resources") or {}).get("requests")),
            frozenset(spec.get("accessModes") or ()),
            spec.get("volumeMode") or "Filesystem",
            spec.get("volumeAttributesClassName") or "",
            parse_label_selector(spec.get("selector") or {}),
        )
    )


def parse_claim(manifest: Json) -> Claim:
    metadata, phase = manifest["metadata"], (manifest.get("status") or {}).get("phase")
    annotations, volume = metadata.get("annotations") or {}, manifest["spec"].get("volumeName") or ""
    is_bound = (
        bool(volume) and phase != "Lost" and (phase == "Bound" or "pv.kubernetes.io/bind-completed" in annotations)
    )
    return Claim(
        parse_claim_spec(manifest),
        "" if is_bound else metadata.get("uid", ""),
        intern(volume),
        is_bound,
        "" if is_bound else annotations.get("volume.kubernetes.io/selected-node", ""),
        bool(metadata.get("deletionTimestamp")),
    )


def parse_volume(manifest: Json) -> Volume:
    metadata, spec = manifest["metadata"], manifest["spec"]
    required, claim = (spec.get("nodeAffinity") or {}).get("required"), spec.get("claimRef")
    csi, name = spec.get("csi") or {}, intern(metadata["name"])
    return Volume(
        name,
        _class_of(manifest) or "",
        _size(spec.get("capacity")),
        shared(frozenset(spec.get("accessModes") or ())),
        intern(spec.get("volumeMode") or "Filesystem"),
        spec.get("volumeAttributesClassName") or "",
        labels_of(metadata),
        # The scheduler tests a volume's terms against a node's labels alone, so that their fields rule nothing out.
        shared(tuple(Term(term.labels) for term in parse_node_selector(required))) if required else None,
        intern(f"{claim.get('namespace')}/{claim.get('name')}") if claim else "",
        (claim or {}).get("uid", ""),
        (manifest.get("status") or {}).get("phase", "Available") == "Available",
        bool(metadata.get("deletionTimestamp")),
        intern(csi.get("driver") or next((each for field, each in DRIVER_OF_FIELD.items() if field in spec), "")),
        intern(csi.get("volumeHandle", name)),
        "hostPath" in spec or "local" in spec,
    )


def parse_storage_class(manifest: Json) -> StorageClass:
    metadata, provisioner = manifest["metadata"], manifest.get("provisioner") or ""
    annotations, allowed = metadata.get("annotations") or {}, manifest.get("allowedTopologies")
    terms = tuple(
        Term(tuple(Requirement(each["key"], "In", frozenset(each["values"])) for each in term["matchLabelExpressions"]))
        for term in allowed or ()
        if term.get("matchLabelExpressions")
    )
    is_default = any(annotations.get(key) == "true" for key in _DEFAULT_CLASS_ANNOTATIONS)
    return StorageClass(
        "" if provisioner == "kubernetes.io/no-provisioner" else _DRIVER_OF_PROVISIONER.get(provisioner, provisioner),
        manifest.get("volumeBindingMode") == "WaitForFirstConsumer",
        terms if allowed else None,
        str(metadata.get("creationTimestamp") or "") if is_default else None,
    )


def parse_capacity(manifest: Json) -> Capacity:
    topology = manifest.get("nodeTopology")
    return Capacity(
        manifest["storageClassName"],
        _size({"storage": manifest.get("maximumVolumeSize", manifest.get("capacity", 0))}),
        None if topology is None else parse_label_selector(topology),
    )


def parse_driver(manifest: Json) -> Driver:
    spec = manifest.get("spec") or {}
    return Driver(bool(spec.get("storageCapacity")), bool(spec.get("preventPodSchedulingIfMissing")))


def parse_volume_limits(csi_node: Json) -> dict[str, int | None]:
    """The drivers on a node, and how many volumes each can attach, if it says."""
    drivers = (csi_node.get("spec") or {}).get("drivers") or ()
    return {intern(each["name"]): (each.get("allocatable") or {}).get("count") for each in drivers}


def parse_attachment(manifest: Json) -> Attachment:
    spec = manifest["spec"]
    return Attachment(intern(spec["nodeName"]), intern(spec["source"].get("persistentVolumeName") or ""))
