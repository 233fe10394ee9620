"""A score of the degree that tells much about its logarithm, and that one edge moves little."""

from __future__ import annotations

import numpy as np

SCORE_UNIT = 1 << 12
TAILS = (0.002, 0.02, 0.05, 0.1, 0.2, 0.3)  # shares of the vertices at each end, to be clipped
USELESS = 0.2  # deviations of noise: more than most links between an attribute and degree
BEND_BIAS = 0.1  # deviations of error to expect, for each share of log-degree that a score misses


def degree_score(
    numbers: np.ndarray, size_noise: float, step_noise: float, by_edges: bool
) -> np.ndarray | None:
    """Integers within ±SCORE_UNIT, by degree, of the form log(degree + shift) between two limits.

    `numbers` says how many vertices have each degree. The noise on the score's sums, in deviations
    of a typical attribute, is `size_noise` for each unit of its largest value or `step_noise` for
    each unit of its largest step, whichever is more. None if no score rises above that noise.

    With `by_edges`, what a score misses of a vertex counts as much again by its share of the edges.
    The score then reaches further among the hubs, whose attributes decide much of the mixing.
    """
    values = np.flatnonzero(numbers)
    weights, logs = numbers[values] / numbers.sum(), np.log1p(values)
    logs -= weights @ logs
    logs /= max(np.sqrt(weights @ logs**2), 1e-12)
    ends = np.r_[TAILS, 1 - np.array(TAILS)]
    lows, highs = np.split(values[np.searchsorted(np.cumsum(weights), ends)], 2)
    grid = np.meshgrid(np.unique(lows), np.unique(highs), 4.0 ** np.arange(6))
    low, high, shift = (axis.reshape(-1, 1) for axis in grid)
    high = np.maximum(high, low + 1)

    def score(at: np.ndarray, rows: slice | np.intp = slice(None)) -> np.ndarray:
        rise = np.log1p((np.clip(at, low[rows], high[rows]) - low[rows]) / (low + shift)[rows])
        return 2 * rise / np.log1p((high - low) / (low + shift))[rows] - 1

    scores, step = score(values), score(low + 1).ravel() + 1
    covariance = np.maximum(scores @ (weights * logs), 1e-9)
    scores -= (scores @ weights)[:, None]
    fitted = scores * (covariance / np.maximum(scores**2 @ weights, 1e-9))[:, None]
    stakes = weights * (1 + by_edges * values / max(weights @ values, 1e-9))
    missed = (fitted - logs) ** 2 @ stakes / max(logs**2 @ stakes, 1e-9)
    noise = np.maximum(size_noise, step_noise * step) / covariance
    best = np.argmin(noise**2 + (BEND_BIAS * missed) ** 2)
    if noise[best] > USELESS:
        return None
    return np.rint(SCORE_UNIT * score(np.arange(high[best, 0] + 1), best)).astype(np.int64)
