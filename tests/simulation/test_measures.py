import pytest

from pattern_vne.cli.simulate import STRATEGY_NAMES
from pattern_vne.placement.strategies.registry import STRATEGIES
from pattern_vne.reports.figures import COLOURS
from tests.files.samples import ONE_REQUEST, TWO_NODES, cpu_requests, network_request, policy, vm

BOTH = ("first-fit", "load-balance")


def test_the_command_and_the_report_know_every_strategy():
    assert STRATEGY_NAMES == STRATEGIES == tuple(COLOURS)


def test_headroom_ends_at_the_first_refusal_and_accepted_goes_on(vne):
    result = vne.score_all(TWO_NODES, cpu_requests(1, 1, 4, 1, 1), strategies=BOTH)
    packed, spread = result["strategies"]
    assert (packed["headroom"], packed["accepted"], packed["utilization"]) == (5, 5, 1.0)
    assert (spread["headroom"], spread["accepted"], spread["utilization"]) == (2, 4, 0.5)
    assert spread["acceptanceBySize"] == {"small": 1.0, "large": 0.0}
    assert spread["refusalsByReason"] == {"InsufficientResources": 1}
    assert (result["version"], result["measure"]) == (1, "headroom")
    assert result["summary"].startswith("first-fit placed all 5 VMs without a refusal: 3 more than load-balance (2).")


def test_a_request_that_could_never_fit_is_refused_but_does_not_end_the_headroom(vne):
    result = vne.place(TWO_NODES, cpu_requests(5, 4, 4, 4))
    assert (result["neverFit"], result["headroom"], result["refusedRequests"]) == (1, 2, 2)
    assert any(note.startswith("Even the empty pool refuses 1 request (r0)") for note in result["notes"])


def test_what_is_free_on_a_full_node_is_stranded(vne):
    result = vne.place(TWO_NODES, "request,cpu,memory\na,4,4Gi\n")
    assert result["stranded"] == {"cpu": 0, "memory": 12 / 32}


def test_when_all_fits_the_answer_is_the_nodes_in_use(vne):
    result = vne.score_all(TWO_NODES, cpu_requests(1, 1), strategies=BOTH)
    assert result["measure"] == "capacityInUse"
    assert [(run["nodesInUse"], run["capacityInUse"]) for run in result["strategies"]] == [(1, 0.5), (2, 1.0)]
    assert result["summary"].startswith(
        "Every strategy placed all 2 VMs, and first-fit used 1 of 2 nodes, 50% of the capacity: "
        "less than load-balance (2 nodes, 100%)."
    )


def test_requests_arrive_by_their_start_and_leave_room_at_their_end(vne):
    requests = "request,cpu,start,end\nlast,4,40,\nfirst,4,0,10\nrefused,1,5,99\nsecond,2,10,30\n"
    result = vne.place("name,cpu\nn0,4\n", requests)
    assert [row[0] for row in result["rows"]] == ["first", "second", "last"]
    assert result["utilization"] == (1.0 * 10 + 0.5 * 20) / 40


def test_dates_serve_as_start_and_end(vne):
    requests = "request,cpu,start,end\na,4,2026-01-01 08:00,2026-01-01T10:00+01:00\nb,4,2026-01-01T09:00Z,\n"
    assert vne.place("name,cpu\nn0,4\n", requests)["accepted"] == 2


def test_with_no_history_the_first_half_is_held_back_and_the_output_says_so(vne):
    result = vne.compare(TWO_NODES, cpu_requests(4, 4, 1, 1, 1))
    assert (result["skippedRequests"], result["requests"], result["strategies"][0]["utilization"]) == (2, 3, 3 / 8)
    assert "first 2 of 5 requests served as history" in result["notes"][0]
    assert "all 3 VMs of the last 3 requests" in result["summary"]


def test_with_placements_pattern_runs_alone_on_every_request(vne, tmp_path):
    out = vne.succeeds(*vne.files(TWO_NODES, cpu_requests(2, 2, 2, 2)), "--placements", "out.csv")
    rows = [line.split(",") for line in (tmp_path / "out.csv").read_text().splitlines()[1:]]
    assert [row[0] for row in rows] == ["r0", "r1", "r2", "r3"]
    assert sorted(row[2] for row in rows) == ["n0", "n0", "n1", "n1"]
    assert out.startswith("pattern placed all 4 VMs on 2 of 2 nodes")


@pytest.mark.parametrize(("requests", "why"), [(ONE_REQUEST, "too few"), (cpu_requests(9, 1), "without a plan")])
def test_pattern_runs_without_a_plan_when_there_is_nothing_to_learn_from(vne, requests, why):
    result = vne.place(TWO_NODES, requests, strategy="pattern")
    assert result["accepted"] == 1
    assert why in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--history", "a", "--plan", "b"), "not both"),
        (("--placements", "out.csv", "--strategy", "fgd"), "at most once"),
        (("--strategy", "worst-fit"), "is not one of"),
    ],
)
def test_flags_that_conflict_are_refused(vne, flags, message):
    assert message in vne.refuses(TWO_NODES, ONE_REQUEST, *flags)


def test_the_admission_flag_overrides_the_policy(vne):
    vne.write("policy", policy(admission="Selective"))
    assert vne.compare(TWO_NODES, ONE_REQUEST, "--policy", "policy")["admission"] == "Selective"
    assert vne.compare(TWO_NODES, ONE_REQUEST, "--policy", "policy", "--admission", "strict")["admission"] == "Strict"


def test_links_are_routed_over_the_policys_fabric_and_their_load_is_reported(vne, tmp_path):
    fabric = [{"from": rack, "to": "spine", "bandwidth": "1G"} for rack in ("left", "right")]
    vne.write("policy", policy(network={"nodeBandwidth": "10G", "leafLabel": "rack", "fabric": fabric}))
    link = {"from": "a", "to": "a", "bandwidth": "600M"}
    pairs = [network_request(name, vm("a", replicas=2), links=[link], maxPerNode=1) for name in ("one", "two")]
    nodes = "name,cpu,label:rack\nn0,4,left\nn1,4,right\n"
    result = vne.place(nodes, pairs, "--policy", "policy", "--report", "report.html")
    assert (result["accepted"], result["refusalsByReason"]) == (2, {"LinkFull": 1})
    assert [(link["bandwidth"], link["peak"]) for link in result["links"]] == [(10**9, 600 * 10**6)] * 2
    assert result["utilizationByResource"]["bandwidth"] == 0.06
    link_load = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<h2>Link load</h2>")[2]
    assert link_load.count("<td>1G</td>") == link_load.count(">60%<") == 2


def test_a_policys_bandwidth_with_no_unit_is_refused(vne):
    vne.write("policy", policy(network={"nodeBandwidth": 10}))
    assert "bandwidth '10' has no unit" in vne.refuses(TWO_NODES, ONE_REQUEST, "--policy", "policy")
