"""`vne explain`: where a request went and why, or what it waits for."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.cli.file_options import output_option
from pattern_vne.model.wording import printable

_KIND_NAMES = ("", "vnr", "virtualnetworkrequest", "virtualnetworkrequests")


@click.command(short_help="Say where a request went, or what it waits for.")
@click.argument("name")
@click.option("-n", "--namespace", help="The request's namespace, if not the context's.")
@output_option
@cluster_options
def explain(name: str, namespace: str | None, output: str, kubeconfig: str | None, context: str | None) -> None:
    """Say where the request NAME went and why, or what it waits for and what would let it in.

    NAME may be written vnr/NAME. Whoever can read the request can run this; the nodes that come nearest to having
    room are shown only to someone who can also read nodes and pods.
    """
    import json

    from pattern_vne.cli.explanation import explanation_of
    from pattern_vne.cli.explanation_text import lines_of

    kind, _, name = name.rpartition("/")
    if kind.partition(".")[0].lower() not in _KIND_NAMES or not name.strip("."):
        raise click.BadParameter("it must name a VirtualNetworkRequest", param_hint="NAME")
    found = with_api(kubeconfig, context, lambda api: explanation_of(api, namespace or api.credentials.namespace, name))
    if output == "json":
        click.echo(json.dumps(found, indent=2))
    else:
        click.echo("\n".join(map(printable, lines_of(found))))
