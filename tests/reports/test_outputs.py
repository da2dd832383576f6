import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import pytest

from tests.files.samples import EXAMPLE, ONE_REQUEST, TWO_NODES, cpu_requests, policy

COMMAND = Path(sys.executable).with_name("vne")
MARKUP = "<script>alert(1)</script>[red]x[/bold]:smile:"
FORMULA = r"x.io/$\oops$<b>"
ODD_NODES = f"name,cpu,{FORMULA}\n{MARKUP},4,1\n"
ODD_REQUESTS = f"request,cpu,{FORMULA}\n{MARKUP}\x1b[2J,9,1\nb,1,1\n"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_example_gives_a_table_and_an_offline_page_that_agree(vne, tmp_path):
    files = [word for name in ("nodes", "requests", "history") for word in (f"--{name}", EXAMPLE / f"{name}.csv")]
    hurried = vne.write("policy", policy(planning={"deadline": "2s"}))
    out = vne.succeeds("simulate", *files, "--policy", hurried, "--report", "report.html")
    page = Page(tmp_path / "report.html")
    assert out.splitlines()[0] in page.texts
    assert re.search(r"STRATEGY +HEADROOM +ACCEPTED +UTILIZATION +SMALL / MEDIUM / LARGE", out)
    rows = re.findall(r"^([a-z-]+) +(\d+) +(\d+) +([\d.]+%)", out, re.MULTILINE)
    assert len(rows) == 9
    assert len({row[1] for row in rows}) > 3
    cells = " ".join(filter(None, page.texts))
    assert all(" ".join(row) in cells for row in rows)
    assert page.tags.count("svg") == 3
    assert {"Utilization as requests arrive", "Accepted, by VM size", "The schemes", "gpu-5"} <= set(page.texts)
    assert not {"script", "link", "img"} & set(page.tags)
    assert all(address.startswith("#") for address in page.addresses)


def test_selective_shows_what_it_turns_away_wherever_its_gain_appears(vne, tmp_path):
    nodes = "name,cpu\n" + "".join(f"n{number},16\n" for number in range(8))
    flags = ("--admission", "Selective", "--report", "report.html")
    result = vne.score_all(nodes, cpu_requests(*[1, 1, 1, 1, 8] * 22), *flags, strategies=("pattern", "first-fit"))
    ours, theirs = result["strategies"]
    assert ours["accepted"] > theirs["accepted"]
    assert ours["acceptanceBySize"]["large"] < theirs["acceptanceBySize"]["large"]
    page = Page(tmp_path / "report.html")
    above_the_table = page.texts[: page.texts.index("Strategy")]
    assert any(text.endswith("turning large VMs away under overload.") for text in above_the_table)
    assert "turning large VMs away under overload" in result["summary"]
    assert "Admitted" in page.texts


def test_names_stay_text_in_the_page_its_figures_and_the_terminal(vne, tmp_path):
    out = vne.succeeds(*vne.files(ODD_NODES, ODD_REQUESTS), "--placements", "out.csv", "--report", "report.html")
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert MARKUP in page.texts
    assert f"{FORMULA}: 0.0% stranded" in page.texts
    assert f"{MARKUP}\\x1b[2J" in out
    assert "\x1b" not in out + "".join(page.texts)


def test_an_error_cannot_steer_the_terminal(vne):
    assert "a\\x1b[2j" in vne.refuses("name,a\x1b[2j\nn0,-1\n", ONE_REQUEST)


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), ("+a", "'+a"), ("-a", "'-a"), ("@a", "'@a"), ("a;=1", "a;'=1"), ("a-b", "a-b")],
)
def test_a_spreadsheet_finds_no_formula_in_the_placements(vne, name, cell):
    assert vne.place(f"name,cpu\n{name},4\n", f"request,cpu\n{name},1\n")["rows"] == [(cell, "vm0-0", cell)]


@pytest.mark.parametrize("target", ["nodes", "./requests", "link"])
def test_an_input_is_never_overwritten(vne, tmp_path, target):
    (tmp_path / "link").symlink_to("nodes")
    assert "would overwrite an input" in vne.refuses(TWO_NODES, ONE_REQUEST, "--placements", target)
    assert ((tmp_path / "nodes").read_text(), (tmp_path / "requests").read_text()) == (TWO_NODES, ONE_REQUEST)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--report", "absent/r.html"), "its directory does not exist"),
        (("--report", "."), "is a directory"),
        (("--report", "same", "--placements", "same"), "would overwrite the file of --placements"),
    ],
)
def test_a_path_that_cannot_be_written_is_reported_before_any_file_is_read(vne, flags, message):
    assert message in vne.refuses("", "", *flags)


def test_a_write_that_fails_leaves_the_old_file_and_no_other(vne, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    vne.write("out.csv", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space left on device" in vne.refuses(TWO_NODES, ONE_REQUEST, "--placements", "out.csv")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"nodes", "requests", "out.csv"}


def test_a_baseline_reads_a_pipe_in_any_locale_quietly_and_loads_neither_solvers_nor_plots(vne):
    files = ["--nodes", "/dev/stdin", "--requests", vne.write("requests", "request,cpu\na,1\ncafé,9\nb,1\n")]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"}
    command = [COMMAND, "simulate", *files, "--strategy", "best-fit"]
    done = subprocess.run(command, input=TWO_NODES, capture_output=True, text=True, env=environment, check=True)
    assert "refuses 1 request (caf\\xe9)" in done.stdout
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())
    assert not re.search(r"\b(ortools|sklearn|matplotlib)\b", done.stderr)


def test_progress_shows_on_a_terminal_and_stays_out_of_the_output(vne):
    ours, theirs = pty.openpty()
    command = [COMMAND, *vne.files(TWO_NODES, cpu_requests(1, 1)), "--strategy", "best-fit", "-o", "json"]
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env={"TERM": "xterm"}) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        assert process.stdout.read().startswith(b'{\n  "version": 1')
    assert b"Simulating" in shown
