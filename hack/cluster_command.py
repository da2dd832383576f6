"""What `hack/cluster` runs."""

import sys
from pathlib import Path

import click

from hack.control_plane import binaries
from hack.local_cluster import LocalCluster
from pattern_vne.files.nodes import read_nodes
from pattern_vne.model.errors import UserError

_folder = click.option("--dir", "folder", type=Path, required=True, help="Where the cluster keeps its files.")


@click.group()
def cluster() -> None:
    """A real Kubernetes control plane on loopback. Its kubelets are simulated: no container runs."""


@cluster.command()
def build() -> None:
    """Build the binaries unless they are cached, and print their folder."""
    click.echo(binaries())


@cluster.command()
@click.option("--nodes", type=Path, required=True, help="A CSV or manifests of the nodes.")
@_folder
def up(nodes: Path, folder: Path) -> None:
    """Start a cluster, with its kubeconfig and kubectl in the folder."""
    local, listed = LocalCluster(folder), read_nodes(nodes)
    local.up(listed)
    click.echo(f"{len(listed)} nodes are ready. Their kubelets are simulated.\nexport KUBECONFIG={local.kubeconfig}")


@cluster.command()
@_folder
def down(folder: Path) -> None:
    """End the cluster's processes and delete its data."""
    LocalCluster(folder).down()


if __name__ == "__main__":
    try:
        cluster(prog_name="hack/cluster")
    except UserError as error:
        sys.exit(f"hack/cluster: {error}")
