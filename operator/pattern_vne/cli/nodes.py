"""`vne nodes`: schemes and utilization by node."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.cli.file_options import output_option
from pattern_vne.model.wording import printable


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

    from pattern_vne.cli.pool_text import lines_of
    from pattern_vne.inspection.pool import view_pools

    pools = with_api(kubeconfig, context, lambda api: view_pools(api, policies, in_use))
    if output == "json":
        click.echo(json.dumps({"version": 1, "policies": pools}, indent=2))
    elif pools:
        click.echo("\n\n".join("\n".join(map(printable, lines_of(pool))) for pool in pools))
    else:
        click.echo("There is no PatternPolicy: `vne manifests` prints one named default.")
