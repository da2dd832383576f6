"""The reference pages, from the CRDs, the commands and the table of metrics."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import yaml

from pattern_vne.cli.main import vne
from pattern_vne.controller.metrics import METRICS, PREFIX
from pattern_vne.controller.revision import PHASES, Cause
from pattern_vne.model.embedding import Reason, Step
from pattern_vne.model.resources import Json

_LIMITS = {
    "minimum": "at least {:,}",
    "maximum": "at most {:,}",
    "maxLength": "at most {:,} characters",
    "maxItems": "at most {:,} entries",
    "maxProperties": "at most {:,} entries",
}


def _page(title: str, source: str, blocks: Iterable[str]) -> str:
    return "\n\n".join([f"<!-- Generated from {source} by `make docs`. -->", f"# {title}", *blocks]) + "\n"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _codes(words: Iterable[object]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def crds_page(folder: Path) -> str:
    crds = [yaml.safe_load(file.read_bytes())["spec"] for file in sorted(folder.glob("*.yaml"), reverse=True)]
    intro = "`kubectl explain` shows the same text. A field marked * is required wherever its parent is given."
    return _page("Resources", "crds/", [intro, *(block for crd in crds for block in _crd_blocks(crd))])


def _crd_blocks(crd: Json) -> Iterator[str]:
    names, version = crd["names"], crd["versions"][0]
    schema = version["schema"]["openAPIV3Schema"]
    scope = "Namespaced" if crd["scope"] == "Namespaced" else "Cluster-scoped"
    yield f"## {names['kind']}"
    yield schema["description"]
    yield f"{scope}; `{crd['group']}/{version['name']}`; short name {_codes(names['shortNames'])}."
    for part in ("spec", "status"):
        yield f"### {names['kind']} {part}"
        yield schema["properties"][part]["description"]
        rows = (_field_row(*field) for field in _fields(schema["properties"][part]))
        yield _table(("Field", "Type", "Default", "Meaning"), rows)
    yield f"### {names['kind']} rules"
    yield "The API server refuses an object that breaks one."
    everywhere = [("", schema), ("spec", schema["properties"]["spec"])]
    everywhere += [(f"spec.{path}", field) for path, field, _ in _fields(schema["properties"]["spec"])]
    yield "\n".join(
        f"- {f'`{path}`: ' if path else ''}{rule['message']}"
        for path, field in everywhere
        for level in (field, field.get("items", {}))
        for rule in level.get("x-kubernetes-validations", ())
    )


def _fields(schema: Json, prefix: str = "") -> Iterator[tuple[str, Json, bool]]:
    """Each field's path, its schema, and whether it is required."""
    for name, field in schema.get("properties", {}).items():
        yield prefix + name, field, name in schema.get("required", ())
        if "items" in field:
            yield from _fields(field["items"], f"{prefix}{name}[].")
        elif not field.get("x-kubernetes-preserve-unknown-fields"):  # such as a pod's spec, which Kubernetes documents
            yield from _fields(field, f"{prefix}{name}.")


def _field_row(path: str, field: Json, is_required: bool) -> list[str]:
    default = field.get("default", {})
    shown = "" if default == {} else f"`{default if isinstance(default, str) else json.dumps(default)}`"
    limits = ", ".join(words.format(field[key]) for key, words in _LIMITS.items() if key in field)
    meaning = field["description"] + (f" {limits.capitalize()}." if limits else "")
    return [f"`{path}`{' *' if is_required else ''}", _type_of(field), shown, meaning]


def _type_of(field: Json) -> str:
    if "enum" in field:
        return _codes(field["enum"])
    if "items" in field:
        return f"list of {_type_of(field['items'])}"
    if "additionalProperties" in field:
        return f"map of {_type_of(field['additionalProperties'])}"
    return str(field.get("type", "quantity"))


def cli_page() -> str:
    root = click.Context(vne, info_name="vne")
    summaries = ([f"[`vne {name}`](#vne-{name})", each.get_short_help_str(200)] for name, each in vne.commands.items())
    blocks = [
        f"{vne.help} `vne --version` prints the version, and every command has `--help`.",
        _table(("Command", "Job"), summaries),
        "A command exits with 0 when it has done its job, 1 with one sentence on standard error when it could not, "
        "and 2 when its arguments are wrong.",
    ]
    for name, command in vne.commands.items():
        blocks += _command_blocks(click.Context(command, root, name))
    return _page("The `vne` command", "operator/pattern_vne/cli/", blocks)


def _command_blocks(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f"## {context.command_path}"
    yield f"```\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```"
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        yield f"```{paragraph[1:]}\n```" if paragraph.startswith("\b") else paragraph
    records = (each.get_help_record(context) for each in command.params if isinstance(each, click.Option))
    rows = ([f"`{flags}`", re.sub(r"\s+\[([^\]]*)\]$", r" (\1)", text)] for flags, text in filter(None, records))
    yield _table(("Option", "Meaning"), rows)


def metrics_page() -> str:
    rows = ([f"`{PREFIX}{name}`", each.kind, _codes(each.labels), each.meaning] for name, each in METRICS.items())
    values = {"phase": PHASES, "reason": (*Reason, *Cause), "step": tuple(Step)}
    blocks = [
        "`vne run --metrics-port PORT` serves these at `/metrics`, beside the standard `process_` metrics. "
        f"A standby reports only `{PREFIX}leader`, so a sum over replicas counts nothing twice. "
        "[Monitoring](../monitoring.md) has the dashboard and the alerts.",
        _table(("Metric", "Type", "Labels", "Meaning"), rows),
        "## Label values",
        "No label takes its value from a request. These three come from fixed lists.",
        _table(("Label", "Values"), ([f"`{label}`", _codes(words)] for label, words in values.items())),
    ]
    return _page("Metrics", "operator/pattern_vne/controller/metrics.py", blocks)
