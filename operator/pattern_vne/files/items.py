"""What the JSON and YAML readers hand over, and the limits that they share."""

from typing import Any, NamedTuple

from pattern_vne.model.errors import InputError
from pattern_vne.model.resources import Json

MAX_DEPTH = 100
MAX_ITEM_CHARACTERS = 64 << 20
TOO_DEEP = f"nesting is deeper than the limit of {MAX_DEPTH} levels"
TOO_LARGE = f"one object is larger than the limit of {MAX_ITEM_CHARACTERS >> 20} MiB"


class CutOffError(InputError):
    """The text goes wrong only at its very end."""

    list_kind = ""
    """Of the document that it ends in, if that was stated before the end."""


class Item(NamedTuple):
    """A document, or one item of a list. The list itself follows its items, emptied."""

    value: Any
    line: int | None = None
    holder: Json | None = None
    """The document whose `items` it is in, as far as that has been read."""


def has_uid(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("metadata"), dict) and "uid" in value["metadata"]
