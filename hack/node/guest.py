"""A local cluster with one real node.

The kubelet runs in a guest because it takes over its machine's cgroups, mounts and firewall. The guest can reach the
cluster's API server and nothing else.
"""

import datetime
import shutil
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hack.admin import Admin, eventually
from hack.local_cluster import LocalCluster, free_ports
from hack.node.debian import guest_system, make_disk
from hack.node.images import image_disk
from hack.node.programs import find, node_programs
from pattern_vne.kube.kinds import NODES
from pattern_vne.model.errors import UserError

# The API server dials a kubelet by its node's name, and QEMU listens for it on loopback.
NODE = "localhost"

_FILES = Path(__file__).parent / "files"
_KERNEL_LINE = (
    "console=ttyS0 quiet root=/dev/nvme0n1 rootwait rw panic=-1 tsc=reliable no_timer_check"
    # For speed. At a random address, QEMU would translate each program's libraries anew.
    " norandmaps mitigations=off init_on_alloc=0"
    ' init=/bin/busybox -- sh -c "busybox mount -t devtmpfs dev /dev; busybox mkdir /mnt;'
    ' until busybox mount -t ext4 /dev/nvme0n2 /mnt; do busybox sleep 1; done; exec /mnt/init"'
)


def up_with_real_node(cluster: LocalCluster) -> None:
    """Returns once the node takes pods. `cluster.down()` ends it too."""
    images = image_disk()
    identity = cluster.folder / "apiserver-client.pem"
    cluster.folder.mkdir(parents=True, exist_ok=True)
    certificate = _write_identity(identity)
    flags = {"kubelet-client-certificate": identity, "kubelet-client-key": identity}
    cluster.up([], api_server_flags={**flags, "kubelet-preferred-address-types": "Hostname"})
    try:
        _boot(cluster, images, certificate)
    except BaseException:
        cluster.down()
        raise


def _boot(cluster: LocalCluster, images: Path, certificate: bytes) -> None:
    admin, system, (kubelet_port,) = Admin(cluster), guest_system(), free_ports(1)
    disks = [system / "root.ext4", _boot_disk(cluster, kubelet_port, certificate), images]
    network = [
        "user,id=net,net=10.96.0.0/24,restrict=on,ipv6=off",
        f"guestfwd=tcp:10.96.0.1:443-cmd:nc 127.0.0.1 {urlsplit(admin.server).port}",
        f"hostfwd=tcp:127.0.0.1:{kubelet_port}-10.96.0.15:{kubelet_port}",
    ]
    command = [
        find("qemu-system-x86_64") or "qemu-system-x86_64",
        "-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio",
        "-accel", "tcg,thread=multi", "-cpu", "Nehalem", "-smp", "2", "-m", "4G",
        "-kernel", str(system / "kernel"), "-append", _KERNEL_LINE,
        "-netdev", ",".join(network), "-device", "virtio-net-pci,netdev=net,romfile=",
        "-device", "nvme,serial=node",  # Debian's cloud kernel has its driver built in, so it needs no initramfs
    ]  # fmt: skip
    for number, disk in enumerate(disks, 1):
        drive = f"file={str(disk).replace(',', ',,')},format=raw,if=none,snapshot=on,id=disk{number}"
        command += ["-drive", drive, "-device", f"nvme-ns,drive=disk{number},nsid={number}"]
    guest = cluster.start("node", command)

    def log() -> str:
        return (cluster.state / "node.log").read_text(errors="replace")[-4000:]

    def takes_pods() -> bool:
        if guest.status() == psutil.STATUS_ZOMBIE:
            raise UserError(f"the guest has stopped:\n{log()}")
        node = admin.get(NODES.path(None, NODE))
        return node is not None and not node["spec"].get("taints")

    eventually(takes_pods, lambda: f"the node to be ready:\n{log()}", 300)


def _boot_disk(cluster: LocalCluster, kubelet_port: int, certificate: bytes) -> Path:
    with tempfile.TemporaryDirectory(dir=cluster.state) as name:
        folder = Path(name)
        shutil.copytree(_FILES, folder, dirs_exist_ok=True)
        shutil.copytree(node_programs(), folder / "bin")
        with (folder / "kubelet.yaml").open("a") as settings:
            settings.write(f"port: {kubelet_port}\n")
        (folder / "apiserver-client.crt").write_bytes(certificate)
        (folder / "credentials").mkdir()
        (folder / "credentials/token").write_text(cluster.admin_token)
        shutil.copy(cluster.state / "apiserver.crt", folder / "credentials/ca.crt")
        make_disk(folder, cluster.state / "boot.ext4", "1G")
    return cluster.state / "boot.ext4"


def _write_identity(path: Path) -> bytes:
    """The key and certificate by which the kubelet knows the API server, for `kubectl exec` and `logs`."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=kube-apiserver,O=system:masters")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - datetime.timedelta(days=1), now + datetime.timedelta(days=365)
    )
    pem = serialization.Encoding.PEM
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    path.touch(mode=0o600)
    path.write_bytes(
        certificate + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return certificate
