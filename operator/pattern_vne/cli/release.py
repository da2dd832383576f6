"""`vne release`: lift our gate from every pod."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import count


@click.command(short_help="Free every pod that waits at the gate patternvne.io/pack.")
@click.option("-n", "--namespace", help="Only the pods of this namespace.")
@cluster_options
def release(namespace: str | None, kubeconfig: str | None, context: str | None) -> None:
    """Lift the gate patternvne.io/pack from every pod in the cluster, and leave their placing to kube-scheduler.

    It needs no running operator, and is safe to run beside one. Other gates stay.
    """
    from pattern_vne.kube.gate import release_all

    released, failures = with_api(kubeconfig, context, lambda api: release_all(api, namespace))
    click.echo(f"Released {count(released, 'pod')}.")
    if failures:
        first = min(failures)
        raise UserError(f"{len(failures):,} could not be released, such as {first}: {failures[first]}")
