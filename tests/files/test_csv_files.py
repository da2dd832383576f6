import pytest

from pattern_vne.files.nodes import read_nodes
from tests.files.samples import ONE_REQUEST, TWO_NODES

CLEAN = "request,vm,replicas,cpu,memory,maxPerNode\ncafé,web,2,1.5,4Gi,1\ncafé,db,1,0.5,1.5Gi,1\n"
THREE_NODES = TWO_NODES + "n2,4,16Gi\n"
SAME_AS_CLEAN = {
    "nothing odd": CLEAN,
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5,", '"1,5",').replace("0.5", '"0,5"').replace("1.5Gi", '"1,5Gi"'),
    "case and spaces in the header": CLEAN.replace(CLEAN.split()[0], " Request, VM ,Replicas,CPU,Memory,Max Per Node"),
    "a title and blank rows": "Our plan, for 2026\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "a hint for Excel": "sep=;\n" + CLEAN.replace(",", ";"),
    "units in the header": CLEAN.replace("Gi", "").replace("memory", "memory (GiB)"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "a column of remarks": CLEAN.replace("Node\n", "Node,remarks\n").replace("1\n", "1,checked\n"),
    "a decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "the limit on one row only": CLEAN.removesuffix(",1\n"),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_a_csv_gives_the_same_result_however_it_was_saved(vne, content):
    result = vne.place(THREE_NODES, content)
    assert {row[:2] for row in result["rows"]} == {("café", "web-0"), ("café", "web-1"), ("café", "db-0")}
    assert {row[2] for row in result["rows"]} == {"n0", "n1", "n2"}
    assert result["utilizationByResource"] == pytest.approx({"cpu": 3.5 / 12, "memory": 9.5 / 48}, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "millicores"),
    [
        ("name;cpu\na;1,125\n", [1125]),
        ("name,cpu\na,1.125\n", [1125]),
        ("name;cpu\na;1.125\nb;0.5\n", [1125, 500]),
        ('name,cpu\na,"1,200"\nb,0.5\n', [1_200_000, 500]),
        ("name;cpu\na;1.200,5\n", [1_200_500]),
        ("name;cpu\na;1\u00a0200\n", [1_200_000]),
        ("name,cpu\na,1.2E+03\n", [1_200_000]),
    ],
)
def test_the_rest_of_a_file_settles_what_a_comma_means(vne, tmp_path, content, millicores):
    assert [node.capacity["cpu"] for node in read_nodes(tmp_path / vne.write("nodes", content))] == millicores


def test_a_label_keeps_its_case_and_a_resource_gets_its_own_back(vne, tmp_path):
    vne.write("nodes", "NAME,NVIDIA.COM/GPU,HUGEPAGES-2MI,Label: x.io/Rack,BANDWIDTH\nn0,8,1Gi,R1,10 Gbit/s\n")
    (node,) = read_nodes(tmp_path / "nodes")
    assert node.capacity == {"nvidia.com/gpu": 8, "hugepages-2Mi": 1 << 30, "bandwidth": 10**10}
    assert node.labels == {"x.io/Rack": "R1", "kubernetes.io/hostname": "n0"}


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("name,cpu,memory\n\nn0,4,256\n", "nodes, line 3: memory '256' has no unit: write 256Mi or 256Gi"),
        ("name,cpu,memory\nn0,4,4GB\n", "nodes, line 2: memory '4GB' has an unknown unit: write 4Gi"),
        ("name,cpu,memory\nn0,4,512m\n", "nodes, line 2: memory '512m' is in thousandths"),
        ("name,cpu\nn0,500M\n", "nodes, line 2: cpu '500M' has a unit meant for bytes"),
        ("name,cpu,bandwidth\nn0,4,10\n", "nodes, line 2: bandwidth '10' has no unit"),
        ("name,cpu,nvidia.com/gpu\nn0,4,0.5\n", "nodes, line 2: nvidia.com/gpu '0.5' is not a whole number"),
        ("name,cpu\nn0,-4\n", "nodes, line 2: cpu '-4' is negative"),
        ("name,cpu\nn0,NaN\n", "nodes, line 2: cpu 'NaN' is not a quantity"),
        ("name,cpu,memory\nn0,4\n", "nodes, line 2: memory is empty"),
        ("name;cpu\nn0;1.200\n", "nodes, line 2: cpu '1.200' could mean 1200 or 1.2"),
        ("name,cpu\nn0,1,5\n", "nodes, line 2: cell 3, '5', is under no heading"),
        ("name,cpu\nn0,4\nn0,4\n", "nodes, line 3: duplicate node 'n0', first given at line 2"),
        ("name,cpu\nn0,4\nTotal,4\n", "nodes, line 3: this looks like a row of totals"),
        ("name,cpu,CPU\nn0,4,4\n", "nodes, line 1: the column 'cpu' is given twice"),
        ('name,cpu\n"n0,4\nn1,4\n', "nodes, line 2: a cell runs over several lines"),
        ("host,cpu\nn0,4\n", "nodes, line 1: expected a header such as name,cpu,memory"),
        ("name,cpu\n", "nodes, line 1: no rows follow the header"),
        ("name,cpu\nné,4\n".encode("cp1252"), "nodes, line 2: byte 0xe9 is not UTF-8"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        ("\n", "nodes: the file is empty"),
    ],
)
def test_an_unclear_nodes_file_is_refused_with_its_line_and_cause(vne, nodes, message):
    assert message in vne.refuses(nodes, ONE_REQUEST)


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        ("request,cpu,x.io/fpga\na,1,0\nb,1,1\n", "requests, line 3: no node offers the resource 'x.io/fpga'"),
        ("request,cpu,replica\na,1,3\n", "is replicas meant?"),
        ("request,cpu,replicas\na,1,1000000000\n", "line 2: replicas must be a whole number from 0 to 1,000"),
        ("request,cpu,replicas\na,1,2.5\n", "line 2: replicas must be a whole number"),
        ("request,cpu,replicas\na,1,600\na,1,600\n", "line 3: request 'a' has more than the limit of 1,000 VMs"),
        ("request,cpu,replicas\na,1,0\n", "requests: holds no VM to place"),
        ("request,vm,cpu\na,web,1\na,web,2\n", "line 3: duplicate vm 'web' in request 'a'"),
        ("request,cpu,maxPerNode\na,1,1\na,1,2\n", "line 3: maxPerNode differs from an earlier row"),
        ("request,cpu,start,end\na,1,5,4\n", "line 2: request 'a' has its end before its start"),
        ("request,cpu,start\na,1,5\nb,1,\n", "line 3: request 'b' has no start"),
        ("request,cpu,start\na,1,5\nb,1,2026-01-01\n", "line 3: start and end must be all seconds or all dates"),
        ("request,cpu,start\na,1,01/02/2026\n", "line 2: start must be seconds or a time such as"),
        ("request,cpu,pods\na,1,3\n", "line 2: every VM is one pod"),
        ("request,cpu\n,1\n", "line 2: request is empty"),
        ("request,vm\na,web\n", "the header names no resource"),
    ],
)
def test_an_unclear_requests_file_is_refused_with_its_line_and_cause(vne, requests, message):
    assert message in vne.refuses(TWO_NODES, requests)


def test_a_missing_file_is_named(vne):
    assert "absent: cannot be read" in vne.fails("simulate", "--nodes", "absent", "--requests", "absent")


def test_a_table_beyond_the_size_limit_is_refused(vne, monkeypatch):
    monkeypatch.setattr("pattern_vne.files.text.MAX_HELD_CHARACTERS", 1 << 20)
    assert "larger than the limit of 1 MiB" in vne.refuses(TWO_NODES + "\n" * (1 << 20), ONE_REQUEST)


def test_every_vm_counts_against_the_pod_limit(vne):
    result = vne.place("name,cpu,pods\nn0,64,2\n", "request,cpu\na,1\nb,1\nc,1\n")
    assert [row[0] for row in result["rows"]] == ["a", "b"]


def test_a_bandwidth_column_is_charged_in_full_even_within_one_node(vne):
    result = vne.place("name,cpu,bandwidth\nn0,64,1G\nn1,64,1G\n", "request,replicas,cpu,bandwidth\na,3,1,400M\n")
    assert sorted(row[2] for row in result["rows"]) == ["n0", "n0", "n1"]
    assert result["utilizationByResource"]["bandwidth"] == 0.6
