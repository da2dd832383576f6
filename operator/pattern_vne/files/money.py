"""The words around a price: its currency, and the time that it is for."""

import re

from pattern_vne.model.errors import InputError

_SIGNS = {
    **{"us$": "USD", "a$": "AUD", "au$": "AUD", "c$": "CAD", "ca$": "CAD", "nz$": "NZD", "r$": "BRL", "s$": "SGD"},
    **{"hk$": "HKD", "$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "₩": "KRW"},
}
_CODES = "USD|EUR|GBP|JPY|AUD|BRL|CAD|CHF|CNY|CZK|DKK|HKD|IDR|ILS|INR|KRW|MXN|NOK|NZD|PLN|RUB|SEK|SGD|TWD|ZAR"
_CODE = re.compile(rf"(?<![a-z])({_CODES})(?![a-z])", re.IGNORECASE)
_SIGN = re.compile(r"(?<![a-z])(?:us|au|ca|nz|hk|[acrs])\$|[$€£¥₹₩]", re.IGNORECASE)
_HOUR = re.compile(r"((/|per)\s*(1 )?)?(?<![a-z])(hourly|hours?|hrs?|h)(?![a-z])", re.IGNORECASE)
_OTHER_PERIOD = re.compile(
    r"month|annual|annum|year|week|daily|minute|second|(?<![a-z])(mo|mth|yr|day|min|sec|cents?)(?![a-z])"
    r"|/\s*[msdy](?![a-z])|[0-9]{2}\s*h(ou)?rs",
    re.IGNORECASE,
)
_UNAVAILABLE = re.compile(r"[-–—]+|#?n/?a|none|null|unavailable|not (available|supported|offered)", re.IGNORECASE)


def currency_in(text: str) -> str | None:
    """A code beats a sign, since many currencies are written with `$`."""
    if code := _CODE.search(text):
        return code[1].upper()
    sign = _SIGN.search(text)
    return _SIGNS[sign[0].lower()] if sign else None


def says_hourly(text: str) -> bool:
    return bool(_HOUR.search(text) or re.search("perhour|hourly", text, re.IGNORECASE))


def says_other_period(text: str) -> bool:
    """Or cents, which are as far off."""
    return bool(_OTHER_PERIOD.search(text))


def says_unavailable(cell: str) -> bool:
    return bool(_UNAVAILABLE.fullmatch(_SIGN.sub("", cell).strip()))


def check_hourly(text: str) -> None:
    if says_other_period(text):
        raise InputError(f"prices must be for an hour and in whole units, not {text[:40]!r}")


def bare_price(cell: str) -> str:
    """`0.20` of `$0.20 per Hour`."""
    check_hourly(cell)
    return _HOUR.sub("", _SIGN.sub("", _CODE.sub("", cell[:200]))).strip()
