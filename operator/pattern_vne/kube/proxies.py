"""Which proxy leads to the cluster, by Go's rules, which are kubectl's and differ from Python's."""

import ipaddress
import os
import re
from contextlib import suppress

from yarl import URL

from pattern_vne.model.errors import UserError
from pattern_vne.model.resources import Json

SOCKS = ("socks5", "socks5h")
_HOST_AND_PORT = re.compile(r"\[(.*)\]:([^:]*)|([^:]*):([^:]*)")

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def proxy_for(cluster: Json) -> URL | None:
    if "proxy-url" in cluster:
        return _checked(str(cluster["proxy-url"]), "proxy-url")
    server = URL(cluster["server"])
    variable = f"{server.scheme.upper()}_PROXY"
    proxy, host = _setting(variable), (server.raw_host or "").lower()
    address = _address(host)
    if not proxy or host == "localhost" or (address and address.is_loopback):
        return None
    if any(_exempts(entry.strip(), host, str(server.port)) for entry in _setting("NO_PROXY").lower().split(",")):
        return None
    return _checked(proxy if "://" in proxy else f"http://{proxy}", variable)


def _setting(name: str) -> str:
    return os.getenv(name) or os.getenv(name.lower()) or ""


def _checked(proxy: str, source: str) -> URL:
    with suppress(ValueError):
        if (url := URL(proxy)).scheme in ("http", "https", *SOCKS) and url.host:
            return url
    raise UserError(f"{source} must be an http, https or socks5 URL")  # not quoted: it may hold a password


def _exempts(entry: str, host: str, port: str) -> bool:
    """`example.com` covers itself and its subdomains; `.example.com` and `*.example.com` only the subdomains."""
    address = _address(host)
    if entry == "*":
        return True
    if "/" in entry:
        with suppress(ValueError):
            return address is not None and address in ipaddress.ip_network(entry, strict=False)
        return False
    if parts := _HOST_AND_PORT.fullmatch(entry):
        if (parts[2] or parts[4] or port) != port:
            return False
        entry = parts[1] or parts[3]
    if address or not entry:
        return address is not None and address == _address(entry)
    domain = entry.removeprefix("*") if entry.startswith("*.") else entry
    if not domain.isascii():
        with suppress(UnicodeError):
            domain = ".".join(label.encode("idna").decode() for label in domain.split("."))
    return host.endswith(domain) if domain.startswith(".") else f".{host}".endswith(f".{domain}")


def _address(text: str) -> _Address | None:
    with suppress(ValueError):
        address = ipaddress.ip_address(text)
        return getattr(address, "ipv4_mapped", None) or address
    return None
