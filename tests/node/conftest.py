"""One real node serves every test, with the product installed on it as docs/installing.md says."""

import itertools
import os
from pathlib import Path

import pytest

from hack.installation import Installation
from hack.local_cluster import LocalCluster
from hack.node.guest import up_with_real_node
from tests.node.world import NodeWorld, install, operator_pods

_numbers = itertools.count()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if left_up := os.getenv("NODE_CLUSTER"):  # by `python -m hack.node --dir`
        yield LocalCluster(Path(left_up))
        return
    started = LocalCluster(tmp_path_factory.mktemp("node"))
    up_with_real_node(started)
    yield started
    started.down()


@pytest.fixture(scope="session")
def installation(cluster):
    installed = Installation(cluster)
    install(installed)
    return installed


@pytest.fixture(scope="module")
def world(installation):
    """Containers are slow to start and to fail here, so a file's tests share them."""
    made = NodeWorld(installation, f"t{os.getpid()}-{next(_numbers)}")
    yield made
    made.clear()


@pytest.fixture(autouse=True)
def _operator_stays_up(installation):
    yield
    for pod in operator_pods(installation):
        logs = ("logs", "--namespace=pattern-vne", pod["metadata"]["name"])
        log = installation.cluster.kubectl(*logs, check=False).stdout
        print(log[-4000:])
        assert "Traceback" not in log
        for status in pod["status"].get("containerStatuses", ()):
            assert status["restartCount"] == 0, installation.cluster.kubectl(*logs, "--previous").stdout[-4000:]
