"""Prints a dump of 5,000 nodes and 150,000 pods as kubectl would, to measure the commands that read one."""

import json
import sys
from collections.abc import Iterator

import click

from benchmarks.scale.realistic import realistic_template
from pattern_vne.model.resources import Json

_REPLICAS = 15


def _node(index: int) -> Json:
    labels = {"kubernetes.io/hostname": f"node-{index}", "topology.kubernetes.io/zone": f"zone-{index % 3}"}
    status = {"allocatable": {"cpu": "96", "memory": "384Gi", "pods": "110"}}
    return {
        "kind": "Node",
        "metadata": {"name": f"node-{index}", "uid": f"n{index}", "labels": labels},
        "status": status,
    }


def _pod(cores: int) -> str:
    """With APP, POD and NODE to be filled in."""
    pod = realistic_template("APP", cores)
    pod["spec"]["containers"] += realistic_template("APP-proxy", 0)["spec"]["containers"]
    pod["spec"]["containers"][1] |= {"name": "proxy"}
    owner = {"kind": "ReplicaSet", "name": "APP", "uid": "APP", "controller": True}
    pod["metadata"] |= {"name": "POD", "namespace": "shop", "uid": "POD", "ownerReferences": [owner]}
    pod["spec"]["nodeName"] = "NODE"
    conditions = [{"type": f"Condition{number}", "status": "True", "lastProbeTime": None} for number in range(5)]
    return json.dumps({"kind": "Pod", **pod, "status": {"phase": "Running", "conditions": conditions}}, indent=4)


def _items(nodes: int, pods: int) -> Iterator[str]:
    yield from (json.dumps(_node(index), indent=4) for index in range(nodes))
    templates = [_pod(cores).replace("\n", "\n        ") for cores in (1, 2, 4)]
    for index in range(pods):
        app = index // _REPLICAS
        text = templates[app % len(templates)].replace("APP", f"app-{app}")
        yield text.replace("POD", f"pod-{index}").replace("NODE", f"node-{index % nodes}")


@click.command(help=__doc__)
@click.option("--nodes", default=5000, show_default=True, type=click.IntRange(1))
@click.option("--pods", default=150_000, show_default=True, type=click.IntRange(1))
def main(nodes: int, pods: int) -> None:
    for index, item in enumerate(_items(nodes, pods)):
        sys.stdout.write((",\n" if index else '{\n"apiVersion": "v1",\n"items": [\n') + item)
    sys.stdout.write('\n],\n"kind": "List"\n}\n')


if __name__ == "__main__":
    main()
