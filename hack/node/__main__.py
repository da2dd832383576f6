"""`python -m hack.node` builds all that the node needs. With `--dir`, it also leaves a cluster with that node up."""

import sys
from pathlib import Path

import click

from hack.local_cluster import LocalCluster
from hack.node.guest import up_with_real_node
from hack.node.images import image_disk
from hack.node.programs import install_debian_packages
from pattern_vne.model.errors import UserError


@click.command()
@click.option("--dir", "folder", type=Path, help="Where the cluster keeps its files.")
def main(folder: Path | None) -> None:
    try:
        install_debian_packages()
        if folder is None:
            image_disk()
            return
        up_with_real_node(cluster := LocalCluster(folder))
    except (UserError, TimeoutError) as error:
        sys.exit(f"node: {error}")
    click.echo(f'export KUBECONFIG="{cluster.kubeconfig}" PATH="{cluster.folder}:$PATH"')
    click.echo(f'# To end it: hack/cluster down --dir "{cluster.folder}"')


main()
