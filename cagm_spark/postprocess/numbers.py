"""Bins for a number that has only a range, and the density of a number within its bins."""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cagm_spark.model.density import Density, following
from cagm_spark.model.schema import Column
from cagm_spark.postprocess.marginals import CLEAR
from cagm_spark.postprocess.shares import project
from cagm_spark.postprocess.tails import with_tails

FAN_OUT = 8
FINEST = 2.0**-20  # of the range: below this, fractions are cut evenly and not by magnitude
PRIOR_ERROR = 0.5  # of a cell's count as the smooth density predicts it


def _magnitudes(column: Column, points: np.ndarray) -> tuple[float, float]:
    """The origin from which distances are taken, and the least that counts as a magnitude."""
    low, high = points[[0, -1]]
    unit = 1 if column.whole else max(high * FINEST - low * FINEST, 1e-300)
    return np.clip(0, low, high), unit


@dataclass(frozen=True)
class Tree:
    """The leaves of a tree of intervals over a column's range, and the values in each."""

    column: Column
    points: np.ndarray
    counts: np.ndarray

    @classmethod
    def root(cls, column: Column, size: int) -> Tree:
        return cls(column, Density.of_bins(column, np.ones(1)).points, np.array([float(size)]))

    def cuts(self, bins: int) -> np.ndarray:
        """The points, and more in each leaf that holds more than one of `bins` equal bins.

        A leaf is cut evenly in the logarithm of the distance from zero, or from the range's nearer
        end. That finds skewed values in a wide range, and is even in a narrow leaf.
        """
        origin, unit = _magnitudes(self.column, self.points)
        scaled = np.arcsinh((self.points - origin) / unit)
        heavy = np.flatnonzero(self.counts > self.counts.sum() / bins)
        inner = np.linspace(scaled[heavy], scaled[heavy + 1], FAN_OUT + 1)[1:-1].ravel()
        return _joined(self.points, origin + unit * np.sinh(inner), self.column)

    def refined(self, points: np.ndarray, noisy: np.ndarray, deviation: float) -> Tree:
        """Each leaf's count, shared among its parts as their noisy counts suggest."""
        starts = np.searchsorted(points, self.points)
        counts = []
        for old, parts in zip(self.counts, np.split(noisy, starts[1:-1]), strict=True):
            if len(self.counts) == 1:  # the root's count includes the missing values
                total = np.clip(parts.sum(), old / 100, old)
            else:
                total = old + (parts.sum() - old) / (1 + len(parts))
            counts.append(project(parts - deviation * (parts < 2 * deviation), total))
        return Tree(self.column, points, np.concatenate(counts))

    def binned(self, bins: int) -> Column:
        """The column with about `bins` bins of equal weight. A heavy leaf is a bin of its own."""
        below = np.r_[0, np.cumsum(self.counts)] / max(self.counts.sum(), 1e-300)
        wanted = np.arange(1, bins) / bins
        nearest = np.abs(below[:, None] - wanted).argmin(axis=0)
        heavy = np.flatnonzero(np.diff(below) > 2 / bins)
        low, high = self.column.values[0], self.column.values[-1]
        inner = self.points[np.unique(np.r_[nearest, heavy, heavy + 1])].tolist()
        if self.column.dtype not in ("float", "double"):
            inner = [round(x) for x in inner]
        edges = sorted({x for x in inner if low < x < high})
        return replace(self.column, values=(low, *edges, high))


def _joined(points: np.ndarray, more: np.ndarray, column: Column) -> np.ndarray:
    more = np.rint(more) if column.whole else more
    return np.unique(np.r_[points, more[(more > points[0]) & (more < points[-1])]])


def _roundest(low: float, high: float) -> float:
    """The least of the numbers in [low, high) with the fewest digits."""
    if low <= 0 < high:
        return 0.0
    contexts = (decimal.Context(digits, decimal.ROUND_CEILING) for digits in range(1, 18))
    return next(x for x in (float(c.create_decimal(repr(low))) for c in contexts) if x < high)


def _round_values(coarse: Density) -> np.ndarray:
    """Each bin's likeliest value to be shared by many vertices, such as a zero or a top score."""
    return np.array([_roundest(*ends) for ends in pairwise(coarse.points.tolist())])


def fine_points(column: Column, coarse: Density, most_cells: float) -> np.ndarray:
    """Cuts for each bin: cells of equal expected weight, its middle, and its roundest value.

    A cut at each doubling of the magnitude finds a small group of values far from the others.
    """
    origin, unit = _magnitudes(column, coarse.points)
    steps = 64 if column.whole else -math.log2(FINEST)  # so many reach across any range
    doublings = np.outer([-unit, unit], 2.0 ** np.arange(steps))
    below, single = coarse.below(coarse.points), _round_values(coarse)
    parts = np.clip(np.diff(below) * most_cells, 2, most_cells).astype(int)
    shares = [np.linspace(below[i], below[i + 1], count + 1)[1:-1] for i, count in enumerate(parts)]
    middles = coarse.points[:-1] / 2 + coarse.points[1:] / 2
    cuts = coarse.quantiles(np.concatenate(shares)), middles, single, following(column, single)
    return _joined(coarse.points, np.concatenate([*cuts, *(origin + doublings)]), column)


def _scaled(masses: np.ndarray, group: np.ndarray, totals: np.ndarray) -> np.ndarray:
    masses = masses + 1e-100
    return masses / np.bincount(group, masses)[group] * totals[group]


def fine_density(
    coarse: Density, points: np.ndarray, noisy: np.ndarray, variance: float
) -> Density:
    """Noisy counts, shrunk toward a smooth density and scaled to each bin's weight.

    What a bin's roundest value has beyond the smooth density is a point mass, if it stands clear
    of the noise. It is all of the bin, unless the rest stands clear too.
    """
    single = np.searchsorted(points, _round_values(coarse))
    clear, far = math.sqrt(variance) * (CLEAR + np.log([1, len(noisy)]) / math.sqrt(2))
    excess = (noisy - coarse.between(points))[single]
    shared = np.where(coarse.masses - excess > clear / 2, excess, coarse.masses) * (excess > clear)
    smooth, noisy = Density(coarse.points, coarse.masses - shared), noisy.astype(float)
    noisy[single] -= excess * (excess > clear)
    prior = with_tails(smooth, Density(points, noisy), variance)
    cell = np.searchsorted(points, prior.points[:-1], "right") - 1
    expected = np.bincount(cell, prior.masses)
    residual = noisy - expected
    scatter = np.maximum((PRIOR_ERROR * expected) ** 2, residual**2 - far**2)
    masses = np.maximum(expected + residual * scatter / (scatter + variance + 1e-100), 0)
    bins = np.searchsorted(coarse.points, points[:-1], "right") - 1
    masses = _scaled(masses + 1e-6 * expected, bins, smooth.masses)
    masses[single] += shared
    return Density(prior.points, _scaled(prior.masses, cell, masses))
