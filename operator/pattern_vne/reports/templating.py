"""The templates of the HTML reports. Users' text stays text in them."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from pattern_vne.model.wording import PodsMissing, count, listing, percent, printable


def environment() -> Environment:
    made = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, PodsMissing) else value,
    )
    made.filters |= {"percent": percent, "count": count, "listing": listing, "grouped": "{:,}".format}
    return made
