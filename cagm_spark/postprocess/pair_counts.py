"""Denoise the edges between blocks, by empirical Bayes.

Most pairs of blocks have fewer edges than noise. So the pairs are put in strata by what the other
pairs suggest of them, each stratum's distribution of true counts is estimated (Kiefer and
Wolfowitz 1956), and a pair gets its posterior mean.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.ordering import levels

PASSES = 3  # each takes its strata from the estimates of the one before
SMALLEST_STRATUM, STRATUM_GROWTH = 64, 2.5
CLEAR = 12  # a count of so many Laplace scales is kept as it is
_GRID = np.linspace(0, np.sqrt(CLEAR + 4), 25) ** 2  # true counts, in scales


def posterior_means(noisy: np.ndarray, scale: float, times: np.ndarray | None = None) -> np.ndarray:
    """Non-negative estimates of alike counts, each of which was seen so many `times`, or once.

    They keep the noisy total, which is unbiased.
    """
    times = np.ones(len(noisy)) if times is None else times
    seen = np.clip(noisy / scale, 0, CLEAR)  # the likelihood's shape is constant below 0
    cell = np.searchsorted((_GRID[1:] + _GRID[:-1]) / 2, seen)
    numbers = np.bincount(cell, times, len(_GRID))
    centre = np.bincount(cell, times * seen, len(_GRID)) / np.maximum(numbers, 1)
    likelihood, count = np.exp(-np.abs(centre[:, None] - _GRID)), times.sum()
    prior = start = 1 / (1 + _GRID) / (1 / (1 + _GRID)).sum()
    for _ in range(100):
        prior = (prior * (numbers / (likelihood @ prior) @ likelihood) + start) / (count + 1)
    mean = likelihood @ (prior * _GRID) / (likelihood @ prior)
    estimate = np.where(seen < CLEAR, scale * mean[cell], noisy)
    # Counts far below the noise cannot be told from 0, and the fit errs upward on them.
    weak = np.minimum(estimate, scale * mean[0])
    excess = np.clip(times @ (estimate - noisy) / max(times @ weak, 1e-9), -1, 1)
    return estimate - excess * weak


def _by_strata(seen: np.ndarray, level: np.ndarray, score: np.ndarray, scale: float) -> np.ndarray:
    """The estimates of the noisy counts `seen[level]`, of which only a few are distinct."""
    count = int(np.log(max(len(level) / SMALLEST_STRATUM, 1)) / np.log(STRATUM_GROWTH))
    tops = (SMALLEST_STRATUM * STRATUM_GROWTH ** np.arange(count)).astype(int)
    cuts = np.sort(score)[len(score) - tops[::-1]]
    cell = mapped(lambda x, own: cuts.searchsorted(x) * len(seen) + own, np.int32, score, level)
    times = sums_by(cell, size=(count + 1) * len(seen)).reshape(count + 1, len(seen))
    return np.array([posterior_means(seen, scale, own) for own in times], np.float32).ravel()[cell]


def _calibrated(
    table: np.ndarray, noisy: np.ndarray, rows: np.ndarray, columns: np.ndarray, scale: float
) -> np.ndarray:
    """Restore the sums over groups of rows and columns, as far as they stand out from the noise.

    Posterior means flatten the table, and so would weaken the communities of a sample.
    """
    left, right = (
        scipy.sparse.csr_array((np.ones(len(g), np.float32), (g, np.arange(len(g)))))
        for g in (rows, columns)
    )
    have, want = ((right @ (left @ each).T).T for each in (table, noisy))
    variance = 2 * scale**2 * np.outer(left.sum(1), right.sum(1))
    factor = np.maximum(1 + (want - have) * have / (have**2 + variance), 0)[np.ix_(rows, columns)]
    return (table * (factor + factor.T) / 2).astype(np.float32)


def denoise(inside: np.ndarray, between: np.ndarray, label: np.ndarray, scale: float) -> np.ndarray:
    """The symmetric table of edge ends, in which an edge inside a block counts twice.

    `between` is the upper triangle of the noisy table, and `label` groups related blocks.
    """
    size, own = len(inside), 2 * posterior_means(inside, scale)
    upper = ~np.tri(size, dtype=bool)
    ends = np.minimum.outer(label, label) * (label.max() + 1) + np.maximum.outer(label, label)
    kin = ends[upper]
    score = (np.bincount(kin, between)[kin] - between) / np.bincount(kin)[kin]
    seen, level = levels(between)
    del ends, kin
    for turn in range(PASSES):
        table = np.zeros((size, size), np.float32)
        table[upper] = _by_strata(seen, level, score, scale)
        table += table.T
        if turn < PASSES - 1:  # blocks with partners in common tend to be partners
            volume = np.maximum(table.sum(1) + own, 1).astype(np.float32)
            table /= np.sqrt(volume)
            score = (table @ table.T)[upper]
    noisy = np.zeros_like(table)
    noisy[upper] = between
    noisy += noisy.T
    for rows in (label, np.arange(size)):
        table = _calibrated(table, noisy, rows, label, scale)
    return table + np.diag(own)


def balanced(stubs: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """The table, scaled symmetrically until each block's row adds up to its volume."""
    table, factor = np.outer(volume, volume * (1e-3 / max(volume.sum(), 1))), np.ones(len(volume))
    table += stubs
    for _ in range(30):
        factor = np.sqrt(factor * volume / np.maximum(table @ factor, 1e-12))
    table *= factor
    table *= factor[:, None]
    return table


def pair_rows(stubs: np.ndarray, kind: type = np.int64) -> np.ndarray:
    """Rows of two blocks and their edges. Rounding keeps totals, and drops most weak pairs."""
    rows, carried = [np.zeros((0, 3), np.int64)], 0.0
    for low, ends in enumerate(stubs):
        through = np.cumsum(np.r_[carried, ends[low] / 2, ends[low + 1 :]], dtype=float)
        edges, carried = np.diff(np.rint(through)).astype(np.int64), through[-1]
        at = np.flatnonzero(edges > 0)
        rows.append(np.column_stack([np.full(len(at), low), low + at, edges[at]]))
    return np.concatenate(rows, dtype=kind)
