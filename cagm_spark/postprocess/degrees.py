"""The degree sequence, from a noisy degree for each vertex and noisy clipped degree sums.

The former tells which vertex is which, and the size of the hubs. The latter tells the shape of the
distribution for little budget, since each bin of degrees takes a single draw of noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.ordering import falling_order, levels, placed

BIN_GROWTH = 1.2  # each degree bin ends so many times higher than the last
GRID = 1000  # the most noisy degrees at which the posterior is worked out
BENDING = 3.0  # how much the log-density is expected to bend, against log-degree
TAIL, UPWARD = 0.1, 3
"""Among this share of the vertices, the largest, it is expected to bend upward so many times less.
Otherwise noise in the empty bins of a graph without hubs would often be taken for some."""


class Posterior(NamedTuple):
    """Of the true degree, by level."""

    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class NoisyDegrees:
    seen: np.ndarray
    level: np.ndarray
    """The distinct noisy degrees, rising, and the place of each vertex's own among them."""
    scale: float
    """Of the Laplace noise on those."""
    sequence: np.ndarray
    """The estimated degrees, falling, not yet given to vertices."""

    @classmethod
    def of(cls, estimate: np.ndarray, scale: float, sequence: np.ndarray) -> NoisyDegrees:
        return cls(*levels(estimate), scale, sequence)

    @property
    def estimate(self) -> np.ndarray:
        """Each vertex's own noisy degree, unbiased."""
        return self.seen[self.level]

    @property
    def variance(self) -> float:
        return laplace_variance(self.scale)

    @cached_property
    def posterior(self) -> Posterior:
        """What is known of each vertex's degree, with the sequence as the prior.

        Where the noise is wider than the degrees, a noisy degree says far less than it seems to.
        """
        values, seen = np.flatnonzero(numbers := sums_by(self.sequence)), self.seen
        grid = seen[np.unique(np.linspace(0, len(seen) - 1, GRID).astype(int))]
        weights = np.log(numbers[values]) - np.abs(grid[:, None] - values) / self.scale
        weights = scipy.special.softmax(weights, axis=1)
        mean = weights @ values
        spread = (weights * np.square(values - mean[:, None])).sum(1)
        mean = np.interp(seen, grid, mean) + 1e-6 * np.arange(len(seen)) / len(seen)  # no new ties
        return Posterior(mean, np.interp(seen, grid, spread))

    def assigned(self, evidence: np.ndarray | None = None) -> np.ndarray:
        """The sequence, handed out by noisy evidence. The true order is confidential."""
        order = falling_order(self.level if evidence is None else evidence)
        return placed(order, self.sequence.astype(np.int32, copy=False))


def laplace_variance(scale: float | Fraction) -> float:
    """Of the discrete Laplace distribution, kept above zero so that it can divide."""
    return max(2 * math.exp(-1 / scale) / math.expm1(-1 / scale) ** 2, 1e-6)


def bin_bounds(top: int) -> np.ndarray:
    bounds = [0]
    while bounds[-1] < top:
        bounds.append(min(top, max(bounds[-1] + 1, round(bounds[-1] * BIN_GROWTH))))
    return np.array(bounds)


def _reaching(sums: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """How many vertices reach each bin. No bin has more than the one below it."""
    return scipy.optimize.isotonic_regression(sums / np.diff(bounds), increasing=False).x


def smooth_distribution(
    sums: np.ndarray, bounds: np.ndarray, vertices: int, deviation: float
) -> np.ndarray:
    """The number of vertices of each degree from 1 up: smooth, and true to the noisy sums."""
    degrees = np.arange(1, bounds[-1] + 1)
    knots, size = np.log(bounds[1:]), np.log(degrees)
    basis = np.column_stack([np.interp(size, knots, unit) for unit in np.eye(len(knots))])
    in_bin = np.clip(degrees - bounds[:-1, None], 0, np.diff(bounds)[:, None]).astype(float)
    steps = np.diff(knots)
    slopes = np.diff(np.eye(len(knots)), axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt(steps[1:] + steps[:-1])[:, None] / BENDING
    above, spread = _reaching(sums, bounds), np.sqrt(deviation**2 + 0.25 + (1e-4 * sums) ** 2)

    def numbers(heights: np.ndarray) -> np.ndarray:
        return vertices * scipy.special.softmax(basis @ heights)

    def bending(heights: np.ndarray) -> np.ndarray:
        upward = (bends @ heights > 0) & (above[1:-1] < TAIL * vertices)
        return bends * np.where(upward, UPWARD, 1)[:, None]

    def residuals(heights: np.ndarray) -> np.ndarray:
        misses = (in_bin @ numbers(heights) - sums) / spread
        return np.r_[misses, bending(heights) @ heights, heights[0]]

    def jacobian(heights: np.ndarray) -> np.ndarray:
        p = numbers(heights)
        change = in_bin @ (p[:, None] * (basis - p @ basis / vertices))
        return np.vstack([change / spread[:, None], bending(heights), np.eye(1, len(knots))])

    guess = np.log(np.maximum(-np.diff(above, append=0), 1) / np.diff(bounds))
    fit = scipy.optimize.least_squares(residuals, guess - guess[0], jacobian, max_nfev=100)
    return numbers(fit.x)


def body_sequence(
    sums: np.ndarray, bounds: np.ndarray, vertices: int, deviation: float
) -> np.ndarray:
    """The falling degrees of the vertices that are not hubs."""
    isolated = min(vertices - _reaching(sums, bounds)[0], vertices) if len(sums) else vertices
    connected = vertices - int(isolated) if isolated > 3.5 * deviation else vertices
    if connected == 0 or not len(sums):
        return np.zeros(vertices, np.int32)
    below = np.cumsum(smooth_distribution(sums, bounds, connected, deviation))
    ends = np.r_[0, np.minimum(np.floor(below[:-1] + 0.5), connected), connected].astype(np.int64)
    numbers = np.r_[vertices - connected, np.diff(ends)]
    return np.repeat(np.arange(len(numbers), dtype=np.int32)[::-1], numbers[::-1])
