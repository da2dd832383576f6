"""Nodes from a CSV or from `kubectl get nodes -o yaml`."""

from collections.abc import Iterator
from pathlib import Path

from pattern_vne.files.amounts import Cells, refuse_ambiguous
from pattern_vne.files.manifests import Manifest, holds_manifests, manifests_of, parse_documents
from pattern_vne.files.table import LABEL_PREFIX, name_in, parse_table
from pattern_vne.files.text import read_text
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, text_map, typed
from pattern_vne.model.names import BANDWIDTH_ANNOTATION
from pattern_vne.model.node import Node, parse_node
from pattern_vne.model.resources import BANDWIDTH

MAX_NODES = 50_000


def read_nodes(path: Path) -> list[Node]:
    return read_nodes_and_notes(path)[0]


def read_nodes_and_notes(path: Path) -> tuple[list[Node], list[str]]:
    notes: list[str] = []
    text = read_text(path)
    nodes: list[Node] = []
    first_seen: dict[str, str] = {}
    for where, node in _from_manifests(path, text) if holds_manifests(path, text) else _from_table(path, text, notes):
        if node.name in first_seen:
            raise InputError(f"{where}: duplicate node {node.name!r}, first given at {first_seen[node.name]}")
        if len(nodes) == MAX_NODES:
            raise InputError(f"{where}: more than the limit of {MAX_NODES:,} nodes")
        first_seen[node.name] = where.removeprefix(f"{path}, ")
        nodes.append(node)
    if not any(any(node.capacity.values()) for node in nodes):
        raise InputError(f"{path}: no node offers anything; a Node states its resources in status.allocatable")
    return nodes, notes


def _from_table(path: Path, text: str, notes: list[str]) -> Iterator[tuple[str, Node]]:
    table = parse_table(path, text, "name")
    cells = Cells(table, names=["name"])
    notes += [
        f"Ignored the nodes' column {name!r}, which holds words; label:KEY gives a label." for name in cells.wordy
    ]
    for row in table.rows:
        labels = {
            column.removeprefix(LABEL_PREFIX): value
            for column, value in row.cells.items()
            if column.startswith(LABEL_PREFIX)
        }
        with at(table.where(row)):
            node = Node(name_in(row, "name"), cells.amounts(row), labels)
        yield table.where(row), node


def _from_manifests(path: Path, text: str) -> Iterator[tuple[str, Node]]:
    for manifest in manifests_of(path, parse_documents(path, text), ["Node"])[0]:
        with at(manifest.where):
            with at("metadata"):
                typed(manifest.body["metadata"], "name", str)
                text_map(manifest.body["metadata"], "labels")
            node = parse_node(manifest.body)
            if not manifest.is_from_cluster:
                _check_typed_amounts(manifest)
        yield manifest.where, node


def _check_typed_amounts(manifest: Manifest) -> None:
    status = manifest.body.get("status") or {}
    amounts = dict(status.get("allocatable") or status.get("capacity") or {})
    if not amounts:
        raise InputError("status.allocatable is missing")
    amounts[BANDWIDTH] = (manifest.body["metadata"].get("annotations") or {}).get(BANDWIDTH_ANNOTATION) or 0
    for resource, quantity in amounts.items():
        refuse_ambiguous(resource, str(quantity))
