"""An upgrade is a restart, so a new leader must find nothing to change in what an earlier release left."""

import pytest

from pattern_vne.controller.state import State
from pattern_vne.controller.status import status_of
from tests.stored_cluster import stored


@pytest.fixture
def state():
    state = State()
    for kind, see in (
        ("Node", state.see_node),
        ("Pod", state.see_pod),
        ("VirtualNetworkRequest", state.see_request),
        ("PatternPolicy", state.see_policy),
    ):
        for manifest in stored(kind):
            see(manifest)
    return state


def test_every_pod_is_still_ours_and_none_would_be_replaced(state):
    records = state.records.values()
    assert {name for each in records for name in each.pods} == {pod["metadata"]["name"] for pod in stored("Pod")}
    surveys = {each.owner.name: each.survey(each.applied) for each in records if each.applied}
    assert {name: (each.missing, each.outdated) for name, each in surveys.items()} == dict.fromkeys(
        ("linked", "edited", "finished"), ([], [])
    )


@pytest.mark.parametrize("name", ["linked", "finished", "waiting", "rejected"])
def test_a_status_is_read_back_whole(state, name):
    (record,) = [each for each in state.records.values() if each.owner.name == name]
    assert status_of(record) == record.status


def test_the_policy_its_plan_its_labels_and_its_reservations_still_hold(state):
    policy = state.books.policies["stored"]
    assert policy.plan.to_dict() == stored("PatternPolicy")[0]["status"]["plan"]
    labels = {each.name: each.labels.get("patternvne.io/scheme") for each in state.books.nodes.values()}
    assert any(labels.values())
    assert {node: policy.pool.scheme_of(node) for node in labels} == labels
    assert all(link.used for link in policy.pool.link_usage())
