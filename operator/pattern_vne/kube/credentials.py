"""Credentials for the cluster, kept fresh. The client library decodes them and runs exec plugins."""

import asyncio
import logging
import ssl
import time
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from kubernetes import client, config

from pattern_vne.kube.kubeconfig import Target, find_target
from pattern_vne.kube.proxies import SOCKS, proxy_for
from pattern_vne.model.errors import UserError

_REFRESH_EVERY = 60.0


class Credentials:
    def __init__(self, kubeconfig: str | None = None, context: str | None = None) -> None:
        self._kubeconfig = kubeconfig
        self._lock = asyncio.Lock()
        self._use(find_target(kubeconfig, context))

    def _use(self, target: Target) -> None:
        try:
            settings = _settings_for(target)
            self.proxy = proxy_for(target.cluster)
            self.ssl = _tls(settings, through_socks=self.proxy is not None and self.proxy.scheme in SOCKS)
        except UserError:
            raise
        except Exception as error:  # the library lets through whatever a malformed entry causes
            raise UserError(f"cannot use {target.source}: {_one_line(str(error))}") from None
        self._target, self._settings = target, settings
        self.namespace = target.namespace
        self.is_in_pod = target.context is None
        self.server: str = settings.host
        self.server_name: str | None = settings.tls_server_name
        self._header: str | None = settings.api_key.get("BearerToken")
        self._loaded = self._refreshed = time.monotonic()

    @property
    def source(self) -> tuple[str | None, str | None]:
        """The arguments with which a child process finds the same cluster."""
        return self._kubeconfig, self._target.context

    async def authorization(self) -> str | None:
        if time.monotonic() - self._refreshed > _REFRESH_EVERY:
            self._refreshed = time.monotonic()
            self._header = await asyncio.to_thread(self._fresh_header)
        return self._header

    def _fresh_header(self) -> str | None:
        """The token file as it is now, or the plugin's token, which the library fetches again as it nears expiry."""
        if "tokenFile" in self._target.user:
            with suppress(OSError):
                if token := Path(self._target.user["tokenFile"]).read_text().strip():
                    return f"Bearer {token}"
            return self._header
        header: str | None = self._settings.get_api_key_with_prefix("BearerToken")
        return header

    async def renew(self, refused_at: float) -> None:
        """Read the files or run the plugin again: once, however many calls were refused together."""
        async with self._lock:
            if self._loaded < refused_at:
                await asyncio.to_thread(self._reload)

    def _reload(self) -> None:
        # By name, so that `kubectl config use-context` never turns a running operator on another cluster.
        target = find_target(self._kubeconfig, self._target.context)
        if target.cluster["server"] != self._target.cluster["server"]:
            raise UserError(f"{target.source} now names another server: start again to use it")
        self._use(target)


def _settings_for(target: Target) -> Any:
    settings = client.Configuration(host="")
    user = {key: value for key, value in target.user.items() if key != "token" or "tokenFile" not in target.user}
    chosen = {
        "current-context": "it",
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
        "clusters": [{"name": "it", "cluster": target.cluster}],
        "users": [{"name": "it", "user": user}],
    }
    # The library only logs the failure of an exec plugin, and goes on without credentials.
    root, failures = logging.getLogger(), BufferingHandler(100)
    failures.addFilter(lambda record: record.name == "root" and record.levelno >= logging.ERROR)
    root.addHandler(failures)
    try:
        config.load_kube_config_from_dict(chosen, client_configuration=settings, persist_config=False)
    finally:
        root.removeHandler(failures)
    if failures.buffer:
        cause = _one_line(failures.buffer[0].getMessage()).removeprefix("exec: ")
        raise UserError(f"the kubeconfig's exec plugin failed: {cause}")
    return settings


def _one_line(text: str) -> str:
    return " ".join(text.split())


class _NamedContext(ssl.SSLContext):
    """The SOCKS connector drops a request's server name, so the context supplies it."""

    server_name: str | None = None

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        if self.server_name:
            options["server_hostname"] = self.server_name
        return super().wrap_bio(*arguments, **options)


def _tls(settings: Any, through_socks: bool) -> ssl.SSLContext:
    context = _NamedContext(ssl.PROTOCOL_TLS_CLIENT)
    context.server_name = settings.tls_server_name if through_socks else None
    if settings.ssl_ca_cert:
        context.load_verify_locations(settings.ssl_ca_cert)
    else:
        context.load_default_certs()
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Go trusts whatever certificate it is given, root or not
    if not settings.verify_ssl:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.cert_file:
        context.load_cert_chain(settings.cert_file, settings.key_file)
    return context
