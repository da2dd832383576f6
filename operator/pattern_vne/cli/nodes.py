"""`vne nodes`: schemes and utilization by node."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.cli.file_options import output_option
from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import listing, printable


@click.command(short_help="Show each node's scheme, slots and utilization.")
@click.argument("policies", nargs=-1, metavar="[POLICY]...")
@click.option("--in-use", is_flag=True, help="Leave out the nodes that hold no VM.")
@output_option
@cluster_options
def nodes(policies: tuple[str, ...], in_use: bool, output: str, kubeconfig: str | None, context: str | None) -> None:
    """Show the scheme, slots and utilization of each node in every pool, or in those named.

    A scheme is the mix of patterns (VM sizes) that the plan means a node to hold, and SLOTS says how much of it is
    taken. The bars count every pod on the node, not only VMs.
    """
    import json

    from pattern_vne.cli.pool_view import lines_of, view_of
    from pattern_vne.controller.snapshot import read_cluster

    found = with_api(kubeconfig, context, read_cluster).pools
    known = sorted(found.policies)
    if unknown := [name for name in policies if name not in known]:
        raise UserError(f"there is no PatternPolicy named {unknown[0]}" + (f", only {listing(known)}" if known else ""))
    pools = [view_of(found, name, in_use) for name in dict.fromkeys(policies or known)]
    if output == "json":
        click.echo(json.dumps({"version": 1, "policies": pools}, indent=2))
    elif pools:
        click.echo("\n\n".join("\n".join(map(printable, lines_of(pool))) for pool in pools))
    else:
        click.echo("There is no PatternPolicy: `vne manifests` prints one named default.")
