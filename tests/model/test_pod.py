import pytest

from pattern_vne.model.constraints import REQUIRED, Constraints
from pattern_vne.model.pod import parse_pod
from tests.placement.constraints.objects import HOST, ZONE, apart, mounts, pod, scratch, term, within

WEB = {"app": "web"}
INDEX = "apps.kubernetes.io/pod-index"


def requiring(*terms):
    return parse_pod(pod(affinity={"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}))


def named(node):
    return {"matchFields": within("metadata.name", node)["matchExpressions"]}


def test_replicas_are_one_object_wherever_they_run():
    first, second = (parse_pod(pod(WEB, name, nodeName=name, affinity=apart(term(HOST, WEB)))) for name in "ab")
    assert first is second


def test_pods_that_differ_in_a_label_of_their_own_share_the_rest():
    first, second = (parse_pod(pod({**WEB, INDEX: at}, affinity=apart(term(HOST, WEB)))) for at in "01")
    assert (first.labels, second.labels) == ({**WEB, INDEX: "0"}, {**WEB, INDEX: "1"})
    assert first.common_labels is second.common_labels
    assert first.relations is second.relations


def test_a_pin_to_one_node_is_kept_apart_from_the_constraints():
    assert (requiring(named("a")).pinned_to, requiring(named("a")).constraints) == ("a", Constraints())
    assert requiring(named("a") | within(ZONE, "z")).constraints is requiring(within(ZONE, "z")).constraints
    assert requiring(named("a"), named("b")).pinned_to == ""


def test_an_ephemeral_volumes_claim_is_named_for_its_pod():
    assert parse_pod(pod(name="db", volumes=mounts("data") + scratch("fast"))).claims == [
        "default/data",
        "default/db-scratch",
    ]


@pytest.mark.parametrize("amount", ["-1", "1e999999"])
def test_an_amount_that_the_api_server_lets_into_a_status_raises_nothing(amount):
    status = {"containerStatuses": [{"name": "main", "allocatedResources": {"cpu": amount}}]}
    assert dict(parse_pod(pod() | {"status": status}).demand)["cpu"] >= 1000
