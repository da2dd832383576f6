"""Keeping room on enough nodes for requests that put one VM on each.

The pool has room for t requests of width W if its nodes' rooms, each cut off at t, add up to W times t. Room above that
level is of no use to them, so it is filled first. While many nodes have room, none is above the level.
"""

import numpy as np

from pattern_vne.placement.ledger import Floats, Ledger, Mask
from pattern_vne.placement.strategies.catalog import Catalog

_MOST_NODES = 128  # a pool that has outgrown its plan has no need of this, and sorting it would be slow


class Width:
    def __init__(self, ledger: Ledger, catalog: Catalog, width: int) -> None:
        self._ledger, self._width = ledger, width
        self._mean_vm = dict(zip(catalog.resources, (catalog.share @ catalog.demand).tolist(), strict=True))
        self._layout = -1

    def narrowed(self, fits: Mask) -> Mask:
        """Those of these nodes that are above the level, or all of them if none is."""
        if len(fits) > _MOST_NODES:
            return fits
        room = self._room()
        rooms = sorted(room.tolist(), reverse=True)
        rest, width = sum(rooms), min(self._width, len(rooms))
        if rooms[0] * width <= rest:
            return fits
        for highest in rooms:
            if width == 1 or highest * width <= rest:
                break
            rest, width = rest - highest, width - 1
        above: Mask = fits & (room > rest / width)
        return above if np.count_nonzero(above) else fits

    def _room(self) -> Floats:
        """By node, in average VMs."""
        ledger = self._ledger
        if self._layout != ledger.layout:
            columns = [at for at, name in enumerate(ledger.resources) if self._mean_vm.get(name)]
            self._free = [(ledger.free[:, at], 1 / self._mean_vm[ledger.resources[at]]) for at in columns]
            self._layout = ledger.layout
        room: Floats = np.full(len(ledger.nodes), 1e6)
        for free, per_vm in self._free:
            np.minimum(room, free * per_vm, out=room)
        return np.maximum(room, 0)
