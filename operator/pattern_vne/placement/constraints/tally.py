"""Counts that leave no entry behind at zero, so that they do not grow as pods come and go."""

from typing import TypeVar

Key = TypeVar("Key")
Item = TypeVar("Item")


def count(counts: dict[Item, int], item: Item, change: int) -> None:
    if (total := counts.get(item, 0) + change) > 0:
        counts[item] = total
    else:
        counts.pop(item, None)


def tally(tables: dict[Key, dict[Item, int]], key: Key, item: Item, change: int) -> bool:
    """Returns whether the key came or went."""
    counts = tables.setdefault(key, {})
    is_new = not counts
    count(counts, item, change)
    if not counts:
        del tables[key]
    return is_new or not counts


def enlist(lists: dict[Key, list[Item]], key: Key, item: Item, change: int) -> None:
    """Add the item to the key's list, or take it off."""
    if change > 0:
        lists.setdefault(key, []).append(item)
    elif len(lists[key]) > 1:
        lists[key].remove(item)
    else:
        del lists[key]
