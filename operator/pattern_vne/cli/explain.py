"""`vne explain`: where a request or a pod went and why, or what it waits for."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.cli.file_options import output_option
from pattern_vne.model.wording import printable

_KIND_NAMES = ("", "vnr", "virtualnetworkrequest", "virtualnetworkrequests")
_POD_NAMES = ("po", "pod", "pods")


@click.command(short_help="Say where a request or a pod went, or what it waits for.")
@click.argument("name")
@click.option("-n", "--namespace", help="Its namespace, if not the context's.")
@output_option
@cluster_options
def explain(name: str, namespace: str | None, output: str, kubeconfig: str | None, context: str | None) -> None:
    """Say where the request NAME went and why, or what it waits for and what would let it in.

    NAME may be written vnr/NAME. Whoever can read the request can run this; the nodes that come nearest to having
    room are shown only to someone who can also read nodes and pods.

    With pod/NAME, say whether that pod was packed, which node was chosen for it, and why.
    """
    import json

    from pattern_vne.cli.explanation_text import lines_of, pod_lines
    from pattern_vne.inspection.pod import explain_pod
    from pattern_vne.inspection.request import explain_request

    kind, _, name = name.rpartition("/")
    kind = kind.partition(".")[0].lower()
    if kind not in (*_KIND_NAMES, *_POD_NAMES) or not name.strip("."):
        raise click.BadParameter("it must name a VirtualNetworkRequest, or be pod/NAME", param_hint="NAME")
    look_up, as_lines = (explain_pod, pod_lines) if kind in _POD_NAMES else (explain_request, lines_of)
    found = with_api(kubeconfig, context, lambda api: look_up(api, namespace or api.credentials.namespace, name))
    if output == "json":
        click.echo(json.dumps(found, indent=2))
    else:
        click.echo("\n".join(map(printable, as_lines(found))))
