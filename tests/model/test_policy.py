import re

import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.model.node import Node
from pattern_vne.model.policy import Admission, FabricLink, Objective, Policy, Repack, parse_policy

UPLINK = {"from": "rack-1", "to": "spine-1", "bandwidth": "100G"}


def test_every_field_is_optional():
    assert parse_policy({}) == Policy()


def test_each_field_reaches_its_place():
    spec = {
        "nodeSelector": {"matchLabels": {"pool": "a"}},
        "admission": "Selective",
        "selective": {"maximize": "Utilization", "overload": 3},
        "holdRoomAfter": "2m",
        "patterns": {"threshold": 0.05, "max": 8},
        "utilizationTargets": {"cpu": 0.9},
        "weights": {"memory": 2},
        "network": {"leafLabel": "rack", "fabric": [UPLINK]},
        "repack": {"enabled": True, "every": "1m", "minAge": "1h", "maxMovesPerHour": 5, "singleReplicas": True},
    }
    policy = parse_policy({"metadata": {"name": "gpu"}, "spec": spec})
    assert (policy.name, policy.admission, policy.maximize) == ("gpu", Admission.SELECTIVE, Objective.UTILIZATION)
    assert (policy.overload, policy.hold_room_after, policy.threshold, policy.max_patterns) == (3, 120, 0.05, 8)
    assert (policy.utilization_targets, policy.weights) == ({"cpu": 0.9}, {"memory": 2})
    assert policy.repack == Repack(enabled=True, every=60, min_age=3600, max_moves_per_hour=5, single_replicas=True)
    assert policy.network.fabric == (FabricLink("rack-1", "spine-1", 10**11),)
    assert [policy.selector.matches(Node("n", {}, {"pool": pool})) for pool in "ab"] == [True, False]


def test_a_nodes_own_bandwidth_overrides_the_policys():
    policy = parse_policy({"spec": {"network": {"nodeBandwidth": "10G"}}})
    assert policy.with_nic(Node("a", {})).capacity == {"bandwidth": 10**10}
    assert policy.with_nic(Node("b", {"bandwidth": 5})).capacity == {"bandwidth": 5}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"admision": "Open"}, "unknown field 'admision'"),
        ({"admission": "open"}, "admission must be one of Open, Selective, Strict"),
        ({"nodeSelector": {"pool": "a"}}, "unknown field 'pool'"),
        ({"selective": {"overload": 0.5}}, "overload must be a number from 1"),
        ({"utilizationTargets": {"cpu": 90}}, "cpu must be a number from 0 to 1"),
        ({"weights": {"cpu": float("nan")}}, "cpu must be a number"),
        ({"holdRoomAfter": 300}, "holdRoomAfter: 300 is not a duration"),
        ({"repack": {"singleReplica": True}}, "repack: unknown field 'singleReplica'"),
        ({"repack": {"allow": ["emptyDir"]}}, "allow may list EmptyDir and SystemPods, not 'emptyDir'"),
        ({"repack": {"allow": "EmptyDir"}}, "allow must be a list"),
        ({"repack": {"owners": ["core.strimzi.io/StrimziPodSet"]}}, "owners lists Kind.group"),
        ({"repack": {"headroom": 10}}, "headroom must be a percentage"),
        ({"repack": {"headroom": "100%"}}, "below 100%"),
        ({"repack": {"maxParallelMoves": 0}}, "maxParallelMoves must be from 1"),
        ({"repack": {"windows": [{"schedule": "@daily"}]}}, "windows[0]: duration is missing"),
        ({"repack": {"windows": ["@daily"]}}, "windows[0]: must be a map"),
        ({"network": {"fabric": [UPLINK]}}, "fabric needs leafLabel"),
        ({"network": {"leafLabel": "rack", "fabric": [UPLINK | {"to": "rack-1"}]}}, "two different switches"),
    ],
)
def test_a_bad_policy_is_refused_with_the_field_at_fault(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_policy({"spec": spec})
