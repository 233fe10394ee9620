"""Place the stubs that the quotas had no room for.

A hub that is joined to most of a block cannot fill its quota there without repeating an edge.
"""

from __future__ import annotations

import numpy as np

from cagm_spark.runtime.jit import lean_kernel
from cagm_spark.sample import edge_set
from cagm_spark.sample.primitives import below, new_state, wide

TRIES = 200  # for one pair of stubs


@lean_kernel
def _switch(ends: np.ndarray, placed: int, table: np.ndarray, state: np.ndarray) -> int:
    """The first `placed` ends are edges and the rest are stubs. Returns how many ends are edges."""
    for at in range(0, placed, 2):
        edge_set.add(table, wide(ends[at]), wide(ends[at + 1]))
    for at in range(placed, len(ends) - 1, 2):
        u, v = wide(ends[at]), wide(ends[at + 1])
        joined = edge_set.add(table, u, v)
        for _ in range(TRIES if placed else 0):
            if joined:
                break
            slot = below(state, wide(placed))
            x, y = wide(ends[slot]), wide(ends[slot ^ 1])
            if edge_set.add(table, u, x):
                joined = edge_set.add(table, v, y)
                if joined:
                    edge_set.remove(table, x, y)
                    ends[slot ^ 1], u = u, y
                else:
                    edge_set.remove(table, u, x)
        if joined:
            ends[placed], ends[placed + 1] = u, v
            placed += 2
    return placed


def made_up(edges: np.ndarray, degree: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A simple graph that comes nearer to `degree`, whatever the quotas.

    Missing stubs are paired at random. Where u and v cannot be joined, a random edge x-y makes way
    for u-x and v-y, which keeps every other degree.
    """
    lacking = np.maximum(degree - np.bincount(edges.ravel(), minlength=len(degree)), 0)
    stubs = rng.permutation(np.repeat(np.arange(len(degree), dtype=np.int32), lacking))
    ends = np.concatenate([edges.ravel(), stubs], dtype=np.int32)
    placed = _switch(ends, edges.size, edge_set.new_table(len(ends) // 2), new_state(rng))
    return ends[:placed].reshape(-1, 2)
