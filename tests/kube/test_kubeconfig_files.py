"""Reading kubeconfigs. Nothing here connects: tests/e2e/test_kubeconfigs.py has the cases that need a cluster."""

import asyncio
import time

import pytest

from pattern_vne.kube import kubeconfig as finding
from pattern_vne.kube.credentials import Credentials
from pattern_vne.model.errors import UserError
from tests.terminal import kubeconfig

CLUSTER = {"server": "https://127.0.0.1:1"}
OTHER = {"server": "https://127.0.0.1:2"}


def test_the_flag_comes_before_the_variable_and_that_before_the_home_folder(terminal):
    flag, variable, _ = (
        terminal.write(path, kubeconfig(CLUSTER, namespace=name))
        for name, path in {"flag": "a", "variable": "b", "home": ".kube/config"}.items()
    )
    terminal.use(variable)
    with terminal.activated():
        assert (Credentials(str(flag)).namespace, Credentials().namespace) == ("flag", "variable")
    terminal.use()
    with terminal.activated():
        assert Credentials().namespace == "home"


FAULTS = {
    "no file": (None, "does not exist"),
    "an empty file": ("", "has no current context"),
    "not YAML": ("token: [hunter2", "is not a valid kubeconfig"),
    "not a map": ("- hunter2", "is not a valid kubeconfig"),
    "an entry without a name": ({"users": [{"user": {"token": "hunter2"}}]}, "is not a valid kubeconfig"),
    "an unknown context": (kubeconfig(CLUSTER) | {"current-context": "gone"}, "has no context named gone"),
    "an unknown user": (kubeconfig(CLUSTER) | {"users": None}, "has no user named it"),
    "no server": (kubeconfig({}), "names no server"),
    "a missing CA": (kubeconfig(CLUSTER | {"certificate-authority": "gone.crt"}), "gone.crt"),
    "a missing token file": (kubeconfig(CLUSTER, {"tokenFile": "gone"}), "gone"),
    "impersonation": (kubeconfig(CLUSTER, {"token": "hunter2", "as": "jo"}), "impersonates jo"),
}


@pytest.mark.parametrize(("content", "named"), FAULTS.values(), ids=FAULTS)
def test_a_faulty_kubeconfig_is_named_without_showing_a_token(terminal, content, named):
    if content is not None:
        terminal.use(terminal.write("config", content))

    with terminal.activated(), pytest.raises(UserError, match=named) as raised:
        Credentials()

    assert str(terminal.home) in str(raised.value)
    assert "hunter2" not in str(raised.value)


def test_with_no_kubeconfig_and_outside_a_pod_there_is_no_default_address(terminal):
    terminal.use()

    with terminal.activated(), pytest.raises(UserError, match="no cluster is configured"):
        Credentials()


def test_an_ipv6_service_address_is_bracketed(terminal, monkeypatch):
    monkeypatch.setattr(finding, "SERVICE_ACCOUNT", terminal.home)
    terminal.environment |= {"KUBECONFIG": "", "KUBERNETES_SERVICE_HOST": "::1", "KUBERNETES_SERVICE_PORT": "6443"}

    with terminal.activated():
        assert finding.find_target(None, None).cluster["server"] == "https://[::1]:6443"


def test_renewing_never_follows_the_file_to_another_cluster(terminal):
    first, second = kubeconfig(CLUSTER, {"token": "a"}, "first"), kubeconfig(OTHER, {"token": "b"}, "second")
    both = {key: first[key] + second[key] for key in ("clusters", "users", "contexts")}
    terminal.use(terminal.write("config", first | both))
    with terminal.activated():
        credentials = Credentials()

        terminal.write("config", second | both)
        asyncio.run(credentials.renew(time.monotonic() + 1))
        assert (credentials.server, asyncio.run(credentials.authorization())) == (CLUSTER["server"], "Bearer a")

        terminal.write("config", kubeconfig(OTHER, {"token": "b"}, "first"))
        with pytest.raises(UserError, match="now names another server"):
            asyncio.run(credentials.renew(time.monotonic() + 1))
