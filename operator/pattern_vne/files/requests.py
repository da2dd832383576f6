"""Requests from a CSV, from VirtualNetworkRequest manifests or from `kubectl get pods -A -o yaml`."""

from pathlib import Path

from pattern_vne.files.kinds import manifests_of
from pattern_vne.files.manifests import holds_manifests, parse_documents
from pattern_vne.files.request_objects import KINDS, gather_requests
from pattern_vne.files.request_rows import parse_request_rows
from pattern_vne.files.text import read_text
from pattern_vne.files.workload import EVERYTHING, Scope, Workload


def read_requests(path: Path, scope: Scope = EVERYTHING) -> Workload:
    text = read_text(path)
    if not holds_manifests(path, text):
        return parse_request_rows(path, text)
    return gather_requests(*manifests_of(path, parse_documents(path, text), KINDS), scope)
