"""Taking rows that are nearly alike together, so that a program over them stays small."""

import heapq

import numpy as np

from pattern_vne.repacking.search.problem import Floats, Indices

_ALIKE = 1e-3


def clusters(values: Floats, weight: Floats, apart: Indices, most: int) -> Indices:
    """A number for each row. Rows that differ in `apart` never share one, even if that makes more than `most`.

    The cluster that is most spread out is cut in two, again and again.
    """
    cluster = np.unique(apart, return_inverse=True)[1]
    number = int(cluster.max()) + 1
    if number >= most:
        return cluster
    queue: list[tuple[float, int, Indices]] = []

    def consider(rows: Indices) -> None:
        offsets = values[rows] - np.average(values[rows], axis=0, weights=weight[rows])
        spread = weight[rows] @ offsets**2
        widest = offsets[:, spread.argmax()]
        if widest.max() > _ALIKE and widest.min() < 0:
            heapq.heappush(queue, (-float(spread.max()), int(cluster[rows[0]]), rows[widest > 0]))

    for each in range(number):
        consider(np.flatnonzero(cluster == each))
    while queue and number < most:
        _, old, upper_half = heapq.heappop(queue)
        cluster[upper_half] = number
        consider(upper_half)
        consider(np.flatnonzero(cluster == old))
        number += 1
    return cluster
