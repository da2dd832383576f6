"""`vne release`: lift our gate from every pod."""

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import count


@click.command(short_help="Free every pod that waits at our gate, and settle every stand-in.")
@click.option("-n", "--namespace", help="Only the pods of this namespace.")
@cluster_options
def release(namespace: str | None, kubeconfig: str | None, context: str | None) -> None:
    """Lift the gate patternvne.io/pack from every pod in the cluster, and leave their placing to kube-scheduler.

    Each stand-in is handed over to its ReplicaSet if that is short of a pod, and is deleted otherwise. It needs no
    running operator, and is safe to run beside one. Other gates stay.
    """
    from pattern_vne.kube.gate import release_all
    from pattern_vne.kube.stand_ins import settle_all

    released, failures = with_api(kubeconfig, context, lambda api: release_all(api, namespace))
    click.echo(f"Released {count(released, 'pod')}.")
    settled, unsettled = with_api(kubeconfig, context, lambda api: settle_all(api, namespace))
    if settled:
        click.echo(f"Settled {count(settled, 'stand-in')}.")
    problems = [
        f"{len(errors):,} could not be {what}, such as {min(errors)}: {errors[min(errors)]}"
        for what, errors in (("released", failures), ("settled", unsettled))
        if errors
    ]
    if problems:
        raise UserError("; ".join(problems))
