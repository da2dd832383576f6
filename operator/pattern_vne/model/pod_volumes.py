"""Those of a pod's volumes that bear on where it can run."""

from dataclasses import dataclass
from sys import intern

from pattern_vne.model.resources import Json
from pattern_vne.model.sharing import shared
from pattern_vne.model.storage import DRIVER_OF_FIELD, ClaimSpec, parse_claim_spec

# The field that identifies each kind of disk that a pod can name itself.
_DISKS = {"awsElasticBlockStore": "volumeID", "gcePersistentDisk": "pdName", "iscsi": "iqn", "rbd": "image"}


@dataclass(frozen=True, slots=True)
class ClaimUse:
    key: str
    """As `namespace/name`. It is empty for a template's ephemeral volume, of which each pod gets its own."""
    template: ClaimSpec | None = None
    """For an ephemeral volume: what its claim will ask for, once there is one."""

    @property
    def name(self) -> str:
        return self.key.partition("/")[2]


@dataclass(frozen=True, slots=True)
class Disk:
    """Named in the pod, with no claim."""

    name: str
    is_shareable: bool
    driver: str


def parse_volumes(spec: Json, namespace: str, pod_name: str) -> tuple[ClaimUse | Disk, ...]:
    found: list[ClaimUse | Disk] = []
    for volume in spec.get("volumes") or ():
        if claim := volume.get("persistentVolumeClaim"):
            if (use := ClaimUse(intern(f"{namespace}/{claim['claimName']}"))) not in found:
                found.append(use)
        elif template := (volume.get("ephemeral") or {}).get("volumeClaimTemplate"):
            key = pod_name and intern(f"{namespace}/{pod_name}-{volume['name']}")
            found.append(ClaimUse(key, parse_claim_spec(template)))
        elif not _DISKS.keys().isdisjoint(volume):
            found.extend(disk for kind in _DISKS if volume.get(kind) for disk in _disks(kind, volume[kind]))
    return shared(tuple(found))


def _disks(kind: str, source: Json) -> list[Disk]:
    name, is_shareable = source[_DISKS[kind]], bool(source.get("readOnly")) and kind != "awsElasticBlockStore"
    # Two RBD volumes are one image if they have any monitor in common.
    names = [f"{at}/{source.get('pool') or 'rbd'}/{name}" for at in source["monitors"]] if kind == "rbd" else [name]
    return [Disk(f"{kind} {each}", is_shareable, DRIVER_OF_FIELD.get(kind, "")) for each in names]
