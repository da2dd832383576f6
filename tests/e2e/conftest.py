"""One cluster and one operator serve all of a worker's tests.

Each test has a namespace, a policy and nodes of its own.
"""

import itertools

import pytest

from hack.fault_proxy import FaultProxy
from hack.installation import Installation, Operator
from hack.local_cluster import LocalCluster
from pattern_vne.kube.kinds import POLICIES
from tests.e2e.world import POOL_LABEL, World

_numbers = itertools.count()


@pytest.fixture(scope="session")
def installation(tmp_path_factory):
    cluster = LocalCluster(tmp_path_factory.mktemp("cluster"))
    cluster.up([])
    try:
        installed = Installation(cluster)
        installed.install()
        # As shipped it selects every node, which would leave none for the tests' own policies.
        selector = {"matchLabels": {POOL_LABEL: "default"}}
        installed.admin.patch(POLICIES.path(None, "default"), {"spec": {"nodeSelector": selector}})
        yield installed
    finally:
        cluster.down()


@pytest.fixture(scope="session")
def _shared_operator(installation):
    return Operator(installation)


@pytest.fixture
def operator(_shared_operator):
    if not _shared_operator.is_running:
        _shared_operator.start()
    logged = _shared_operator.log.stat().st_size
    yield _shared_operator
    log = _shared_operator.log.read_bytes()[logged:].decode()
    print(log[-6000:])
    assert "Traceback" not in log


@pytest.fixture
def bare_world(installation):
    """With no operator started for it."""
    made = World(installation, f"t{next(_numbers)}")
    yield made
    made.clear()


@pytest.fixture
def world(operator, bare_world):
    return bare_world


@pytest.fixture
def packed_world(world):
    """Packing is installed, and the namespace's pods opt in under the policy of its name."""
    with world.installation.pack_pods():
        world.opt_in()
        yield world


@pytest.fixture
def proxy(installation):
    with FaultProxy(installation.cluster) as started:
        yield started


@pytest.fixture
def proxied(installation, _shared_operator, proxy):
    """An operator that reaches the cluster through `proxy`, in place of the shared one."""
    _shared_operator.stop()
    replica = Operator(installation, f"proxied-{next(_numbers)}", proxy.url).start()
    yield replica
    replica.kill()
    print(replica.log.read_text()[-6000:])
