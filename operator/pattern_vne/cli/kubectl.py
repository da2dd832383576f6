"""`kubectl vne`: kubectl's own flags may stand anywhere, and mean nothing to a command that has no use for them."""

from collections.abc import Sequence

import click

_FLAGS = ("--context", "--kubeconfig", "--namespace", "-n")


def as_for_vne(arguments: Sequence[str], group: click.Group) -> list[str]:
    rest: list[str] = []
    given: list[tuple[str, str]] = []
    words = iter(arguments)
    for word in words:
        flag, equals, value = word.partition("=")
        if word == "--":
            rest += [word, *words]
        elif flag in _FLAGS:
            if (found := value if equals else next(words, None)) is None:
                raise click.UsageError(f"Option '{flag}' requires an argument.")
            given.append((flag, found))
        elif word.startswith("-n"):
            given.append(("-n", word[2:]))
        else:
            rest.append(word)
    command = group.commands.get(rest[0]) if rest else None
    taken = {flag for parameter in command.params for flag in parameter.opts} if command else set()
    return [*rest[:1], *(word for pair in given if pair[0] in taken for word in pair), *rest[1:]]
