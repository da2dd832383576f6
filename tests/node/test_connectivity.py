"""Names by CoreDNS, isolation by kube-network-policies, and shaping by the CNI's bandwidth plugin."""

import re

import pytest

from tests.e2e.world import condition, link
from tests.node.world import eventually, is_running, shell_container, shell_vm

SERVER = "hostname > /index.html; exec httpd -f -p 80 -h /"
LINK_RATE = 4_000_000


@pytest.fixture(scope="module")
def shop(world):
    """web is linked to db, and stranger to neither. db is never ready, and takes ten minutes to end."""
    never_ready = shell_container(SERVER, readinessProbe={"tcpSocket": {"port": 81}, "periodSeconds": 60})
    world.request(
        "shop",
        shell_vm("web", shell_container(SERVER)),
        shell_vm("db", never_ready, terminationGracePeriodSeconds=600),
        shell_vm("stranger"),
        links=[link("web", "db", "1M")],
    )
    return lambda vm: world.started("shop", f"{vm}-0")


@pytest.fixture
def network(world):
    yield world.set_network
    world.set_network()


def addresses(world, asker, vm):
    answer = world.shell(asker, f"nslookup -type=a {vm}.shop.{world.name}.svc.cluster.local", check=False).stdout
    return set(re.findall(r"Name:.*\nAddress: (\S+)", answer))


def page(world, client, host):
    return world.shell(client, f"timeout 8 wget -q -O - http://{host}/", check=False).stdout.strip()


def test_a_vm_reaches_another_by_its_name_before_that_one_is_ready(world, shop):
    web, db = shop("web"), shop("db")

    assert eventually(lambda: page(world, web, f"db-0.shop.{world.name}.svc"), "db's page") == "db-0"
    assert addresses(world, web, "db-0") == {db["status"]["podIP"]}
    assert condition(shop("db"), "Ready")["status"] == "False"


def test_a_replaced_vms_name_gives_the_new_address_alone_while_the_old_pod_still_runs(world, shop):
    web, old = shop("web"), shop("db")

    world.admin.delete(world.pod_path(old))

    new = shop("db")["status"]["podIP"]
    assert new != old["status"]["podIP"]
    eventually(lambda: new in addresses(world, web, "db-0"), "the new address")
    assert addresses(world, web, "db-0") == {new}
    assert is_running(world.admin.get(world.pod_path(old)))


def test_under_isolation_a_linked_vm_gets_through_and_an_unlinked_one_does_not(world, shop, network):
    web, db, stranger = shop("web"), shop("db"), shop("stranger")
    web_address, db_address = web["status"]["podIP"], db["status"]["podIP"]
    assert page(world, stranger, db_address) == "db-0"

    network(isolation=True)

    eventually(lambda: not page(world, stranger, db_address), "the stranger to be shut out")
    assert page(world, web, db_address) == "db-0"
    assert page(world, db, web_address) == "web-0"
    assert not page(world, stranger, web_address)

    network()

    assert eventually(lambda: page(world, stranger, db_address), "the stranger to be let in again") == "db-0"


def test_under_shaping_the_rate_settles_near_the_links(world, network):
    network(shaping=True)
    source = shell_container("truncate -s 100G /endless; exec httpd -f -p 80 -h /")
    world.request("pipe", shell_vm("source", source), shell_vm("sink"), links=[link("source", "sink", LINK_RATE)])
    address, sink = world.started("pipe", "source-0")["status"]["podIP"], world.started("pipe", "sink-0")
    world.shell(sink, f"(until wget -q -O /dev/null http://{address}/endless; do sleep 1; done) >/dev/null 2>&1 &")
    reading = "echo $(cut -d' ' -f1 /proc/uptime) $(cat /sys/class/net/eth0/statistics/rx_bytes)"
    rates = []

    def has_settled():
        readings = world.shell(sink, f"{reading}; sleep 5; {reading}").stdout
        start, before, end, after = map(float, readings.split())
        rates.append(8 * (after - before) / (end - start) / LINK_RATE)
        return len(rates) >= 3 and all(0.85 < rate < 1.15 for rate in rates[-3:])

    # containerd asks for a vast burst, which passes at full speed first.
    eventually(has_settled, lambda: f"three rates near the link's, in these shares of it: {rates}")
    print(f"shares of the link's rate: {rates}")
    world.delete("pipe")
