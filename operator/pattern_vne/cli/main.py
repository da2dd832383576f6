"""The entry point. Commands import what they need when they run, so that `--help` stays quick."""

import sys

import click

from pattern_vne.cli.advise import advise
from pattern_vne.cli.explain import explain
from pattern_vne.cli.kubectl import as_for_vne
from pattern_vne.cli.manifests import manifests
from pattern_vne.cli.nodes import nodes
from pattern_vne.cli.plan import plan
from pattern_vne.cli.release import release
from pattern_vne.cli.replan import replan
from pattern_vne.cli.run import run
from pattern_vne.cli.simulate import simulate
from pattern_vne.model.errors import UserError
from pattern_vne.model.wording import printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="pattern-vne", prog_name="vne")
def vne() -> None:
    """Pack a Kubernetes cluster by a plan learned from its own demand."""


for command in (advise, run, replan, manifests, plan, simulate, nodes, explain, release):
    vne.add_command(command)


def main(arguments: list[str] | None = None, name: str = "vne") -> None:
    try:
        vne(arguments, prog_name=name)
    except UserError as error:
        click.echo(f"vne: {printable(str(error))}", err=True)
        sys.exit(1)


def kubectl_plugin() -> None:
    try:
        arguments = as_for_vne(sys.argv[1:], vne)
    except click.UsageError as error:
        error.show()
        sys.exit(error.exit_code)
    main(arguments, "kubectl vne")
