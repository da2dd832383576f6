"""Choosing a proxy, by the rules of Go's x/net/http/httpproxy. Nothing here connects."""

import pytest

from pattern_vne.kube.proxies import proxy_for
from pattern_vne.model.errors import UserError

PROXY = "http://proxy.example:3128"


def chosen(terminal, cluster, **variables):
    unset = {case(f"{name}_proxy"): "" for name in ("http", "https", "no") for case in (str.upper, str.lower)}
    terminal.environment |= unset | variables
    with terminal.activated():
        proxy = proxy_for(cluster)
    return proxy and str(proxy)


@pytest.mark.parametrize(
    ("server", "no_proxy", "is_direct"),
    [
        ("api.corp.example", "", False),
        ("api.corp.example", "other, *", True),
        ("api.corp.example", "*.corp.example", True),
        ("corp.example", "*.corp.example", False),
        ("api.corp.example", "other, .corp.example", True),
        ("corp.example", ".corp.example", False),
        ("corp.example", "corp.example", True),
        ("API.corp.example", "CORP.example", True),
        ("notcorp.example", "corp.example", False),
        ("notcorp.example", "*corp.example", False),
        ("api.example", "api.example:443", True),
        ("api.example:6443", "api.example:443", False),
        ("api.example", ":443,,", False),
        ("xn--bcher-kva.example", "bücher.example", True),
        ("192.0.2.1", "192.0.2.0/24", True),
        ("192.0.2.1", "198.51.100.0/24,2001:db8::/32", False),
        ("192.0.2.1:6443", "192.0.2.1:6443", True),
        ("192.0.2.1", "192.0.2.1:6443", False),
        ("192.0.2.1", ".2.1", False),
        ("[2001:db8::1]", "2001:DB8:0::1", True),
        ("[2001:db8::1]:6443", "[2001:db8::1]:6443", True),
        ("127.0.0.1:6443", "", True),
        ("[::1]", "", True),
        ("localhost", "", True),
    ],
)
def test_no_proxy(terminal, server, no_proxy, is_direct):
    found = chosen(terminal, {"server": f"https://{server}"}, HTTPS_PROXY=PROXY, NO_PROXY=no_proxy)

    assert found == (None if is_direct else PROXY)


@pytest.mark.parametrize(
    ("own", "variables", "expected"),
    [
        ({}, {"HTTPS_PROXY": PROXY, "https_proxy": "http://other.example"}, PROXY),
        ({}, {"https_proxy": "proxy.example:3128"}, PROXY),
        ({}, {"HTTPS_PROXY": PROXY, "NO_PROXY": "other", "no_proxy": "*"}, PROXY),
        ({}, {"HTTP_PROXY": PROXY, "ALL_PROXY": PROXY}, None),
        ({"proxy-url": "socks5://own.example"}, {"HTTPS_PROXY": PROXY, "NO_PROXY": "*"}, "socks5://own.example"),
    ],
)
def test_which_setting_wins(terminal, own, variables, expected):
    assert chosen(terminal, {"server": "https://api.example", **own}, **variables) == expected


@pytest.mark.parametrize("url", ["ftp://jo:hunter2@own.example", "own.example:1080", "socks5://jo:hunter2@own:port"])
def test_a_proxy_url_that_kubectl_refuses_is_named_without_its_password(terminal, url):
    with pytest.raises(UserError, match=r"^proxy-url must be an http, https or socks5 URL$"):
        chosen(terminal, {"server": "https://api.example", "proxy-url": url})
