"""Ways to run `vne`, each in a directory of its own."""

import csv
import json
import sys
from pathlib import Path

import pytest
import yaml

from pattern_vne.cli.main import main
from tests.terminal import Terminal


class Vne:
    def __init__(self, monkeypatch, capsys):
        self._monkeypatch, self._capsys = monkeypatch, capsys

    def write(self, name, content):
        """Text, bytes, or a list of manifests."""
        if isinstance(content, list):
            content = yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": content})
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def run(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["vne", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *self._capsys.readouterr())

    def succeeds(self, *arguments):
        code, out, err = self.run(*arguments)
        assert code == 0, err
        return out

    def fails(self, *arguments):
        code, out, err = self.run(*arguments)
        assert code != 0
        assert out == ""
        return err

    def files(self, nodes, requests):
        return "simulate", "--nodes", self.write("nodes", nodes), "--requests", self.write("requests", requests)

    def compare(self, nodes, requests, *flags, strategies=("first-fit",)):
        chosen = [word for name in strategies for word in ("--strategy", name)]
        return json.loads(self.succeeds(*self.files(nodes, requests), *chosen, *flags, "-o", "json"))

    def score_all(self, nodes, requests, *flags, strategies=("first-fit",)):
        """The requests are their own history, so none is held back."""
        return self.compare(nodes, requests, "--history", "requests", *flags, strategies=strategies)

    def place(self, nodes, requests, *flags, strategy="first-fit"):
        """The JSON output, with the rows of --placements under `rows`."""
        result = self.compare(nodes, requests, "--placements", "out.csv", *flags, strategies=[strategy])
        header, *rows = csv.reader(Path("out.csv").read_text(encoding="utf-8").splitlines())
        assert header == ["request", "vm", "node"]
        return result | result["strategies"][0] | {"rows": [tuple(row) for row in rows]}

    def refuses(self, nodes, requests, *flags):
        return self.fails(*self.files(nodes, requests), "--strategy", "first-fit", *flags)


@pytest.fixture
def vne(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    return Vne(monkeypatch, capsys)


@pytest.fixture
def terminal(tmp_path):
    return Terminal(tmp_path)
