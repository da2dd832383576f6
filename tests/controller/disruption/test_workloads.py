import pytest

from pattern_vne.controller.disruption.workloads import is_rolling_out

AT_REST = {"observedGeneration": 2, "replicas": 3, "updatedReplicas": 3}


@pytest.mark.parametrize(
    ("kind", "status", "expected"),
    [
        ("Deployment", {}, False),
        ("Deployment", {"observedGeneration": 1}, True),
        ("Deployment", {"replicas": 4}, True),
        ("StatefulSet", {"updatedReplicas": 2}, True),
        ("ReplicaSet", {"updatedReplicas": 0}, False),
        ("ReplicaSet", {"replicas": 2}, True),
    ],
)
def test_a_workload_that_is_changing_is_told_from_one_at_rest(kind, status, expected):
    workload = {"kind": kind, "metadata": {"generation": 2}, "spec": {"replicas": 3}, "status": AT_REST | status}
    assert is_rolling_out(workload) is expected
