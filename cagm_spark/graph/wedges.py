"""Kernels that find the common neighbours of edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cagm_spark.runtime.jit import AHEAD, lean_kernel, prefetch

CLUSTERING_UNIT = 1 << 26
LARGEST_BOUND = 30  # so many units, and one more, fit an int32


@dataclass(frozen=True)
class DegreeBins:
    """Overlapping bins of degree, over which local clustering is summed."""

    centres: tuple[int, ...] = (2,)
    """A degree between two centres is shared by their bins, linearly in its logarithm."""
    bounds: tuple[float, ...] = (1.0,)
    """The clipping bounds: the most that one edge contributes to each bin."""
    scales: tuple[int, ...] = (1,)
    """What each centre's bin is multiplied by. A centre beyond these has no bin."""

    def __post_init__(self) -> None:
        if not all(0 < bound <= LARGEST_BOUND for bound in self.bounds):
            raise ValueError(f"a clipping bound must be above 0, and at most {LARGEST_BOUND}")
        if len(self.centres) != len(self.bounds) + (self.scales != (1,)):
            raise ValueError("scaled bins need one more centre, at which they end")

    @property
    def limits(self) -> np.ndarray:
        return (np.array(self.bounds) * CLUSTERING_UNIT).astype(np.int64)

    def membership(self, degree: np.ndarray) -> np.ndarray:
        """(degrees, bins): what a degree counts, in 256ths so that all machines agree."""
        size, centres = np.log(np.maximum(degree, 1)), np.log(self.centres)
        shares = [np.interp(size, centres, row) for row in np.eye(len(centres))]
        return (
            np.floor(np.column_stack(shares[: len(self.bounds)]) * 256 + 0.499) / 256 * self.scales
        )

    def weights(self, degree: np.ndarray) -> np.ndarray:
        """What one triangle at a vertex adds to each bin, in CLUSTERING_UNITs, rounded down."""
        each = np.arange(degree.max(initial=0) + 1, dtype=np.int64)
        units = (self.membership(each) * CLUSTERING_UNIT).astype(np.int64)
        return (units // np.maximum(each * (each - 1) // 2, 1)[:, None]).astype(np.int32)[degree]


ONE_BIN = DegreeBins()


def adjacency(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Compressed rows of two int32 arrays: row r's columns are listed[start[r]:start[r + 1]]."""
    start, listed = np.zeros(size + 2, np.int64), np.empty(len(rows), np.int32)
    _fill_rows(rows, columns, start, listed)
    return start[:-1], listed


@lean_kernel
def _fill_rows(rows: np.ndarray, columns: np.ndarray, start: np.ndarray, out: np.ndarray) -> None:
    for e in range(len(rows)):
        start[rows[e] + 2] += 1
    for r in range(2, len(start)):
        start[r] += start[r - 1]
    for e in range(len(rows)):
        out[start[rows[e] + 1]] = columns[e]
        start[rows[e] + 1] += 1


@lean_kernel
def close_wedges(
    u: np.ndarray,
    v: np.ndarray,
    u_start: np.ndarray,
    u_listed: np.ndarray,
    v_start: np.ndarray,
    v_listed: np.ndarray,
    shared_label: np.ndarray,
    corners: np.ndarray,
    marks: np.ndarray,
    common: np.ndarray,
    contribution: np.ndarray,
    limits: np.ndarray,
) -> int:
    """Add each edge's common neighbours to `common`, and their weights to its `contribution`.

    The edges are sorted by u, the end of larger degree. Its list is marked once and v's is scanned,
    so a hub costs no more than its degree. `corners` has a label and a weight in each bin for each
    vertex in the lists, and `marks` a clear bit. Contributions stop at `limits`. Returns how many
    of the neighbours found have their edge's `shared_label`.
    """
    intra = 0
    marked = -1
    for e in range(len(u)):
        if e + 2 * AHEAD < len(u):
            prefetch(v_start, v[e + 2 * AHEAD])
            prefetch(v_listed, v_start[v[e + AHEAD]])
        if u[e] != marked:
            if marked >= 0:
                for at in range(u_start[marked], u_start[marked + 1]):
                    marks[u_listed[at] >> 3] = 0
            marked = u[e]
            for at in range(u_start[marked], u_start[marked + 1]):
                marks[u_listed[at] >> 3] |= 1 << (u_listed[at] & 7)
        found = 0
        for at in range(v_start[v[e]], v_start[v[e] + 1]):
            w = v_listed[at]
            if marks[w >> 3] >> (w & 7) & 1:
                found += 1
                intra += corners[w, 0] == shared_label[e]
                for k in range(len(limits)):
                    contribution[e, k] = min(contribution[e, k] + corners[w, k + 1], limits[k])
        common[e] += found
    return intra
