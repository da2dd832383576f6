"""etcd, the API server, the scheduler, the controller manager and kwok, as processes on loopback."""

import asyncio
import json
import os
import secrets
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from hack.control_plane import binaries
from pattern_vne.kube.client import Api
from pattern_vne.kube.credentials import Credentials
from pattern_vne.kube.kinds import NODES
from pattern_vne.model.errors import UserError
from pattern_vne.model.names import BANDWIDTH_ANNOTATION
from pattern_vne.model.node import Node
from pattern_vne.model.quantities import format_amount
from pattern_vne.model.resources import BANDWIDTH, Json

KUBELET_ANNOTATION = "kwok.x-k8s.io/node"
_DEFAULT_POD_LIMIT = "110"


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def node_manifest(node: Node) -> Json:
    amounts = {name: format_amount(name, amount) for name, amount in node.capacity.items()}
    annotations = {KUBELET_ANNOTATION: "fake"}
    if BANDWIDTH in amounts:
        annotations[BANDWIDTH_ANNOTATION] = amounts.pop(BANDWIDTH)
    amounts.setdefault("pods", _DEFAULT_POD_LIMIT)
    labels = {"kubernetes.io/hostname": node.name[:63].rstrip("-."), "kubernetes.io/os": "linux", **node.labels}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": node.name, "labels": labels, "annotations": annotations},
        "spec": {
            "taints": [{"key": each.key, "value": each.value, "effect": each.effect} for each in node.taints],
            "unschedulable": any(each.key.endswith("/unschedulable") for each in node.taints),
        },
        "status": {"capacity": amounts, "allocatable": amounts},
    }


