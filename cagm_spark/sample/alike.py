"""Bring together vertices that share a rare value, such as one school among a hundred.

A random trade seldom joins two of them. So where such values still lack agreement, trades are
proposed that would: each takes the wanted value from a place that has no use for it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cagm_spark.graph.ordering import order_within
from cagm_spark.model.shape import DEGREE_FEATURES
from cagm_spark.runtime.jit import lean_kernel
from cagm_spark.sample.mixing import Mixing

RARE = 0.2  # of the edges' ends; random trades find a commoner value about as soon
LACKING = 25  # in squared tolerances: an assortativity that is about 0.02 short
PASSES, LEAST_GAIN = 30, 0.02


@lean_kernel
def _first_held(vector: np.ndarray, bits: np.ndarray, out: np.ndarray) -> None:
    for u in range(len(out)):
        for bit in bits:
            if vector[u, bit >> 6] >> np.uint64(bit & 63) & np.uint64(1):
                out[u] = bit
                break


def _sought(mixing: Mixing) -> np.ndarray | None:
    """Each vertex's rare bit whose agreement is worth the most, or -1. None if little lacks."""
    t, at = mixing.tallies, DEGREE_FEATURES + np.arange(len(mixing.shares))
    worth = t.cost[at] * np.maximum(t.gap[at], 0) * (mixing.shares < RARE)
    if worth @ t.gap[at] < LACKING:
        return None
    found = np.full(len(t.vector), -1, np.int32)
    _first_held(t.vector, np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)], found)
    return found


def proposals(
    group: np.ndarray, wants: np.ndarray, has: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Rows of two places in one group, in random order. The second has what the first wants."""
    size = np.int64(max(wants.max(), has.max()) + 1)

    def listed(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = np.flatnonzero((value >= 0) & (wants != has))
        order = order_within(cell := group[at] * size + value[at])
        return at[order], cell[order]

    (takers, wanted), (givers, held) = listed(wants), listed(has)
    low, high = (np.searchsorted(held, wanted, side) for side in ("left", "right"))
    served = rng.permutation(np.flatnonzero(low < high))
    return np.column_stack([takers[served], givers[rng.integers(low[served], high[served])]])


def bring_together(mixing: Mixing, offer: Callable[[np.ndarray], None]) -> None:
    """Call `offer` with each vertex's sought bit, for as long as that is needed and helps."""
    for _ in range(PASSES):
        if (sought := _sought(mixing)) is None:
            return
        before = mixing.error
        offer(sought)
        if mixing.error > (1 - LEAST_GAIN) * before:
            return
