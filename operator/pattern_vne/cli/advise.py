"""`vne advise`: what a cluster costs, what packing it would save, and what to rent."""

import json
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from pattern_vne.cli.cluster_options import cluster_options, with_api
from pattern_vne.cli.file_options import FILE, one_file_option, output_option, printable_errors
from pattern_vne.cli.progress import progress
from pattern_vne.model.errors import InputError, UserError
from pattern_vne.model.fields import at
from pattern_vne.model.resources import Json
from pattern_vne.model.wording import listing

if TYPE_CHECKING:
    from pattern_vne.repacking.advice.reading import SnapshotBuilder
    from pattern_vne.repacking.snapshot import Snapshot

_ROLE = "the role in manifests/advise-rbac.yaml"
_CLUSTER_LABELS = ("alpha.eksctl.io/cluster-name", "cluster.x-k8s.io/cluster-name", "kubernetes.azure.com/cluster")


class _Source(NamedTuple):
    name: str
    is_cluster: bool = True
    """Its pods were running, and are not just manifests."""


@click.command(short_help="Say what the nodes cost, what packing saves, and what to rent.")
@click.option(
    "--nodes",
    type=FILE,
    multiple=True,
    help="The nodes: `kubectl get nodes -o yaml` or a CSV, as a file, a folder or `-`. May repeat.",
)
@click.option(
    "--pods",
    type=FILE,
    multiple=True,
    help="Pods or workloads, with their budgets, claims, volumes and namespaces: a file, a folder or `-`. May repeat.",
)
@one_file_option("--policy", "A PatternPolicy manifest, whose pool and repack rules apply.")
@one_file_option("--prices", "Your own prices for an hour, and the types to rent: a CSV, at least name,price.")
@click.option("--example", is_flag=True, help="Advise a made-up company. It needs no cluster and no file.")
@click.option("--report", type=FILE, help="Write a self-contained HTML report here.")
@output_option
@cluster_options
@printable_errors()
def advise(
    nodes: tuple[Path, ...],
    pods: tuple[Path, ...],
    policy: Path | None,
    prices: Path | None,
    example: bool,
    report: Path | None,
    output: str,
    kubeconfig: str | None,
    context: str | None,
) -> None:
    """Say what the nodes cost, what each option would save, and which machines to rent. It changes nothing.

    With neither --nodes nor --pods, it reads the current cluster. Prices for AWS, Azure and Google Cloud are built in.

    \b
    Examples:
      vne advise --example --report advice.html
      vne advise --report advice.html
      vne advise --nodes nodes.yaml --pods pods.yaml
      helm template ./shop | vne advise --pods - --prices prices.csv
    """
    if (nodes or pods) and (kubeconfig or context):
        raise click.UsageError("Give files or a cluster, not both: --kubeconfig and --context name a cluster.")
    if example and (nodes or pods or kubeconfig or context):
        raise click.UsageError("--example has its own nodes and pods, so give no file of those and no cluster.")

    from pattern_vne.files.output import check_outputs, write_atomically
    from pattern_vne.files.policy import read_policy
    from pattern_vne.files.prices import read_prices
    from pattern_vne.repacking.advice import answer
    from pattern_vne.repacking.advice.reading import SnapshotBuilder
    from pattern_vne.reports.advice import data, page, terminal, wording

    check_outputs({"--report": report}, inputs=[*nodes, *pods, policy, prices])
    notes: list[str] = []
    with progress("Advising") as say:
        rules = read_policy(policy) if policy else None
        price_list = read_prices(prices, notes) if prices else None
        builder = SnapshotBuilder(time.time())
        if example:
            source = _read_example(builder, notes)
        elif nodes or pods:
            source = _read_files(builder, nodes, pods, notes, say)
        else:
            source = _read_cluster(builder, kubeconfig, context, notes, say)
        snapshot = builder.build(rules)
        _check(snapshot, has_prices=bool(prices), policy=policy, is_live=not (nodes or pods), source=source)
        told = wording.tell(
            answer.advise(answer.Enquiry(snapshot, builder.build, rules, price_list), say), notes, policy
        )
        if report:
            say("drawing the report")
            write_atomically(report, page.render_page(told, _name_on_nodes(snapshot) or source.name, date.today()))
    if output == "json":
        click.echo(json.dumps(data.advice_data(told), indent=2))
    else:
        terminal.print_advice(told, report)


