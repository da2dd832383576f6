"""Volumes that pods cannot share: a ReadWriteOncePod claim anywhere, and on one node a disk that either writes."""

from collections.abc import Iterator
from dataclasses import replace

from pattern_vne.model.pod import Pod
from pattern_vne.model.pod_volumes import Disk
from pattern_vne.placement.constraints.node_table import NodeTable, Verdict
from pattern_vne.placement.constraints.storage import Storage


def verdicts(table: NodeTable, storage: Storage, pod: Pod) -> Iterator[Verdict]:
    for use, claim in storage.claims_of(pod):
        if not use.template and "ReadWriteOncePod" in claim.spec.access_modes and use.key in storage.users:
            yield Verdict(f"another pod's use of the ReadWriteOncePod claim {use.name}", table.only())
    for disk in pod.volumes:
        if isinstance(disk, Disk):
            rivals = (replace(disk, is_shareable=each) for each in {False, not disk.is_shareable})
            rows = (row for each in rivals for row in storage.disk_users.get(each, ()))
            yield Verdict(f"another pod's use of the disk {disk.name}", ~table.only(rows))
