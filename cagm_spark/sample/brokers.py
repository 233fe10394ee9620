"""Give a block's edges to other communities to its brokers, the vertices with least clustering.

A noisy model knows how many edges leave a block, but not whose they are. If every member had its
even share, none could lie wholly in one clique, and none would join many.
"""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.stubs import intra_stubs
from cagm_spark.sample.triangle_plan import pairs_of

LEAST_DEGREE = 4  # a smaller vertex closes its triangles by one join, at home or away
LEAST_LOOSE = 0.01  # so that a block of nothing but cliques can still place its inter stubs


def brokered(
    stubs: np.ndarray, block: np.ndarray, planned: np.ndarray, isolated: np.ndarray
) -> np.ndarray:
    """The intra and inter `stubs`, with each vertex's and each block's totals as they were.

    A vertex with the planned clustering c has about √c of its edges in its own clique. Its odds
    of an inter stub are scaled by the rest, 1 - √c. One with no intra stub is left as it is,
    and so are the `isolated`.
    """
    degree = stubs.sum(0)
    at = np.flatnonzero((degree >= LEAST_DEGREE) & (stubs[0] > 0) & ~isolated)
    if not len(at):
        return stubs
    degree, intra, block = degree[at], stubs[0, at], np.unique(block[at], return_inverse=True)[1]
    wanted = np.bincount(block, intra)
    usual = (wanted / np.bincount(block, degree))[block]
    share = (intra + usual) / (degree + 1)  # or rounding would pin a small vertex at home
    loose = np.maximum(1 - np.sqrt(planned[at] / pairs_of(degree)), LEAST_LOOSE)
    moved = intra_stubs(share / (share + (1 - share) * loose), degree, block, wanted)
    intra = np.where((np.bincount(block, moved) == wanted)[block], moved, intra)
    stubs = stubs.copy()
    stubs[:, at] = intra, degree - intra
    return stubs
