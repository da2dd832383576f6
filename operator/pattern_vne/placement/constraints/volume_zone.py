"""An older kind of volume gives its zones and region as labels. They bind only nodes that have some such label."""

from collections.abc import Iterator

import numpy as np

from pattern_vne.model.pod import Pod
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.storage import Storage

_SUCCESSORS = {
    f"{prefix}/{level}": f"topology.kubernetes.io/{level}"
    for prefix in ("topology.kubernetes.io", "failure-domain.beta.kubernetes.io")
    for level in ("zone", "region")
}


def verdicts(table: NodeTable, storage: Storage, pod: Pod) -> Iterator[Verdict]:
    for use, claim in storage.claims_of(pod):
        if use.template or (volume := storage.volumes.get(claim.volume)) is None:
            continue
        for key in filter(volume.labels.__contains__, _SUCCESSORS):
            if "" in (values := [each.strip() for each in volume.labels[key].split("__")]):
                continue
            own, successor = table.label(key), table.label(_SUCCESSORS[key])
            is_bound = np.logical_or.reduce([table.label(each).has_value for each in _SUCCESSORS])
            allowed = np.where(own.has_value, own.among(values), successor.among(values)) | ~is_bound
            yield Verdict(f"the zone of the volume of claim {use.name}", allowed)