class LocalCluster:
    """Everything it writes is under `state/` in its folder, but for the kubeconfig and a link to kubectl."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.state = self.folder / "state"
        self.kubeconfig = self.folder / "kubeconfig"
        self._processes = self.state / "processes.json"
        self._stages = self.state / "kwok-stages.yaml"

    @property
    def environment(self) -> dict[str, str]:
        return {**os.environ, "KUBECONFIG": str(self.kubeconfig), "KUBECACHEDIR": str(self.state / "kubectl-cache")}

    @property
    def admin_token(self) -> str:
        return (self.state / "tokens.csv").read_text().partition(",")[0]

    def kubectl(self, *arguments: str, stdin: str = "", check: bool = True) -> subprocess.CompletedProcess[str]:
        # With $KUBECONFIG alone, kubectl would try localhost:8080 once the cluster is down and the file is gone.
        command = [str(binaries() / "kubectl"), f"--kubeconfig={self.kubeconfig}", *arguments]
        done = subprocess.run(command, input=stdin, env=self.environment, text=True, capture_output=True, timeout=600)
        if check and done.returncode:
            raise UserError(f"kubectl {' '.join(arguments)} failed: {done.stderr.strip()}")
        return done

    def up(
        self,
        nodes: Sequence[Node],
        api_server_flags: Mapping[str, object] | None = None,
        *,
        ready_after: float = 0,
        gone_after: float = 0,
    ) -> None:
        """A pod turns Ready `ready_after` seconds after it is bound, and lingers `gone_after` once it is deleted.

        kwok starts either wait again whenever the pod is written to.
        """
        tools = binaries()
        if any(self._find(name) for name in self._recorded()):
            raise UserError(f"a cluster is already up in {self.folder}: take it down first")
        ours = (self.state, self.kubeconfig, self.folder / "kubectl")
        if not self._processes.exists() and any(path.exists() for path in ours):
            raise UserError(f"{self.folder} holds files that this tool did not write: choose another folder")
        shutil.rmtree(self.state, ignore_errors=True)
        self.state.mkdir(mode=0o700, parents=True)
        self._processes.write_text("{}")
        (self.folder / "kubectl").unlink(missing_ok=True)
        (self.folder / "kubectl").symlink_to(tools / "kubectl")
        self._stages.write_text(_stages(tools, {"pod-ready": ready_after, "pod-delete": gone_after}))
        try:
            self._start_control_plane(tools, api_server_flags or {})
            self.add_nodes(nodes)
        except BaseException:
            self.down()
            raise

    def down(self) -> None:
        """The logs stay."""
        for name in reversed(self._recorded()):
            self.stop(name)
        if self._processes.exists():
            shutil.rmtree(self.state / "etcd", ignore_errors=True)
            self.kubeconfig.unlink(missing_ok=True)

    def start(self, name: str, command: Sequence[str] | None = None, kubeconfig: Path | None = None) -> psutil.Process:
        """With no command, start it again as it was. `down` ends whatever is started here."""
        recorded = self._recorded()
        command = list(command or recorded[name]["command"])
        with (self.state / f"{name}.log").open("ab") as log:
            # HOME keeps kwok away from the user's own ~/.kwok.
            environment = {
                **self.environment,
                "HOME": str(self.state),
                "KUBECONFIG": str(kubeconfig or self.kubeconfig),
            }
            process = psutil.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, start_new_session=True
            )
        recorded[name] = {"pid": process.pid, "created": process.create_time(), "command": command}
        self._processes.write_text(json.dumps(recorded))
        return process

    def stop(self, name: str) -> None:
        if process := self._find(name):
            with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
                process.kill()
                process.wait(5)

    def forget(self, name: str) -> None:
        """End it for good, so that its absence is no fault."""
        if name in self._recorded():
            self.stop(name)
            self._processes.write_text(json.dumps({k: v for k, v in self._recorded().items() if k != name}))

    def wait_for_api(self) -> None:
        self._wait("the API server", lambda: self.kubectl("get", "--raw=/readyz", check=False).returncode == 0)

    def add_nodes(self, nodes: Sequence[Node]) -> None:
        """Returns once they take pods: a new node is tainted for a moment."""
        asyncio.run(self._create([node_manifest(node) for node in nodes]))
        meant_to_be_ready = {node.name for node in nodes}

        def are_ready() -> bool:
            listed = json.loads(self.kubectl("get", "--raw=/api/v1/nodes").stdout)["items"]
            return not any(_is_starting(each) for each in listed if each["metadata"]["name"] in meant_to_be_ready)

        self._wait("the nodes", are_ready, 120 + len(nodes) / 5)

    async def _create(self, manifests: list[Json]) -> None:
        async with Api(Credentials(str(self.kubeconfig))) as api:
            await asyncio.gather(*(api.create(NODES.path(), manifest) for manifest in manifests))

    def _recorded(self) -> Json:
        recorded: Json = json.loads(self._processes.read_text()) if self._processes.exists() else {}
        return recorded

    def _find(self, name: str) -> psutil.Process | None:
        """The start time tells our process from a stranger that has been given its id."""
        entry = self._recorded()[name]
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(entry["pid"])
            if abs(process.create_time() - entry["created"]) < 2 and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    def _wait(self, what: str, is_ready: Callable[[], bool], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not is_ready():
            for name in self._recorded():
                if not self._find(name):
                    raise UserError(f"{name} has exited: see {self.state / name}.log")
            if time.monotonic() > deadline:
                raise UserError(f"{what} did not become ready: see the logs in {self.state}")
            time.sleep(0.3)

    def write_kubeconfig(self, path: Path, token: str, server: str | None = None) -> Path:
        server = server or yaml.safe_load(self.kubeconfig.read_text())["clusters"][0]["cluster"]["server"]
        cluster = {"server": server, "certificate-authority": str(self.state / "apiserver.crt")}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "local",
            "clusters": [{"name": "local", "cluster": cluster}],
            "users": [{"name": "local", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "local"}}],
        }
        path.touch(mode=0o600)
        path.write_text(yaml.safe_dump(config))
        return path

    def _start_control_plane(self, tools: Path, api_server_flags: Mapping[str, object]) -> None:
        client_port, peer_port, api_port = free_ports(3)
        etcd, peer = f"http://127.0.0.1:{client_port}", f"http://127.0.0.1:{peer_port}"
        token, key = secrets.token_hex(16), self.state / "service-accounts.key"
        (self.state / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        key.write_bytes(_private_key())
        self.write_kubeconfig(self.kubeconfig, token, f"https://127.0.0.1:{api_port}")

        def start(name: str, flags: dict[str, object]) -> None:
            self.start(name, [str(tools / name), *(f"--{flag}={value}" for flag, value in flags.items())])

        start("etcd", {
            "data-dir": self.state / "etcd", "listen-client-urls": etcd, "advertise-client-urls": etcd,
            "listen-peer-urls": peer, "initial-advertise-peer-urls": peer, "initial-cluster": f"default={peer}",
            "unsafe-no-fsync": "true", "quota-backend-bytes": 8 << 30, "log-level": "warn",
        })  # fmt: skip
        start("kube-apiserver", {
            "etcd-servers": etcd, "bind-address": "127.0.0.1", "advertise-address": "127.0.0.1",
            "secure-port": api_port, "cert-dir": self.state, "endpoint-reconciler-type": "none",
            "token-auth-file": self.state / "tokens.csv", "authorization-mode": "RBAC", "allow-privileged": "true",
            "service-account-issuer": "https://kubernetes.default.svc", "service-account-key-file": key,
            "service-account-signing-key-file": key, "service-cluster-ip-range": "10.96.0.0/16",
            "enable-admission-plugins": "OwnerReferencesPermissionEnforcement", **api_server_flags,
        })  # fmt: skip
        self.wait_for_api()
        client: dict[str, object] = {
            "kubeconfig": self.kubeconfig, "secure-port": 0, "leader-elect": "false",
            "kube-api-qps": 2000, "kube-api-burst": 4000,
        }  # fmt: skip
        start("kube-scheduler", client)
        # kwok sends no heartbeats here, so no node may be found late with one.
        patient = {"node-monitor-grace-period": "8760h"}
        start("kube-controller-manager", client | patient | {"root-ca-file": self.state / "apiserver.crt"})
        start("kwok", {
            "kubeconfig": self.kubeconfig, "config": self._stages, "cidr": "10.0.0.1/12",
            "manage-all-nodes": "false", "manage-nodes-with-annotation-selector": f"{KUBELET_ANNOTATION}=fake",
            "node-lease-duration-seconds": 0,
        })  # fmt: skip
        default_account = ("get", "serviceaccount", "default", "--namespace=default")
        self._wait("the controller manager", lambda: self.kubectl(*default_account, check=False).returncode == 0)


def _stages(tools: Path, delays: Mapping[str, float]) -> str:
    """What kwok does to nodes and pods, with those seconds of delay before the stages so named."""
    stages = [each for each in yaml.safe_load_all((tools / "kwok-stages.yaml").read_text()) if each]
    for stage in stages:
        if seconds := delays.get(stage["metadata"]["name"]):
            stage["spec"]["delay"] = {"durationMilliseconds": round(seconds * 1000)}
    return yaml.safe_dump_all(stages)


def _is_starting(node: Json) -> bool:
    ready = any(each["type"] == "Ready" and each["status"] == "True" for each in node["status"].get("conditions", ()))
    return not ready or any(each["key"].endswith("/not-ready") for each in node["spec"].get("taints", ()))


def _private_key() -> bytes:
    return rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )
