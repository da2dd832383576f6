import pytest

from pattern_vne.controller.requests.quotas import needed_by, shortfall
from pattern_vne.controller.revision import parse_revision
from pattern_vne.controller.vm_pods import read_vm_pod
from pattern_vne.model.quantities import MAX_AMOUNT, parse_amount
from tests.controller.objects import OWNER, spec, vm_pod

RESOURCES = {"requests": {"cpu": "500m"}, "limits": {"cpu": "2", "nvidia.com/gpu": "1"}}
TEMPLATE = {"spec": {"containers": [{"name": "main", "resources": RESOURCES}]}}
THREE = parse_revision(OWNER._asdict(), 1, {"vms": [{"name": "vm", "replicas": 3, "template": TEMPLATE}]})


def quota(name, hard, used, **more):
    return {"metadata": {"name": "team"}, "spec": {"hard": {name: hard}, **more}, "status": {"used": {name: used}}}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (quota("pods", "4", "1"), None),
        (quota("pods", "4", "2"), "needs 3 pods, and ResourceQuota team has 2 of 4 left"),
        (quota("count/pods", "2", "0"), "needs 3 count/pods, and ResourceQuota team has 2 of 2 left"),
        (quota("cpu", "2", "500m"), None),
        (quota("requests.cpu", "2", "600m"), "needs 1.5 requests.cpu, and ResourceQuota team has 1.4 of 2 left"),
        (quota("limits.cpu", "5", "0"), "needs 6 limits.cpu, and ResourceQuota team has 5 of 5 left"),
        (
            quota("requests.nvidia.com/gpu", "2", "3"),
            "needs 3 requests.nvidia.com/gpu, and ResourceQuota team has 0 of 2 left",
        ),
        (quota("services", "0", "0"), None),
        (quota("pods", "0", "0", scopes=["BestEffort"]), None),
    ],
)
def test_a_quota_must_have_room_for_the_whole_request(given, message):
    obstacle = shortfall([given], needed_by(THREE, ["vm-0", "vm-1", "vm-2"]))
    assert (obstacle and obstacle.message) == message


def test_an_edit_needs_only_what_it_adds():
    needed = needed_by(parse_revision(OWNER._asdict(), 2, spec(cpu="3")), ["vm-0"], [read_vm_pod(vm_pod("vm-0", "n0"))])
    assert needed == {"cpu": 2000, "requests.cpu": 2000}


@pytest.mark.parametrize("used", ["0", "1"])
def test_an_edit_gains_nothing_from_a_status_that_has_yet_to_count_its_pods(used):
    replaced = [read_vm_pod(vm_pod("vm-0", "n0"))]
    needed = needed_by(parse_revision(OWNER._asdict(), 2, spec(cpu="3")), ["vm-0"], replaced)
    assert "has 1 of 2 left" in shortfall([quota("requests.cpu", "2", used)], needed, replaced).message
    assert shortfall([quota("requests.cpu", "3", used)], needed, replaced) is None


@pytest.mark.parametrize(("text", "amount"), [("100e198", MAX_AMOUNT), ("1" + "0" * 40, MAX_AMOUNT), ("1e-200", 1)])
def test_whatever_amount_the_api_server_has_accepted_is_counted(text, amount):
    assert parse_amount("memory", text, clamp=True) == amount
