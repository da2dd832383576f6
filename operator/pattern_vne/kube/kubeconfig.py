"""Finding the cluster as kubectl does.

The client library merges files differently: there the last current-context wins, which can mean another cluster than
kubectl's. With no kubeconfig and outside a pod there is no default address: that is an error.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import yaml

from pattern_vne.model.errors import UserError
from pattern_vne.model.resources import Json

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_PATH_KEYS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")


@dataclass(frozen=True, slots=True)
class Target:
    source: str
    """Where it was found, as words for a message."""
    context: str | None
    namespace: str
    cluster: Json
    user: Json
    """Both as in a kubeconfig, with absolute paths."""


def find_target(kubeconfig: str | None, context: str | None) -> Target:
    named = [kubeconfig] if kubeconfig else [path for path in os.getenv("KUBECONFIG", "").split(os.pathsep) if path]
    # Unlike pathlib's, these two do not raise for a user with no home, or with one that it may not read.
    names = map(os.path.expanduser, named or ["~/.kube/config"])
    files = [Path(name) for name in names if os.path.exists(name)]  # noqa: PTH110
    if files:
        return _from_files(files, context)
    if named:
        raise UserError(f"the kubeconfig {os.pathsep.join(named)} does not exist")
    if context or not os.getenv("KUBERNETES_SERVICE_HOST"):
        raise UserError("no cluster is configured: set KUBECONFIG or pass --kubeconfig")
    return _from_pod()


def _from_pod() -> Target:
    host, namespace = os.environ["KUBERNETES_SERVICE_HOST"], SERVICE_ACCOUNT / "namespace"
    server = f"https://{f'[{host}]' if ':' in host else host}:{os.getenv('KUBERNETES_SERVICE_PORT') or 443}"
    return Target(
        source="the pod's service account",
        context=None,
        namespace=namespace.read_text().strip() if namespace.exists() else "default",
        cluster={"server": server, "certificate-authority": str(SERVICE_ACCOUNT / "ca.crt")},
        user={"tokenFile": str(SERVICE_ACCOUNT / "token")},
    )


def _from_files(files: list[Path], context: str | None) -> Target:
    """The first file to set a value wins."""
    source = f"the kubeconfig {os.pathsep.join(map(str, files))}"
    entries: dict[tuple[str, str], Json] = {}
    for file in files:
        current, found = _read(file)
        context, entries = context or current, found | entries

    def entry(kind: str, name: object) -> Json:
        if not isinstance(name, str) or (kind, name) not in entries:
            raise UserError(f"{source} has no {kind} named {name}")
        return entries[kind, name]

    if not context:
        raise UserError(f"{source} has no current context: pass --context")
    chosen = entry("context", context)
    cluster = entry("cluster", chosen.get("cluster"))
    user = entry("user", chosen["user"]) if chosen.get("user") else {}
    if not cluster.get("server"):
        raise UserError(f"{source} names no server")
    if user.get("as"):  # passing over it would act with more rights than were meant
        raise UserError(f"{source} impersonates {user['as']}, which vne does not support")
    return Target(source, context, str(chosen.get("namespace") or "default"), cluster, user)


def _read(file: Path) -> tuple[str, dict[tuple[str, str], Json]]:
    """Its current context, and its entries by kind and name."""
    try:
        content = yaml.safe_load(file.read_bytes()) or {}
        return content.get("current-context") or "", {
            (kind, entry["name"]): _anchored(entry.get(kind) or {}, file.absolute().parent)
            for kind in ("context", "cluster", "user")
            for entry in content.get(f"{kind}s") or ()
        }
    except OSError as error:
        raise UserError(f"cannot read the kubeconfig {file}: {error.strerror}") from None
    except (yaml.YAMLError, AttributeError, KeyError, TypeError):  # YAML's own message could quote a token
        raise UserError(f"{file} is not a valid kubeconfig") from None


def _anchored(entry: Json, folder: Path) -> Json:
    """A relative path starts at the file that holds it. A bare command is looked up on the PATH."""
    anchored = {key: value for key, value in entry.items() if value not in (None, "")}
    anchored |= {key: str(folder / anchored[key]) for key in _PATH_KEYS if key in anchored}
    if os.sep in anchored.get("exec", {}).get("command", ""):
        anchored["exec"] = anchored["exec"] | {"command": str(folder / anchored["exec"]["command"])}
    return anchored
