"""`make demo`: the paper's 103 nodes, Deployments without and with packing, and requests before and after a plan."""

import json
import random
import sys
import time
from collections import Counter
from pathlib import Path

import click

from hack.admin import eventually
from hack.control_plane import binaries
from hack.installation import Installation, Operator
from hack.local_cluster import LocalCluster
from pattern_vne.files.nodes import read_nodes
from pattern_vne.kube.kinds import PODS, REQUESTS
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import API_VERSION, REQUEST_KIND
from pattern_vne.model.resources import Json

_ROOT = Path(__file__).resolve().parents[1]
_DEPLOYMENTS = 24
_BATCH = 160
_SHOWN = 8

# A role, its cores and GiB, and the most replicas it comes in.
_FRONT = [("web", 2, 4, 4), ("api", 4, 8, 4), ("encode", 12, 16, 3), ("proxy", 1, 2, 3)]
_BACK = [("cache", 2, 32, 2), ("db", 8, 64, 2), ("queue", 4, 16, 2), ("search", 6, 48, 2)]


def _request(index: int, chance: random.Random) -> Json:
    roles = [chance.choice(_FRONT), *([chance.choice(_BACK)] if chance.random() < 0.8 else [])]
    vms = [
        {
            "name": name,
            "replicas": chance.randint(1, most),
            "image": f"example.com/{name}:1",
            "resources": {"cpu": cores, "memory": f"{gib}Gi"},
        }
        for name, cores, gib, most in roles
    ]
    spec: Json = {"vms": vms}
    if len(roles) == 2 and chance.random() < 0.5:
        spec["links"] = [{"from": roles[0][0], "to": roles[1][0], "bandwidth": "100M"}]
    if chance.random() < 0.25:
        spec["maxPerNode"] = 1
    return {"apiVersion": API_VERSION, "kind": REQUEST_KIND, "metadata": {"name": f"app-{index:03}"}, "spec": spec}


def _deployment(index: int, chance: random.Random) -> Json:
    role, cores, gib, most = chance.choice(_FRONT + _BACK)
    name, resources = f"{role}-{index}", {"requests": {"cpu": cores, "memory": f"{gib}Gi"}}
    container = {"name": role, "image": f"example.com/{role}:1", "resources": resources}
    template = {"metadata": {"labels": {"app": name}}, "spec": {"containers": [container]}}
    spec = {"replicas": chance.randint(2, most), "selector": {"matchLabels": {"app": name}}, "template": template}
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": name}, "spec": spec}


def _step(text: str) -> None:
    click.secho(f"\n==> {text}", bold=True)


def _apply_all(installation: Installation, namespace: str, manifests: list[Json]) -> None:
    listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
    installation.cluster.kubectl("apply", f"--namespace={namespace}", "-f", "-", stdin=listed)


def _nodes_taken(installation: Installation, namespace: str, deployments: list[Json]) -> int:
    _apply_all(installation, namespace, deployments)
    wanted = sum(each["spec"]["replicas"] for each in deployments)

    def all_bound() -> list[str]:
        nodes = [pod["spec"].get("nodeName") for pod in installation.admin.items(PODS.path(namespace))]
        return nodes if len(nodes) == wanted and all(nodes) else []

    taken = len(set(eventually(all_bound, "the Deployments' pods to be bound", 300)))
    click.echo(f"    {wanted} pods are on {taken} nodes")
    return taken


def _compare_deployments(installation: Installation) -> str:
    """Each way on the empty cluster. Returns the outcome as a sentence."""
    chance, kubectl = random.Random(0), installation.cluster.kubectl
    deployments = [_deployment(index, chance) for index in range(_DEPLOYMENTS)]
    _step(f"Applying {_DEPLOYMENTS} ordinary Deployments, for the default scheduler to place")
    kubectl("create", "namespace", "apps")
    by_default = _nodes_taken(installation, "apps", deployments)
    kubectl("delete", "deployments", "--all", "--namespace=apps")
    eventually(lambda: not installation.admin.items(PODS.path("apps")), "their pods to go", 300)
    _step("kubectl label namespace apps patternvne.io/pack=true, and the same Deployments again")
    kubectl("label", "namespace", "apps", "patternvne.io/pack=true")
    packed = _nodes_taken(installation, "apps", deployments)
    return f"The Deployments took {packed} nodes when packed, and {by_default} with the default scheduler alone"