def _read_example(builder: "SnapshotBuilder", notes: list[str]) -> _Source:
    from pattern_vne.repacking.advice import example

    for manifest in example.example_cluster():
        builder.see(manifest["kind"], manifest)
    notes.append("This company is made up. Without --example, the same command reads your own cluster.")
    return _Source(example.NAME)


def _read_files(
    builder: "SnapshotBuilder",
    nodes: tuple[Path, ...],
    pods: tuple[Path, ...],
    notes: list[str],
    say: Callable[[str], None],
) -> _Source:
    """One flag alone may name a dump that holds both."""
    from pattern_vne.files.objects import Ask, read_objects
    from pattern_vne.repacking.advice.reading import BUDGET_KIND, KINDS

    asks = [Ask(pods or nodes, [kind for kind in KINDS if kind != "Node" or not nodes])]
    if nodes:
        asks.insert(0, Ask(nodes, ["Node"]))
    has_budgets = is_dump = False
    for each in read_objects(*asks, notes=notes, say=say):
        has_budgets |= each.kind == BUDGET_KIND
        with at(each.where):
            is_dump = is_dump or (each.kind == "Pod" and each.is_from_cluster)
            builder.see(each.kind, each.body, on_every_node=each.on_every_node, max_per_node=each.max_per_node)
    if is_dump and not has_budgets:
        kinds = "pods,pdb,deploy,rs,sts,pvc,pv,ns"
        notes.append(f"The files hold no PodDisruptionBudget. If the cluster has some, dump {kinds} together.")
    first = (pods or nodes)[0]
    return _Source("Your cluster" if str(first) == "-" else first.absolute().name, is_dump)


def _read_cluster(
    builder: "SnapshotBuilder",
    kubeconfig: str | None,
    context: str | None,
    notes: list[str],
    say: Callable[[str], None],
) -> _Source:
    from pattern_vne.kube import kinds
    from pattern_vne.kube.errors import ApiError
    from pattern_vne.kube.kubeconfig import find_target
    from pattern_vne.kube.listing import SNAPSHOT_KINDS, list_kinds

    seen = 0

    def see(kind: str, manifest: Json) -> None:
        nonlocal seen
        if seen % 1000 == 0:
            say(f"reading the cluster, object {seen + 1:,}")
        seen += 1
        with at(f"{kind} {kinds.key_of(manifest)}"):
            builder.see(kind, manifest)

    try:
        forbidden = with_api(kubeconfig, context, lambda api: list_kinds(api, SNAPSHOT_KINDS, ("Node", "Pod"), see))
    except ApiError as error:
        raise UserError(f"{error}; {_ROLE} has all that is needed") if error.code == 403 else error from None
    if forbidden:
        notes.append(f"You may not list {listing(forbidden, 20)}, so they are not taken into account: see {_ROLE}.")
    # EKS names a context by the cluster's whole ARN, which has the account's number.
    return _Source((find_target(kubeconfig, context).context or "Your cluster").rpartition(":cluster/")[2])


def _name_on_nodes(snapshot: "Snapshot") -> str:
    names = (node.labels[key] for node in snapshot.nodes for key in _CLUSTER_LABELS if key in node.labels)
    return next(names, "")


def _check(snapshot: "Snapshot", *, has_prices: bool, policy: Path | None, is_live: bool, source: _Source) -> None:
    if snapshot.nodes and not snapshot.pool:
        raise InputError(f"{policy}: its nodeSelector matches none of the nodes")
    if has_prices:
        return
    if not snapshot.nodes:
        raise InputError(
            "the cluster has no node" if is_live else "no node was given: add --nodes, or --prices to rent"
        )
    ordinary = [each for each in snapshot.pods if not each.belongs_to_node]
    if not source.is_cluster and ordinary and not any(each.node for each in ordinary):
        raise InputError(
            "none of the pods is on one of the nodes, so there is nothing to move: "
            "add --prices to learn what to rent for them, or try them on these nodes with `vne simulate`"
        )
