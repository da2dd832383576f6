"""What `kubectl vne` makes of kubectl's flags."""

import click
import pytest

from pattern_vne.cli.kubectl import as_for_vne
from pattern_vne.cli.main import vne


@pytest.mark.parametrize(
    ("typed", "passed"),
    [
        ("", ""),
        ("--context a --version", "--version"),
        ("-n shop --context=a explain web -ojson", "explain -n shop --context a web -ojson"),
        ("explain web -nshop", "explain -n shop web"),
        ("explain -n=shop web", "explain -n shop web"),
        ("--namespace shop release", "release --namespace shop"),
        ("nodes -n shop --kubeconfig a=b", "nodes --kubeconfig a=b"),
        ("--context a manifests --no-policy", "manifests --no-policy"),
        ("explain -- -n", "explain -- -n"),
    ],
)
def test_flags_go_after_the_command_if_it_takes_them(typed, passed):
    assert as_for_vne(typed.split(), vne) == passed.split()


def test_a_flag_without_its_value_is_an_error():
    with pytest.raises(click.UsageError, match="'-n' requires an argument"):
        as_for_vne(["release", "-n"], vne)
