"""Which columns of a cloud's own table hold the type, its size and its price."""

import re
from collections.abc import Sequence

from pattern_vne.files.money import currency_in, says_hourly, says_other_period
from pattern_vne.model.errors import InputError
from pattern_vne.model.wording import listing

# Best first: beside `API Name`, `Name` is a description, and beside `Instance type`, `Size` is `xlarge`.
NAMES = (
    *("apiname", "armskuname", "instancetype", "machinetype", "instancename", "vmsize", "vmname", "sizename"),
    *("name", "instance", "instancesize", "size", "sku", "type"),
)
VCPUS = ("vcpu", "vcpus", "virtualcpus", "vcpucount", "numberofvcpus", "cpu", "cpus")
MEMORIES = ("memory", "instancememory", "ram", "mem", "memorygib", "memorygb", "ramgib", "ramgb", "memorymib")
ARCHITECTURES = ("architecture", "arch", "cpuarchitecture", "processorarchitecture")
PERIODS = ("unitofmeasure", "priceunit", "unit", "billingperiod", "period", "per")

_IN_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_PRICE = re.compile(r"pric(e|ing)|cost|\brate\b|on.?demand|pay.?as.?you.?go|\bpayg\b")
_NOT_ON_DEMAND_LINUX = re.compile(
    r"spot|preempt|low.?priority|reserv|saving|commit|\bcuds?\b|sustained|dedicated|[0-9].?(year|yr)"
    r"|windows|\bwin\b|mswin|rhel|red.?hat|suse|sles|ubuntu.?pro|\bsql|\bemr\b|\bebs\b|per.?(v?cpu|core|gi?b)"
)


def heading_among(headings: Sequence[str], spellings: Sequence[str]) -> str:
    """The heading with the earliest of these spellings. Empty if there is none."""
    by_letters = {_letters(heading): heading for heading in reversed(headings)}
    return next((by_letters[spelling] for spelling in spellings if spelling in by_letters), "")


def is_header(headings: Sequence[str]) -> bool:
    if not heading_among(headings, NAMES):
        return False
    return bool(heading_among(headings, (*VCPUS, *MEMORIES))) or any(map(is_price, headings))


def price_heading(headings: Sequence[str]) -> str:
    """The one column with an hour's price on demand, for Linux."""
    prices = [heading for heading in headings if is_price(heading)]
    if not prices:
        raise InputError("a price list needs the column price, as in name,price or name,cpu,memory,pods,price")
    plain = [heading for heading in prices if not _NOT_ON_DEMAND_LINUX.search(_words(heading))]
    if not plain:
        raise InputError(f"no column has on-demand prices for Linux: to use {prices[0]!r}, rename it to price")
    hourly = [heading for heading in plain if not says_other_period(heading)]
    if not hourly:
        raise InputError(f"prices must be for an hour and in whole units, not {plain[0]!r}")
    if len(hourly) > 1:
        choices = listing([repr(heading) for heading in hourly], limit=4)
        raise InputError(f"the columns {choices} could each be the price: keep one, and remove the rest")
    return hourly[0]


def is_price(heading: str) -> bool:
    words = _words(heading)
    if words.startswith("label:") or words.endswith((" unit", " model")):
        return False
    return bool(_PRICE.search(words)) or says_hourly(heading) or bool(currency_in(heading))


def _words(heading: str) -> str:
    return heading.lower().replace("_", " ")


def _letters(heading: str) -> str:
    return re.sub("[^a-z]", "", _IN_BRACKETS.sub("", heading[:400].lower()))
