"""The built-in lists: how they are rebuilt, and how they ship."""

import json
import os
import subprocess
import sys
import zipfile

import pytest
from click.testing import CliRunner

from hack.prices import aws, azure, google
from hack.prices.__main__ import main
from pattern_vne.prices.catalog import Catalog, catalog_of, find_type
from pattern_vne.prices.names import Cloud
from tests.terminal import ROOT

SOURCES = {
    aws.PRICES: '// generated at 2030-01-02T00:00:00Z\n{\n"us-east-1": {\n"g9.big": 1.500000, "m9.old": 0.1,\n},\n}',
    aws.GOV_PRICES: '{\n"us-gov-west-1": {\n"g9.big": 2.000000, "m9.free": 0.000000,\n},\n}',
    aws.SIZES: "### `g9.big`\n |karpenter.k8s.aws/instance-cpu|4|\n |karpenter.k8s.aws/instance-memory|8192|\n"
    " |kubernetes.io/arch|arm64|\n |cpu|3900m|\n |memory|7Gi|\n |nvidia.com/gpu|2|\n |pods|20|\n",
    azure.PRICES: '// generated at 2030-02-03T00:00:00Z\np["north"] = map[string]float64{\n'
    '"Standard_E8-2s_v9":   0.250000,\n"Hosts_Type1": 9.0,\n}',
    azure.SIZES: '"Standard_E8-2s_v9": {\nVCPU: 8,\nMemoryMb:  4096,\nGPU: 0,\nArchitecture: "amd64",\n},',
    google.PRICES: json.dumps(
        {"prices": {"west9": {"on_demand": {"g9-standard-4": 1.23456789}, "spot": {"g9-standard-4": 0.5}}}}
    ),
    google.SIZES: "NAME;CPUS;MEMORY_GB\ng9-standard-4;4;1.50\n",
    google.GPUS: "compute: {instance: {g9-standard-4: {l4: 2}}}",
}


def commit(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    environment = {**os.environ, "GIT_COMMITTER_DATE": "2030-03-04T12:00:00Z"}
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "--message=sources"]):
        subprocess.run(["git", *arguments], cwd=folder, env=environment, check=True, capture_output=True)


def rebuild(clone, out):
    flags = [f"--{name}={clone}" for name in ("aws", "azure", "azure-sizes", "google", "google-sizes")]
    return CliRunner().invoke(main, [*flags, f"--out={out}"])


@pytest.mark.parametrize("given", ["clone", "clone/.git"])
def test_the_lists_are_rebuilt_from_their_sources(tmp_path, given):
    commit(tmp_path / "clone", SOURCES)
    assert rebuild(tmp_path / given, tmp_path).exit_code == 0
    texts = {cloud: (tmp_path / f"{cloud}.csv").read_text() for cloud in Cloud}
    assert [text.splitlines()[7:] for text in texts.values()] == [
        ["g9.big,4,8192,arm64,nvidia.com/gpu,2,3900,7168,20,1.5,2", "m9.old,,,,,,,,,.1"],
        ["Standard_E8-2s_v9,2,4096,amd64,,,,,,.25"],
        ["g9-standard-4,4,1536,amd64,nvidia.com/gpu,2,,,,1.2346,.5"],
    ]
    catalogs = [Catalog(cloud, text) for cloud, text in texts.items()]
    assert [str(each.date) for each in catalogs] == ["2030-01-02", "2030-02-03", "2030-03-04"]
    assert catalogs[2].find("g9-standard-4").prices == {"west9": 1.2346, "west9/spot": 0.5}


@pytest.mark.parametrize(
    ("files", "message"),
    [({"README": ""}, aws.PRICES), ({**SOURCES, azure.SIZES: "moved"}, "has a source changed its form?")],
)
def test_a_source_that_has_changed_writes_nothing(tmp_path, files, message):
    commit(tmp_path / "clone", files)
    result = rebuild(tmp_path / "clone", tmp_path)
    assert (result.exit_code, list(tmp_path.glob("*.csv"))) == (1, [])
    assert message in result.output


def test_a_list_of_another_format_is_refused():
    with pytest.raises(ValueError, match="format 2, not 1"):
        Catalog(Cloud.AWS, "format,2\n\nname\n")


@pytest.mark.parametrize("cloud", Cloud)
def test_every_row_is_found_by_its_name_and_has_a_price(cloud):
    rows = (ROOT / f"operator/pattern_vne/prices/lists/{cloud}.csv").read_text().splitlines()[7:]
    assert len(rows) > 500
    for row in rows:
        known = find_type(row.partition(",")[0])
        assert known.parsed.cloud is cloud
        assert "/" not in catalog_of(cloud).priced_region(known, "nowhere")
        assert all(0 < price < 5000 for price in known.prices.values())


def test_only_the_cloud_that_is_needed_is_loaded():
    catalog_of.cache_clear()
    find_type("m7i.large")
    find_type("k3s")
    assert catalog_of.cache_info().currsize == 1


def test_the_wheel_holds_the_lists_in_under_a_megabyte(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        sizes = [wheel.getinfo(f"pattern_vne/prices/lists/{cloud}.csv").file_size for cloud in Cloud]
    assert sum(sizes) < 900_000
