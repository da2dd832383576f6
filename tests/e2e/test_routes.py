"""Reaching the cluster as kubectl does: through a SOCKS proxy, and trusting an intermediate authority."""

import ipaddress
import select
import socket
import socketserver
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hack.installation import Installation
from hack.local_cluster import LocalCluster
from tests.e2e.own_cluster import apply_crds
from tests.terminal import Terminal, kubeconfig, sentence

OTHER_NAME = "api.corp.example"


def certificate(name, issuer=None, is_authority=True):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer[0].subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(hours=1),
        now + timedelta(days=1),
    ).add_extension(x509.BasicConstraints(is_authority, None), critical=True)
    if not is_authority:
        names = [x509.DNSName(OTHER_NAME), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    return builder.sign(issuer[1] if issuer else key, hashes.SHA256()), key


@pytest.fixture(scope="module")
def authorities(tmp_path_factory):
    """The API server's certificate is issued by an intermediate one, which it sends along."""
    folder, pem = tmp_path_factory.mktemp("authorities"), serialization.Encoding.PEM
    root = certificate("root")
    issued = {"root": root, "intermediate": certificate("intermediate", root), "sibling": certificate("sibling", root)}
    issued["server"] = certificate("server", issued["intermediate"], is_authority=False)
    for name, (made, _) in issued.items():
        (folder / name).write_bytes(made.public_bytes(pem))
    (folder / "chain").write_bytes((folder / "server").read_bytes() + (folder / "intermediate").read_bytes())
    key = issued["server"][1].private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "key").write_bytes(key)
    return folder


@pytest.fixture(scope="module")
def issued(authorities, tmp_path_factory):
    class Issued(LocalCluster):
        def _start_control_plane(self, *arguments):
            (self.state / "apiserver.crt").write_bytes((authorities / "chain").read_bytes())
            (self.state / "apiserver.key").write_bytes((authorities / "key").read_bytes())
            super()._start_control_plane(*arguments)

    cluster = Issued(tmp_path_factory.mktemp("issued"))
    cluster.up([])
    try:
        apply_crds(cluster)
        yield Installation(cluster)
    finally:
        cluster.down()


def both_try(issued, tmp_path, cluster):
    """Whether kubectl got through, and what `vne nodes` did."""
    terminal = Terminal(tmp_path)
    terminal.use(terminal.write("config", kubeconfig(cluster, {"token": issued.cluster.admin_token})))
    kubectl = terminal.run(issued.cluster.folder / "kubectl", "get", "--raw=/api/v1/nodes", check=False)
    return kubectl.returncode == 0, terminal.vne("nodes")


@pytest.mark.parametrize("trusted", ["root", "intermediate", "server", "sibling"])
def test_any_certificate_of_the_chain_may_be_the_authority(issued, authorities, tmp_path, trusted):
    cluster = {"server": issued.admin.server, "certificate-authority": str(authorities / trusted)}

    kubectl_works, done = both_try(issued, tmp_path, cluster)

    assert kubectl_works == (done.returncode == 0) == (trusted != "sibling"), done.stderr


class Socks(socketserver.BaseRequestHandler):
    """It asks for a login, notes the name asked for, and connects to the test's API server whatever that is."""

    def read(self, size=None):
        return self.request.recv(self.read(1)[0] if size is None else size, socket.MSG_WAITALL)

    def handle(self):
        with suppress(OSError, IndexError):
            self.read(1), self.read()
            self.request.sendall(b"\5\2")
            if (self.read(1), self.read(), self.read()) != (b"\1", b"jo", b"p@ss"):
                return self.request.sendall(b"\1\1")
            self.request.sendall(b"\1\0")
            self.server.asked.append(self.read() if self.read(4)[3] == 3 else self.read(4))
            self.read(2)
            self.request.sendall(b"\5\0\0\1" + bytes(6))
            with socket.create_connection(("127.0.0.1", self.server.upstream)) as upstream:
                other = {self.request: upstream, upstream: self.request}
                while data := (source := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    other[source].sendall(data)
        return None


@pytest.fixture
def socks(issued):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Socks) as server:
        server.daemon_threads, server.asked = True, []
        server.upstream = int(issued.admin.server.rpartition(":")[2])
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def through(socks, authorities, password="p%40ss", name=OTHER_NAME):
    return {
        "server": f"https://localhost:{socks.upstream}",
        "tls-server-name": name,
        "certificate-authority": str(authorities / "root"),
        "proxy-url": f"socks5://jo:{password}@127.0.0.1:{socks.server_address[1]}",
    }


def test_a_socks_proxy_resolves_the_name_and_the_certificate_is_still_checked(issued, authorities, socks, tmp_path):
    kubectl_works, done = both_try(issued, tmp_path, through(socks, authorities))
    assert (kubectl_works, done.returncode) == (True, 0), done.stderr
    assert socks.asked[1:] and set(socks.asked) == {b"localhost"}

    for fault, cause in (({"password": "hunter2"}, "the SOCKS proxy failed"), ({"name": "b.example"}, "certificate")):
        kubectl_works, done = both_try(issued, tmp_path, through(socks, authorities, **fault))
        assert not kubectl_works
        assert cause in sentence(done)
        assert "hunter2" not in done.stderr


def test_the_operator_runs_through_a_socks_proxy(issued, authorities, socks, tmp_path):
    issued.cluster.kubectl("apply", "-f", "-", stdin=issued.vne("manifests").stdout)
    config = kubeconfig(through(socks, authorities), {"token": issued.cluster.admin_token})
    issued.cluster.start("operator", [str(issued.program), "run"], Terminal(tmp_path).write("config", config))
    issued.cluster.kubectl("wait", "--for=condition=Ready=false", "ppol/default", "--timeout=60s")

    issued.cluster.kubectl("patch", "ppol/default", "--type=merge", "-p", '{"spec": {"holdRoomAfter": "1h"}}')

    issued.cluster.kubectl("wait", "--for=jsonpath={.status.observedGeneration}=2", "ppol/default", "--timeout=60s")
    assert "WARNING" not in (issued.cluster.state / "operator.log").read_text()