def _apply(installation: Installation, requests: list[Json], total: int) -> None:
    _apply_all(installation, "default", requests)

    def have_settled() -> bool:
        listed = installation.admin.items(REQUESTS.path("default"))
        phases = Counter(each.get("status", {}).get("phase", "new") for each in listed)
        click.echo("    " + ", ".join(f"{count} {phase}" for phase, count in sorted(phases.items())))
        if phases["Running"] + phases["Pending"] == total:
            return True
        time.sleep(2)
        return False

    eventually(have_settled, "the requests to be placed", 600)


def _vne(installation: Installation, *arguments: str) -> None:
    done = installation.vne(*arguments)
    if done.returncode:
        raise UserError(done.stderr.strip())
    click.echo(done.stdout, nl=False)


def _show(installation: Installation, operator: Operator) -> None:
    _step("kubectl get vnr")
    header, *rows = installation.cluster.kubectl("get", "vnr").stdout.splitlines()
    click.echo("\n".join([header, *rows[:_SHOWN], f"… {len(rows) - 2 * _SHOWN} more …", *rows[-_SHOWN:]]))
    last = rows[-1].split()[0]
    _step(f"vne explain {last}")
    _vne(installation, "explain", last)
    _step("vne nodes")
    _vne(installation, "nodes")
    _step("Utilization, from the operator's metrics")
    for resource in ("cpu", "memory", "bandwidth"):
        click.echo(f"    {resource:<10}{operator.metric('patternvne_utilization_ratio', resource=resource):7.1%}")
    in_use, paper_u = (operator.metric(f"patternvne_{name}") for name in ("nodes_in_use", "weighted_utilization_ratio"))
    click.echo(f"    {in_use:.0f} nodes are in use, and over them the paper's U is {paper_u:.1%}")


def _run(cluster: LocalCluster) -> Operator:
    nodes, chance = read_nodes(_ROOT / "examples/testbed/nodes.csv"), random.Random(0)
    _step("Getting the control plane (the first time, it is built from source: about 12 minutes)")
    binaries()
    _step(f"Starting Kubernetes with {len(nodes)} nodes of 64 cores, 256 GiB and 10 Gbit/s")
    click.echo("    The API server and the scheduler are real. The kubelets are simulated, so no container runs.")
    cluster.up(nodes)
    _step("Installing pattern-vne and starting the operator")
    installation = Installation(cluster)
    installation.install()
    operator = Operator(installation).start()
    with installation.pack_pods():
        comparison = _compare_deployments(installation)

    _step(f"Applying {_BATCH} requests, with no plan yet")
    first = [_request(index, chance) for index in range(_BATCH)]
    _apply(installation, first, _BATCH)
    asked = sum(entry["replicas"] for request in first for entry in request["spec"]["vms"])
    eventually(lambda: (operator.metric("patternvne_history_vms") or 0) > asked - 1, "the history")
    _step("vne replan: learning patterns and schemes from those requests")
    _vne(installation, "replan")
    eventually(lambda: operator.metric("patternvne_plan_age_seconds") is not None, "the plan")
    _step(f"Applying {_BATCH} more, placed by the plan")
    _apply(installation, [_request(index, chance) for index in range(_BATCH, 2 * _BATCH)], 2 * _BATCH)
    _show(installation, operator)
    _step(comparison)
    return operator


@click.command()
@click.option("--keep", is_flag=True, help="Leave the cluster and the operator running.")
@click.option("--dir", "folder", type=Path, default=_ROOT / ".demo", help="Where the cluster keeps its files.")
def demo(keep: bool, folder: Path) -> None:
    cluster, is_left_up = LocalCluster(folder), False
    cluster.down()  # one that an earlier demo kept
    try:
        operator = _run(cluster)
        is_left_up = keep
    except (UserError, TimeoutError) as error:
        sys.exit(f"demo: {error}")
    finally:
        if not is_left_up:
            cluster.down()
    if keep:
        _step("The cluster is still up. To explore it:")
        click.echo(f'    export KUBECONFIG="{cluster.kubeconfig}" PATH="{cluster.folder}:{_ROOT}/.venv/bin:$PATH"')
        click.echo("    kubectl get vnr; vne nodes; kubectl apply -f examples/shop.yaml")
        click.echo(f"    curl http://{operator.address}/metrics")
        click.echo("Packing of ordinary pods is off again: the demo itself stood in for the kubelet's readiness probe.")
        click.echo(f'To end it: hack/cluster down --dir "{cluster.folder}"')
    else:
        _step("The cluster is down. `make demo KEEP=1` leaves it up to explore.")


if __name__ == "__main__":
    demo()
