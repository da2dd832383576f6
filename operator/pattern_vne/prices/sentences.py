"""What a report says of its prices: where they come from, and where they fall short."""

import calendar
from collections.abc import Iterable, Sequence

from pattern_vne.model.node import Node
from pattern_vne.model.wording import count, listing
from pattern_vne.placement.constraints.spot import is_spot
from pattern_vne.prices.labels import TYPE_LABEL, is_windows, region_of, type_of
from pattern_vne.prices.machine_type import DOLLARS, PriceList
from pattern_vne.prices.quotes import Quote
from pattern_vne.prices.sizing import has_attached_accelerators

_HOW_TO_PRICE = "pass --prices with a CSV file of name,price, one row for each machine type with its price for an hour"


def sources_of(quotes: Sequence[Quote]) -> list[str]:
    sources = []
    for catalog in sorted({quote.catalog for quote in quotes}, key=lambda each: each.title):
        own = [quote for quote in quotes if quote.catalog is catalog]
        kinds = _listed("spot" if quote.is_spot_price else "on-demand" for quote in own)
        month = f"{calendar.month_name[catalog.date.month]} {catalog.date.year}"
        regions = _listed(quote.region for quote in own)
        sources.append(f"{catalog.title}'s {kinds} prices in {regions} are those of {month}, from {catalog.source}.")
    return sources


def notes_on_quotes(quotes: Sequence[Quote]) -> list[str]:
    notes = []
    elsewhere = [quote for quote in quotes if quote.region != region_of(quote.node)]
    if moved := [quote for quote in elsewhere if region_of(quote.node)]:
        notes.append(
            f"The built-in lists have no price for {count(len(moved), 'node')} in "
            f"{_listed(region_of(quote.node) for quote in moved)}, so that of "
            f"{_listed(quote.region for quote in moved)} is used."
        )
    if nowhere := [quote for quote in elsewhere if not region_of(quote.node)]:
        regions = _listed(quote.region for quote in nowhere)
        notes.append(f"{_are(len(nowhere), 'node')} priced as in {regions}, for want of a region label.")
    if spot := sum(is_spot(quote.node) and not quote.is_spot_price for quote in quotes):
        notes.append(f"{_are(spot, 'spot node')} priced as on-demand, so the real bill is lower.")
    if windows := sum(is_windows(quote.node) for quote in quotes):
        notes.append(f"{_are(windows, 'Windows node')} priced as Linux, without the license.")
    if attached := sum(has_attached_accelerators(quote.node, quote.known) for quote in quotes):
        notes.append(f"{_are(attached, 'node')} priced without the attached GPUs, which are billed apart.")
    return notes


def notes_on_list(listed: PriceList, priced: Sequence[Node], quotes: Sequence[Quote]) -> list[str]:
    """`priced` are the nodes that the list has, and `quotes` are for those that it lacks."""
    notes = []
    if quotes:
        names = _listed(quote.known.name for quote in quotes)
        note = f"{listed.name} lacks {names}, so {_are(len(quotes), 'node')} priced from the built-in lists."
        notes.append(note if listed.currency else f"{note} It names no currency, and is taken to be in dollars.")
    if spot := sum(map(is_spot, priced)):
        notes.append(f"{_are(spot, 'spot node')} priced as {listed.name} has the type, with no discount.")
    return notes


def notes_on_unpriced(unpriced: Sequence[Node], listed: PriceList | None, *, is_all: bool) -> list[str]:
    typed = [node for node in unpriced if type_of(node)]
    names = _listed(map(type_of, typed))
    if listed is None:
        lack = f"the built-in lists lack {names}"
    elif listed.currency in (None, DOLLARS):
        lack = f"{listed.name} and the built-in lists lack {names}"
    else:
        lack = f"{listed.name} lacks {names}, and the built-in prices are not in {listed.currency}"
    if unpriced and is_all:
        if not typed:
            return [f"No node has a price, since none has the label {TYPE_LABEL}: set it, and {_HOW_TO_PRICE}."]
        return [f"No node has a price, since {lack}: {_HOW_TO_PRICE}."]
    notes = []
    if typed:
        notes.append(f"{_are(len(typed), 'node')} left out of the bill, since {lack}.")
    if untyped := len(unpriced) - len(typed):
        notes.append(f"{_are(untyped, 'node')} left out of the bill, for want of the label {TYPE_LABEL}.")
    return notes


def _are(number: int, noun: str) -> str:
    return f"{count(number, noun)} {'is' if number == 1 else 'are'}"


def _listed(names: Iterable[str]) -> str:
    return listing(sorted(set(names)), limit=5)
